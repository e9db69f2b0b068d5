"""Choosing k items for many users."""

from collections.abc import Mapping
from typing import Any

from condgrad import sets
from condgrad._core import Problem
from condgrad._support import checks
from condgrad._support.types import ArrayLike
from condgrad.objectives._utilities import Ratings
from condgrad.sets._matroids import Matroid


def _selection(
    utility: Ratings, k: int, categories: ArrayLike | None, quota: int | Mapping[Any, int] | None
) -> Problem:
    if (categories is None) != (quota is None):
        raise ValueError("categories and quota must be given together")
    matroid: Matroid = sets.UniformMatroid(checks.count("k", k))
    matroid.check_shape(utility.shape)
    if categories is not None and quota is not None:
        matroid = sets.PartitionMatroid(categories, quota, k=k)
        matroid.check_shape(utility.shape)
        if matroid.k < k:
            raise ValueError(f"the quotas allow only {matroid.k} items, fewer than k = {k}")
    return Problem(utility, matroid)


def facility_location(
    ratings: Any,
    k: int,
    *,
    categories: ArrayLike | None = None,
    quota: int | Mapping[Any, int] | None = None,
) -> Problem:
    """Choose k items to maximise the sum over users of their best rating among them.

    The utility of a choice S is ``sum over users u of max over j in S of ratings[u, j]``, which is
    monotone and submodular. Use it when each user needs only one item, as in picking sites or
    representative examples.

    Parameters
    ----------
    ratings : array_like or sparse matrix of shape (n_users, n_items)
        Nonnegative. Memory grows with the stored ratings only.
    k : int
        The number of items to choose.
    categories, quota : optional
        Limits for each category of items, as in `sets.PartitionMatroid`.

    Returns
    -------
    Problem
        A result's `x` is the 0/1 vector of the chosen items, and `fun` their utility.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe",
    equation (16).
    """
    return _selection(Ratings(ratings, concave=False), k, categories, quota)


def concave_over_modular(
    ratings: Any,
    k: int,
    *,
    categories: ArrayLike | None = None,
    quota: int | Mapping[Any, int] | None = None,
) -> Problem:
    """Choose k items to maximise the sum over users of the square root of their summed ratings.

    The utility of a choice S is ``sum over users u of sqrt(sum over j in S of ratings[u, j])``,
    which is monotone and submodular. Prefer it to `facility_location` when a user gains from every
    chosen item, but less from each further one.

    Parameters
    ----------
    ratings, k, categories, quota
        As for `facility_location`.

    Returns
    -------
    Problem

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe",
    equation (17).
    """
    return _selection(Ratings(ratings, concave=True), k, categories, quota)


UTILITIES = {"facility": facility_location, "concave": concave_over_modular}

"""Choosing k items for many users."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from condgrad import sets
from condgrad._core.problem import Problem
from condgrad._support import checks
from condgrad.objectives._utilities import Ratings


def _selection(utility: Ratings, k: int, categories: ArrayLike | None, quota: Any) -> Problem:
    if (categories is None) != (quota is None):
        raise ValueError("categories and quota must be given together")
    matroid: Any = sets.UniformMatroid(checks.count("k", k))
    matroid.check_shape(utility.shape)
    if categories is not None:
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

    Parameters
    ----------
    ratings : array_like or sparse matrix of shape (n_users, n_items)
        Nonnegative. Memory grows with the stored ratings only.
    k : int
    categories, quota : optional
        Limits for each category of items, as in `sets.PartitionMatroid`.

    Returns
    -------
    Problem
        A result's `x` is the 0/1 vector of the chosen items, and `fun` their utility.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi, "One Sample Stochastic Frank-Wolfe", equation (16).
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

    Parameters
    ----------
    ratings, k, categories, quota
        As for `facility_location`.

    Returns
    -------
    Problem

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi, "One Sample Stochastic Frank-Wolfe", equation (17).
    """
    return _selection(Ratings(ratings, concave=True), k, categories, quota)


UTILITIES = {"facility": facility_location, "concave": concave_over_modular}

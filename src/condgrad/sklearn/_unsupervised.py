"""Clustering and selection, each with a bound on the best possible answer."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from condgrad import problems
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.problems._subsets import UTILITIES
from condgrad.sklearn._base import Solver


class SDPKMeans(ClusterMixin, Solver):  # type: ignore[misc]
    """k-means by its semidefinite relaxation, for up to a few thousand points.

    Parameters
    ----------
    n_clusters : int, default 8
    method, tol, max_iter, random_state
        As for `ConstrainedClassifier`.

    Attributes
    ----------
    labels_, cluster_centers_, inertia_
        As for `sklearn.cluster.KMeans`.
    inertia_bound_ : float
        No clustering has a lower inertia.
    gap_ : float
        The relaxation's.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        method: Any = "auto",
        tol: float = 1e-3,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters, self.method, self.tol = n_clusters, method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows."""
        X = validate_data(self, X, dtype=np.float64)
        if len(X) < checks.count("n_clusters", self.n_clusters):
            raise ValueError(f"n_samples={len(X)} should be at least n_clusters={self.n_clusters}")
        problem = problems.kmeans(X, self.n_clusters)
        result: Any = self._solve(problem)
        rounding = problem.round(result.x, seed=self._seed())
        self.labels_, self.inertia_, self.inertia_bound_ = (
            rounding.labels,
            rounding.value / 2,
            result.bound / 2,
        )
        self.cluster_centers_ = np.array(
            [X[self.labels_ == label].mean(axis=0) for label in np.unique(self.labels_)]
        )
        return self

    def predict(self, X: Any) -> Array:
        """Return each row's nearest centre."""
        check_is_fitted(self)
        return pairwise_distances_argmin(
            validate_data(self, X, reset=False, dtype=np.float64), self.cluster_centers_
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the negative of the rows' inertia."""
        centres = self.cluster_centers_[self.predict(X)]
        return -float(np.sum((np.asarray(X, float) - centres) ** 2))


class SubsetSelector(SelectorMixin, Solver):  # type: ignore[misc]
    """Keep the k columns of a nonnegative matrix that serve its rows best.

    Parameters
    ----------
    k : int, optional
        By default half of the columns.
    utility : {"facility", "concave"}, default "facility"
        As in `problems.facility_location` and `problems.concave_over_modular`.
    categories, quota : optional
        Limits for each category of columns, as there.
    method, tol, max_iter, random_state
        As for `ConstrainedClassifier`.

    Attributes
    ----------
    support_ : ndarray of bool
    utility_ : float
    gap_ : float
        No other choice has a utility that is higher by more than this.
    """

    def __init__(
        self,
        k: int | None = None,
        *,
        utility: str = "facility",
        categories: Any = None,
        quota: Any = None,
        method: Any = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.k, self.utility, self.categories, self.quota = k, utility, categories, quota
        self.method, self.tol, self.max_iter, self.random_state = (
            method,
            tol,
            max_iter,
            random_state,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the columns."""
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64)
        check_non_negative(X, "SubsetSelector")
        build = UTILITIES[checks.choice("utility", self.utility, UTILITIES)]
        k = max(X.shape[1] // 2, 1) if self.k is None else self.k
        result = self._solve(build(X, k, categories=self.categories, quota=self.quota))
        self.support_, self.utility_ = result.x > 0, result.fun
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

"""Clustering and selection, each with a bound on the best possible answer."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.validation import check_is_fitted, check_non_negative

from condgrad import problems
from condgrad._core import Method
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike
from condgrad.problems._subsets import UTILITIES
from condgrad.sklearn._base import Seed, Solver


class SDPKMeans(ClusterMixin, Solver):  # type: ignore[misc]
    """Cluster up to a few thousand points by the semidefinite relaxation of k-means.

    It solves and rounds `problems.kmeans`. That is slower than `sklearn.cluster.KMeans`, but it
    also bounds the least possible inertia, the sum of squared distances to the cluster means.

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
        The gap to which the relaxation was solved.
    """

    _learnt = ("cluster_centers_", "labels_", "inertia_", "inertia_bound_")

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        method: str | Method = "auto",
        tol: float = 1e-3,
        max_iter: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.n_clusters, self.method, self.tol = n_clusters, method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows."""
        self._forget()
        X = self._validated(X, dtype=np.float64)
        if len(X) < checks.count("n_clusters", self.n_clusters):
            raise ValueError(f"n_samples={len(X)} should be at least n_clusters={self.n_clusters}")
        problem = problems.kmeans(X, self.n_clusters)
        result = self._solve(problem)
        rounding = problem.round(result.x, seed=self._seed())
        self.labels_, self.inertia_ = rounding.labels, rounding.value / 2
        self.inertia_bound_ = cast(float, result.bound) / 2
        self.cluster_centers_ = np.array(
            [X[self.labels_ == label].mean(axis=0) for label in np.unique(self.labels_)]
        )
        return self

    def predict(self, X: Any) -> Array:
        """Return each row's nearest centre."""
        check_is_fitted(self)
        return pairwise_distances_argmin(
            self._validated(X, reset=False, dtype=np.float64), self.cluster_centers_
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the negative of the rows' inertia."""
        labels = self.predict(X)
        return -float(np.sum((np.asarray(X, float) - self.cluster_centers_[labels]) ** 2))


class SubsetSelector(SelectorMixin, Solver):  # type: ignore[misc]
    """Keep the k columns of a nonnegative matrix that serve its rows best.

    With the default utility, it maximises the sum over the rows of their largest kept entry. Use it
    to choose items from users' ratings, or representatives from a matrix of similarities.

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

    _learnt = ("support_", "utility_")

    def __init__(
        self,
        k: int | None = None,
        *,
        utility: str = "facility",
        categories: ArrayLike | None = None,
        quota: int | Mapping[Any, int] | None = None,
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.k, self.utility, self.categories, self.quota = k, utility, categories, quota
        self.method, self.tol = method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the columns."""
        self._forget()
        X = self._validated(X, accept_sparse="csr", dtype=np.float64)
        check_non_negative(X, "SubsetSelector")
        build = UTILITIES[checks.choice("utility", self.utility, UTILITIES)]
        k = max(X.shape[1] // 2, 1) if self.k is None else self.k
        result = self._solve(build(X, k, categories=self.categories, quota=self.quota))
        self.support_, self.utility_ = np.asarray(result.x) > 0, result.fun
        return self

    def transform(self, X: Any) -> Any:
        """Return the chosen columns; those of a masked array keep their mask."""
        if not checks.has_mask(X):
            return super().transform(X)
        check_is_fitted(self)
        masked = np.ma.asarray(X)
        self._validated(masked.filled(0), reset=False)
        return masked[:, self.get_support()]

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

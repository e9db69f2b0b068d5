"""Imputation by matrix completion."""

from functools import cache
from typing import Any, Self, cast

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from condgrad._points.low_rank import LowRank
from condgrad._run.solve import solve
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.methods._base import Method
from condgrad.problems import matrix_completion
from condgrad.sklearn._base import Seed, Solver


class MatrixCompleter(OneToOneFeatureMixin, TransformerMixin, Solver):  # type: ignore[misc]
    """Fill in NaN or masked entries by each column's mean plus a matrix of small nuclear norm.

    Use it as an imputer when the columns are correlated. Fitting solves
    `problems.matrix_completion` on the known entries, less their column means.

    A row, seen in training or not, is fitted to the learnt components by the ridge regression
    that the solution's own rows satisfy. Known entries are never changed. Scale the columns
    first if their units differ.

    Parameters
    ----------
    radius : float or "auto", default "auto"
        The nuclear norm of the centred matrix. "auto" picks it on a tenth of the known entries.
    method, tol, max_iter, random_state
        As for `ConstrainedClassifier`.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
        It is 0 for a column with no entries.
    components_ : ndarray of shape (rank, n_features)
    radius_, gap_ : float
    """

    _learnt = ("ridge_", "components_", "mean_", "radius_")

    def __init__(
        self,
        radius: float | str = "auto",
        *,
        method: str | Method = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.radius, self.method, self.tol = radius, method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components from a matrix with NaN for what is unknown."""
        self._forget()
        X = self._with_nan(X)
        is_known = ~np.isnan(X)
        self.mean_ = np.nansum(X, axis=0) / np.maximum(is_known.sum(axis=0), 1)
        observed = sparse.coo_array(((X - self.mean_)[is_known], np.nonzero(is_known)), X.shape)
        self.radius_ = self._validated_radius(observed) if self.radius == "auto" else self.radius
        x = cast(LowRank, self._solve(matrix_completion(observed, cast(float, self.radius_))).x)
        _, values, right = x.svd()
        self.components_ = np.sqrt(values)[:, None] * right
        fitted = x.entries(*observed.coords)
        # The constraint's multiplier, with a floor for when the constraint is idle.
        price = fitted @ (observed.data - fitted) / (values.sum() or 1.0)
        self.ridge_ = max(price, 1e-6 * values.max(initial=0.0))
        return self

    def _with_nan(self, X: Any, **options: bool) -> Array:
        if checks.has_mask(X):
            X = np.ma.filled(np.ma.asarray(X).astype(float), np.nan)
        return self._validated(X, dtype=np.float64, ensure_all_finite="allow-nan", **options)

    def _validated_radius(self, observed: Any) -> float:
        size = (
            float(np.sqrt(np.mean(observed.data**2) * np.prod(observed.shape)))
            if observed.nnz
            else 0.0
        )
        if observed.nnz < 20 or size == 0:
            return size
        is_held = np.random.default_rng(self._seed()).permutation(observed.nnz) % 10 == 0
        places = np.array(observed.coords)
        training = sparse.coo_array((observed.data[~is_held], places[:, ~is_held]), observed.shape)

        @cache
        def error(radius: float) -> float:
            x = cast(LowRank, solve(matrix_completion(training, radius), tol=1e-3, max_iter=200).x)
            return float(np.mean((x.entries(*places[:, is_held]) - observed.data[is_held]) ** 2))

        best = size / 4
        while best < 100 * size and error(1.5 * best) < 0.999 * error(best):
            best *= 1.5
        for factor in 1.5**0.5 ** np.arange(1, 4):  # the error can rise steeply past the best
            best = min((best / factor, best, best * factor), key=error)
        return float(best)

    def transform(self, X: Any) -> Array:
        """Return a copy of `X` with its NaN filled in."""
        check_is_fitted(self)
        X = self._with_nan(X, reset=False, copy=True)
        ridge = self.ridge_ * np.eye(len(self.components_))
        for row in np.flatnonzero(np.isnan(X).any(axis=1)):
            is_known = ~np.isnan(X[row])
            seen = self.components_[:, is_known]
            scores = np.linalg.solve(seen @ seen.T + ridge, seen @ (X[row] - self.mean_)[is_known])
            X[row, ~is_known] = (self.mean_ + scores @ self.components_)[~is_known]
        return X

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

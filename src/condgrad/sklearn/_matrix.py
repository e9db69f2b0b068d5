"""Imputation by matrix completion."""

from typing import Any, Self, cast

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from condgrad._core import Method
from condgrad._points import LowRank
from condgrad._regression.biases import Biases
from condgrad._studies.completion import FEWEST_ENTRIES, HeldEntries, full_size
from condgrad._support import checks
from condgrad._support.types import Array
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
    biases : bool, default False
        Fit a bias for each row and each column first, and complete what they leave. A bias is
        shrunk towards 0 the fewer entries it rests on. Use this for ratings, or whenever some
        columns have few entries. "auto" then picks a radius of 0 if the biases leave only noise.
    method, tol, max_iter, random_state
        As for `ConstrainedClassifier`.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
        It is 0 for a column with no entries. With `biases`, it is the overall mean plus each
        column's bias.
    components_ : ndarray of shape (rank, n_features)
    radius_, gap_ : float
    """

    biases = False  # for an estimator that was pickled before it had this parameter
    _learnt = ("ridge_", "components_", "mean_", "radius_", "damping_")

    def __init__(
        self,
        radius: float | str = "auto",
        *,
        biases: bool = False,
        method: str | Method = "auto",
        tol: float = 1e-4,
        max_iter: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.radius, self.biases, self.method, self.tol = radius, biases, method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components from a matrix with NaN for what is unknown."""
        self._forget()
        X = self._with_nan(X)
        is_known = ~np.isnan(X)
        known = sparse.coo_array((X[is_known], np.nonzero(is_known)), X.shape)
        if self.biases and known.nnz:
            biases = Biases.of(known)
            self.mean_, self.damping_ = biases.mean + biases.columns, biases.row_damping
            observed = biases.residuals(known)
        else:
            self.mean_ = np.nansum(X, axis=0) / np.maximum(is_known.sum(axis=0), 1)
            known.data -= self.mean_[known.coords[1]]
            observed = known
        self.radius_ = self._validated_radius(known) if self.radius == "auto" else self.radius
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

    def _validated_radius(self, known: Any) -> float:
        if (size := full_size(known)) == 0 or known.nnz < FEWEST_ENTRIES:
            return 0.0 if self.biases else size
        return HeldEntries(known, self._seed(), self.biases).best()

    def transform(self, X: Any) -> Array:
        """Return a copy of `X` with its NaN filled in."""
        check_is_fitted(self)
        X = self._with_nan(X, reset=False, copy=True)
        ridge = self.ridge_ * np.eye(len(self.components_))
        damping = getattr(self, "damping_", np.inf)  # which leaves a row no bias
        for row in np.flatnonzero(np.isnan(X).any(axis=1)):
            is_known = ~np.isnan(X[row])
            seen, centred = self.components_[:, is_known], (X[row] - self.mean_)[is_known]
            bias = centred.sum() / (len(centred) + damping)
            scores = np.linalg.solve(seen @ seen.T + ridge, seen @ (centred - bias))
            X[row, ~is_known] = (self.mean_ + bias + scores @ self.components_)[~is_known]
        return X

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

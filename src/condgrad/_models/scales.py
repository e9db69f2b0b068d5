"""The scales of a model's features: measuring them, evening them out, and undoing that."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from condgrad._linalg.data import DataMatrix
from condgrad._support.types import Array, Matrix, SparseMatrix


def moments(X: Matrix) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, which is 0 if only rounding varies."""
    n_rows, width = X.shape
    if sparse.issparse(X):
        rows = cast(SparseMatrix, X)
        means = np.bincount(rows.indices, rows.data, width) / n_rows
        rest, zeros = rows.data - means[rows.indices], n_rows - _stored(rows)
        sums = np.bincount(rows.indices, rest, width) - zeros * means
        squares = np.bincount(rows.indices, rest**2, width) + zeros * means**2
    else:
        means, (sums, squares) = np.asarray(X).mean(axis=0, dtype=float), np.zeros((2, width))
        for span in DataMatrix.spans(slice(0, n_rows), width):
            rest = X[span] - means
            sums, squares = sums + rest.sum(axis=0), squares + np.einsum("ij,ij->j", rest, rest)
    # The second term takes out what the error of the mean has put in.
    deviations = np.sqrt(np.maximum(squares / n_rows - (sums / n_rows) ** 2, 0.0))
    return means, np.where(deviations > 1e-13 * np.abs(means), deviations, 0.0)


def _stored(X: SparseMatrix) -> Array:
    return np.bincount(X.indices, minlength=X.shape[1])


@dataclass(frozen=True)
class Standardisation:
    """The map from features x to ``(x - shifts) * factors``, which have unit variance."""

    shifts: Array
    factors: Array

    @classmethod
    def of(cls, X: Matrix, *, has_intercept: bool) -> "Standardisation":
        """Return the map for some features.

        Only an intercept can make up for a shift. Sparse data stays sparse, so there only the
        columns without zeros are shifted.
        """
        means, deviations = moments(X)
        if not has_intercept:  # a constant feature stands in for it
            means, deviations = 0 * means, np.where(deviations > 0, deviations, np.abs(means))
        elif sparse.issparse(X):
            means = means * (_stored(cast(SparseMatrix, X)) == X.shape[0])
        return cls(means, 1 / np.where(deviations > 0, deviations, np.inf))

    def apply(self, X: Matrix) -> Matrix:
        """Return the standardised features, in the same precision."""
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        if sparse.issparse(X):
            rows = cast(SparseMatrix, X)
            values = (rows.data - self.shifts[rows.indices]) * self.factors[rows.indices]
            return sparse.csr_array((values.astype(dtype), rows.indices, rows.indptr), rows.shape)
        out = np.empty(X.shape, dtype)
        for span in DataMatrix.spans(slice(0, X.shape[0]), X.shape[1]):
            out[span] = (X[span] - self.shifts) * self.factors
        return out

    def undo(self, x: Array, intercept: float | Array | None) -> tuple[Array, float | Array | None]:
        """Return the coefficients and the intercept that predict the same from the raw features."""
        x = x * self.factors + 0.0
        return x, None if intercept is None else intercept - x @ self.shifts


def most_uneven(X: Matrix) -> tuple[int, int, float] | None:
    """Return the widest and the narrowest feature and their ratio, if that is over a hundred.

    Width is a feature's range over some of the rows. Its variance would call a rare 0/1 narrow.
    """
    sample = X[:: 1 + X.shape[0] // 2000].astype(float)
    ranges = sample.max(axis=0) - sample.min(axis=0)
    ranges = np.ravel(ranges.toarray() if sparse.issparse(ranges) else ranges)
    if len(varying := np.flatnonzero(ranges)) == 0:
        return None
    widest, narrowest = int(ranges.argmax()), int(varying[ranges[varying].argmin()])
    ratio = float(ranges[widest] / ranges[narrowest])
    return (widest, narrowest, ratio) if ratio > 100 else None

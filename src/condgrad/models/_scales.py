"""The scales of a model's features: measuring them, evening them out, and undoing that."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._linalg.data import DataMatrix
from condgrad._support.types import Array, Matrix


def on_cluster(X: object) -> bool:
    """Tell whether these are rows on Dask."""
    return hasattr(X, "__dask_graph__")


def moments(X: Any) -> tuple[Array, Array, Array]:
    """Return each column's mean, its standard deviation, and whether it stores every entry.

    The deviation is 0 if only rounding varies.
    """
    if on_cluster(X):
        import dask  # which is optional

        blocks = X.rechunk({1: -1}).to_delayed().ravel()[np.array(X.chunks[0]) > 0]
        parts = np.array(dask.compute(*map(dask.delayed(moments), blocks))).swapaxes(0, 1)
        shares = np.array([count for count in X.chunks[0] if count]) / X.shape[0]
        means, is_full = shares @ parts[0], parts[2].all(axis=0)
        variances = shares @ (parts[1] ** 2 + (parts[0] - means) ** 2)
    else:
        means, variances, is_full = _moments_in_memory(X)
    deviations = np.sqrt(np.maximum(variances, 0.0))
    return means, np.where(deviations > 1e-13 * np.abs(means), deviations, 0.0), is_full


def _moments_in_memory(X: Any) -> tuple[Array, Array, Array]:
    n_rows, width = X.shape
    if sparse.issparse(X):
        means = np.bincount(X.indices, X.data, width) / n_rows
        rest, zeros = X.data - means[X.indices], n_rows - np.bincount(X.indices, minlength=width)
        sums = np.bincount(X.indices, rest, width) - zeros * means
        squares = np.bincount(X.indices, rest**2, width) + zeros * means**2
    else:
        means, (sums, squares, zeros) = X.mean(axis=0, dtype=float), np.zeros((3, width))
        for span in DataMatrix.spans(slice(0, n_rows), width):
            rest = X[span] - means
            sums, squares = sums + rest.sum(axis=0), squares + np.einsum("ij,ij->j", rest, rest)
    # The second term takes out what the error of the mean has put in.
    return means, squares / n_rows - (sums / n_rows) ** 2, zeros == 0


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
        means, deviations, is_full = moments(X)
        if not has_intercept:  # a constant feature stands in for it
            means, deviations = 0 * means, np.where(deviations > 0, deviations, np.abs(means))
        return cls(means * is_full, 1 / np.where(deviations > 0, deviations, np.inf))

    def apply(self, X: Any) -> Matrix:
        """Return the standardised features, in the same precision."""
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        if on_cluster(X):
            return X.rechunk({1: -1}).map_blocks(self.apply, meta=np.empty((0, 0), dtype))
        if sparse.issparse(X):
            values = (X.data - self.shifts[X.indices]) * self.factors[X.indices]
            return sparse.csr_array((values.astype(dtype), X.indices, X.indptr), X.shape)
        out = np.empty(X.shape, dtype)
        for span in DataMatrix.spans(slice(0, X.shape[0]), X.shape[1]):
            out[span] = (X[span] - self.shifts) * self.factors
        return out

    def undo(self, x: Array, intercept: float | Array | None) -> tuple[Array, float | Array | None]:
        """Return the coefficients and the intercept that predict the same from the raw features."""
        x = x * self.factors + 0.0
        return x, None if intercept is None else intercept - x @ self.shifts

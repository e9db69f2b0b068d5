"""The flat vector of a variable's entries, on which constraints act."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._points.structured import Pattern, Structured
from condgrad._support.types import Array, Matrix, Point, Shape, SparseMatrix


class Layout:
    """All the entries, row by row."""

    pattern: Pattern | None = None
    is_complex = False

    def __init__(self, shape: Shape) -> None:
        self.shape, self.size = shape, math.prod(shape)

    def entries(self, x: Point) -> Array:
        """Return an iterate's entries."""
        return cast(Array, x).reshape(-1)

    def point(self, entries: Array) -> Point:
        """Return the gradient with these entries."""
        return entries.reshape(self.shape)

    def coefficients_of(self, gradient: Point) -> Array:
        """Undo `point`."""
        if isinstance(gradient, Structured):
            return gradient.entries
        return cast(Array, gradient).reshape(-1)

    def coefficients(self, matrix: Matrix) -> Array:
        """Return the entries of the gradient of ``<matrix, x>``."""
        full = cast(SparseMatrix, matrix).toarray() if sparse.issparse(matrix) else matrix
        return full.reshape(-1)

    def columns(self, rows: Any) -> Any:
        """Return constraint rows, given over the flattened variable, over the entries."""
        return rows

    def diagonal(self) -> Array:
        """Return where a square variable's diagonal is among the entries."""
        return np.arange(self.shape[0]) * (self.shape[0] + 1)

    def outer(self, vector: Array) -> Array:
        """Return the entries of a vector's outer product with itself."""
        return np.outer(vector, vector).reshape(-1)

    def places(self, entries: Array) -> tuple[Array, Array, Array]:
        """Return the row and column of some entries of a matrix, and which are imaginary parts."""
        flat, is_imaginary = np.divmod(entries, 1 + self.is_complex)
        return *np.divmod(flat, self.shape[1]), is_imaginary


class ComplexLayout(Layout):
    """The real and the imaginary part of every entry, side by side."""

    is_complex = True

    def __init__(self, shape: Shape) -> None:
        self.shape, self.size = shape, 2 * math.prod(shape)

    def entries(self, x: Point) -> Array:
        return np.ascontiguousarray(x, complex).reshape(-1).view(float)

    def point(self, entries: Array) -> Point:
        return np.ascontiguousarray(entries).view(complex).reshape(self.shape)

    def coefficients_of(self, gradient: Point) -> Array:
        return self.entries(gradient)

    def coefficients(self, matrix: Matrix) -> Array:
        return self.entries(super().coefficients(matrix))

    def columns(self, rows: Any) -> Any:
        """Return the rows that give the real part of ``rows @ x``."""
        if not sparse.issparse(rows):
            return np.ascontiguousarray(rows.conj(), complex).view(float)
        columns = 2 * rows.indices.astype(np.int64)[:, None] + [0, 1]
        arrays = self.entries(rows.data.conj()), columns.ravel(), 2 * rows.indptr.astype(np.int64)
        real = sparse.csr_array(arrays, shape=(rows.shape[0], self.size))
        real.eliminate_zeros()
        return real

    def diagonal(self) -> Array:
        return 2 * super().diagonal()

    def outer(self, vector: Array) -> Array:
        return super().outer(vector).repeat(2)


class UpperLayout(Layout):
    """Those entries of a symmetric matrix's upper triangle that a sparse problem touches."""

    pattern: Pattern

    def __init__(self, side: int, touched: list[Array]) -> None:
        self.shape = (side, side)
        diagonal = np.arange(side) * (side + 1)
        self.keys = np.unique(self._folded(np.concatenate([diagonal, *touched])))
        self.size = len(self.keys)
        self.pattern = Pattern(
            sparse.csr_array((np.ones(self.size), divmod(self.keys, side)), self.shape)
        )

    def _folded(self, flat: Array) -> Array:
        rows, columns = np.divmod(flat.astype(np.int64), self.shape[0])
        return np.minimum(rows, columns) * self.shape[0] + np.maximum(rows, columns)

    def _positions(self, flat: Array) -> Array:
        return np.searchsorted(self.keys, self._folded(flat))

    def entries(self, x: Point) -> Array:
        return cast(Structured, x).sampled

    def point(self, entries: Array) -> Point:
        return self.pattern.sparse(entries)

    def coefficients(self, matrix: Matrix) -> Array:
        stored = cast(SparseMatrix, matrix)
        return np.bincount(self._positions(flat_indices(stored)), stored.data, self.size)

    def columns(self, rows: Any) -> Any:
        arrays = rows.data.copy(), self._positions(rows.indices), rows.indptr.copy()
        folded = sparse.csr_array(arrays, shape=(rows.shape[0], self.size))
        folded.sum_duplicates()
        return folded

    def diagonal(self) -> Array:
        return self._positions(super().diagonal())

    def outer(self, vector: Array) -> Array:
        rows, columns = np.divmod(self.keys, self.shape[0])
        return vector[rows] * vector[columns]

    def places(self, entries: Array) -> tuple[Array, Array, Array]:
        return super().places(self.keys[entries])


def flat_indices(matrix: SparseMatrix) -> Array:
    """Return the flat positions of a CSR matrix's stored entries."""
    starts = np.arange(matrix.shape[0], dtype=np.int64) * matrix.shape[1]
    return np.repeat(starts, np.diff(matrix.indptr)) + matrix.indices

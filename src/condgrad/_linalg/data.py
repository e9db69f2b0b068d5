"""A data matrix, dense or sparse, that is never copied whole, made dense or widened."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from condgrad._kernels import rows as kernels
from condgrad._support import clock, threads
from condgrad._support.types import Array, Matrix, SparseMatrix

# Entries that are widened to float64 at a time, for BLAS.
_PIECE_ENTRIES = 1 << 19
# The multiplications for one tile of dense rows.
_TILE_WORK = 700_000


class DataMatrix:
    """A C-ordered array or a canonical CSR matrix, with the products that models need.

    Where a method takes `rows`, it acts on ``X[rows]``; None means all rows.
    """

    has_rows = True  # whether going through the rows costs no conversion

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.n_rows: int = matrix.shape[0]
        self.n_columns: int = matrix.shape[1]
        self.is_sparse: bool = sparse.issparse(matrix)

    @cached_property
    def arrays(self) -> tuple[Array, Array | None, Array]:
        """The entries, their columns unless they are dense, and where each row begins."""
        if self.is_sparse:
            return self._csr.data, _unsigned(self._csr.indices), _unsigned(self._csr.indptr)
        starts = np.arange(self.n_rows + 1, dtype=np.uint64) * np.uint64(self.n_columns)
        return self.matrix.reshape(-1), None, starts

    @property
    def _csr(self) -> SparseMatrix:
        """The matrix, where it is known to be sparse."""
        return cast(SparseMatrix, self.matrix)

    @property
    def n_entries(self) -> int:
        """The number of stored entries."""
        return len(self.arrays[0])

    @cached_property
    def blocks(self) -> list[slice]:
        """The runs of rows that threads share out."""
        return threads.blocks(self.arrays[2], overhead=self.n_columns)

    def part(self, span: slice) -> tuple[Array, Array | None, Array]:
        """Return the arrays of a run of rows, as the kernels take them."""
        data, indices, indptr = self.arrays
        return data, indices, indptr[span.start : span.stop + 1]

    def dot(self, x: Array, rows: Array | None = None) -> Array:
        """Return ``X @ x.T``, for a vector or for one row of coefficients per output."""
        x = np.ascontiguousarray(x, dtype=float)
        if rows is not None:
            return kernels.dot(*self.arrays, rows, x) if x.ndim == 1 else self.matrix[rows] @ x.T

        if not x.any():  # where most runs start
            return np.zeros((self.n_rows, *x.shape[:-1]))

        def task(span: slice) -> Array:
            if x.ndim == 1:
                return kernels.dot(*self.part(span), None, x)
            pieces = self._pieces(span) if self.is_sparse else self.tiles(span, len(x))
            return np.concatenate([piece @ columns for _, piece in pieces])

        columns = np.ascontiguousarray(x.T)
        return threads.stacked(task, self.blocks)

    def combine(self, mix: Array, rows: Array | None = None) -> Array:
        """Return ``mix.T @ X``, the adjoint of `dot`."""
        if rows is not None and mix.ndim > 1:
            return np.ascontiguousarray(mix.T @ self.matrix[rows])

        is_for_blas = not self.is_sparse and self.matrix.dtype == np.float64

        def task(span: slice) -> Array:
            if rows is None and is_for_blas:
                return mix[span].T @ self.matrix[span]
            out = np.zeros((*mix.shape[1:], self.n_columns))
            if rows is not None:
                kernels.combine(*self.arrays, rows, mix, out)
            elif mix.ndim == 1:
                kernels.combine(*self.part(span), None, mix[span], out)
            else:
                for place, piece in self._pieces(span):
                    out += mix[place].T @ piece
            return out

        if rows is not None:
            return task(slice(0))
        if mix.ndim == 1:
            return threads.summed(task, self.blocks)
        sums = mix.shape[1] * self.n_columns
        return threads.summed(task, threads.blocks(self.arrays[2], overhead=sums))

    def tiles(self, span: slice, n_outputs: int) -> Iterator[tuple[slice, Array]]:
        """Yield a run of dense rows in float64, in pieces with their places, for a thin product.

        The pieces stay in cache, and are so small that BLAS does not repack them, which halves the
        time.
        """
        height = max(_TILE_WORK // (self.n_columns * max(n_outputs, 8)), 16)
        for at in range(span.start, span.stop, height):
            place = slice(at, min(at + height, span.stop))
            yield place, self.matrix[place].astype(np.float64, copy=False)

    def _pieces(self, span: slice) -> Iterator[tuple[slice, Matrix]]:
        """Yield a run of rows in float64, in pieces if that takes a copy, each with its place."""
        is_ready = self.matrix.dtype == np.float64
        for place in [span] if is_ready else self.spans(span, self.n_entries // self.n_rows):
            yield place, self._rows(place).astype(np.float64, copy=False)

    def _rows(self, span: slice) -> Matrix:
        if not self.is_sparse:
            return self.matrix[span]
        starts = self._csr.indptr[span.start : span.stop + 1]
        entries = slice(starts[0], starts[-1])
        return _csr_on(
            self._csr.data[entries], self._csr.indices[entries], starts - starts[0], self.n_columns
        )

    @staticmethod
    def spans(rows: slice, width: int) -> Iterator[slice]:
        """Cut a run of rows so short that a dense copy `width` wide stays small."""
        height = max(_PIECE_ENTRIES // max(width, 1), 256)
        for at in range(rows.start, rows.stop, height):
            clock.poll()
            yield slice(at, min(at + height, rows.stop))

    def select(self, columns: Array, *, with_ones: bool = False) -> "DataMatrix":
        """Return the given columns, which must be sorted, and a last one of ones if asked."""
        if len(columns) == self.n_columns and not with_ones:
            return self
        if not self.is_sparse:
            return DataMatrix(_dense_columns(cast(Array, self.matrix), columns, with_ones))
        data, *places = self._sparse_columns(
            slice(0, self.n_rows), self._positions(columns), len(columns), with_ones
        )
        indices, indptr = (each.view(self._csr.indices.dtype) for each in places)
        return DataMatrix(_csr_on(data, indices, indptr, len(columns) + with_ones))

    def by_length(self) -> "tuple[Array, DataMatrix]":
        """Return the order of a sparse matrix's rows by their length, and the rows in that order.

        Products with short rows are then twice as fast, since the end of each loop is predictable.
        """
        lengths = np.minimum(np.diff(self._csr.indptr), 255).astype(np.uint8)
        order = np.argsort(lengths, kind="stable")
        return order, DataMatrix(self._csr[order])

    def _positions(self, columns: Array) -> Array:
        position = np.full(self.n_columns, -1, np.int32)
        position[columns] = np.arange(len(columns))
        return position

    def _sparse_columns(
        self, span: slice, position: Array, count: int, with_ones: bool
    ) -> tuple[Array, Array, Array]:
        data, indices, indptr = self.part(span)
        assert indices is not None
        # Pages that are never written are never mapped, so the generous size costs nothing.
        room = int(indptr[-1] - indptr[0]) + len(indptr)
        entries, columns = np.empty(room, data.dtype), np.empty(room, indices.dtype)
        starts, ones_at = np.zeros(len(indptr), indptr.dtype), count if with_ones else -1
        kernels.select_columns(data, indices, indptr, position, ones_at, entries, columns, starts)
        return entries[: starts[-1]], columns[: starts[-1]], starts

    @cached_property
    def gram_work(self) -> float:
        """Roughly how many products with the matrix cost as much as `gram` of all columns."""
        if not self.is_sparse:
            return 1 + self.n_columns / 30
        lengths = np.diff(self._csr.indptr).astype(float)
        return float(np.einsum("i,i", lengths, lengths)) / 4 / max(self.n_entries, 1)

    def gram(self, weights: Array, columns: Array, *, with_ones: bool = False) -> Array:
        """Return ``S.T @ diag(weights) @ S`` for nonnegative weights and ``S = select(...)``."""
        width, position = len(columns) + with_ones, self._positions(columns)

        def by_kernel(rows: slice) -> Array:
            out = np.zeros((width, width))
            # Short runs of rows stay in cache, and their memory is reused.
            for span in self.spans(rows, 16 * self.n_entries // self.n_rows):
                block = self._sparse_columns(span, position, len(columns), with_ones)
                lists = np.full(64, -1), np.empty(span.stop - span.start, int)
                kernels.lower_gram(*block, weights[span], *lists, out)
            out += out.T
            out.flat[:: width + 1] /= 2
            return out

        def by_blas(rows: slice) -> Array:
            out = np.zeros((width, width))
            for span in self.spans(rows, self.n_columns if self.is_sparse else 4 * width):
                scaled = _dense_columns(
                    self.dense_rows(span), columns, with_ones, np.sqrt(weights[span])
                )
                out += scaled.T @ scaled
            return out

        is_thin = self.is_sparse and self.n_entries < 0.4 * self.n_rows * self.n_columns
        spans = threads.blocks(self.arrays[2], 3, overhead=width**2)
        return threads.summed(by_kernel if is_thin else by_blas, spans)

    def squared_row_norms(self) -> Array:
        """Return each row's squared length."""
        data, indices, indptr = self.arrays
        return kernels.dot(data * data, indices, indptr, None, np.ones(self.n_columns))

    def dense_rows(self, span: slice) -> Array:
        """Return a run of rows as an array."""
        if self.is_sparse:
            return cast(SparseMatrix, self._rows(span)).toarray()
        return self.matrix[span]

    def gram_product(self, weights: Array, x: Array) -> Array:
        """Return ``gram(weights) @ x`` without forming the matrix."""
        return threads.summed(
            lambda span: kernels.gram_product(*self.part(span), weights[span], x), self.blocks
        )

    def weighted_squares(self, weights: Array) -> Array:
        """Return ``weights @ X**2``."""
        out = np.zeros(self.n_columns)
        kernels.gram_diagonal(*self.arrays, weights, out)
        return out

    def gram_diagonal(self, weights: Array, *, centred: bool = False) -> Array:
        """Return the diagonal of ``gram(weights)``, or that of the centred columns."""
        out = self.weighted_squares(np.ascontiguousarray(weights))
        if centred and weights.any():
            return np.maximum(out - self.combine(weights) ** 2 / weights.sum(), 1e-12 * out)
        return out


def _unsigned(indices: Array) -> Array:
    return indices.view(f"u{indices.itemsize}")


def _csr_on(data: Array, indices: Array, indptr: Array, n_columns: int) -> SparseMatrix:
    """Return a CSR matrix on these very arrays; SciPy's constructor would copy a slice."""
    matrix = sparse.csr_array((len(indptr) - 1, n_columns), dtype=data.dtype)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def _dense_columns(
    matrix: Array, columns: Array, with_ones: bool, scales: Array | None = None
) -> Array:
    """Return some columns; scaled rows are in float64. NumPy's `take` is four times as slow."""
    block = np.empty(
        (len(matrix), len(columns) + with_ones), matrix.dtype if scales is None else float
    )
    scales = np.ones(len(matrix)) if scales is None else scales
    kernels.gather_columns(matrix, _unsigned(np.ascontiguousarray(columns, int)), scales, block)
    return block

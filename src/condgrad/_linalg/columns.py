"""A dense data matrix held by columns, for work that keeps changing which few it uses."""

from functools import cached_property
from typing import cast

import numpy as np

from condgrad._kernels import columns as kernels
from condgrad._linalg.data import DataMatrix
from condgrad._support import threads
from condgrad._support.types import Array


class ColumnStore:
    """Hands out some columns of a data matrix at a time.

    A dense column is copied once, when it is first asked for. Memory that is never written is never
    mapped, so the others cost nothing. Sparse data is quicker by rows, and stays so.
    """

    def __init__(self, data: DataMatrix) -> None:
        self.data, self.places, self.n_held = data, np.full(data.n_columns, -1), 1

    @cached_property
    def transposed(self) -> Array:
        """A row of ones, and then a row for each column that is held."""
        rows = np.empty((self.data.n_columns + 1, self.data.n_rows), self.data.matrix.dtype)
        rows[0] = 1.0
        return rows

    def select(self, columns: Array) -> DataMatrix:
        """Return some sorted columns."""
        if self.data.is_sparse or len(columns) == self.data.n_columns:
            return self.data.select(columns)
        new = columns[self.places[columns] < 0]
        first, self.n_held = self.n_held, self.n_held + len(new)
        self.places[new] = np.arange(first, self.n_held)
        out = self.transposed[first : self.n_held]
        kernels.transpose_columns(cast(Array, self.data.matrix), new.astype(np.uint64), out)
        return _Columns(self.transposed, self.places[columns])


class _Columns(DataMatrix):
    """The matrix whose columns are the rows `places` of `transposed`.

    Choosing columns copies nothing, and a product skips those that a zero multiplies. Whatever
    else needs the rows has them made on demand.
    """

    has_rows = is_sparse = False

    def __init__(self, transposed: Array, places: Array) -> None:
        self.transposed, self.places = transposed, places
        self.n_rows, self.n_columns = transposed.shape[1], len(places)

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        return self.transposed[self.places].T.copy()

    @property
    def n_entries(self) -> int:
        return self.n_rows * self.n_columns

    @cached_property
    def _runs(self) -> list[slice]:
        """The runs of columns that threads share out."""
        return threads.blocks(np.arange(self.n_columns + 1), self.n_rows, overhead=self.n_rows)

    def dot(self, x: Array, rows: Array | None = None) -> Array:
        if rows is not None or x.ndim > 1:
            return super().dot(x, rows)
        return threads.summed(
            lambda run: kernels.dot(self.transposed, self.places[run], x[run]), self._runs
        )

    def combine(self, mix: Array, rows: Array | None = None) -> Array:
        if rows is not None or mix.ndim > 1:
            return super().combine(mix, rows)
        return threads.stacked(
            lambda run: kernels.combine(self.transposed, self.places[run], mix), self._runs
        )

    def select(self, columns: Array, *, with_ones: bool = False) -> "_Columns":
        places = self.places[columns]
        return _Columns(self.transposed, np.append(places, 0) if with_ones else places)

    def gram(self, weights: Array, columns: Array, *, with_ones: bool = False) -> Array:
        places, roots = self.select(columns, with_ones=with_ones).places, np.sqrt(weights)
        width = len(places)

        def task(rows: slice) -> Array:
            out = np.zeros((width, width))
            for span in self.spans(rows, 4 * width):
                scaled = kernels.scaled_pieces(self.transposed, places, span.start, roots[span])
                out += scaled @ scaled.T
            return out

        return threads.summed(task, threads.blocks(np.arange(self.n_rows + 1), 3 * width, width**2))

    def gram_product(self, weights: Array, x: Array) -> Array:
        return self.combine(weights * self.dot(x))

    def weighted_squares(self, weights: Array) -> Array:
        return kernels.weighted_squares(self.transposed, self.places, weights)

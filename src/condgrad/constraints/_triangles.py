"""The triangle inequalities on the squared distances of a Gram matrix."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from condgrad._kernels.constraints import violated_triangles, worst_triangle
from condgrad._points import Layout
from condgrad._support import clock
from condgrad._support.types import Array
from condgrad.constraints._blocks import IndexedRows
from condgrad.constraints._kinds import Family
from condgrad.constraints._rows import Rows

_SIGNS = np.array([1.0, 1.0, -1.0, -1.0], np.float32)


class Triangles(Family):
    """The triangle inequalities on some nodes."""

    def __init__(self, n_nodes: int) -> None:
        self.n_nodes, self.count = n_nodes, n_nodes * math.comb(n_nodes - 1, 2)

    def _laid_out(self, layout: Layout) -> IndexedRows:
        return TriangleRows(self.n_nodes)


class TriangleRows(IndexedRows):
    """``x[j, i] + x[j, k] - x[i, k] - x[j, j] <= 0`` for every apex j and other nodes i < k."""

    def __init__(self, n_nodes: int) -> None:
        self.n_nodes, self.n_pairs = n_nodes, math.comb(n_nodes - 1, 2)
        self.count = n_nodes * self.n_pairs
        self._ends = np.array(np.tril_indices(n_nodes - 1, -1), np.int32)

    def take(self, indices: Array) -> Rows:
        n = self.n_nodes
        j, pair = np.divmod(indices, self.n_pairs)
        j = j.astype(np.int32)
        k, i = (end[pair] + (end[pair] >= j) for end in self._ends)
        columns = np.column_stack([j * n + i, j * n + k, i * n + k, j * n + j]).ravel()
        arrays = (
            np.tile(_SIGNS, len(j)),
            columns,
            np.arange(0, len(columns) + 1, 4, dtype=np.int32),
        )
        rows = Rows(sparse.csr_array(arrays, shape=(len(j), n * n)), -np.inf, 0.0)
        rows.squared_norms = np.full(len(j), 4.0)
        return rows

    def violated(self, x: Array) -> Iterator[tuple[Array, Array]]:
        n = self.n_nodes
        height = max(2**16 // self.n_pairs, 1)
        for first in range(0, n, height):
            clock.poll()
            indices, excesses = violated_triangles(x.reshape(n, n), first, min(first + height, n))
            yield indices, excesses / 2

    def infeasibility(self, indices: Array, distances: Array, x: Array, sizes: Array) -> float:
        return 2 * worst_triangle(indices, distances, self._ends, sizes.reshape(self.n_nodes, -1))

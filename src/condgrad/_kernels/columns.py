"""Products with some columns of a dense matrix, which are the rows `places` of its transpose."""

import numpy as np

from condgrad._kernels import kernel
from condgrad._support.types import Array


@kernel
def transpose_columns(matrix: Array, columns: Array, out: Array) -> None:
    """Write some columns of a dense matrix as rows, a few cache lines of each at a time."""
    for start in range(0, len(matrix), 32):
        stop = min(start + 32, len(matrix))
        for j in range(len(columns)):
            for i in range(np.uint64(start), np.uint64(stop)):
                out[j, i] = matrix[i, columns[j]]


@kernel
def dot(transposed: Array, places: Array, x: Array) -> Array:
    """Return ``X @ x``, without reading the columns that a zero multiplies."""
    out = np.zeros(transposed.shape[1])
    for j in range(len(places)):
        place, factor = places[j], x[j]
        if factor != 0.0:
            for i in range(len(out)):
                out[i] += factor * transposed[place, i]
    return out


@kernel
def combine(transposed: Array, places: Array, mix: Array) -> Array:
    """Return ``mix @ X``. Four columns at a time keep more reads from memory in flight."""
    out, last = np.empty(len(places) + 3), len(places) - 1
    for j in range(0, len(places), 4):
        a, b = places[j], places[min(j + 1, last)]
        c, d = places[min(j + 2, last)], places[min(j + 3, last)]
        first = second = third = fourth = 0.0
        for i in range(len(mix)):
            first += mix[i] * transposed[a, i]
            second += mix[i] * transposed[b, i]
            third += mix[i] * transposed[c, i]
            fourth += mix[i] * transposed[d, i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = first, second, third, fourth
    return out[: len(places)]


@kernel
def scaled_pieces(transposed: Array, places: Array, start: int, scales: Array) -> Array:
    """Return the columns' entries from the row `start` on, times their rows' scales."""
    out = np.empty((len(places), len(scales)))
    for j in range(len(places)):
        place = places[j]
        for i in range(len(scales)):
            out[j, i] = scales[i] * transposed[place, np.uint64(start + i)]
    return out


@kernel
def weighted_squares(transposed: Array, places: Array, weights: Array) -> Array:
    """Return ``weights @ X**2``."""
    out = np.empty(len(places))
    for j in range(len(places)):
        place, total = places[j], 0.0
        for i in range(len(weights)):
            total += weights[i] * transposed[place, i] * transposed[place, i]
        out[j] = total
    return out

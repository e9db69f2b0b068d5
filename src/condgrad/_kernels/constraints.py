"""Penalties of linear constraints, and the search for violated triangle inequalities."""

import numpy as np

from condgrad._kernels import inner_kernel, kernel
from condgrad._kernels.rows import add_row, row_dot
from condgrad._support.types import Array


@inner_kernel
def add_penalty(
    data: Array,
    indices: Array | None,
    indptr: Array,
    lower: Array,
    upper: Array,
    multipliers: Array,
    weights: Array,
    rho: float,
    x: Array,
    gradient: Array,
) -> float:
    """Return the augmented Lagrangian's terms for interval constraints, and add their gradient."""
    total = 0.0
    for i in range(len(multipliers)):
        weight = rho * weights[i]
        shift = multipliers[i] / weight
        shifted = row_dot(data, indices, indptr, i, x) + shift
        excess = shifted - min(max(shifted, lower[i]), upper[i])
        total += weight * (excess - shift) * (excess + shift)
        add_row(data, indices, indptr, i, weight * excess, gradient)
    return 0.5 * total


@kernel
def relative_misses(
    data: Array, indices: Array | None, indptr: Array, sizes: Array, values: Array, nearest: Array
) -> tuple[float, float]:
    """Return the largest of the rows' violations, each in its own unit, and their sum of squares.

    A row's unit is the allowed value that it misses, raised up to a hundredfold to a thousandth of
    the norm of its terms ``A[row] * sizes``. Where that value is zero, it is the whole norm.
    """
    worst, squares = 0.0, 0.0
    for row in range(len(values)):
        if values[row] == nearest[row]:
            continue
        terms, side = 0.0, abs(nearest[row])
        for at in range(indptr[row], indptr[row + 1]):
            column = at - indptr[row] if indices is None else indices[at]
            terms += (data[at] * sizes[column]) ** 2
        terms = np.sqrt(terms)
        unit = min(max(side, 1e-3 * terms), 100 * side) if side > 1e-12 * terms else terms
        miss = abs(values[row] - nearest[row]) / max(unit, 1e-300)
        worst, squares = max(worst, miss), squares + miss * miss
    return worst, squares


@kernel
def worst_triangle(indices: Array, excesses: Array, ends: Array, sizes: Array) -> float:
    """Return the largest excess among some triangles, each over the norm of its terms' sizes."""
    worst = 0.0
    for at in range(len(indices)):
        j = indices[at] // ends.shape[1]
        if excesses[at] > worst * sizes[j, j]:  # the apex's term rules out most
            pair = indices[at] - j * ends.shape[1]
            k, i = ends[0, pair] + (ends[0, pair] >= j), ends[1, pair] + (ends[1, pair] >= j)
            terms = sizes[j, i] ** 2 + sizes[j, k] ** 2 + sizes[i, k] ** 2 + sizes[j, j] ** 2
            worst = max(worst, excesses[at] / max(np.sqrt(terms), 1e-300))
    return worst


@kernel
def violated_triangles(gram: Array, first: int, last: int) -> tuple[Array, Array]:
    """Return the index and the excess of each violated inequality with its apex in a range."""
    n = len(gram)
    n_pairs = (n - 1) * (n - 2) // 2
    found = np.empty((last - first) * n_pairs, np.int64)
    excesses = np.empty((last - first) * n_pairs)
    size, index = 0, first * n_pairs
    for j in range(first, last):
        for k in range(n):
            corner = gram[j, k] - gram[j, j]
            for i in range(0 if k == j else k):
                if i != j:
                    excess = corner + gram[j, i] - gram[k, i]
                    found[size], excesses[size] = index, excess
                    size, index = size + (excess > 0), index + 1
    return found[:size], excesses[:size]

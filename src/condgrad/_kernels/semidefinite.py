"""The loops of semidefinite programs: products with a factor, and the Schur complement.

A factor is flat, and its rows differ in length: row i is ``factor[starts[i]:starts[i + 1]]``. The
entries of a symmetric matrix are the pairs ``(first[e], second[e])`` of one triangle, and an entry
off the diagonal has one coefficient for both of its places.
"""

import numpy as np

from condgrad._kernels import kernel
from condgrad._support.types import Array


@kernel
def sample(first: Array, second: Array, starts: Array, left: Array, right: Array) -> Array:
    """Return the entries of the symmetric part of ``left @ right.T``."""
    out = np.empty(len(first))
    for e in range(len(first)):
        i, j, total = starts[first[e]], starts[second[e]], 0.0
        for k in range(starts[first[e] + 1] - i):
            total += left[i + k] * right[j + k] + right[i + k] * left[j + k]
        out[e] = 0.5 * total
    return out


@kernel
def add_product(
    first: Array, second: Array, starts: Array, coefficients: Array, factor: Array, out: Array
) -> None:
    """Add twice the matrix with these coefficients, times a factor, to `out`."""
    for e in range(len(first)):
        i, j, coefficient = starts[first[e]], starts[second[e]], coefficients[e]
        width = starts[first[e] + 1] - i
        for k in range(width):
            out[i + k] += coefficient * factor[j + k]
        for k in range(width):
            out[j + k] += coefficient * factor[i + k]


@kernel
def group_products(groups: Array, count: int, starts: Array, left: Array, right: Array) -> Array:
    """Return the inner product of two factors over each group of rows."""
    out = np.zeros(count)
    for row in range(len(groups)):
        total = 0.0
        for at in range(starts[row], starts[row + 1]):
            total += left[at] * right[at]
        out[groups[row]] += total
    return out


@kernel
def add_by_group(groups: Array, starts: Array, weights: Array, factor: Array, out: Array) -> None:
    """Add each row of a factor, times the weight of its group, to `out`."""
    for row in range(len(groups)):
        weight = weights[groups[row]]
        for at in range(starts[row], starts[row + 1]):
            out[at] += weight * factor[at]


@kernel
def add_schur_terms(
    begin: int,
    most_work: float,
    bounds: Array,
    block_ends: Array,
    owners: Array,
    first: Array,
    second: Array,
    places: Array,
    values: Array,
    X: Array,
    Z: Array,
    schur: Array,
) -> int:
    """Add the terms ``trace(A @ X @ B @ Z)`` to half of `schur`, and return where to go on.

    Part p holds the entries from ``bounds[p]`` to ``bounds[p + 1]``, which are those of one
    constraint in one block. The parts of a block come longest first, and end at the entry
    ``block_ends[p]``. `places` says where each entry lies in its flattened block. `schur`
    plus its transpose is the whole sum.

    Fujisawa, Kojima and Nakata (1997), "Exploiting sparsity in primal-dual interior-point methods
    for semidefinite programming".
    """
    side, work = X.shape[1], 0.0
    marks, slots = np.full(side, -1), np.full(side, -1)
    for part in range(begin, len(block_ends)):
        if work > most_work:
            return part
        start, stop, end = bounds[part], bounds[part + 1], block_ends[part]
        block, out = first[start] // side, schur[owners[start]]
        x, z, base, size = X[block], Z[block], block * side, stop - start
        by_pairs = 3.0 * size * (end - start)
        by_matrix = 300 + (end - start) + side * (size + side * (2 + min(2 * size, side) / 12))
        work += min(by_pairs, by_matrix)
        if by_pairs <= by_matrix:
            for e in range(start, stop):
                i, j = first[e] - base, second[e] - base
                xi, xj, zi, zj = x[i], x[j], z[i], z[j]
                for f in range(start, end):
                    k, m = first[f] - base, second[f] - base
                    term = xi[k] * zj[m] + xi[m] * zj[k] + xj[k] * zi[m] + xj[m] * zi[k]
                    out[owners[f]] += (0.125 if f < stop else 0.25) * values[e] * values[f] * term
            continue
        # Only the rows of A @ Z that A touches are formed.
        height, touched = 0, np.zeros((2, min(2 * size, side), side))
        for twice in range(2 * start, 2 * stop):
            e = twice // 2
            i, j = (first[e], second[e]) if twice % 2 else (second[e], first[e])
            i, j, value = i - base, j - base, values[e]
            if marks[i] != part:
                marks[i], slots[i], height = part, height, height + 1
                for k in range(side):
                    touched[0, slots[i], k] = x[i, k]
            row = touched[1, slots[i]]
            for k in range(side):
                row[k] += value * z[j, k]
        product = np.dot(touched[0, :height].T, touched[1, :height])
        for i in range(side):
            for j in range(i, side):
                product[i, j] += product[j, i]
        flat, other = product.reshape(-1), part
        while bounds[other] < end:
            total = 0.0
            for f in range(np.uint64(bounds[other]), np.uint64(bounds[other + 1])):
                total += values[f] * flat[places[f]]
            out[owners[bounds[other]]] += (0.125 if other == part else 0.25) * total
            other += 1
    return len(block_ends)

"""Products with a data matrix, row by row, summed in float64 whatever the data's type.

A matrix is three arrays, as in CSR, with unsigned `indices` and `indptr` so that no index is
tested for wrapping around. A dense matrix has ``indices=None``; Numba drops the unused branch.
"""

import numpy as np

from condgrad._kernels import inner_kernel, kernel, strict_kernel
from condgrad._support.types import Array


@inner_kernel
def row_dot(data: Array, indices: Array | None, indptr: Array, row: int, x: Array) -> float:
    """Return the product of one row with `x`."""
    if indices is not None:
        return _sparse_dot(data, indices, indptr[row], indptr[row + 1], x)
    total, start = 0.0, indptr[row]
    for j in range(len(x)):
        total += data[start + np.uint64(j)] * x[j]
    return total


@strict_kernel
def _sparse_dot(data: Array, indices: Array, start: int, stop: int, x: Array) -> float:
    """Keep two sums in order: free to reorder, the compiler picks slow gather instructions."""
    one, at, end = np.uint64(1), np.uint64(start), np.uint64(stop)
    even = odd = 0.0
    while at + one < end:
        even += data[at] * x[indices[at]]
        odd += data[at + one] * x[indices[at + one]]
        at += one + one
    if at < end:
        even += data[at] * x[indices[at]]
    return even + odd


@inner_kernel
def add_row(
    data: Array, indices: Array | None, indptr: Array, row: int, weight: float, out: Array
) -> None:
    """Add a multiple of one row to `out`."""
    if indices is None:
        start = indptr[row]
        for j in range(len(out)):
            out[j] += weight * data[start + np.uint64(j)]
    else:
        for at in range(indptr[row], indptr[row + 1]):
            out[indices[at]] += weight * data[at]


@kernel
def dot(data: Array, indices: Array | None, indptr: Array, rows: Array | None, x: Array) -> Array:
    """Return ``X[rows] @ x``; all rows for None."""
    out = np.empty(len(indptr) - 1 if rows is None else len(rows))
    for i in range(len(out)):
        out[i] = row_dot(data, indices, indptr, i if rows is None else rows[i], x)
    return out


@inner_kernel
def combine(
    data: Array, indices: Array | None, indptr: Array, rows: Array | None, mix: Array, out: Array
) -> None:
    """Add ``mix @ X[rows]`` to `out`; all rows for None."""
    for i in range(len(mix)):
        add_row(data, indices, indptr, i if rows is None else rows[i], mix[i], out)


@inner_kernel
def gather_columns(matrix: Array, columns: Array, scales: Array, out: Array) -> None:
    """Write some columns of a dense matrix, then any of ones, with each row times its scale."""
    for i in range(len(out)):
        row, scale = matrix[i], scales[i]
        for j in range(len(columns)):
            out[i, j] = scale * row[columns[j]]
        for j in range(len(columns), out.shape[1]):
            out[i, j] = scale


@inner_kernel
def select_columns(
    data: Array,
    indices: Array,
    indptr: Array,
    position: Array,
    ones_at: int,
    out_data: Array,
    out_indices: Array,
    out_indptr: Array,
) -> None:
    """Write the sparse matrix whose column ``position[j]`` is column j, if that is not -1.

    Unless `ones_at` is -1, a column of ones is put there. The output needs room for one entry more
    than it gets, and `out_indptr` must start with zero.
    """
    size = np.uint64(0)
    for i in range(len(indptr) - 1):
        for at in range(indptr[i], indptr[i + 1]):
            # Always write, and move on only if the column is wanted: no branch to mispredict.
            column = position[indices[at]]
            out_data[size] = data[at]
            out_indices[size] = column
            size += np.uint64(column >= 0)
        if ones_at >= 0:
            out_data[size] = 1.0
            out_indices[size] = ones_at
            size += np.uint64(1)
        out_indptr[i + 1] = size


@inner_kernel
def lower_gram(
    data: Array,
    indices: Array,
    indptr: Array,
    weights: Array,
    heads: Array,
    links: Array,
    out: Array,
) -> None:
    """Add the lower triangle of ``X.T @ diag(weights) @ X`` to `out`. Indices must be sorted.

    `heads` is full of -1, and `links` has room for an integer for each row.
    """
    # Rows are short, so the time goes into mispredicted ends of loops. Taking the rows in order
    # of length, through one linked list for each length, makes them predictable.
    longest = len(heads) - 1
    for i in range(len(weights)):
        length = min(int(np.int64(indptr[i + 1] - indptr[i])), longest)
        links[i], heads[length] = heads[length], i
    for length in range(1, longest + 1):
        i = heads[length]
        while i >= 0:
            _add_outer(data, indices, indptr[i], indptr[i + 1], weights[i], out)
            i = links[i]


@strict_kernel
def _add_outer(
    data: Array, indices: Array, start: int, stop: int, weight: float, out: Array
) -> None:
    """Add the lower triangle of one row's outer product, two of its lines at a time."""
    one, two = np.uint64(1), np.uint64(2)
    first, last = np.uint64(start), np.uint64(stop)
    if (last - first) & one:
        out[indices[first], indices[first]] += weight * data[first] * data[first]
        first += one
    while first < last:
        upper, lower = indices[first], indices[first + one]
        above, below = weight * data[first], weight * data[first + one]
        for second in range(np.uint64(start), first + one):
            column, entry = indices[second], data[second]
            out[upper, column] += above * entry
            out[lower, column] += below * entry
        out[lower, lower] += below * data[first + one]
        first += two


@kernel
def gram_product(
    data: Array, indices: Array | None, indptr: Array, weights: Array, x: Array
) -> Array:
    """Return ``X.T @ (weights * (X @ x))``, reading each row once."""
    out = np.zeros(len(x))
    for i in range(len(weights)):
        add_row(data, indices, indptr, i, weights[i] * row_dot(data, indices, indptr, i, x), out)
    return out


@inner_kernel
def gram_diagonal(
    data: Array, indices: Array | None, indptr: Array, weights: Array, out: Array
) -> None:
    """Add the diagonal of ``X.T @ diag(weights) @ X`` to `out`."""
    for i in range(len(weights)):
        for at in range(indptr[i], indptr[i + 1]):
            column = at - indptr[i] if indices is None else indices[at]
            out[column] += weights[i] * data[at] * data[at]

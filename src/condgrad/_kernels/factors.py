"""Products between a sparse pattern and the factors of a low-rank matrix."""

from condgrad._kernels import kernel
from condgrad._support.types import Array


@kernel
def fill_entries(indices: Array, indptr: Array, left: Array, right: Array, out: Array) -> None:
    """Write the entries of ``left @ right.T`` on a CSR pattern."""
    for i in range(len(indptr) - 1):
        for at in range(indptr[i], indptr[i + 1]):
            j, total = indices[at], 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[at] = total


@kernel
def add_products(
    entries: Array,
    indices: Array,
    indptr: Array,
    left: Array,
    right: Array,
    to_left: Array,
    to_right: Array,
) -> None:
    """Add ``S @ right`` to `to_left` and ``S.T @ left`` to `to_right`, for a CSR matrix S."""
    for i in range(len(indptr) - 1):
        for at in range(indptr[i], indptr[i + 1]):
            j, entry = indices[at], entries[at]
            for k in range(left.shape[1]):
                to_left[i, k] += entry * right[j, k]
            for k in range(left.shape[1]):
                to_right[j, k] += entry * left[i, k]

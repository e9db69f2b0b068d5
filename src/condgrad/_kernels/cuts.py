"""Local search and sweeps over the cuts of a graph, given as a symmetric CSR matrix."""

import numpy as np

from condgrad._kernels import kernel
from condgrad._kernels.rows import add_row, row_dot
from condgrad._support.types import Array


@kernel
def improve_cut(
    data: Array, indices: Array, indptr: Array, signs: Array, least_gain: float
) -> None:
    """Move single nodes to the other side for as long as that makes the cut heavier."""
    neighbour_sums = np.empty(len(signs))
    for node in range(len(signs)):
        neighbour_sums[node] = row_dot(data, indices, indptr, node, signs)
    has_moved = True
    while has_moved:
        has_moved = False
        for node in range(len(signs)):
            if signs[node] * neighbour_sums[node] > least_gain:
                signs[node], has_moved = -signs[node], True
                add_row(data, indices, indptr, node, 2 * signs[node], neighbour_sums)


@kernel
def sweep_cuts(data: Array, indices: Array, indptr: Array, order: Array) -> Array:
    """Return the weight of the cut after each of the first nodes in `order`, but the last."""
    signs, weights, weight = np.ones(len(order)), np.empty(len(order) - 1), 0.0
    for at in range(len(weights)):
        weight += row_dot(data, indices, indptr, order[at], signs)
        signs[order[at]], weights[at] = -1.0, weight
    return weights

"""How the rank of a block's factor changes: the columns to add, and those to keep."""

import numpy as np

from condgrad._engines.sdp.blocks import LARGEST_STACKED, Stack
from condgrad._linalg.spectral import LARGEST_DIAGONALISED, top_outside
from condgrad._support import clock
from condgrad._support.types import Array


def negative_part(
    stack: Stack, dual: Array, factor: Array, nulls: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """Return how negative a stack's dual matrix is, and a factor of its most negative part.

    In a large block, only the directions that are orthogonal to `nulls` and to the main columns of
    the factor are searched. Newton steps look after the others.
    """
    clock.poll()
    if stack.side <= LARGEST_STACKED:
        values, vectors = np.linalg.eigh(stack.matrix(-dual))
    else:
        main = factor[0] / (np.linalg.norm(factor) or 1.0)
        basis, sizes, _ = np.linalg.svd(np.hstack([main, nulls]), full_matrices=False)
        basis = basis[:, sizes > 1e-2 * np.linalg.norm(main, axis=0).max()]
        count = min(max(factor.shape[2] // 2, 4), stack.side)
        is_small = stack.side <= LARGEST_DIAGONALISED
        matrix = stack.matrix(-dual)[0] if is_small else stack.operator(-dual)
        values, vectors = (each[None] for each in top_outside(matrix, basis, count, rng))
    is_chosen = values.max(axis=0) > max(0.05 * values.max(), 0.0)
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    return max(float(values.max()), 0.0), roots[:, :, is_chosen]


def main_axes(factor: Array) -> Array:
    """Return the rotations that make a stack's columns orthogonal, without those that faded."""
    squares, turn = np.linalg.eigh(factor.mT @ factor)
    count = (squares > 1e-9 * squares[:, -1:]).sum(axis=1).max()
    return turn[:, :, -min(max(count, 1), factor.shape[1]) :]

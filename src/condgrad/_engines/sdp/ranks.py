"""How the rank of a block's factor changes: the columns to add, and those to keep."""

import numpy as np
from scipy import linalg

from condgrad._engines.sdp.blocks import LARGEST_STACKED, Stack
from condgrad._linalg import lanczos
from condgrad._support import clock
from condgrad._support.types import Array

# Up to this side, LAPACK is quicker than the Lanczos method.
_LARGEST_DIAGONALISED = 260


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
        basis = basis[:, sizes > 1e-2 * np.linalg.norm(main, axis=0).max()].T.copy()
        count = min(max(factor.shape[2] // 2, 4), stack.side)
        values, vectors = (each[None] for each in _top_outside(stack, -dual, basis, count, rng))
    is_chosen = values.max(axis=0) > max(0.05 * values.max(), 0.0)
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    return max(float(values.max()), 0.0), roots[:, :, is_chosen]


def _top_outside(
    stack: Stack, coefficients: Array, basis: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    def outside(vectors: Array) -> Array:
        return vectors - (vectors @ basis.T) @ basis

    if stack.side <= _LARGEST_DIAGONALISED or len(basis) == stack.side:
        matrix = outside(outside(stack.matrix(coefficients)[0]).T)
        top = stack.side - count, stack.side - 1
        values, vectors = linalg.eigh(matrix, subset_by_index=top, check_finite=False)
        # LAPACK's bisection can come back empty on a tight cluster.
        return (values, vectors) if len(values) else np.linalg.eigh(matrix)
    product, start = stack.operator(coefficients), outside(rng.standard_normal(stack.side))
    values, vectors = lanczos.top_vectors(
        lambda v: outside(product(outside(v))),
        start,
        tol=1e-6,
        max_steps=60 + 2 * count,
        count=count,
    )
    return values, vectors.T


def main_axes(factor: Array) -> Array:
    """Return the rotations that make a stack's columns orthogonal, without those that faded."""
    squares, turn = np.linalg.eigh(factor.mT @ factor)
    count = (squares > 1e-9 * squares[:, -1:]).sum(axis=1).max()
    return turn[:, :, -min(max(count, 1), factor.shape[1]) :]

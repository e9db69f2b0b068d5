"""Projection onto the doubly stochastic matrices."""

import numpy as np
from scipy.linalg import lapack

from condgrad._support import clock
from condgrad._support.types import Array


def project(point: Array) -> Array:
    """Return the nearest nonnegative matrix whose rows and columns sum to 1.

    It is ``max(point - u[:, None] - v, 0)`` for some prices u and v, which Newton's method finds.
    Far from the set that maximum has too many kinks, so the sums are first asked to be large, and
    are lowered to 1 in stages. See Li, Sun and Toh (2020), "On the efficient computation of a
    generalized Jacobian of the projector over the Birkhoff polytope".
    """
    # The prices are taken off as they are found, so the entries that matter stay exact.
    rest = point - point.mean(axis=1, keepdims=True)
    rest -= rest.mean(axis=0)
    total = max(float(np.abs(rest).mean()) * len(rest) / 2, 1.0)
    rest += total / len(rest)
    while total > 1:
        total = max(total / 10, 1.0)
        rest = _balance(rest, total, 0.3)
    return np.maximum(_balance(rest, 1.0, 1e-15 * max(len(rest), 10)), 0.0)


def _balance(rest: Array, total: float, tolerance: float) -> Array:
    """Take prices off until the positive entries of each row and column sum to about `total`."""
    side, kept = len(rest), np.maximum(rest, 0.0)
    for _ in range(1000):
        clock.poll()
        by_row, by_column = kept.sum(axis=1) - total, kept.sum(axis=0) - total
        if (miss := max(np.abs(by_row).max(), np.abs(by_column).max()) / total) <= tolerance:
            return rest
        # The Hessian is a graph's Laplacian, which is singular once for each connected part.
        used, ridge = np.sign(kept), np.clip(0.1 * miss, 1e-10, 0.1)
        roots = np.sqrt(used.sum(axis=1) + ridge)
        scaled = used / roots[:, None]
        schur = -(scaled.T @ scaled)
        schur.flat[:: side + 1] += used.sum(axis=0) + ridge
        v = lapack.dposv(schur.T, by_column - (by_row / roots) @ scaled, overwrite_a=True)[1]
        u = (by_row - used @ v) / roots**2
        move, descent, length = u[:, None] + v, by_row @ u + by_column @ v, 1.0
        for _ in range(30):
            trial = rest - length * move
            kept = np.maximum(trial, 0.0)
            slope = -(kept.sum(axis=1) - total) @ u - (kept.sum(axis=0) - total) @ v
            if slope <= 0.5 * descent:
                break
            length *= max(descent / (descent + slope), 0.2)
        rest = trial
    if miss > 1e3 * tolerance:
        raise ValueError("the projection onto the Birkhoff polytope has not converged")
    return rest

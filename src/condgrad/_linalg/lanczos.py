"""The top of a Hermitian operator's spectrum: its vectors quickly, and its value from above."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from condgrad._kernels import inner_kernel
from condgrad._support import clock
from condgrad._support.types import Array

Operator: TypeAlias = Callable[[Array], Array]

# The chance that `upper_bound` is wrong.
FAILURE_PROBABILITY = 1e-10
# Up to this side, an operator that resists the Lanczos method is formed and diagonalised.
_LARGEST_FORMED = 1200


def top_vectors(
    product: Operator, start: Array, *, tol: float, max_steps: int, count: int = 1
) -> tuple[Array, Array]:
    """Return up to `count` of the largest Ritz values, falling, and their vectors as rows.

    It stops once the first residual is below `tol` times the width of the spectrum.
    """
    max_steps = min(max_steps, len(start))
    basis = np.empty((max_steps, len(start)), start.dtype)
    diagonal, beside = np.zeros((2, max_steps))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, max_steps + 1):
        clock.poll()
        known = basis[:size]
        fresh = product(known[-1])
        diagonal[size - 1], length = np.vdot(known[-1], fresh).real, np.linalg.norm(fresh)
        for _ in range(2):  # twice is enough to stay orthogonal
            fresh = fresh - (known @ fresh.conj()).conj() @ known
        beside[size - 1] = np.linalg.norm(fresh)
        is_last = size == max_steps or not beside[size - 1] > 1e-13 * length
        if is_last or size % (1 + size // 8) == 0:
            values, mixes, _ = lapack.dstev(diagonal[:size], beside[: max(size - 1, 1)])
            residual = beside[size - 1] * abs(mixes[-1, -1])
            if is_last or (size > count and residual <= tol * (values[-1] - values[0])):
                break
        basis[size] = fresh / beside[size - 1]
    return values[::-1][:count], mixes[:, ::-1][:, :count].T @ known


def upper_bound(
    product: Operator,
    start: Array,
    is_enough: Callable[[float, float], bool],
    max_steps: int = 50_000,
) -> float:
    """Return an upper bound on the largest eigenvalue. `start` must be a fresh Gaussian vector.

    A small residual proves only that some eigenvalue is near. Instead: the Lanczos vectors are
    ``p(A) @ start`` for known polynomials p and have unit length, so ``|p(top)|`` is at most one
    over the start's component along the top eigenvector, and that is tiny only with
    `FAILURE_PROBABILITY`. It runs until ``is_enough(lower, upper)``, or until time is short.

    A cluster at the top can take many times more steps than there are eigenvalues. So a small
    operator is diagonalised, once the steps have cost more than that would.

    Van Dorsselaer, Hochstenbach and van der Vorst, "Computing probabilistic bounds for extreme
    eigenvalues of symmetric matrices with the Lanczos method".
    """
    ceiling = math.sqrt(2 * len(start)) / FAILURE_PROBABILITY
    diagonal, beside = np.zeros((2, max_steps))
    current, previous, due = start / np.linalg.norm(start), np.zeros_like(start), 4
    for size in range(1, max_steps + 1):
        clock.poll()
        fresh = product(current) - beside[max(size - 2, 0)] * previous
        diagonal[size - 1] = np.vdot(current, fresh).real
        fresh -= diagonal[size - 1] * current
        beside[size - 1] = np.linalg.norm(fresh)
        is_last = size == max_steps or not beside[size - 1] > 0 or clock.wants_haste()
        if is_last or size >= due:
            lower = _last_crossing(diagonal[:size], beside[:size], 0.0)
            upper = _last_crossing(diagonal[:size], beside[:size], ceiling)
            if is_last or is_enough(lower, upper):
                break
            if len(start) <= _LARGEST_FORMED and size >= 400 + 2 * len(start):
                return _by_diagonalising(product, start)
            due = size + 2 + size // 6
        previous, current = current, fresh / beside[size - 1]
    return upper + 1e-13 * float(np.abs(diagonal).max() + beside.max())


def _by_diagonalising(product: Operator, like: Array) -> float:
    columns = np.eye(len(like), dtype=like.dtype)
    for column in columns:
        clock.poll()
        column[:] = product(column)
    values = np.linalg.eigvalsh(columns)
    return float(values[-1] + 1e-13 * np.abs(values).max())


@inner_kernel
def _last_crossing(diagonal: Array, beside: Array, height: float) -> float:
    """Return where all Lanczos polynomials turn positive for good, with one above `height`."""
    low, high = diagonal[0], diagonal[0]
    for k in range(len(diagonal)):
        high = max(high, diagonal[k] + beside[k] + (beside[k - 1] if k else 0.0))
    high += beside[0] * (height + 1)
    for _ in range(120):
        middle = 0.5 * (low + high)
        ratio, size, is_past = math.inf, 1.0, False
        for k in range(len(diagonal)):
            pivot = middle - diagonal[k] - (beside[k - 1] / ratio if k else 0.0)
            if pivot <= 0:
                is_past = False
                break
            ratio = pivot / max(beside[k], 1e-300)
            size *= ratio
            is_past |= size >= height
        low, high = (low, middle) if is_past else (middle, high)
    return float(high)

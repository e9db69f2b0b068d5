"""The checks behind a program's bound, and behind "infeasible" and "unbounded".

None of them trusts the method that found its argument. Each allows for rounding entry by entry,
and pays for the error of any factored matrix, so that no choice of units can make it pass.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from condgrad._engines.sdp.blocks import Stack, cholesky, least_eigenvalue
from condgrad._engines.sdp.program import Program
from condgrad._kernels import semidefinite as kernels
from condgrad._linalg import lanczos
from condgrad._points import EPSILON
from condgrad._support import clock
from condgrad._support.types import Array

_Ray = TypeVar("_Ray")

# The relative error of an entry of the dual matrix.
_ROUNDING = 8 * EPSILON
# A ray, or a singular dual matrix, is exact for data that are off by this share of each term.
_DATA_ERROR = 1e-12
# What a ray gains must exceed what that error could be worth, by this factor.
_RAY_MARGIN = 1e3
# Up to these sides a block's eigenvalues are all computed, and it may be held as a dense matrix.
_LARGEST_DIAGONALISED, _LARGEST_DENSE = 100, 2500


def dual_bound(
    program: Program, y: Array, factors: list[Array], accuracy: float, rng: np.random.Generator
) -> tuple[float, Array]:
    """Return a lower bound on the optimum, or minus infinity, and the multipliers that prove it.

    With ``S = C - sum(y * A)``, a feasible X costs ``b @ y + <S, X>``. The last term is at least 0
    if S is semidefinite, and at least its least eigenvalue times the trace otherwise. The bound
    may give away about `accuracy` for the sake of a cheaper check. `factors` are those of a point
    that shows how large the entries of X are.
    """
    y = _signed(program, y)
    slack, sizes = _dual_matrix(program, y, 1.0)
    value = float(program.b @ y - _ROUNDING * np.abs(program.b) @ np.abs(y))
    if not np.isfinite(sizes).all():
        return -math.inf, y
    found = [(-math.inf, y)]
    if program.is_loose(factors):
        if _is_semidefinite(program, slack, _ROUNDING * sizes, rng):
            return value, y
        weights = np.abs(y) * program.row_norms
        pruned = y * (weights > _DATA_ERROR * weights.max(initial=0.0))
        # Where every feasible S is singular, as with a free variable, that is too much to ask.
        if _is_semidefinite(program, slack, _DATA_ERROR * sizes, rng):
            found.append((value - 2 * _DATA_ERROR * float(sizes @ _extents(program, factors)), y))
        elif (pruned != y).any():  # a multiplier that must vanish is never within a share of itself
            found.append(dual_bound(program, pruned, factors, accuracy, rng))
    if program.trace < math.inf:
        floor = _floor(program, slack, sizes, accuracy / (program.trace or 1.0), rng)
        found.append((value + floor * program.trace, _shifted(program, y, floor)))
    return max(found, key=lambda each: each[0])


def infeasibility_ray(
    program: Program, y: Array, factors: list[Array], rng: np.random.Generator
) -> Array | None:
    """Return multipliers near `y` that prove the rows infeasible, as in Farkas's lemma, if any.

    They have ``b @ y > 0``, although ``<sum(y * A), X> <= 0`` for every semidefinite X. `factors`
    are those of a point that shows how large the entries of X are.
    """
    y, extents = _signed(program, y), _extents(program, factors)
    weights = np.abs(y) * program.row_norms
    # What the ray has outgrown would spoil it, if it lies on the boundary of the cone.
    for ray in _pruned(weights, lambda is_kept: y * is_kept):
        slack, sizes = _dual_matrix(program, ray, 0.0)
        gain = program.b @ ray - _RAY_MARGIN * _DATA_ERROR * (np.abs(program.b) @ np.abs(ray))
        if not gain > 0:
            continue
        if program.trace < math.inf:
            floor = _floor(program, slack, sizes, 0.1 * gain / (program.trace or 1.0), rng)
            if gain + floor * program.trace > 0:
                ray = _shifted(program, ray, floor)
                return ray / (program.b @ ray)
        if (
            program.is_loose(factors)
            and gain > _RAY_MARGIN * _DATA_ERROR * (sizes @ extents)
            and _is_semidefinite(program, slack, _DATA_ERROR * sizes, rng)
        ):
            return ray / (program.b @ ray)
    return None


def improving_ray(program: Program, factors: list[Array], y: Array) -> list[Array] | None:
    """Return the factors of a matrix near the given one that lowers the cost and moves no row.

    `y` shows how much a move of each row could be worth.
    """
    lengths = [np.einsum("kij,kij->ki", factor, factor) for factor in factors]
    cuts = np.cumsum([each.size for each in lengths])[:-1]

    def kept(is_kept: Array) -> list[Array]:
        masks = zip(factors, np.split(is_kept, cuts), strict=True)
        return [factor * mask.reshape(*factor.shape[:2], 1) for factor, mask in masks]

    for ray in _pruned(np.concatenate(lengths, axis=None), kept):
        entries, extents = _entries(program, ray), _extents(program, ray)
        allowed = _DATA_ERROR * (extents @ program.sizes)
        doubt = _DATA_ERROR * np.abs(program.cost) @ extents + np.abs(y) @ allowed
        lost = extents @ program.lost if program.lost.nnz else np.zeros(len(allowed) + 1)
        if (np.abs(program.A @ entries) + lost[:-1] <= allowed).all() and (
            program.cost @ entries + lost[-1] < -_RAY_MARGIN * doubt
        ):
            return ray
    return None


def _dual_matrix(program: Program, y: Array, weight: float) -> tuple[Array, Array]:
    """Return a matrix below ``weight * C - sum(y * A)`` as given, and the sizes of its terms."""
    slack = weight * program.cost - program.adjoint @ y
    if program.lost.nnz:
        slack -= program.lost @ np.append(np.abs(y), weight)
    return slack, weight * np.abs(program.cost) + program.sizes @ np.abs(y)


def _pruned(weights: Array, keep: Callable[[Array], _Ray]) -> Iterator[_Ray]:
    """Yield a candidate without its smallest parts, for each threshold that changes it."""
    count = -1
    for share in (1e-4, 1e-7, 1e-10, 0.0):
        is_kept = weights > share * weights.max(initial=0.0)
        if count != (count := int(is_kept.sum())):
            yield keep(is_kept)


def _signed(program: Program, y: Array) -> Array:
    return np.where(program.signs * y < 0, 0.0, y)


def _shifted(program: Program, y: Array, floor: float) -> Array:
    """Make the dual matrix semidefinite, if the rows can add the identity to it."""
    if program.implied is None:
        return y
    return y + floor * np.pad(program.implied.mix, (0, len(y) - len(program.implied.mix)))


def _rows(stack: Stack, factor: Array) -> Array:
    rows = factor.reshape(-1, factor.shape[2])
    return np.vstack([rows, stack.border.T @ rows]) if stack.border.size else rows


def _entries(program: Program, factors: list[Array]) -> Array:
    parts = []
    for stack, factor in zip(program.stacks, factors, strict=True):
        rows = _rows(stack, factor)
        starts = np.arange(len(rows) + 1, dtype=np.uint64) * np.uint64(rows.shape[1])
        parts.append(kernels.sample(stack.first, stack.second, starts, rows.ravel(), rows.ravel()))
    return np.concatenate(parts)


def _extents(program: Program, factors: list[Array]) -> Array:
    """Return how large each entry could be, given the diagonal."""
    parts = []
    for stack, factor in zip(program.stacks, factors, strict=True):
        lengths = np.linalg.norm(factor, axis=2)
        lengths = np.append(lengths, lengths[0] @ np.abs(stack.border))
        parts.append(lengths[stack.first] * lengths[stack.second])
    return np.concatenate(parts)


def _is_semidefinite(
    program: Program, coefficients: Array, errors: Array, rng: np.random.Generator
) -> bool:
    """Tell whether a matrix is semidefinite, once its entries have moved within their errors."""
    coefficients = np.where(np.abs(coefficients) <= errors, 0.0, coefficients)
    coefficients = coefficients + program.on_diagonal * errors
    for stack in program.stacks:
        own = coefficients[stack.span]
        if stack.diagonal(own).min() < 0:
            return False
        if stack.side > _LARGEST_DENSE:
            if _by_lanczos(stack, own, lambda low, high: low >= 0 or high < 0, rng) < 0:
                return False
            continue
        matrix, diagonal = stack.matrix(own), np.arange(stack.side)
        # A row of zeros is allowed, and the factorisation has rounding of its own.
        matrix[:, diagonal, diagonal] += stack.diagonal(errors[stack.span]) + 1e-290
        if cholesky(matrix) is None:
            return False
    return True


def _floor(
    program: Program, coefficients: Array, sizes: Array, accuracy: float, rng: np.random.Generator
) -> float:
    """Return a number that is at most 0, and at most every eigenvalue of a matrix."""
    floor = 0.0
    for stack in program.stacks:
        own, size = coefficients[stack.span], sizes[stack.span]
        height = np.bincount(stack.first, size) + np.bincount(stack.second, size)
        norm = 0.5 * (height[: stack.places.size].max() + height[stack.places.size :].sum())
        least = _least(stack, own, norm, max(accuracy, -floor, _ROUNDING * norm), rng)
        floor = min(floor, least - _ROUNDING * norm)
    return floor


def _least(
    stack: Stack, coefficients: Array, norm: float, accuracy: float, rng: np.random.Generator
) -> float:
    """Bound the least eigenvalue from below, by whichever way is cheapest at this accuracy."""
    side = stack.side
    if side <= _LARGEST_DIAGONALISED or norm == 0:
        return least_eigenvalue(stack.matrix(coefficients)) if norm else 0.0
    step_work = 4e5 + 40 * (len(coefficients) + stack.border.size)
    if side > _LARGEST_DENSE or 10 * math.sqrt(norm / accuracy) * step_work < side**3:
        return _by_lanczos(
            stack, coefficients, lambda low, high: low >= 1.3 * min(high, 0) - accuracy, rng
        )
    matrix, shift = stack.matrix(coefficients), 0.0
    diagonal = matrix[0].diagonal().copy()
    while shift < 2 * norm and not (shift and clock.wants_haste()):
        shift = 4 * shift or accuracy
        np.fill_diagonal(matrix[0], diagonal + shift)
        if cholesky(matrix) is not None:
            return -shift
    return -2 * norm


def _by_lanczos(
    stack: Stack,
    coefficients: Array,
    is_enough: Callable[[float, float], bool],
    rng: np.random.Generator,
) -> float:
    product, start = stack.operator(-coefficients), rng.standard_normal(stack.side)
    return -lanczos.upper_bound(product, start, lambda low, high: is_enough(-high, -low))

"""The LMO of the l1 ball and of the simplex, by a scan or from a shortlist, and boosting with it.

`signed` is true for the ball. As in `numpy.argmax`, a tie goes to the lowest index.
"""

import math

import numpy as np

from condgrad._kernels import inner_kernel, strict_kernel
from condgrad._support.types import Array

# Squared and relative: this close to x, the direction to a vertex is only rounding.
SAME_POINT = 1e-26


@strict_kernel
def _appeal(slope: float, signed: bool) -> float:
    return abs(slope) if signed else -slope


@strict_kernel
def entry(slope: float, signed: bool, radius: float) -> float:
    """Return the vertex's one nonzero entry."""
    return radius if slope < 0 or not signed else -radius if slope > 0 else 0.0


@strict_kernel
def _rank(slope: float, signed: bool) -> int:
    """Return an integer that is ordered as the appeal is; a maximum of integers vectorises."""
    bits = np.float64(_appeal(slope, signed) + 0.0).view(np.int64)  # -0.0 must tie with 0.0
    return int(bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF))


@strict_kernel
def scan(gradient: Array, signed: bool) -> int:
    """Return the best coordinate, in two sweeps without a branch to mispredict."""
    size = len(gradient)
    most, best = _rank(gradient[0], signed), size
    for j in range(size):
        most = max(most, _rank(gradient[j], signed))
    for j in range(size):
        best = min(best, j if _rank(gradient[j], signed) == most else size)
    return best


# A shortlist holds every coordinate whose appeal is above a bar. While it is not empty, the best
# of it is the best of all, so a step that changes few entries need not look at the others.


@inner_kernel
def draw_up(gradient: Array, signed: bool, shortlist: Array, listed: Array) -> tuple[float, int]:
    """Start a new shortlist, and return its bar and its length."""
    most = _appeal(gradient[scan(gradient, signed)], signed)
    bar, length = most - 0.25 * abs(most), 0
    for j in range(len(gradient)):
        listed[j] = _appeal(gradient[j], signed) > bar
        shortlist[length] = j
        length += listed[j]
    return bar, length


@inner_kernel
def admit(
    slope: float, j: int, signed: bool, bar: float, shortlist: Array, listed: Array, length: int
) -> int:
    """List a coordinate that has changed, if it now belongs, and return the new length."""
    if (_appeal(slope, signed) > bar) & (not listed[j]):
        shortlist[length], listed[j] = j, True
        return length + 1
    return length


@inner_kernel
def best_listed(
    gradient: Array, signed: bool, bar: float, shortlist: Array, listed: Array, length: int
) -> tuple[int, int]:
    """Return the best coordinate, and the length after dropping those below the bar."""
    best, most, at = 0, bar, 0
    while at < length:
        j = shortlist[at]
        appeal = _appeal(gradient[j], signed)
        if appeal > bar:
            wins = (appeal > most) | ((appeal == most) & (int(j) < best))
            best, most = int(j) if wins else best, max(most, appeal)
            at += 1
        else:
            length -= 1
            shortlist[at], listed[j] = shortlist[length], False
    return best if length else scan(gradient, signed), length


@inner_kernel
def pursue(
    gradient: Array,
    x: Array,
    signed: bool,
    radius: float,
    max_rounds: int,
    min_gain: float,
    aim: Array,
    residual: Array,
) -> tuple[float, int]:
    """Write the boosted direction, before scaling, to `aim`; see `directions.Boosted`.

    Return the sum of its weights, and the number of rounds.
    """
    gradient_square = 0.0
    for j in range(len(x)):
        aim[j], residual[j] = 0.0, gradient[j]
        gradient_square += gradient[j] * gradient[j]
    total, alignment, aim_square, aim_descent = 0.0, -1.0, 0.0, 0.0
    for done in range(max_rounds):
        best = scan(residual, signed)
        value = entry(residual[best], signed, radius)
        # Sums over the candidate, vertex - x, whose negative x holds for a moment.
        held, x[best] = x[best], x[best] - value
        square, pull, descent = 0.0, 0.0, 0.0
        for j in range(len(x)):
            square += x[j] * x[j]
            pull += residual[j] * x[j]
            descent += gradient[j] * x[j]
        x[best] = held
        if pull <= 0 or square <= SAME_POINT * radius * radius:
            return total, done + 1
        if done and aim_square - aim_descent > pull * math.sqrt(aim_square):
            return total, done + 1
        weight = pull / square
        next_descent = aim_descent + weight * descent
        next_square = aim_square + weight * (2 * (descent - pull) + pull)
        next_alignment = next_descent / np.sqrt(gradient_square * next_square)
        if not next_alignment - alignment >= min_gain:
            return total, done + 1
        aim[best] += weight * value
        for j in range(len(x)):
            aim[j] -= weight * x[j]
            residual[j] = gradient[j] + aim[j]
        total += weight
        alignment, aim_square, aim_descent = next_alignment, next_square, next_descent
    return total, max_rounds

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


# In a pursuit the residual is ``gradient + placed - total * x``, where `placed` is the weighted sum
# of the vertices so far and `total` the sum of their weights. A round changes one entry of
# `placed`, and moves every other entry of the residual by at most its weight times ``|x[j]|``. So
# each block of about sqrt(n) coordinates keeps a bound on its appeal that is linear in `total`,
# and a round reads only the blocks whose bound reaches the best appeal that it has found.

_SMALLEST_BLOCK = 32


def workspace(size: int) -> Array:
    """Return the scratch memory that `pursue` needs for a variable with `size` entries."""
    return np.zeros(2 * size + 3 * (size // _SMALLEST_BLOCK + 1))


@strict_kernel
def _renew(gradient: Array, placed: Array, x: Array, total: float, residual: Array) -> None:
    for j in range(len(residual)):
        residual[j] = gradient[j] + (placed[j] - total * x[j])


@strict_kernel
def _highest(slopes: Array, signed: bool) -> float:
    """Return the greatest appeal."""
    most = _rank(slopes[0], signed)
    for j in range(len(slopes)):
        most = max(most, _rank(slopes[j], signed))
    return float(np.int64(most ^ ((most >> 63) & 0x7FFF_FFFF_FFFF_FFFF)).view(np.float64))


@strict_kernel
def _best_of_blocks(
    gradient: Array,
    placed: Array,
    x: Array,
    total: float,
    signed: bool,
    width: int,
    bases: Array,
    rates: Array,
    bounds: Array,
    residual: Array,
) -> int:
    """Return the residual's best coordinate, given ``appeal <= base + total * rate`` by block."""
    for block in range(len(bounds)):
        # The margin keeps rounding from hiding a tie.
        reach = total * rates[block]
        bounds[block] = -(bases[block] + reach + 1e-14 * (abs(bases[block]) + reach))
    first = scan(bounds, False)
    winner, most = first, -math.inf
    for turn in range(-1, len(bounds)):
        block = first if turn < 0 else turn
        if turn >= 0 and (-bounds[block] < most or block == first):
            continue
        start, stop = block * width, (block + 1) * width
        part = residual[start:stop]
        _renew(gradient[start:stop], placed[start:stop], x[start:stop], total, part)
        appeal = _highest(part, signed)
        bases[block] = appeal - total * rates[block]
        if appeal > most or (appeal == most and block < winner):
            winner, most = block, appeal
    return winner * width + scan(residual[winner * width : (winner + 1) * width], signed)


@inner_kernel
def dot(a: Array, b: Array) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@strict_kernel
def pursue(
    gradient: Array,
    x: Array,
    signed: bool,
    radius: float,
    max_rounds: int,
    min_gain: float,
    aim: Array,
    work: Array,
) -> tuple[bool, int]:
    """Write the boosted direction to `aim`; see `directions.Boosted`. `work` is a `workspace`.

    Return whether there is such a direction, and the number of rounds.
    """
    size = len(x)
    width = _SMALLEST_BLOCK * (int(math.sqrt(size)) // _SMALLEST_BLOCK + 1)
    n_blocks = (size + width - 1) // width
    rest, residual, spare = work[:size], work[size : 2 * size], work[2 * size :]
    bases, rates = spare[:n_blocks], spare[n_blocks : 2 * n_blocks]
    bounds = spare[2 * n_blocks : 3 * n_blocks]
    for j in range(size):
        aim[j], rest[j] = 0.0, x[j]
    for block in range(n_blocks):
        start, stop = block * width, (block + 1) * width
        bases[block] = _highest(gradient[start:stop], signed)
        rates[block] = _highest(x[start:stop], True)
    # Near a vertex, sums over x would cancel against it. So the largest entry of x stays out of
    # the sums, and `aim` holds that coordinate's whole value rather than the vertices' share.
    peak = scan(rates, True) * width
    peak += scan(x[peak : peak + width], True)
    rest[peak] = 0.0
    steepness = math.sqrt(dot(gradient, gradient))
    rest_square, gradient_on_rest = dot(rest, rest), dot(gradient, rest)
    residual_on_rest = gradient_on_rest
    total, alignment, aim_square, aim_descent, rounds = 0.0, -1.0, 0.0, 0.0, 0
    while rounds < max_rounds:
        rounds += 1
        best = _best_of_blocks(
            gradient, aim, rest, total, signed, width, bases, rates, bounds, residual
        )
        value = entry(residual[best], signed, radius)
        # The candidate, vertex - x, is `at_best` and `at_peak` in those coordinates, less `rest`.
        at_best, at_peak = (0.0, value - x[peak]) if best == peak else (value, -x[peak])
        square = rest_square + at_best * (at_best - 2 * rest[best]) + at_peak * at_peak
        descent = gradient_on_rest - gradient[best] * at_best - gradient[peak] * at_peak
        gap = residual_on_rest - residual[best] * at_best - (gradient[peak] + aim[peak]) * at_peak
        if gap <= 0 or square <= SAME_POINT * radius * radius:
            break
        if rounds > 1 and aim_square - aim_descent > gap * math.sqrt(aim_square):
            break
        weight = gap / square
        next_descent = aim_descent + weight * descent
        next_square = aim_square + weight * (2 * (descent - gap) + gap)
        next_alignment = next_descent / (steepness * np.sqrt(next_square))
        if not next_alignment - alignment >= min_gain:
            break
        aim[best] += weight * at_best
        aim[peak] += weight * at_peak
        residual_on_rest += weight * (at_best * rest[best] - rest_square)
        bases[best // width] = math.inf
        total += weight
        alignment, aim_square, aim_descent = next_alignment, next_square, next_descent
    if total > 0:
        for j in range(size):
            aim[j] = aim[j] / total - rest[j]
    return total > 0, rounds


@strict_kernel
def rescaled(scale: float, ratio: float, size: float, iteration: int) -> float:
    """Return the next multiple of a scheduled `size`, given a step's slope after over before.

    On a parabola that ratio is 0 after the best step, and -1 after one that gains nothing. Noise
    brings it towards 0, so the scale rests at a ratio a little below that, and does not dwindle.
    """
    most = max(2 / ((iteration + 2) * size), 1.0) if size > 0 else 1.0
    return min(scale * math.exp(0.5 * min(max(ratio + 0.2, -1.0), 1.0)), most)

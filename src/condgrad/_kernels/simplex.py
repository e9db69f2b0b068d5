"""A simplex method for a piecewise linear function of a convex combination of columns.

It minimises, over weights w on the simplex and a free level,

    costs @ w + total * level + sum of max(lower[i] * r[i], upper[i] * r[i]),
    r = table @ w - levelled * level - offsets.

A vertex has as many rows at their kink as the columns in use can hold there, so the basis is only
as large as the solution. A step passes many kinks at once, as in Barrodale and Roberts, "An
improved algorithm for discrete l1 linear approximation". Distinct `offsets` rule out cycling.
"""

import math

import numpy as np

from condgrad._kernels import inner_kernel, kernel
from condgrad._support.types import Array

_TOLERANCE = 1e-11
# Taking up a basis again costs as much as a pivot.
_FEWEST_PIVOTS = 3


@kernel
def solve(
    table: Array,
    costs: Array,
    lower: Array,
    upper: Array,
    levelled: Array,
    offsets: Array,
    total: float,
    columns: Array,
    rows: Array,
    n_used: int,
    most_work: float,
) -> tuple[Array, Array, int, int]:
    """Return the weights, the rows' multipliers, the columns in the final basis, and a pivot count.

    The count is 0 if the method has ended. Otherwise it paused, after `most_work` operations.

    `columns` and `rows` hold a basis of `n_used` columns to start from, and the final one after.
    A `total` of NaN means that there is no level.
    """
    n_rows, n_columns = table.shape
    extra = 0 if math.isnan(total) else 1
    room = min(n_rows + 1, n_columns) + 2
    inverse, move, duals = np.empty((room, room)), np.empty(room), np.empty(room)
    weights, direction, reduced = np.zeros(n_columns), np.zeros(n_columns), np.empty(n_columns)
    residuals, rates, multipliers = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    times, crossing = np.empty(n_rows), np.empty(n_rows, np.int64)
    is_kink, slopes = np.zeros(n_rows, np.bool_), costs.copy()

    while True:  # shrink the starting basis until its weights are feasible
        worst = n_used - 1
        if _invert(table, levelled, columns, rows, n_used, extra, inverse):
            _basic_point(inverse, offsets, rows, n_used + extra, move)
            for k in range(n_used):
                worst = k if move[k] < move[worst] else worst
            if move[worst] >= -1e-12 or n_used == 1:
                break
        if n_used == 1:
            for i in range(n_rows):
                rows[0] = i if levelled[i] else rows[0]
        else:
            n_used -= 1
            columns[worst] = columns[n_used]
    for k in range(n_used):
        weights[columns[k]] = max(move[k], 0.0)
    for k in range(n_used + extra - 1):
        is_kink[rows[k]] = True
    _image(table, levelled, weights, move[n_used] if extra else 0.0, residuals)
    level_slope = total
    for i in range(n_rows):
        residuals[i] -= offsets[i]
        multipliers[i] = 0.0
        if not is_kink[i]:
            side = upper[i] if residuals[i] > 0 else lower[i]
            level_slope -= _set_multiplier(table, levelled, i, side, multipliers, slopes)

    n_pivots = 0
    while True:
        size = n_used + extra
        for k in range(size):
            duals[k] = 0.0
        for k in range(size):
            slope = slopes[columns[k]] if k < n_used else level_slope
            for other in range(size):
                duals[other] -= slope * inverse[k, other]
        entering, leaving, slope = _price(
            table, lower, upper, slopes, inverse, duals, columns, rows, n_used, size, reduced, move
        )
        if slope >= 0 or (most_work < 0 and n_pivots >= _FEWEST_PIVOTS):
            n_pivots *= slope < 0
            break
        n_pivots, most_work = n_pivots + 1, most_work - size**3 - 2 * table.size

        for j in range(n_columns):
            direction[j] = 1.0 if j == entering else 0.0
        limit, blocking = math.inf, -1
        for k in range(n_used):
            direction[columns[k]] = move[k]
            if move[k] < -_TOLERANCE and weights[columns[k]] < -move[k] * limit:
                limit, blocking = weights[columns[k]] / -move[k], k
        _image(table, levelled, direction, move[n_used] if extra else 0.0, rates)
        n_crossed, stop = _search(
            lower, upper, residuals, rates, multipliers, is_kink, slope, limit, times, crossing
        )
        if stop < 0 and blocking < 0:
            n_pivots = 0
            break
        length = limit if stop < 0 else times[n_crossed]
        for j in range(n_columns):
            weights[j] = max(weights[j] + length * direction[j], 0.0)
        for i in range(n_rows):
            residuals[i] += length * rates[i]
        for i in crossing[:n_crossed]:
            side = upper[i] if rates[i] > 0 else lower[i]
            level_slope -= _set_multiplier(table, levelled, i, side, multipliers, slopes)

        n_kinks = size - 1
        if entering >= 0:
            columns[n_used], n_used = entering, n_used + 1
        else:
            i, n_kinks = rows[leaving], n_kinks - 1
            rows[leaving], is_kink[i] = rows[n_kinks], False
            side = upper[i] if rates[i] > 0 else lower[i]
            level_slope -= _set_multiplier(table, levelled, i, side, multipliers, slopes)
        if stop >= 0:
            rows[n_kinks], is_kink[stop], residuals[stop] = stop, True, 0.0
            level_slope -= _set_multiplier(table, levelled, stop, 0.0, multipliers, slopes)
        else:
            weights[columns[blocking]], n_used = 0.0, n_used - 1
            columns[blocking] = columns[n_used]
        if not _invert(table, levelled, columns, rows, n_used, extra, inverse):
            return weights, multipliers, 1, 0
    for k in range(n_used + extra - 1):
        multipliers[rows[k]] = duals[k + 1]
    return weights, multipliers, n_used, n_pivots


@inner_kernel
def _set_multiplier(
    table: Array, levelled: Array, row: int, value: float, multipliers: Array, slopes: Array
) -> float:
    """Change a row's multiplier and the columns' slopes; return the change in the levelled sum."""
    change, multipliers[row] = value - multipliers[row], value
    if change != 0:
        for j in range(len(slopes)):
            slopes[j] += change * table[row, j]
    return float(change * levelled[row])


@inner_kernel
def _image(table: Array, levelled: Array, weights: Array, level: float, out: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(weights)):
            total += table[i, j] * weights[j]
        out[i] = total - levelled[i] * level


@inner_kernel
def _basic_point(inverse: Array, offsets: Array, rows: Array, size: int, out: Array) -> None:
    for k in range(size):
        out[k] = inverse[k, 0]
        for other in range(1, size):
            out[k] += inverse[k, other] * offsets[rows[other - 1]]


@kernel
def _invert(
    table: Array, levelled: Array, columns: Array, rows: Array, n_used: int, extra: int, out: Array
) -> bool:
    """Invert the basis (the sum of the weights, then the kinks) by Gauss-Jordan elimination."""
    size = n_used + extra
    swaps, scaled = np.empty(size, np.int64), np.empty(size)
    for i in range(size):
        for k in range(n_used):
            out[i, k] = table[rows[i - 1], columns[k]] if i else 1.0
        if extra:
            out[i, n_used] = -levelled[rows[i - 1]] if i else 0.0
    for k in range(size):
        best = k
        for i in range(k, size):
            best = i if abs(out[i, k]) > abs(out[best, k]) else best
        pivot, swaps[k] = out[best, k], best
        if abs(pivot) < 1e-14:
            return False
        out[best, k] = 1.0
        for j in range(size):
            scaled[j], out[best, j] = out[best, j] / pivot, out[k, j]
        for i in range(size):
            factor, out[i, k] = out[i, k], 0.0
            for j in range(size):
                out[i, j] -= factor * scaled[j]
        for j in range(size):
            out[k, j] = scaled[j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            out[i, k], out[i, swaps[k]] = out[i, swaps[k]], out[i, k]
    return True


@inner_kernel
def _price(
    table: Array,
    lower: Array,
    upper: Array,
    slopes: Array,
    inverse: Array,
    duals: Array,
    columns: Array,
    rows: Array,
    n_used: int,
    size: int,
    reduced: Array,
    move: Array,
) -> tuple[int, int, float]:
    """Pick a steep edge, and write its `move`.

    Return the column that enters or -1, the place of the row that leaves its kink, and the slope.
    """
    for j in range(len(reduced)):
        reduced[j] = slopes[j] + duals[0]
    for k in range(1, size):
        for j in range(len(reduced)):
            reduced[j] += duals[k] * table[rows[k - 1], j]
    for k in range(n_used):
        reduced[columns[k]] = 0.0
    entering, leaving, slope, steepness, sign = 0, -1, 0.0, 0.0, 0.0
    for j in range(len(reduced)):
        entering = j if reduced[j] < reduced[entering] else entering
    if reduced[entering] < -_TOLERANCE:
        slope, length = reduced[entering], 1.0
        for k in range(size):
            move[k] = -inverse[k, 0]
            for other in range(1, size):
                move[k] -= inverse[k, other] * table[rows[other - 1], entering]
            length += move[k] * move[k]
        steepness = slope * slope / length
    for k in range(1, size):
        above, below = upper[rows[k - 1]] - duals[k], duals[k] - lower[rows[k - 1]]
        if min(above, below) < -_TOLERANCE:
            length = 0.0
            for other in range(size):
                length += inverse[other, k] ** 2
            if min(above, below) ** 2 > steepness * length:
                slope, leaving, sign = min(above, below), k - 1, 1.0 if above < below else -1.0
                steepness = slope * slope / length
    if leaving < 0:
        return entering, leaving, slope
    for k in range(size):
        move[k] = sign * inverse[k, leaving + 1]
    return -1, leaving, slope


@inner_kernel
def _search(
    lower: Array,
    upper: Array,
    residuals: Array,
    rates: Array,
    multipliers: Array,
    is_kink: Array,
    slope: float,
    limit: float,
    times: Array,
    crossing: Array,
) -> tuple[int, int]:
    """Find the kink at which the slope turns positive, by a weighted quickselect.

    The rows that are crossed before it come first in `crossing`. Return their number and the
    row, which is -1 if `limit` comes first.
    """
    count = 0
    for i in range(len(rates)):
        ahead = upper[i] if rates[i] > 0 else lower[i]
        times[count], crossing[count] = max(-residuals[i] / rates[i], 0.0), i
        is_met = (multipliers[i] != ahead) & (abs(rates[i]) > _TOLERANCE) & (not is_kink[i])
        count += is_met & (times[count] < limit)
    first, last, found = 0, count, False
    while first < last:
        middle = (first + last) // 2
        _swap(times, crossing, middle, last - 1)
        split, gain = first, 0.0
        for at in range(first, last - 1):
            if times[at] < times[last - 1] or (times[at] == times[last - 1] and at & 1):
                i = crossing[at]
                gain += (upper[i] - lower[i]) * abs(rates[i])
                _swap(times, crossing, at, split)
                split += 1
        _swap(times, crossing, split, last - 1)
        i = crossing[split]
        gain += (upper[i] - lower[i]) * abs(rates[i])
        if slope + gain >= -1e-3 * _TOLERANCE:
            last, found = split, True
        else:
            first, slope = split + 1, slope + gain
    return first, int(crossing[first]) if found else -1


@inner_kernel
def _swap(times: Array, crossing: Array, a: int, b: int) -> None:
    times[a], times[b] = times[b], times[a]
    crossing[a], crossing[b] = crossing[b], crossing[a]

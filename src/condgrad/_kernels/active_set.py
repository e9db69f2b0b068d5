"""An exact solver for small quadratic programs over a box with one linear constraint."""

import math

from condgrad._kernels import inner_kernel
from condgrad._support.types import Array

# The entries of the array of counters that `advance` keeps between calls.
N_SEEN, N_FREE, N_ROUNDS, SLACK, LEAST_PRICE = range(5)


@inner_kernel
def advance(
    hessian: Array,
    lower: Array,
    upper: Array,
    cost: Array,
    accuracy: float,
    step: Array,
    slope: Array,
    factor: Array,
    free: Array,
    counters: Array,
    scratch: Array,
    most_work: float,
) -> bool:
    """Work on ``min gradient @ d + d @ hessian @ d / 2``, and tell whether it is done.

    This is a primal active-set method. It pauses after about `most_work` operations, with its
    whole state in the arrays from `step` on. At first `step` is zero and `slope` is the gradient.
    `scratch` has two rows as long as `step`.

    The constraints are ``lower <= d <= upper`` and ``cost @ d <= slack``, and hold at zero.
    The last one's multiplier is kept above the least price, so minus infinity makes it an
    equality. A variable has two finite bounds or none. `hessian` must be positive definite; its
    Cholesky factor over the free variables is updated as they come and go. A bound stays active
    unless its multiplier is wrong by more than `accuracy`.
    """
    size, n_free = len(step), int(counters[N_FREE])
    slack, least_price = counters[SLACK], counters[LEAST_PRICE]
    move, along = scratch[0], scratch[1]
    while counters[N_SEEN] < size and most_work > 0:
        j = int(counters[N_SEEN])
        if lower[j] < 0.0 < upper[j]:
            n_free = _release(hessian, factor, free, n_free, j)
        counters[N_SEEN] += 1
        most_work -= n_free * n_free

    while counters[N_ROUNDS] < 10 * size + 10:  # rounding can make the method cycle
        if most_work <= 0:
            counters[N_FREE], counters[SLACK], counters[LEAST_PRICE] = n_free, slack, least_price
            return False
        counters[N_ROUNDS] += 1
        most_work -= 5 * n_free * size + size
        # The multiplier is absorbed into the slope, which keeps the right-hand side small.
        for i in range(n_free):
            move[i], along[i] = -slope[free[i]], cost[free[i]]
        _forward(factor, n_free, move)
        _forward(factor, n_free, along)
        spent, reach = 0.0, 0.0
        for i in range(n_free):
            spent += along[i] * move[i]
            reach += along[i] * along[i]
        price = max((spent - slack) / reach, least_price) if reach > 0.0 else 0.0
        if reach == 0.0 and slack <= 0.0:
            price = _idle_price(slope, step, lower, upper, cost, least_price)
        least_price -= price
        for i in range(n_free):
            # What is left of a cancellation must not push a variable against its bound.
            rest = move[i] - price * along[i]
            move[i] = rest if abs(rest) > 1e-14 * abs(move[i]) else 0.0
        _backward(factor, n_free, move)

        length, blocking = 1.0, -1
        for i in range(n_free):
            j = free[i]
            room = (upper[j] if move[i] > 0.0 else lower[j]) - step[j]
            if abs(move[i]) * length > abs(room) + 1e-15 * (upper[j] - lower[j]):
                length, blocking = abs(room / move[i]), i
        for j in range(size):
            slope[j] += price * cost[j]
        for i in range(n_free):
            j, change = free[i], length * move[i]
            step[j] = min(max(step[j] + change, lower[j]), upper[j])
            slack -= cost[j] * change
            for other in range(size):
                slope[other] += change * hessian[j, other]

        if blocking >= 0:
            j = free[blocking]
            step[j] = upper[j] if move[blocking] > 0.0 else lower[j]
            n_free = _fix(factor, free, n_free, blocking, move, along)
            continue
        entering = _most_violated(hessian, slope, step, lower, upper, free, n_free, accuracy, move)
        if entering < 0:
            break
        n_free = _release(hessian, factor, free, n_free, entering)
    return True


@inner_kernel
def _idle_price(
    slope: Array, step: Array, lower: Array, upper: Array, cost: Array, least: float
) -> float:
    """Return the least multiplier at which nothing wants more of an exhausted budget."""
    price = least
    for j in range(len(slope)):
        if (cost[j] > 0.0 and step[j] < upper[j]) or (cost[j] < 0.0 and step[j] > lower[j]):
            price = max(price, -slope[j] / cost[j])
    return price if price > -math.inf else 0.0


@inner_kernel
def _most_violated(
    hessian: Array,
    slope: Array,
    step: Array,
    lower: Array,
    upper: Array,
    free: Array,
    n_free: int,
    accuracy: float,
    gains: Array,
) -> int:
    """Return the fixed variable that gains most by leaving its bound, or -1."""
    for j in range(len(slope)):
        can_move = step[j] < upper[j] if slope[j] < 0.0 else step[j] > lower[j]
        is_wrong = can_move & (abs(slope[j]) > accuracy)
        gains[j] = slope[j] * slope[j] / hessian[j, j] if is_wrong else 0.0
    for i in range(n_free):
        gains[free[i]] = 0.0
    best, best_gain = -1, 0.0
    for j in range(len(slope)):
        if gains[j] > best_gain:
            best, best_gain = j, gains[j]
    return best


@inner_kernel
def _release(hessian: Array, factor: Array, free: Array, n_free: int, j: int) -> int:
    """Append variable `j` to the factor."""
    row = factor[n_free]
    for i in range(n_free):
        row[i] = hessian[j, free[i]]
    _forward(factor, n_free, row)
    pivot = hessian[j, j]
    for i in range(n_free):
        pivot -= row[i] * row[i]
    row[n_free] = math.sqrt(max(pivot, 1e-14 * hessian[j, j]))
    free[n_free] = j
    return n_free + 1


@inner_kernel
def _fix(factor: Array, free: Array, n_free: int, leaving: int, cosine: Array, sine: Array) -> int:
    """Delete a row of the factor, and restore the triangle by Givens rotations."""
    for i in range(leaving, n_free - 1):
        free[i] = free[i + 1]
        for j in range(leaving):
            factor[i, j] = factor[i + 1, j]
        carried = factor[i + 1, leaving]
        for j in range(leaving, i):
            following = factor[i + 1, j + 1]
            factor[i, j] = cosine[j] * carried + sine[j] * following
            carried = cosine[j] * following - sine[j] * carried
        last = factor[i + 1, i + 1]
        factor[i, i] = math.sqrt(carried * carried + last * last)
        cosine[i], sine[i] = carried / factor[i, i], last / factor[i, i]
    return n_free - 1


@inner_kernel
def _forward(factor: Array, size: int, vector: Array) -> None:
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total / factor[i, i]


@inner_kernel
def _backward(factor: Array, size: int, vector: Array) -> None:
    for i in range(size - 1, -1, -1):
        solved = vector[i] / factor[i, i]
        vector[i] = solved
        for j in range(i):
            vector[j] -= factor[i, j] * solved

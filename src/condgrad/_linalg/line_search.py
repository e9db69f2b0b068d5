"""A line search that goes on working when changes in the value drown in rounding."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from condgrad._points import EPSILON

_SUFFICIENT = 1e-4
# The least relative change that two computed values can show.
_resolution = ContextVar("resolution", default=1e3 * EPSILON)


@contextmanager
def values_rounded_to(epsilon: float) -> Iterator[None]:
    """Tell the enclosed searches the machine epsilon of the objective."""
    token = _resolution.set(max(1e3 * EPSILON, 32 * epsilon))
    try:
        yield
    finally:
        _resolution.reset(token)


def lost_in_rounding(value: float, change: float) -> bool:
    """Tell whether `change` is too small to read off two computed values near `value`."""
    return abs(change) <= _resolution.get() * abs(value)


def backtrack(
    value_at: Callable[[float], float],
    slope_at: Callable[[float], float],
    value: float,
    slope: float,
    length: float = 1.0,
) -> float:
    """Return a step of at most `length` with sufficient decrease, or 0 if none is found.

    The gap is of first order in the error and the value of second order, so near the optimum
    only the slope can tell a good step (Hager and Zhang, "A new conjugate gradient method with
    guaranteed descent and an efficient line search").
    """
    if not slope < 0:
        return 0.0
    for trial in range(40):
        change = value_at(length) - value
        if lost_in_rounding(value, change):
            change = 0.5 * length * (slope + slope_at(length))
        if change <= _SUFFICIENT * length * slope:
            return length
        if change == math.inf and trial == 0:  # the domain often lacks only the set's boundary
            length *= 0.9
            continue
        parabola = -0.5 * slope * length / (change - slope * length)
        # The parabola is far too timid at an exponential wall, so it is trusted only gradually.
        length *= min(max(parabola, 0.4 ** min(trial + 1, 6)), 0.5)
    return 0.0

"""Step sizes from the objective's curvature, known or searched for."""

import math
from typing import cast

from condgrad._core import Oracle, Problem
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.protocols import Lipschitz, offers
from condgrad.steps._base import Segment, StepRule

_MOST_TRIALS = 200


class KnownCurvature:
    """A mixin that supplies a Lipschitz constant: the caller's, or else the objective's own."""

    def __init__(self, *, lipschitz: float | None = None) -> None:
        self.lipschitz = checks.optional(checks.positive, "lipschitz", lipschitz)

    def missing(self, problem: Problem) -> str | None:
        if self.lipschitz is None and not offers(problem.structure.objective, Lipschitz):
            return "a Lipschitz constant of the gradient (the option lipschitz=)"
        return None

    def _constant_for(self, problem: Problem) -> float:
        return self.lipschitz or cast(Lipschitz, problem.structure.objective).lipschitz_constant()


class Short(KnownCurvature, StepRule):
    """The minimiser of the quadratic upper bound: ``descent / (lipschitz * |direction|^2)``.

    With exact gradients it never raises the objective, and it needs no function values. Its steps
    are short where the constant overstates the local curvature; `Backtracking` then does better.

    Parameters
    ----------
    lipschitz : float, optional
        A Lipschitz constant of the gradient. The built-in objectives compute their own.
    """

    def start(self, oracle: Oracle, x: Point) -> None:
        self._bend = self._constant_for(oracle.problem)

    def size(self, oracle: Oracle, segment: Segment) -> float:
        return segment.quadratic_minimiser(self._bend)


def _change(segment: Segment, value: float, size: float) -> float:
    """Return the change in the objective, by the trapezoid rule if values cannot resolve it."""
    change = segment.value(size) - value
    if lost_in_rounding(value, change):
        return 0.5 * size * (segment.slope(size) - segment.descent)
    return change


class Armijo(StepRule):
    """The longest of the sizes ``longest * shrink^k`` that lowers the objective enough.

    Enough is ``sufficient * size * descent``. Every search starts again from the longest size, so
    it usually takes more function values than `Backtracking`.

    Parameters
    ----------
    shrink : float, default 0.5
    sufficient : float, default 1e-4

    References
    ----------
    Ochs and Malitsky (2019), "Model Function Based Conditional Gradient Method with Armijo-like
    Line Search".
    """

    needs_exact_gradient = True

    def __init__(self, *, shrink: float = 0.5, sufficient: float = 1e-4) -> None:
        self.shrink = checks.fraction("shrink", shrink)
        self.sufficient = checks.fraction("sufficient", sufficient)

    def size(self, oracle: Oracle, segment: Segment) -> float:
        value, descent, size = segment.value(0.0), segment.descent, segment.longest
        for _ in range(_MOST_TRIALS if descent > 0 else 0):
            if _change(segment, value, size) <= -self.sufficient * size * descent:
                return size
            size *= self.shrink
        return 0.0


class Backtracking(StepRule):
    """The short step for a local curvature, raised until the quadratic bound holds.

    The size is ``descent / (curvature * |direction|^2)``, and the curvature is carried from step
    to step. Use it with exact gradients when no tight Lipschitz constant is known.

    Parameters
    ----------
    grow : float, default 2
        The factor on the curvature when the bound fails.
    shrink : float, default 0.5
        The factor on it at the start of each step.

    References
    ----------
    Pedregosa, Negiar, Askari and Jaggi (2020), "Linearly Convergent Frank-Wolfe with Backtracking
    Line-Search".
    """

    _saved = declare(curvature="_curvature")

    needs_exact_gradient = True

    def __init__(self, *, grow: float = 2.0, shrink: float = 0.5) -> None:
        if checks.number("grow", grow) <= 1:
            raise ValueError(f"grow must be above 1, got {grow}")
        self.grow, self.shrink = grow, checks.fraction("shrink", shrink)
        self._curvature = 0.0

    def size(self, oracle: Oracle, segment: Segment) -> float:
        descent, length = segment.descent, segment.squared_length
        if descent <= 0 or segment.longest * length == 0:
            return 0.0
        value = segment.value(0.0)
        curvature = self.shrink * self._curvature
        for _ in range(_MOST_TRIALS):
            size = segment.quadratic_minimiser(curvature)
            excess = _change(segment, value, size) + size * descent
            if excess <= max(0.5 * curvature * size**2 * length, 0.5 * size * descent):
                self._curvature = curvature
                return size
            curvature = self.grow * max(curvature, descent / (size * length))
        return 0.0


class Exact(StepRule):
    """The size at which the slope along the segment vanishes, found by Brent's method.

    On a convex objective that is the minimum along the segment. It takes several gradients a
    step, so use it where those are cheap beside an LMO call.
    """

    needs_exact_gradient = True

    def size(self, oracle: Oracle, segment: Segment) -> float:
        from scipy.optimize import brentq  # slow to load

        descent, low, high = segment.descent, 0.0, segment.longest
        if descent <= 0:
            return 0.0
        ends = {low: -descent, high: _slope(oracle, segment, high)}
        while ends[high] == math.inf:  # Brent's method needs two finite ends
            if not low < (middle := (low + high) / 2) < high:
                return low
            ends[middle] = _slope(oracle, segment, middle)
            low, high = (low, middle) if ends[middle] > 0 else (middle, high)
        if ends[high] <= 0:
            return high

        def slope(size: float) -> float:
            found = ends[size] if size in ends else segment.slope(size)
            return 0.0 if abs(found) <= 1e-9 * descent else found

        return float(brentq(slope, low, high, xtol=1e-300, rtol=1e-9, disp=False))


class Secant(StepRule):
    """The size at which the slope along the segment vanishes, found by the secant method.

    With s the slope, each trial is ``b - s(b) * (b - a) / (s(b) - s(a))`` for the last two trials
    a and b. The first are 0 and the size that the last step's curvature suggests. On a quadratic
    it is exact after one gradient, and elsewhere it takes a few, so it is a cheap stand-in for
    `Exact`. A trial that leaves the bracket around the root is replaced by a bisection.

    Parameters
    ----------
    tolerance : float, default 1e-4
        The search ends when the slope has fallen to this share of the first one.

    References
    ----------
    Hendrych, Besançon, Martínez-Rubio and Pokutta (2025), "Secant Line Search for Frank-Wolfe
    Algorithms".
    """

    _saved = declare(curvature="_curvature")

    needs_exact_gradient = True

    def __init__(self, *, tolerance: float = 1e-4) -> None:
        self.tolerance = checks.fraction("tolerance", tolerance)
        self._curvature = 0.0

    def size(self, oracle: Oracle, segment: Segment) -> float:
        descent, longest, length = segment.descent, segment.longest, segment.squared_length
        if descent <= 0 or longest * length == 0:
            return 0.0
        low, high = 0.0, math.inf
        before, slope_before, size = 0.0, -descent, segment.quadratic_minimiser(self._curvature)
        for _ in range(_MOST_TRIALS):
            slope = _slope(oracle, segment, size)
            if abs(slope) <= self.tolerance * descent or (slope < 0 and size == longest):
                self._curvature = max(slope + descent, 0.0) / (size * length)
                return size
            low, high = (low, size) if slope > 0 else (size, high)
            bend = (slope - slope_before) / (size - before)
            trial = min(size - slope / bend if 0 < bend < math.inf else math.inf, longest)
            # A secant that has not halved the slope may crawl, as it does beside a barrier.
            is_slow = before > 0 and abs(slope) > abs(slope_before) / 2 and high < math.inf
            if is_slow or not low < trial < high:
                trial = (low + min(high, longest)) / 2
            if not low < trial < high:
                break
            before, slope_before, size = size, slope, trial
        return low


def _slope(oracle: Oracle, segment: Segment, size: float) -> float:
    """Return the slope at a size. It is infinite outside the domain, whatever the gradient is."""
    if oracle.problem.structure.may_be_infinite and segment.value(size) == math.inf:
        return math.inf
    return segment.slope(size)

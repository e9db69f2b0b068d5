"""Conditional gradient sliding."""

import itertools

from condgrad._core import Oracle, Problem
from condgrad._core.method import Method, State, missing_full_gradient
from condgrad._points import inner
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.steps._base import Segment
from condgrad.steps._searches import KnownCurvature


class Sliding(KnownCurvature, Method):
    """Nesterov's method, with each projection replaced by Frank-Wolfe steps on its quadratic.

    Use it on a smooth convex objective whose gradients cost far more than LMO calls.

    At step k the blend is ``3 / (k + 2)``, the quadratic's curvature ``3 L / (k + 1)``, and its
    gap is brought to ``L D^2 / (k (k + 1))``. For the diameter D it takes the longest distance
    seen so far, which only makes the inner solves stricter.

    Parameters
    ----------
    lipschitz : float, optional
        L. The built-in objectives compute their own.
    max_inner : int, optional
        A cap on the inner steps. The theory has none; the ALFCG paper's baseline uses 5.

    References
    ----------
    Lan and Zhou (2016), "Conditional Gradient Sliding for Convex Optimization".
    """

    name = "sliding"

    def __init__(self, *, lipschitz: float | None = None, max_inner: int | None = None) -> None:
        super().__init__(lipschitz=lipschitz)
        self.max_inner = checks.optional(checks.count, "max_inner", max_inner)

    def missing(self, problem: Problem) -> str | None:
        return missing_full_gradient(problem) or super().missing(problem)

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 1000, None  # step k takes of the order of k inner steps

    def init(self, oracle: Oracle, x: Point) -> State:
        return _SlidingState(oracle, x, self._constant_for(oracle.problem), self.max_inner)


class _SlidingState(State):
    _saved = declare("lipschitz", "centre", "squared_diameter")

    def __init__(self, oracle: Oracle, x: Point, lipschitz: float, max_inner: int | None) -> None:
        super().__init__(oracle, x)
        self.lipschitz, self.max_inner = lipschitz, max_inner
        self.centre = x
        self.squared_diameter = 0.0

    def step(self) -> None:
        oracle, k = self.oracle, self.oracle.iteration + 1
        blend, curvature = 3 / (k + 2), 3 * self.lipschitz / (k + 1)
        gradient = oracle.gradient(self.x + blend * (self.centre - self.x))
        point = self.centre
        for inner_step in itertools.islice(itertools.count(), self.max_inner):
            slope = gradient + curvature * (point - self.centre)
            segment = Segment.towards(oracle, point, slope, oracle.lmo(slope))
            self.squared_diameter = max(self.squared_diameter, segment.squared_length)
            enough = self.lipschitz * self.squared_diameter / (k * (k + 1))
            rounding = 1e-14 * abs(inner(slope, point))
            if segment.descent <= enough + rounding or inner_step > 18 * k:  # the paper's bound
                break
            point = segment.point(segment.quadratic_minimiser(curvature))
        self.centre, self.x = point, self.x + blend * (point - self.x)

"""Frank-Wolfe steps with local refinement."""

import math
from typing import Any

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._linalg.lbfgs import Descent
from condgrad._support.resumable import Saved, declare, saved_form
from condgrad._support.types import Array, Point
from condgrad.gradients._base import missing_full_gradient
from condgrad.methods._base import Method, State, search
from condgrad.methods._corrective.ball_newton import ball_newton, suits_ball_newton
from condgrad.penalties import SquaredL2
from condgrad.steps._base import Segment

# Rounds grow this long only if the problem is ill-conditioned.
_SLOW_ROUND = 80


class Refined(Method):
    """Alternate a Frank-Wolfe step with quasi-Newton steps on a smooth map onto the set.

    The map is a product of factors for the nuclear ball and the spectrahedron, and a rescaling
    for an lp ball, so every iterate is feasible with no projection. The LMO gives the
    certificate, and the way out of any stationary point that the map adds. A small model in
    an lp ball also takes Newton steps, once progress has proved slow.

    References
    ----------
    Laue, "A Hybrid Algorithm for Convex Semidefinite Optimization".
    Zhang, Yu and Schuurmans, "Accelerated Training for Matrix-norm Regularization: A Boosting
    Approach".
    """

    name = "refined"
    _patience = 300
    _is_accurate = True

    def _missing(self, problem: Problem) -> str | None:
        domain, penalty = problem.domain, problem.penalty
        if problem._layout.pattern:
            return "a variable that is held as an array"
        needs_real = domain._budget_box(problem.objective.shape)
        if not domain._offers("_chart") or (problem.objective.dtype is complex and needs_real):
            return f"a smooth map onto the set, which {domain} does not have"
        if penalty is not None and type(penalty) is not SquaredL2:
            return "a smooth penalty"
        return missing_full_gradient(problem)

    def _next_check(self, state: State) -> tuple[float, float]:
        if state.oracle._iterative:  # checks cost some ten steps, and are tightest at a round's end
            return state.oracle.iteration + min(getattr(state, "steps_left", 0) + 1, 40), math.inf
        return super()._next_check(state)

    def init(self, oracle: Oracle, x: Point) -> State:
        return RefinedState(oracle, x)


class RefinedState(State):
    """Rounds of quasi-Newton steps. Each is longer than the last, and starts with a new chart."""

    _saved = declare("round_length", "steps_left", "has_moved", mapped="latest")

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        penalty = oracle.problem.penalty
        self.l2 = penalty.strength if isinstance(penalty, SquaredL2) else 0.0
        self.round_length, self.steps_left = 5, 0
        self.has_moved = True
        self.chart: Any = None
        self.descent: Any = None

    def step(self) -> None:
        if self.steps_left and self.descent.step(self._value, self._gradient):
            self.steps_left -= 1
            self.x, self.has_moved = self._point(self.descent.z), True
        else:
            self._begin_round()

    def resume(self, n_steps: int) -> None:
        """Go on after the objective has changed, with a round of `n_steps`."""
        self.round_length, self.steps_left, self.has_moved, self.ending = n_steps, 0, True, None

    def _begin_round(self) -> None:
        oracle = self.oracle
        self.descent = self.chart = None  # they can be large, and new ones are about to be built
        if self.round_length >= _SLOW_ROUND and suits_ball_newton(oracle.problem):
            self.x = ball_newton(oracle, self.x, self.l2)
        gradient = oracle.gradient(self.x)
        segment = Segment._towards(oracle, self.x, gradient, oracle.lmo(gradient))
        size = search(segment)
        self.ending = None if size or self.has_moved else Status.STALLED
        self.has_moved = False
        self.x = x = segment._end(size)
        gradient = self._penalised_gradient(x)
        objective = oracle.problem.objective
        self.chart = objective._chart(oracle.problem.domain, x, gradient)
        diagonal = oracle._at(x).hessian_diagonal() if objective._has_hessian else None
        diagonal = None if diagonal is None else diagonal + self.l2
        curvature = self.chart.curvature(x, gradient, diagonal)
        self.latest: tuple[Array | None, Point] = None, None
        self.descent = Descent(self.chart.start, self._value, self._gradient, curvature)
        self.steps_left = self.round_length = min(2 * self.round_length, self.chart.longest_round)

    def _point(self, z: Array) -> Point:
        if self.latest[0] is not z:
            self.latest = z, self.chart.point(z)
        return self.latest[1]

    def _penalised_gradient(self, x: Point) -> Point:
        gradient = self.oracle.gradient(x)
        return gradient + self.l2 * x if self.l2 else gradient

    def _value(self, z: Array) -> float:
        x = self._point(z)
        return self.oracle.value(x) + self.oracle.penalty(x)

    def _gradient(self, z: Array) -> Array:
        x = self._point(z)
        return self.chart.pull_back(z, x, self._penalised_gradient(x))

    def save_state(self) -> Saved:
        parts = {"map": self.chart, "descent": self.descent}
        return super().save_state() | {name: saved_form(part) for name, part in parts.items()}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        if saved["descent"] is not None:
            problem, gradient = self.oracle.problem, self._penalised_gradient(self.x)
            self.chart = problem.objective._chart(problem.domain, self.x, gradient)
            self.chart.load_state(saved["map"])
            self.descent = Descent.resumed(saved["descent"])

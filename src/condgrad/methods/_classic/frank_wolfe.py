"""The method made of one estimator, one direction and one step rule."""

import copy
import math
from typing import TypeVar, cast

from condgrad._core import Method, Oracle, Part, Problem, State
from condgrad._support import checks
from condgrad._support.own import is_built_in
from condgrad._support.types import Array, Point
from condgrad.directions import Direction, Plain
from condgrad.gradients import Estimator, Exact
from condgrad.gradients._coordinate import Coordinate
from condgrad.gradients._sampled import Sampled
from condgrad.methods._classic.compiled import CompiledState, is_compiled
from condgrad.methods._classic.states import (
    DrawingState,
    EstimatedState,
    ExactState,
    refit_intercept,
)
from condgrad.steps import OpenLoop, StepRule

_ANSWERS = ["last", "best", "best-if-nonconvex", "random"]

_Part = TypeVar("_Part", bound=Part)


class FrankWolfe(Method):
    """A Frank-Wolfe method assembled from parts.

    Each step estimates the gradient, asks the LMO about the estimate, and moves along the direction
    by the size that the step rule gives. Use it for a combination that `methods.get` does not name,
    or to run a part of your own.

    Parameters
    ----------
    gradient : Estimator, default `gradients.Exact`
    direction : Direction, default `directions.Plain`
    step : StepRule, default `steps.OpenLoop`
    returns : {"last", "best", "best-if-nonconvex", "random"}, default "last"
        The answer when the budget runs out: the last iterate, the best one that was checked, or
        a uniformly drawn one, as the nonconvex theorems have it.
    name : str, optional
        By default the names of the parts.
    """

    def __init__(
        self,
        *,
        gradient: Estimator | None = None,
        direction: Direction | None = None,
        step: StepRule | None = None,
        returns: str = "last",
        name: str | None = None,
    ) -> None:
        self.gradient = _part("gradient", gradient or Exact(), Estimator)
        self.direction = _part("direction", direction or Plain(), Direction)
        self.step = _part("step", step or OpenLoop(), StepRule)
        self.returns = checks.choice("returns", returns, _ANSWERS)
        self.name = name or "+".join(type(part).__name__ for part in self._parts)
        if self.step.needs_exact_gradient and not self._is_exact:
            raise ValueError(
                f"{self.step} searches along the exact gradient, which {self.gradient} does "
                "not give; use steps.OpenLoop, steps.Short or steps.ALFCG"
            )

    @property
    def max_idle_checks(self) -> float:  # type: ignore[override]
        if not self.step.needs_exact_gradient:
            return math.inf
        return 30 if self.direction.is_lazy else 500  # lazy runs are checked far less often

    @property
    def _parts(self) -> tuple[Estimator, Direction, StepRule]:
        return self.gradient, self.direction, self.step

    @property
    def _is_exact(self) -> bool:
        return type(self.gradient).estimate is Exact.estimate

    def _has_own_code(self) -> bool:
        return not all(is_built_in(type(each)) for each in (self, *self._parts))

    def missing(self, problem: Problem) -> str | None:
        return next(filter(None, (part.missing(problem) for part in self._parts)), None)

    def returns_best(self, problem: Problem) -> bool:
        is_nonconvex = problem.structure.objective.convex is False
        return self.returns == "best" or (self.returns == "best-if-nonconvex" and is_nonconvex)

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        if isinstance(self.gradient, Sampled | Coordinate) and problem.objective.n_samples:
            return None, 200
        return super().default_budget(problem)

    def next_check(self, state: State) -> tuple[float, float]:
        if not isinstance(self.gradient, Sampled | Coordinate):
            if self.direction.is_lazy:  # a check costs the LMO call that steps are trying to spare
                iteration = state.oracle.iteration
                return iteration + max(iteration // 4, 10), math.inf
            return super().next_check(state)
        if state.oracle.linear.lanczos:
            return super().next_check(state)
        epochs = state.oracle.epochs  # a check costs about one
        # With no tolerance to meet, checks only fill the history.
        growth = 1.2 if state.oracle.tol else 2.0
        return math.inf, max(math.floor(epochs) + 1, growth * epochs)

    def init(self, oracle: Oracle, x: Point) -> State:
        parts = estimator, direction, rule = copy.deepcopy(self._parts)
        if getattr(oracle.problem.objective, "intercept", False):
            refit_intercept(oracle, x)
        oracle.has_exact_steps = self._is_exact
        estimator.start(oracle, x)
        for part in (direction, rule):
            part.pair_with(estimator)
            part.start(oracle, x)
        if self.returns == "random":
            return DrawingState(oracle, x, *parts)
        if self._is_exact and not direction.is_lazy:
            return ExactState(oracle, x, *parts)
        if is_compiled(oracle.problem, *parts):
            return CompiledState(oracle, cast(Array, x), *parts)
        return EstimatedState(oracle, x, *parts)

    def __repr__(self) -> str:
        return f"FrankWolfe(gradient={self.gradient}, direction={self.direction}, step={self.step})"


def _part(name: str, part: _Part, kind: type) -> _Part:
    if not isinstance(part, kind):
        raise TypeError(f"{name} must be an instance of {kind.__name__}, got {part!r}")
    return part

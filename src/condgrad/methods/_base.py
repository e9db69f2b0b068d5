"""What the driver asks of a method."""

import math
from abc import ABC, abstractmethod
from typing import Any

from condgrad._core.certificate import Certificate, certify
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._linalg.line_search import backtrack
from condgrad._support import clock
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Point
from condgrad.gradients._base import missing_full_gradient
from condgrad.steps._base import Segment


class State(Resumable, ABC):
    """Everything that changes during a run. `x` is replaced at each step, never overwritten."""

    _saved = declare("x", "ending", "has_news", "answer")

    ending: Status | None = None
    has_news = False  # set by a state that wants to be checked now
    answer: Point = None  # what to return at the end of the budget, if not `x`
    # Whether `certify` is sound even if a step was abandoned halfway.
    is_always_checkable = False

    def __init__(self, oracle: Oracle, x: Point) -> None:
        self.oracle, self.x = oracle, x

    @abstractmethod
    def step(self) -> None:
        """Take one step."""

    def advance(self, n_steps: int) -> None:
        """Take steps until there are `n_steps`, the run ends, or the driver wants a pause."""
        oracle = self.oracle
        for _ in range(n_steps):
            self.step()
            oracle.iteration += 1
            if self.ending or self.has_news or oracle.epochs >= oracle._pause_at or clock.is_up():
                break

    def certify(self, checker: Oracle) -> Certificate:
        """Check the current point, spending only the checker's calls."""
        return certify(checker, self.x)

    def info(self) -> dict[str, Any]:
        """Return figures for ``result.info``."""
        return {}


class LinearisedState(State):
    """A state that knows the exact gradient and the LMO's answer, so its checks are free."""

    _saved = declare("gradient", "vertex", "vertex_error")

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        self.move_to(x)

    def resume(self, n_steps: int) -> None:
        """Go on after the objective has changed."""
        self.ending = None
        self.move_to(self.x)

    def move_to(self, x: Point) -> None:
        """Make `x` the current point."""
        self.x, self.gradient = x, self.oracle.gradient(x)
        self.vertex, self.vertex_error = self.oracle.lmo(self.gradient), self.oracle._lmo_error

    def certify(self, checker: Oracle) -> Certificate:
        return certify(checker, self.x, (self.vertex, self.vertex_error))


def search(segment: Segment) -> float:
    """Return a size with sufficient decrease, trying the longest first; 0 if there is none."""
    value = segment.value(0.0)
    return backtrack(segment.value, segment.slope, value, -segment.descent, segment.longest)


class Method(ABC):
    """A recipe for a run, which `methods.get` and `FrankWolfe` make. It holds no state itself.

    Attributes
    ----------
    name : str
        What results and comparisons call it.
    """

    name: str
    # Checks in a row without a better value or gap, after which the run has stalled.
    _patience = math.inf
    # It rises when a release changes the algorithm so that an earlier state no longer fits.
    _version = 1
    # Whether the method converges fast enough to go on from the absolute to the relative tolerance.
    _is_accurate = False
    _takes_constraints = _takes_composite = _takes_submodular = False

    @abstractmethod
    def init(self, oracle: Oracle, x: Point) -> State:
        """Return the state at the start `x`."""

    def advance(self, state: State, n_steps: int) -> None:
        """Take up to `n_steps` steps. How a run is cut into calls never changes its iterates."""
        state.advance(n_steps)

    def _missing(self, problem: Problem) -> str | None:
        """Name what the method needs and `problem` lacks, if anything."""
        return missing_full_gradient(problem)

    def _certify(self, checker: Oracle, x: Point) -> Certificate:
        """Check any point, without a state's help."""
        return certify(checker, x)

    def _value(self, checker: Oracle, x: Point) -> float:
        """Return the objective at a point, without a certificate."""
        return checker.value(x) + checker.penalty(x)

    def _returns_best(self, problem: Problem) -> bool:
        """Tell whether a run that uses up its budget returns its best checked point."""
        return False

    def _default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        """Return `max_iter` and `max_epochs` for a run that was given no budget."""
        return 10_000, None

    def _next_check(self, state: State) -> tuple[float, float]:
        """Return the iteration and the epoch count, at the first of which a check is due."""
        iteration = state.oracle.iteration
        if state.oracle._iterative:  # a check then costs as much as many steps
            return max(3 * iteration // 2, iteration + 25), math.inf
        return iteration + max(iteration // 100, 1), math.inf

    def __repr__(self) -> str:
        return f"<method {self.name}>"


class ConstrainedMethod(Method):
    """A method for problems with `constraints`."""

    _takes_constraints = True

    def _missing(self, problem: Problem) -> str | None:
        if not problem.constraints:
            return "a problem with constraints"
        return (
            "an end to the samples and constraints"
            if problem._is_endless
            else super()._missing(problem)
        )

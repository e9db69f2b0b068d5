"""What the driver asks of a method."""

import math
from abc import ABC, abstractmethod
from typing import Any, Generic

from typing_extensions import TypeVar

from condgrad._core.certificate import Certificate, certify
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._support import clock
from condgrad._support.own import is_built_in
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import AnyPoint, Point

Iterate_co = TypeVar("Iterate_co", bound=Point, default=Point, covariant=True)


class State(Resumable, ABC, Generic[Iterate_co]):
    """Everything that changes during a run of a method. Only `step` must be written.

    Subclass it together with `Method` to write a method of your own. A subclass of
    ``State[numpy.ndarray]`` tells a type checker that its iterates are dense arrays.

    Attributes
    ----------
    oracle : Oracle
    x : array_like
        The iterate.
    ending : Status or None
        Set it to ``"stalled"`` or ``"completed"`` to end the run.
    has_news : bool
        Set it to have the iterate checked now, ahead of the method's schedule.
    answer : array_like or None
        What to return when the budget runs out, if not `x`.
    is_always_checkable : bool
        Whether `certify` is sound even after a step was abandoned halfway.
    """

    _saved = declare("x", "ending", "has_news", "answer")

    ending: Status | None = None
    has_news = is_always_checkable = False
    answer: Point | None = None
    pause_at = math.inf  # the epoch count at which the driver wants control back

    def __init__(self, oracle: Oracle, x: Iterate_co) -> None:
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
            if self.ending or self.has_news or oracle.epochs >= self.pause_at or clock.is_up():
                break

    def certify(self, checker: Oracle) -> Certificate:
        """Check the current point, spending only the checker's calls."""
        return certify(checker, self.x)

    def info(self) -> dict[str, Any]:
        """Return figures for ``result.info``."""
        return {}

    def _forget_bounds(self) -> None:
        """Drop whatever `certify` would report without proving it, after a checkpoint is loaded."""


class LinearisedState(State[AnyPoint]):
    """A state that knows the exact gradient and the LMO's answer, so its checks are free."""

    _saved = declare("gradient", "vertex", "vertex_error")

    def __init__(self, oracle: Oracle, x: AnyPoint) -> None:
        super().__init__(oracle, x)
        self.move_to(x)

    def move_to(self, x: AnyPoint) -> None:
        """Make `x` the current point."""
        self.x, self.gradient = x, self.oracle.gradient(x)
        self.vertex, self.vertex_error = self.oracle.vertex(self.gradient), self.oracle.linear.error

    def certify(self, checker: Oracle) -> Certificate:
        return certify(checker, self.x, (self.vertex, self.vertex_error))


class Method(ABC):
    """A recipe for a run, which holds no state itself. Only `init` must be written.

    `methods.get` and `FrankWolfe` make the built-in ones. Subclass it, together with `State`, for
    an algorithm that cannot be put together from the parts of `FrankWolfe`. `solve` then supplies
    the budgets, the certificates, the history and the checkpoints.

    Attributes
    ----------
    name : str
        What results and comparisons call it.
    version : int
        Raise it when a change makes earlier checkpoints' states unfit. Such a run then goes on from
        its stored point.
    max_idle_checks : float
        The checks in a row without a better value or gap after which the run has stalled.
    is_accurate : bool
        Whether it converges fast enough to go on from the absolute to the relative tolerance.
    """

    name: str
    version = 1
    max_idle_checks = math.inf
    is_accurate = False
    _kinds: frozenset[str] = frozenset()  # of problem that it takes, beyond smooth ones

    @abstractmethod
    def init(self, oracle: Oracle, x: Point) -> State:
        """Return the state at the start `x`."""

    def advance(self, state: State, n_steps: int) -> None:
        """Take up to `n_steps` steps. How a run is cut into calls never changes its iterates."""
        state.advance(n_steps)

    def missing(self, problem: Problem) -> str | None:
        """Name what the method needs and `problem` lacks, if anything."""
        return missing_full_gradient(problem)

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        """Check any point, without a state's help."""
        return certify(checker, x)

    def returns_best(self, problem: Problem) -> bool:
        """Tell whether a run that uses up its budget returns its best checked point."""
        return False

    def _has_own_code(self) -> bool:
        return not is_built_in(type(self))

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        """Return `max_iter` and `max_epochs` for a run that was given no budget."""
        return 10_000, None

    def next_check(self, state: State) -> tuple[float, float]:
        """Return the iteration and the epoch count, at the first of which a check is due."""
        return usual_check(state.oracle)

    def __repr__(self) -> str:
        return f"<method {self.name}>"


def usual_check(oracle: Oracle) -> tuple[float, float]:
    """Return when the next check is due, so that checks take a small share of a long run."""
    if oracle.linear.lanczos:  # a check then costs as much as many steps
        return max(3 * oracle.iteration // 2, oracle.iteration + 25), math.inf
    return oracle.iteration + max(oracle.iteration // 100, 1), math.inf


def missing_full_gradient(problem: Problem) -> str | None:
    """Name what keeps a problem from having an exact gradient, if anything."""
    if problem.objective.n_samples is None:
        return "a full pass over the data, which an expectation does not have"
    return None if problem.objective.has_gradient else "a gradient"


def has_own_code(method: Method) -> bool:
    """Tell whether a user wrote a method or any of its parts."""
    return method._has_own_code()


def forget_bounds(state: State) -> None:
    """Make a state that was loaded prove every bound anew."""
    state._forget_bounds()


def unmet_need(method: Method, problem: Problem) -> str | None:
    """Name what a method needs and a problem lacks, beginning with the kind of problem."""
    structure = problem.structure
    kinds = {
        "constraints": (problem.constraints, "a problem without constraints"),
        "submodular": (structure.is_submodular, "an objective to minimise"),
        "composite": (structure.is_composite, "a smooth objective"),
    }
    for kind, (is_present, need) in kinds.items():
        if is_present and kind not in method._kinds:
            return need
    return method.missing(problem)

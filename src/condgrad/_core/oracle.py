"""A run's only access to its problem: every call is counted and its answer checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from condgrad._core.answers import CheckedVertex, checked_number, checked_point, checked_vertex
from condgrad._core.linear_oracle import LinearOracle
from condgrad._core.problem import Problem
from condgrad._core.sampler import Sampler
from condgrad._points import as_point, inner
from condgrad._regression.partials import ColumnTracker
from condgrad._regression.regression import Regression
from condgrad._support import clock
from condgrad._support.own import copied
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import AnyPoint, Array, Point
from condgrad.objectives._base import Objective, Updated
from condgrad.protocols import Evaluation

COUNTED = (
    "sample_gradients",
    "function_values",
    "lmo_calls",
    "partial_derivatives",
    "hessian_products",
    "constraint_rows",
)


@dataclass(slots=True)
class Memo:
    """An evaluation, with those of its quantities that have been counted and checked."""

    x: Point
    evaluation: Evaluation
    value: float | None = None
    gradient: Point | None = None


class Oracle(Resumable):
    """The problem as a method sees it during one run. A run makes it, and hands it to the method.

    When you write a method or a part, ask it for every value, gradient, batch and LMO answer. It
    counts each call, and raises `OracleError` if an answer is not finite or has the wrong shape.

    A maximised objective is negated, so a method always minimises. Asking again about the same
    array costs nothing.

    Attributes
    ----------
    problem : Problem
    rng : numpy.random.Generator
        The run's source of randomness.
    iteration : int
        The number of steps taken so far.
    max_iter, max_epochs : float
        The budget, for schedules that depend on it; infinite where there is none.
    tol : float
        The run's tolerance.
    counts : dict
        The calls so far, as in `Result.counts`.
    """

    _is_shared = True  # a part may hold it, but the run saves it
    _saved = declare(
        *("iteration", "rng", "has_met_infinity"),
        batch_rng="sampler.rng",
        deck="sampler.deck",
        intercept="sampler.intercept",
        lmo="linear.direct",
        lanczos="linear.lanczos",
        bound_seed="linear.bound_seed",
        last_lmo_call="linear.last_called",
        columns="_columns",
    )

    def __init__(self, problem: Problem, objective: Objective, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.objective: Any = objective  # each family of methods knows its own kind
        self.iteration, self.max_iter, self.max_epochs, self.tol = 0, math.inf, math.inf, 0.0
        self.has_own_start = self.is_nested = False
        self.has_exact_steps = False  # whether every iterate's full gradient will be asked for
        self.has_met_infinity = False  # after which every step is tested for leaving the domain
        self.counts = dict.fromkeys(COUNTED, 0)
        self.pass_size: int = objective.n_samples or getattr(objective, "check_size", 1000)
        self.linear = LinearOracle(problem.structure, objective, rng)
        self.sampler = Sampler(problem.structure, objective, self.counts, rng.spawn(1)[0])
        # The last evaluation, and a gradient whose vertex a state has paid for already.
        self.memo: Memo | None = None
        self.known_vertex: tuple[Point, CheckedVertex] | None = None
        self._columns: ColumnTracker | None = None

    @property
    def epochs(self) -> float:
        """The work done so far, in full gradients or, under constraints, in passes over those."""
        counts = self.counts
        if self.problem.constraints:
            return counts["constraint_rows"] / self.problem.structure.n_rows
        epochs = counts["sample_gradients"] / self.pass_size
        if counts["partial_derivatives"]:
            epochs += counts["partial_derivatives"] / math.prod(self.objective.shape)
        return epochs

    def _memo_at(self, x: Point) -> Memo:
        if self.memo is None or self.memo.x is not x:
            clock.poll()
            last = self.memo and self.memo.evaluation
            near = last.updated(x) if isinstance(last, Updated) else None
            self.memo = Memo(x, near or self.objective.evaluation_at(x))
        return self.memo

    def evaluate(self, x: Point) -> Evaluation:
        """Return the objective at `x`, as `protocols.SecondOrder` takes it."""
        return self._memo_at(x).evaluation

    def value(self, x: Point) -> float:
        """Return the objective's value, without the penalty."""
        memo = self._memo_at(x)
        if memo.value is None:
            self.counts["function_values"] += 1
            memo.value = checked_number("the objective", memo.evaluation.value)
        return memo.value

    def gradient(self, x: AnyPoint) -> AnyPoint:
        """Return the objective's gradient over all the data."""
        memo = self._memo_at(x)
        if memo.gradient is None and self.objective.has_gradient:
            self.counts["sample_gradients"] += self.pass_size
            memo.gradient = checked_point("the gradient", memo.evaluation.gradient, self.objective)
        elif memo.gradient is None:
            quotients = self.quotients(cast(Array, x), range(math.prod(x.shape)), 1e-7)
            memo.gradient, self.memo = quotients.reshape(x.shape), memo
        self.sampler.intercept = memo.evaluation.intercept
        return memo.gradient  # type: ignore[return-value]

    def hessian_product(self, x: Array, direction: Array) -> Array:
        """Return the Hessian at `x` times a direction; see `protocols.HessianProducts`."""
        clock.poll()
        self.counts["hessian_products"] += 1
        product = self.objective.hessian_product(self.evaluate(x), direction)
        return cast(Array, checked_point("the Hessian product", product, self.objective))

    def draw(self, size: int, x: Point | None = None) -> Any:
        """Return distinct uniform indices of a finite sum, or draws from the law at `x`."""
        return self.sampler.draw(size, x)

    def batch_gradient(self, x: AnyPoint, batch: Any) -> AnyPoint:
        """Return the mean gradient over a batch from `draw`."""
        return cast(AnyPoint, self.sampler.batch_gradient(x, batch, self.sampler.intercept))

    def partial_derivative(self, x: Array, coordinate: int) -> float:
        """Return the derivative in one flat coordinate. Only a built-in model does it cheaply."""
        if self.sampler.regression is None:
            return float(self.gradient(x).flat[coordinate])
        self.counts["partial_derivatives"] += 1
        return self._by_column(x, coordinate, 0.0)

    def quotients(self, x: Array, coordinates: Sequence[int], spacing: float) -> Array:
        """Return forward differences of the objective in some flat coordinates."""
        self.counts["partial_derivatives"] += len(coordinates)
        if self.sampler.regression:
            self.counts["function_values"] += len(coordinates) + 1
            return np.array([self._by_column(x, coordinate, spacing) for coordinate in coordinates])
        value, quotients = self.value(x), np.empty(len(coordinates))
        for at, coordinate in enumerate(coordinates):
            shifted = x.copy()
            shifted.flat[coordinate] += spacing
            quotients[at] = (self.value(shifted) - value) / spacing
        return quotients

    def _by_column(self, x: Array, coordinate: int, spacing: float) -> float:
        clock.poll()
        self._columns = self._columns or self._new_columns()
        partial = self._columns.partial(x, coordinate, self.sampler.intercept, spacing)
        return checked_number("the gradient", partial)

    def _new_columns(self) -> ColumnTracker:
        return ColumnTracker(cast(Regression, self.sampler.regression))

    def penalty(self, x: CheckedVertex) -> float:
        """Return the penalty's value; 0 if there is none."""
        if (penalty := self.problem.structure.penalty) is None:
            return 0.0
        return checked_number("the penalty", penalty.value(cast(Array, as_point(x))))

    def lmo(self, gradient: AnyPoint) -> AnyPoint:
        """Return the point of the set that minimises ``<gradient, v> + penalty(v)``."""
        return as_point(self.vertex(gradient))  # type: ignore[return-value]

    def vertex(self, gradient: Point, *, penalised: bool = True) -> Any:
        """Return that point in its own structure: a `protocols.Vertex`, a `LowRank` or an array."""
        if self.known_vertex and self.known_vertex[0] is gradient and penalised:
            return self.known_vertex[1]
        self.counts["lmo_calls"] += 1
        penalty = self.problem.structure.penalty
        if penalty is None or not penalised:
            return self.linear.vertex(gradient, self.iteration)
        clock.poll()
        answer = penalty.lmo(cast(Array, gradient), self.problem.structure.domain)
        return checked_vertex(answer, self.objective)

    def lower_bound(self, gradient: Point, is_enough: Callable[[float, float], bool]) -> float:
        """Bound the least of ``<gradient, v>`` over the set from below, even by an inexact LMO.

        An iterative LMO goes on until ``is_enough(lower, upper)`` holds for its bounds.
        """
        self.counts["lmo_calls"] += 1
        return self.linear.lower_bound(gradient, self.iteration, is_enough)

    def gap(self, x: Point, gradient: Point, vertex: CheckedVertex) -> float:
        """Return ``<gradient, x - vertex> + penalty(x) - penalty(vertex)``."""
        point = as_point(vertex)
        return inner(gradient, x - point) + self.penalty(x) - self.penalty(point)

    def save_state(self) -> Saved:
        at = self.memo
        known = [name for name in ("value", "gradient") if getattr(at, name, None) is not None]
        evaluated = at and {"x": at.x, "known": known}
        if evaluated and at and isinstance(at.evaluation, Updated):
            evaluated["state"] = at.evaluation.save_state()
        return super().save_state() | {"counts": self.counts, "evaluated": evaluated}

    def load_state(self, saved: Saved) -> None:
        self.memo = None
        # What was known is evaluated again before the counts are set, so it is not paid for twice.
        if (evaluated := saved["evaluated"]) is not None:
            if isinstance(at := self.evaluate(evaluated["x"]), Updated):
                at.load_state(evaluated["state"])
            for name in evaluated["known"]:
                (self.value if name == "value" else self.gradient)(evaluated["x"])
        self._columns = self._new_columns() if saved["columns"] else None
        super().load_state(saved)
        self.counts.update(saved["counts"])


def subproblem(oracle: Oracle, objective: Objective) -> Oracle:
    """Return the oracle of another objective on the same set, whose calls count as this one's."""
    structure = oracle.problem.structure
    problem = Problem(objective, structure.domain, penalty=structure.penalty)
    problem.structure.may_be_infinite = structure.may_be_infinite
    helper = Oracle(problem, objective, oracle.rng)
    helper.counts = helper.sampler.counts = oracle.counts
    helper.tol, helper.is_nested = oracle.tol, True
    return helper


class WaryOracle(Oracle):
    """The oracle of a method that a user wrote, which may change an array after asking about it."""

    def _memo_at(self, x: Point) -> Memo:
        memo = self.memo
        if not isinstance(x, np.ndarray):
            return super()._memo_at(x)
        if memo is None or memo.x is not x or not np.array_equal(cast(Array, memo.evaluation.x), x):
            memo = super()._memo_at(x.copy())
            memo.x = x
        return memo

    def gradient(self, x: AnyPoint) -> AnyPoint:
        return cast(AnyPoint, copied(super().gradient(x)))

    def vertex(self, gradient: Point, *, penalised: bool = True) -> Any:
        known = self.memo and self.memo.gradient
        if isinstance(known, np.ndarray) and not np.array_equal(known, cast(Array, gradient)):
            self.known_vertex = None
        return super().vertex(gradient, penalised=penalised)

"""A run's only access to its problem: every call is counted and its answer checked."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from condgrad._core.problem import Problem
from condgrad._kernels.sampling import draw_batches
from condgrad._points.algebra import inner
from condgrad._points.structured import Structured
from condgrad._support import clock
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Evaluation
from condgrad.objectives._dependent import DependentExpectation
from condgrad.objectives._model import Model
from condgrad.objectives._partials import ColumnTracker
from condgrad.sets._iterative import LARGEST_DIRECT

COUNTED = (
    "sample_gradients",
    "function_values",
    "lmo_calls",
    "partial_derivatives",
    "hessian_products",
    "constraint_rows",
)


@dataclass(slots=True)
class _Draws:
    """A user's batch, in whatever form, with its size."""

    samples: Any
    size: int

    def __len__(self) -> int:
        return self.size


class Oracle(Resumable):
    """The problem as a method sees it during one run.

    Iterates are never changed in place, so asking again about the same array costs nothing.

    Attributes
    ----------
    problem : Problem
    rng : numpy.random.Generator
        The run's source of randomness.
    iteration : int
        The number of steps taken so far.
    max_iter, max_epochs : float
        The budget, for schedules that depend on it; infinite where there is none.
    """

    _is_shared = True  # a part may hold it, but the run saves it
    _saved = declare(
        "iteration",
        "rng",
        counts="_counts",
        batch_rng="_batch_rng",
        deck="_deck",
        intercept="_intercept",
        lmo="_lmo",
        lanczos="_iterative",
        bound_seed="_bound_seed",
        columns="_columns",
    )

    def __init__(self, problem: Problem, objective: Any, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.iteration = 0
        self.max_iter = self.max_epochs = math.inf
        self._objective: Any = objective
        self._counts = dict.fromkeys(COUNTED, 0)
        self._pass_size: int = objective.n_samples or self._objective._check_size
        self._pause_at = math.inf  # the epoch count at which the driver wants control back
        self._latest: Evaluation | None = None
        self._lmo = problem.domain._oracle()
        self._pattern, self._iterative = problem._pattern, None
        is_large = self._pattern or min(objective.shape, default=0) > LARGEST_DIRECT
        if is_large and problem.penalty is None and problem.domain._offers("_iterative_oracle"):
            self._iterative = problem.domain._iterative_oracle(rng.spawn(1)[0])
            self._bound_seed = int(rng.integers(2**63))
        self._n_rows: int = sum(block.count or block._check_size for block in problem._blocks)
        self._tol, self._has_own_start = 0.0, False
        # Batches have their own stream, so they can be drawn ahead without changing anything else.
        self._batch_rng = rng.spawn(1)[0]
        self._deck: Array | None = None
        self._columns: ColumnTracker | None = None
        self._intercept: Any = None  # the one that batches use

    @property
    def epochs(self) -> float:
        """The work done so far, in full gradients or, under constraints, in passes over those."""
        counts = self._counts
        if self._n_rows:
            return counts["constraint_rows"] / self._n_rows
        epochs = counts["sample_gradients"] / self._pass_size
        if counts["partial_derivatives"]:
            epochs += counts["partial_derivatives"] / math.prod(self._objective.shape)
        return epochs

    def _at(self, x: Point) -> Evaluation:
        if self._latest is None or self._latest.x is not x:
            clock.poll()
            self._latest = self._objective._at(x)
        return self._latest

    def value(self, x: Point) -> float:
        """Return the objective's value, without the penalty."""
        evaluation = self._at(x)
        if "value" not in vars(evaluation):
            self._counts["function_values"] += 1
            evaluation.value = self._number("the objective", evaluation.value)
        return evaluation.value

    def gradient(self, x: Point) -> Point:
        """Return the objective's gradient over all the data."""
        evaluation = self._at(x)
        if "gradient" not in vars(evaluation):
            if self._objective._has_gradient:
                self._counts["sample_gradients"] += self._pass_size
                evaluation.gradient = self._array("the gradient", evaluation.gradient)
            else:
                evaluation.gradient = self._quotients(x, range(x.size), 1e-7).reshape(x.shape)
                self._latest = evaluation
        self._intercept = evaluation.intercept
        return evaluation.gradient

    def draw(self, size: int, x: Point = None) -> Any:
        """Return distinct uniform indices of a finite sum, or draws from the law at `x`."""
        if self._objective.n_samples is None:
            return _Draws(self._objective._draw(self._batch_rng, size, x), size)
        if size == 1:  # as below, without the cost of calling a kernel
            return np.array([int(self._batch_rng.random() * self._pass_size)])
        return self._draw_indices(1, min(size, self._pass_size))

    def batch_gradient(self, x: Point, batch: Any) -> Point:
        """Return the mean gradient over a batch from `draw`."""
        return self._batch_gradient(x, batch, self._intercept)

    def partial_derivative(self, x: Point, coordinate: int) -> float:
        """Return the derivative in one flat coordinate. Only a built-in model does it cheaply."""
        if not isinstance(self._objective, Model):
            return float(self.gradient(x).flat[coordinate])
        self._counts["partial_derivatives"] += 1
        return self._by_column(x, coordinate, 0.0)

    def penalty(self, x: Point) -> float:
        """Return the penalty's value; 0 if there is none."""
        penalty = self.problem.penalty
        return 0.0 if penalty is None else self._number("the penalty", penalty.value(x))

    def lmo(self, gradient: Point) -> Point:
        """Return the point of the set that minimises ``<gradient, v> + penalty(v)``."""
        penalty = self.problem.penalty
        if penalty is None:
            return self._plain_lmo(gradient)
        clock.poll()
        self._counts["lmo_calls"] += 1
        return self._array("the LMO", np.array(penalty.lmo(gradient, self.problem.domain)))

    @property
    def _lmo_error(self) -> float:
        """How far the last answer of a direct LMO can be from the best."""
        return getattr(self._lmo, "error", 0.0)

    def _minorant(self, x: Point) -> tuple[float, Point]:
        """Return the gradient of an affine minorant, after how far it lies below the tangent."""
        gradient = self.gradient(x)
        if (corrected := self._at(x).minorant()) is None:
            return 0.0, gradient
        self._counts["sample_gradients"] += self._pass_size
        return corrected

    def _plain_lmo(self, gradient: Point) -> Point:
        clock.poll()
        self._counts["lmo_calls"] += 1
        if self._iterative is None:
            return self._array("the LMO", np.array(self._lmo(gradient)))
        # Frank-Wolfe keeps its rate if the error shrinks like the step; the error is about tol^2.
        vertex = self._iterative(gradient, 0.1 / math.sqrt(self.iteration + 10))
        return self._array("the LMO", self._pattern.low_rank(vertex) if self._pattern else vertex)

    def _lower_bound(self, gradient: Point, is_enough: Callable[[float, float], bool]) -> float:
        """Bound the least of ``<gradient, v>`` over the set from below."""
        if self._iterative is None:
            return inner(gradient, self._plain_lmo(gradient)) - self._lmo_error
        self._counts["lmo_calls"] += 1
        rng = np.random.default_rng([self._bound_seed, self.iteration])
        return self._iterative.lower_bound(gradient, rng, is_enough)

    def _compressed(self, x: Point) -> Point:
        return x.compressed(self._objective._pattern is None) if self._pattern else x

    def _draw_indices(self, n_batches: int, size: int) -> Array:
        if self._deck is None:
            self._deck = np.arange(self._pass_size)
        return draw_batches(self._deck, self._batch_rng.random(n_batches * size), size)

    def _batch_gradient(self, x: Point, batch: Any, intercept: Any) -> Point:
        clock.poll()
        self._counts["sample_gradients"] += len(batch)
        samples = batch.samples if type(batch) is _Draws else batch
        return self._array("the gradient", self._objective._batch_gradient(x, samples, intercept))

    def _snapshot(self, x: Point) -> tuple[Point, Any]:
        """Return what `_gradient_change` needs to know about a point that is being left."""
        return x, self._intercept

    def _gradient_change(
        self, since: tuple[Point, Any], x: Point, batch: Any, at_x: Point
    ) -> Point:
        """Estimate the change in gradient without bias, given the batch's gradient `at_x`."""
        before, intercept = since
        if not isinstance(self._objective, DependentExpectation):
            return at_x - self._batch_gradient(before, batch, intercept)
        between = before + self.rng.random() * (x - before)
        samples = self.draw(len(batch), between).samples
        self._counts["sample_gradients"] += len(batch)
        self._counts["hessian_products"] += len(batch)
        product = self._objective._batch_hessian_product(between, x - before, samples)
        return self._array("the Hessian product", product)

    def _sample_terms(self, x: Point, batch: Array) -> Array:
        self._counts["sample_gradients"] += len(batch)
        return self._objective._sample_terms(x, batch, self._intercept)

    def _summed_gradients(self, terms: Array, batch: Array) -> Point:
        return self._array("the gradient", self._objective._summed_gradients(terms, batch))

    def _zero_gradient(self) -> Point:
        if self._pattern:
            return self._pattern.sparse(np.zeros(self._pattern.size))
        return np.zeros(self._objective.shape, self._objective.dtype)

    def _quotients(self, x: Array, coordinates: Sequence[int], spacing: float) -> Array:
        """Return forward differences of the objective."""
        self._counts["partial_derivatives"] += len(coordinates)
        if isinstance(self._objective, Model):
            self._counts["function_values"] += len(coordinates) + 1
            return np.array([self._by_column(x, coordinate, spacing) for coordinate in coordinates])
        value, quotients = self.value(x), np.empty(len(coordinates))
        for at, coordinate in enumerate(coordinates):
            shifted = x.copy()
            shifted.flat[coordinate] += spacing
            quotients[at] = (self.value(shifted) - value) / spacing
        return quotients

    def _by_column(self, x: Array, coordinate: int, spacing: float) -> float:
        clock.poll()
        self._columns = self._columns or ColumnTracker(self._objective)
        partial = self._columns.partial(x, coordinate, self._intercept, spacing)
        return self._number("the gradient", partial)

    def _refit_intercept(self, x: Point) -> None:
        self.value(x)
        self._intercept = self._at(x).intercept

    def _gap(self, x: Point, gradient: Point, vertex: Point) -> float:
        return inner(gradient, x - vertex) + self.penalty(x) - self.penalty(vertex)

    def _number(self, source: str, value: Any) -> float:
        if not isinstance(value, float):
            value = np.asarray(value)
            if value.size != 1 or value.dtype.kind not in "fiu":
                raise self._failure(source, f"{value!r} in place of a real number")
            value = value.item()
        if not math.isfinite(value):
            raise self._failure(source, "NaN" if math.isnan(value) else "infinity")
        return float(value)

    def _array(self, source: str, values: Point) -> Point:
        objective = self._objective
        if type(values) is Structured:
            known = values.sampled if values.entries is None else values.entries
            self._number(source, known.sum())
            return values
        if not isinstance(values, np.ndarray) or values.dtype != objective.dtype:
            values = np.asarray(values)
            if not np.can_cast(values.dtype, objective.dtype, "same_kind"):
                raise self._failure(source, f"an array of {values.dtype} for a real variable")
            values = values.astype(objective.dtype)
        if values.shape != objective.shape:
            raise self._failure(source, f"shape {values.shape} in place of {objective.shape}")
        # The sum of squares is the quick test, and fails needlessly only if it overflows.
        if not cmath.isfinite(np.vdot(values, values)) and not np.isfinite(values).all():
            raise self._failure(source, "NaN" if np.isnan(values).any() else "infinity")
        return values

    def _failure(self, source: str, what: str) -> OracleError:
        return OracleError(f"{source} returned {what} at iteration {self.iteration}")

    def save_state(self) -> Saved:
        at = self._latest
        known = [name for name in ("value", "gradient") if at and name in vars(at)]
        return super().save_state() | {"evaluated": at and {"x": at.x, "known": known}}

    def load_state(self, saved: Saved) -> None:
        """Load the state, and evaluate again what was known, so that it is not paid for twice."""
        self._latest = None
        if (evaluated := saved["evaluated"]) is not None:
            self._at(evaluated["x"])
            for name in evaluated["known"]:
                (self.value if name == "value" else self.gradient)(evaluated["x"])
        self._columns = ColumnTracker(self._objective) if saved["columns"] else None
        counts = self._counts  # which another oracle may share
        super().load_state(saved)
        counts.update(self._counts)
        self._counts = counts

"""Methods that track a sampled inner map and its Jacobian, and their baselines."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad import gradients
from condgrad._core import Certificate, Method, Oracle, Problem, State, checked_number
from condgrad._core.sampler import Snapshot
from condgrad._engines.composite.saddle import certificate_of
from condgrad._family import certify_composite
from condgrad._plan import saddle_for
from condgrad._support import checks
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Matrix, Point, SparseMatrix
from condgrad.gradients._base import StandIn
from condgrad.inner._affine import AffineMap, MatrixMap
from condgrad.inner._base import SampledMap
from condgrad.objectives._composite import Composition, linearise
from condgrad.steps._schedules import Decay, Schedule, as_schedule


def exact_model(oracle: Oracle, x: Point) -> tuple[Composition, Array]:
    """Return the problem with its inner map linearised at `x`, and the map's values there."""
    composite = oracle.objective
    oracle.counts["function_values"] += 1
    at = linearise(composite.inner, x, composite.dual.touching)
    if composite.is_affine:
        return composite, at.values
    oracle.counts["sample_gradients"] += oracle.pass_size
    tangent = MatrixMap.through(cast(Array, x), at.values, checked_jacobian(at.jacobian()))
    return composite.of(tangent), at.values


def checked_jacobian(jacobian: Matrix) -> Matrix:
    """Return a Jacobian, or raise if it is not finite."""
    checked_number("the Jacobian", cast(Array, jacobian).sum())
    return jacobian


class _Jacobians(StandIn):
    """The inner map's Jacobian, in place of a gradient."""

    def __init__(self, oracle: Oracle, uses_hessian: bool) -> None:
        super().__init__(oracle)
        self.inner, self.uses_hessian = oracle.objective.inner, uses_hessian
        self.rows_per_sample = getattr(self.inner, "rows_per_sample", 1)

    def snapshot(self, x: Point) -> Snapshot:
        return x, None

    def draw(self, size: int, x: Point | None = None) -> tuple[Any, int]:
        """Return a batch and its size."""
        return self.inner.draw(self.oracle.sampler.rng, size), size

    def _sample(self, x: Point, batch: tuple[Any, int]) -> tuple[Array, Matrix]:
        self.oracle.counts["sample_gradients"] += batch[1] * self.rows_per_sample
        values, jacobian = self.inner.sample(x, batch[0])
        checked_number("the inner map", values.sum())
        return values, checked_jacobian(jacobian)

    def batch_gradient(self, x: Point, batch: tuple[Any, int]) -> Matrix:
        """Return a batch's Jacobian, and keep its values."""
        self.values, jacobian = self._sample(x, batch)
        return jacobian

    def gradient_change(
        self, since: Snapshot, x: Point, batch: Any, at_x: Matrix, rng: np.random.Generator
    ) -> Matrix:
        if not self.uses_hessian:
            return cast(Matrix, at_x - self._sample(since[0], batch)[1])
        move = x - since[0]
        between = since[0] + rng.random() * move
        self.oracle.counts["hessian_products"] += batch[1] * self.rows_per_sample
        return checked_jacobian(self.inner.jacobian_change(between, move, self.draw(batch[1])[0]))

    def zero_gradient(self) -> int:
        return 0


class Hybrid(Method):
    """Track the inner map's values and Jacobian, and step towards that model's generalised LMO.

    The Jacobian's tracker is ``V = (1 - beta) V + beta J`` and the values' tracker is
    ``z = (1 - rho) z + rho f``, for a batch's Jacobian J and values f. The generalised LMO
    minimises the outer function of ``z + V (v - x)`` over the points v of the set. With r the tail
    index and K the horizon, the schedules are:

    ==========  ========================  ==================================================
    Schedule    Step                      Weight of the newest sample
    ==========  ========================  ==================================================
    convex      ``2 / (k + 2)``           ``(k + k0)^(-r / (2r - 1))``
    nonconvex   ``K^(-(2r - 1)/(3r - 2))``  ``K^(-r / (3r - 2))``
    ==========  ========================  ==================================================

    For the STORM and Hessian trackers, the nonconvex step and weight are ``K^(-r / (2r - 1))``.
    ``result.info["oracle_gap"]`` is the duality gap of the last generalised LMO.

    Parameters
    ----------
    batch_size : int, default 16
        For group losses, the rows from each group.
    schedule : {"convex", "nonconvex"}, optional
        By default "convex" if the problem is known to be. The horizon is the run's budget; without
        one, the iteration takes its place.
    tail_index : float, default 2
        The noise has finite moments up to this order, in (1, 2].
    step, weight : callable or float, optional
        Schedules of your own. `weight` sets both beta and rho.
    jacobian_weight, value_weight : callable or float, optional
        Beta alone and rho alone, in place of `weight`. Give the noisier of the two quantities the
        smaller weight; 1 turns its tracker off.

    References
    ----------
    Chayti (2026), "Stochastic Compositional Optimization via Hybrid Momentum Frank-Wolfe",
    Algorithm 1 and Appendices K and L.
    """

    _kinds = frozenset({"composite"})

    # How the Jacobian is tracked, and whether the values are carried along by it.
    _tracker = "polyak"
    _extrapolates = False
    _clip: float | None = math.inf

    def __init__(
        self,
        *,
        batch_size: int = 16,
        schedule: str | None = None,
        tail_index: float = 2.0,
        step: Schedule | float | None = None,
        weight: Schedule | float | None = None,
        jacobian_weight: Schedule | float | None = None,
        value_weight: Schedule | float | None = None,
    ) -> None:
        self.batch_size = checks.count("batch_size", batch_size)
        self.schedule = schedule and checks.choice("schedule", schedule, ["convex", "nonconvex"])
        if not 1 < checks.number("tail_index", tail_index) <= 2:
            raise ValueError(f"tail_index must be above 1 and at most 2, got {tail_index}")
        self.tail_index = tail_index
        self.step = checks.optional(as_schedule, "step", step)
        self.weight = checks.optional(as_schedule, "weight", weight)
        self.jacobian_weight = checks.optional(as_schedule, "jacobian_weight", jacobian_weight)
        self.value_weight = checks.optional(as_schedule, "value_weight", value_weight)

    def missing(self, problem: Problem) -> str | None:
        composition = problem.structure.objective
        if not isinstance(composition, Composition):
            return "a Composite objective"
        return "a model without an intercept" if composition.inner.has_intercept else None

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        return certify_composite(checker, x)

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 3000, None

    def next_check(self, state: State) -> tuple[float, float]:
        return math.ceil(1.25 * state.oracle.iteration) + 5, math.inf

    def _schedules(self, is_convex: bool, horizon: float) -> tuple[Schedule, Schedule]:
        r = self.tail_index
        fading = r / (2 * r - 1)
        if is_convex:
            # The paper's offset grows without bound as r nears 1, or vanishes; it is kept finite.
            offset = math.ceil((4 * fading * (r - 1)) ** min(1 / (1 - fading), 100)) + 2
            return Decay(2, 2), Decay(1, offset, fading)
        polyak = (2 * r - 1) / (3 * r - 2), r / (3 * r - 2)
        powers = polyak if self._tracker == "polyak" else (fading, fading)
        step, weight = (
            Decay(horizon**-p, 1, 0) if horizon < math.inf else Decay(1, 1, p) for p in powers
        )
        return step, weight

    def init(self, oracle: Oracle, x: Point) -> State:
        composite = oracle.objective
        rows = self.batch_size * getattr(composite.inner, "rows_per_sample", 1)
        cost = 2 * rows if self._tracker == "storm" else rows
        horizon = max(min(oracle.max_iter, oracle.max_epochs * oracle.pass_size / cost), 1)
        is_known_convex = bool(composite.convex or composite.inner.convex)
        is_convex = self.schedule == "convex" if self.schedule else is_known_convex
        return _HybridState(self, oracle, x, *self._schedules(is_convex, horizon))


class _HybridState(State):
    """The two trackers, and the solver of the generalised LMO with its warm start."""

    _saved = declare(
        *("clip", "sizes", "value_weights", "estimator", "saddle"),
        *("previous", "values", "jacobian"),
        weights="jacobian_weights",
    )

    def __init__(
        self, method: Hybrid, oracle: Oracle, x: Point, step: Schedule, weight: Schedule
    ) -> None:
        super().__init__(oracle, x)
        self.sizes, self.clip, tracker = method.step or step, method._clip, method._tracker
        self.jacobian_weights = method.jacobian_weight or method.weight or weight
        self.value_weights = method.value_weight or method.weight or weight
        self.extrapolates = method._extrapolates
        self.jacobians = _Jacobians(oracle, tracker == "hessian")
        self.estimator: gradients.HeavyBall | gradients.OneSample | None = None
        if isinstance(oracle.objective.inner, SampledMap) and tracker != "exact":
            kind = gradients.HeavyBall if tracker == "polyak" else gradients.OneSample
            self.estimator = kind(weight=self._jacobian_weight)
            self.estimator.start(self.jacobians.as_oracle, x)
            self.estimator.samples_per_step = method.batch_size
        self.saddle = saddle_for(oracle)
        self.previous = x
        self.values: Array | float = 0.0
        self.jacobian: Point | None = None

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        if "value_weights" not in saved:  # such a run began with one weight for both trackers
            self.value_weights = self.jacobian_weights

    def _jacobian_weight(self, t: int) -> float:
        return self.jacobian_weights(t) if t else 1.0

    def _tracked_map(self) -> tuple[AffineMap, Array]:
        """Update the Jacobian's tracker; return a map with that slope, and the newest values."""
        oracle, x = self.oracle, cast(Array, self.x)
        if self.estimator is not None:
            estimate = self.estimator.estimate(self.jacobians.as_oracle, x)
            self.jacobian = self._clipped(estimate)
            return MatrixMap.through(x, 0.0, cast(Matrix, self.jacobian)), self.jacobians.values
        exact, fresh = exact_model(oracle, x)
        if oracle.objective.is_affine:
            oracle.counts["sample_gradients"] += 1
            return cast(AffineMap, exact.inner), fresh
        linear, weight = cast(MatrixMap, exact.inner), self._jacobian_weight(oracle.iteration)
        if weight < 1 and self.jacobian is not None:
            newest = cast(Point, linear.data.matrix)
            linear = MatrixMap.through(x, 0.0, (1 - weight) * self.jacobian + weight * newest)
        self.jacobian = cast(Point, linear.data.matrix)
        return linear, fresh

    def _model(self) -> Composition:
        """Update the trackers, and return the problem with their affine map."""
        composite: Composition = self.oracle.objective
        weight = self.value_weights(self.oracle.iteration) if self.oracle.iteration else 1.0
        linear, fresh = self._tracked_map()
        image, carried = linear.apply(self.x), self.values
        if self.extrapolates:
            carried = carried + image - linear.apply(self.previous)
        self.values = (1 - weight) * carried + weight * fresh
        return composite.of(linear.shifted(self.values - image))

    def _clipped(self, jacobian: Point) -> Point:
        if self.clip == math.inf:
            return jacobian
        entries = cast(SparseMatrix, jacobian).data if sparse.issparse(jacobian) else jacobian
        size = float(np.linalg.norm(cast(Array, entries)))
        self.clip = self.clip or 0.5 * size
        return jacobian * (self.clip / size) if size > self.clip else jacobian

    def step(self) -> None:
        size = min(self.sizes(self.oracle.iteration), 1.0)
        # The oracle's error may be a share of the gap that shrinks with the step.
        self.saddle.solve(self._model(), self.x, min(size, 0.01), 200)
        moved = self.x + size * (self.saddle.x - self.x)
        self.previous, self.x = self.x, self.oracle.problem.structure.compressed(moved)

    def certify(self, checker: Oracle) -> Certificate:
        """Return the generalised Frank-Wolfe gap, with the generalised LMO's error included."""
        (model, values), saddle, x = exact_model(checker, self.x), saddle_for(checker), self.x
        saddle.solve(model, x, 0.01, 500)
        fun = model.value_from(x, values) + checker.penalty(x)
        return certificate_of(checker, x, fun, saddle.bound)

    def info(self) -> dict[str, Any]:
        gap = self.saddle.fun - self.saddle.bound
        return {"oracle_gap": max(gap, 0.0)} if gap < math.inf else {}


class HybridTaylor(Hybrid):
    """`Hybrid`, with ``V (x - previous x)`` added to the tracked values before each update."""

    _extrapolates = True


class HybridSTORM(HybridTaylor):
    """`HybridTaylor`, with the tracked Jacobian first corrected by its change on one batch."""

    _tracker = "storm"


class HybridHessian(HybridTaylor):
    """`HybridSTORM`, with the change from a Hessian product at a uniform point of the last step."""

    _tracker = "hessian"


class CompositePlain(Hybrid):
    """A baseline that builds each step's model from one batch alone.

    The outer function turns the batch's noise into bias, so the method stalls.
    """

    def __init__(
        self,
        *,
        batch_size: int = 16,
        schedule: str | None = None,
        step: Schedule | float | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, schedule=schedule, step=step, weight=1.0)


class CompositeClipped(CompositePlain):
    """`CompositePlain`, with the Frobenius norm of each batch's Jacobian cut to `clip`.

    Chayti (2026) tunes the threshold for each task. The default is half the first batch's norm.
    """

    def __init__(
        self,
        *,
        batch_size: int = 16,
        schedule: str | None = None,
        step: Schedule | float | None = None,
        clip: float | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, schedule=schedule, step=step)
        self._clip = checks.optional(checks.positive, "clip", clip)

    def _identity(self) -> dict[str, object]:
        options = "name", "batch_size", "schedule", "tail_index", "step", "weight"
        return {name: getattr(self, name) for name in options} | {"clip": self._clip}


class CompositeBasic(CompositePlain):
    """Exact values and Jacobians, with steps ``2 / (k + 2)`` or, if nonconvex, ``1 / sqrt(k + 1)``.

    References
    ----------
    Vladarean, Doikov, Jaggi and Flammarion (2023), "Linearization Algorithms for Fully Composite
    Optimization".
    """

    _tracker = "exact"

    def __init__(
        self, *, schedule: str | None = None, step: Schedule | float | None = None
    ) -> None:
        super().__init__(schedule=schedule, step=step)

    def missing(self, problem: Problem) -> str | None:
        return super().missing(problem) or (
            "an end to the samples" if problem.structure.is_endless else None
        )

    def _schedules(self, is_convex: bool, horizon: float) -> tuple[Schedule, Schedule]:
        return Decay(2, 2) if is_convex else Decay(1, 1, 1 / 2), Decay(1, 1, 0)

"""Methods that track a sampled inner map and its Jacobian, and their baselines."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from condgrad import gradients
from condgrad._core.answers import checked_number
from condgrad._core.certificate import Certificate
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.sampler import Snapshot
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Matrix, Point
from condgrad.inner._affine import MatrixMap
from condgrad.inner._base import SampledMap
from condgrad.methods._base import State
from condgrad.methods._composite.corrective import (
    CompositeMethod,
    certify_composite,
    checked_jacobian,
    exact_model,
)
from condgrad.methods._composite.saddle import saddle_for
from condgrad.objectives._composite import Composition
from condgrad.steps._schedules import Decay, Schedule, as_schedule


class _Jacobians:
    """Stands in for the oracle before an estimator, so that it tracks the Jacobian."""

    def __init__(self, oracle: Oracle, uses_hessian: bool) -> None:
        self.oracle, self.inner, self.uses_hessian = oracle, oracle.objective.inner, uses_hessian
        self.rows_per_sample = getattr(self.inner, "rows_per_sample", 1)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.oracle, name)

    @property
    def sampler(self) -> "_Jacobians":
        """It stands in for the sampler too."""
        return self

    def snapshot(self, x: Point) -> Snapshot:
        return x, None

    def draw(self, size: int, x: Point = None) -> tuple[Any, int]:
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
            return at_x - self._sample(since[0], batch)[1]
        move = x - since[0]
        between = since[0] + rng.random() * move
        self.oracle.counts["hessian_products"] += batch[1] * self.rows_per_sample
        return checked_jacobian(self.inner.jacobian_change(between, move, self.draw(batch[1])[0]))

    def zero_gradient(self) -> int:
        return 0


class Hybrid(CompositeMethod):
    """Track the inner map's values and Jacobian, and step towards that model's generalised LMO.

    With r the tail index and K the horizon, the schedules are:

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
        Schedules of your own.

    References
    ----------
    Chayti, "Stochastic Compositional Optimization via Hybrid Momentum Frank-Wolfe", Algorithm 1
    and Appendices K and L.
    """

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
    ) -> None:
        self.batch_size = checks.count("batch_size", batch_size)
        self.schedule = schedule and checks.choice("schedule", schedule, ["convex", "nonconvex"])
        if not 1 < checks.number("tail_index", tail_index) <= 2:
            raise ValueError(f"tail_index must be above 1 and at most 2, got {tail_index}")
        self.tail_index = tail_index
        self.step = checks.optional(as_schedule, "step", step)
        self.weight = checks.optional(as_schedule, "weight", weight)

    def missing(self, problem: Problem) -> str | None:
        composition = problem.structure.objective
        has_intercept = isinstance(composition, Composition) and composition.inner.has_intercept
        return "a model without an intercept" if has_intercept else super().missing(problem)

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
        powers = (
            [(2 * r - 1) / (3 * r - 2), r / (3 * r - 2)]
            if self._tracker == "polyak"
            else [fading] * 2
        )
        step, weight = (
            Decay(horizon**-p, 1, 0) if horizon < math.inf else Decay(1, 1, p) for p in powers
        )
        return step, weight

    def init(self, oracle: Oracle, x: Point) -> State:
        return _HybridState(self, oracle, x)


class _HybridState(State):
    _saved = declare(
        "clip", "sizes", "weights", "estimator", "saddle", "previous", "values", "jacobian"
    )

    def __init__(self, method: Hybrid, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        composite = oracle.objective
        self.extrapolates, self.clip = method._extrapolates, method._clip
        self.jacobians = _Jacobians(oracle, method._tracker == "hessian")
        cost = (
            method.batch_size * self.jacobians.rows_per_sample * (1 + (method._tracker == "storm"))
        )
        horizon = max(min(oracle.max_iter, oracle.max_epochs * oracle.pass_size / cost), 1)
        is_convex = (
            method.schedule == "convex"
            if method.schedule
            else bool(composite.convex or composite.inner.convex)
        )
        step, weight = method._schedules(is_convex, horizon)
        self.sizes, self.weights = method.step or step, method.weight or weight
        self.estimator: Any = None
        if isinstance(composite.inner, SampledMap) and method._tracker != "exact":
            kind = gradients.HeavyBall if method._tracker == "polyak" else gradients.OneSample
            self.estimator = kind(weight=self._weight)
            self.estimator.start(self.jacobians, x)
            self.estimator.samples_per_step = method.batch_size
        self.saddle = saddle_for(oracle, composite, True)
        self.previous = x
        self.values: Any = 0.0
        self.jacobian: Any = None

    def _weight(self, t: int) -> float:
        return self.weights(t) if t else 1.0

    def _model(self) -> Composition:
        """Update the trackers, and return the problem with their affine map."""
        oracle, x, composite = self.oracle, self.x, self.oracle.objective
        weight, carried = self._weight(oracle.iteration), self.values
        if self.estimator is not None:
            self.jacobian = self._clipped(self.estimator.estimate(self.jacobians, x))
            fresh, linear = self.jacobians.values, MatrixMap.through(x, 0.0, self.jacobian)
        else:
            exact, fresh = exact_model(oracle, x)
            linear = exact.inner  # type: ignore[assignment]
            if not composite.is_affine and weight < 1:
                linear = MatrixMap.through(
                    x, 0.0, (1 - weight) * self.jacobian + weight * linear.data.matrix
                )
            self.jacobian = None if composite.is_affine else linear.data.matrix
            oracle.counts["sample_gradients"] += composite.is_affine
        image = linear.apply(x)
        if self.extrapolates:
            carried = carried + image - linear.apply(self.previous)
        self.values = (1 - weight) * carried + weight * fresh
        return composite.of(linear.shifted(self.values - image))  # type: ignore[no-any-return]

    def _clipped(self, jacobian: Matrix) -> Matrix:
        if self.clip == math.inf:
            return jacobian
        size = float(np.linalg.norm(jacobian.data if sparse.issparse(jacobian) else jacobian))
        self.clip = self.clip or 0.5 * size
        return jacobian * (self.clip / size) if size > self.clip else jacobian

    def step(self) -> None:
        size = min(self.sizes(self.oracle.iteration), 1.0)
        # The oracle's error may be a share of the gap that shrinks with the step.
        self.saddle.solve(self._model(), self.x, min(size, 0.01), 200)
        moved = self.x + size * (self.saddle.x - self.x)
        self.previous, self.x = self.x, self.oracle.problem.structure.compressed(moved)

    def certify(self, checker: Oracle) -> Certificate:
        return certify_composite(checker, self.x, 500)

    def info(self) -> dict[str, Any]:
        gap = self.saddle.fun - self.saddle.bound
        return {"oracle_gap": max(gap, 0.0)} if gap < math.inf else {}


class HybridTaylor(Hybrid):
    """The values are first carried to the new point by the tracked Jacobian."""

    _extrapolates = True


class HybridSTORM(HybridTaylor):
    """The Jacobian is carried along by its change on one batch."""

    _tracker = "storm"


class HybridHessian(HybridTaylor):
    """The Jacobian is carried along by a Hessian product at a uniform point of the last step."""

    _tracker = "hessian"


class CompositePlain(Hybrid):
    """Each batch on its own. The outer function turns its noise into bias, so the method stalls."""

    def __init__(
        self,
        *,
        batch_size: int = 16,
        schedule: str | None = None,
        step: Schedule | float | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, schedule=schedule, step=step, weight=1.0)


class CompositeClipped(CompositePlain):
    """The same, with the Jacobian's Frobenius norm cut to `clip`; by default half the first one."""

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
    Vladarean, Doikov, Jaggi and Flammarion, "Linearization Algorithms for Fully Composite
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

"""The adaptive Lipschitz-free step."""

import math
from typing import Any

import numpy as np

from condgrad._core.compiled import Sizes
from condgrad._core.oracle import Oracle
from condgrad._kernels import alfcg
from condgrad._points.algebra import inner
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.steps._base import Segment, StepRule

_VARIANTS = [None, "mvr1", "mvr2"]


class ALFCG(StepRule):
    """The short step for a curvature L that grows with the movement so far. It needs no values.

    With ``S`` the sum of the earlier ``(L |dx| / unit)^2``, ``L = curvature * sqrt(1 + S)``.
    The momentum variants derive the estimator's weight from the same sum, and raise L by it.

    Two defaults differ from the paper's. Its ``curvature`` (rho) of 1e-5 hardly grows, so every
    step is 1 and the iterate jumps between vertices. And its ``unit`` of 1 makes the run depend on
    the objective's scale. Giving `curvature` restores the paper's rule exactly.

    Parameters
    ----------
    curvature : float, optional
        By default it is measured along the first direction, from two gradients; `unit` is then
        the norm of the first gradient.
    momentum : {None, "mvr1", "mvr2"}
        "mvr1" goes with `gradients.HeavyBall`, and "mvr2" with `gradients.OneSample`.
    noise : float, default 100
        The paper's beta, which is added to every term of the sum for the weight.

    References
    ----------
    Yuan, "Adaptive Lipschitz-Free Conditional Gradient Methods for Stochastic Composite Nonconvex
    Optimization", Algorithm 1.
    """

    _saved = declare(ledger="_ledger")

    def __init__(
        self, *, curvature: float | None = None, momentum: str | None = None, noise: float = 100.0
    ) -> None:
        self.curvature = checks.optional(checks.positive, "curvature", curvature)
        self.momentum = momentum and checks.choice("momentum", momentum, ["mvr1", "mvr2"])
        self.noise = checks.nonnegative("noise", noise)
        self._probe_size = 0

    def pair_with(self, estimator: Any) -> None:
        if estimator.samples_per_step:
            self._probe_size = max(estimator.samples_per_step, 256)
        if self.momentum:
            if not estimator.has_momentum:
                raise ValueError(f"{self} sets a momentum weight, which {estimator} does not have")
            estimator.weight = self._weight

    def _weight(self, t: int) -> float:
        return float(self._ledger[alfcg.WEIGHT])

    def start(self, oracle: Oracle, x: Point) -> None:
        base, unit = (self.curvature, 1.0) if self.curvature else self._probe(oracle, x)
        self._ledger = ledger = np.zeros(alfcg.SIZE)
        ledger[[alfcg.BASE, alfcg.CURVATURE, alfcg.UNIT]] = base, base, unit
        ledger[alfcg.NOISE], ledger[alfcg.VARIANT] = self.noise, _VARIANTS.index(self.momentum)
        ledger[alfcg.WEIGHT] = 1.0

    def _probe(self, oracle: Oracle, x: Point) -> tuple[float, float]:
        """Return the curvature along the first direction, and the norm of the first gradient."""
        batch = oracle.draw(self._probe_size, x) if self._probe_size else None
        gradient = oracle.gradient(x) if batch is None else oracle.batch_gradient(x, batch)
        segment = Segment.towards(oracle, x, gradient, oracle.lmo(gradient))
        length, steepness = segment.squared_length, math.sqrt(inner(gradient, gradient))
        if length == 0 or steepness == 0:
            return 1.0, 1.0
        reach = 1e-5
        near = segment.point(reach)
        if batch is None:
            change = oracle.gradient(near) - gradient
        else:
            fresh = oracle.batch_gradient(near, batch)
            change = oracle.sampler.gradient_change(
                oracle.sampler.snapshot(x), near, batch, fresh, oracle.rng
            )
        bend = abs(inner(change, segment.direction)) / reach
        # Where the objective is flat or concave, take the curvature that makes the first step 1.
        return (max(bend, segment.descent) / length) or steepness / math.sqrt(length), steepness

    def size(self, oracle: Oracle, segment: Segment) -> float:
        size = segment.quadratic_minimiser(self._ledger[alfcg.CURVATURE])
        alfcg.record(self._ledger, size * size * segment.squared_length)
        return size

    def _compiled_form(self) -> Sizes:
        return Sizes(None, self._ledger, bool(self.momentum))

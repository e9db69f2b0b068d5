"""The adaptive Lipschitz-free step."""

import math

import numpy as np

from condgrad._core import Oracle
from condgrad._core.part import Sizes
from condgrad._kernels import alfcg
from condgrad._support import checks
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.steps._base import PairedEstimator, Segment, StepRule
from condgrad.steps._probe import Probe, probe

_VARIANTS = [None, "mvr1", "mvr2"]
_LEAST_PROBE = 256  # samples


class ALFCG(StepRule):
    """The short step for a curvature L that grows with the movement so far.

    Use it when no Lipschitz constant is known and a line search is too dear or, with sampled
    gradients, impossible. It needs no function values. The size is
    ``min(1, descent / (L |direction|^2))``, where ``L = rho * sqrt(1 + S)`` and S is the sum of
    the earlier ``(L |dx| / unit)^2``. The momentum variants derive the estimator's weight from the
    same sum, and raise L as that weight falls.

    The paper has ``rho = 1e-5`` and ``unit = 1``. Then L hardly grows, every step is 1, and the
    run depends on the objective's scale. So by default both are measured from two gradients along
    the first direction, which has length D, slope s and curvature c (taken as at least ``s / D``).
    Giving `curvature` restores the paper's rule exactly.

    With exact gradients, or on an objective that is known to be nonconvex, rho is c and the unit
    is the gradient's norm: one step too long could there raise L for good. Otherwise c tends to
    overstate the later curvature, and a run of a few passes would hardly move. Then rho is
    ``max(sqrt(c s / D), c / 8)``, times 0.5 for "mvr1", 1.5 for "mvr2" and 2 with `forgetting`,
    and the unit is ``2 s``, or ``4 s`` for "mvr2".

    Parameters
    ----------
    curvature : float, optional
        The paper's rho.
    momentum : {None, "mvr1", "mvr2"}
        "mvr1" goes with `gradients.HeavyBall`, and "mvr2" with `gradients.OneSample`.
    noise : float, default 100
        The paper's beta, which is added to every term of the sum for the weight. Unless
        `curvature` is given it is a percentage of ``unit^2``, since at its full size the estimate
        lags far behind the iterate.
    forgetting : float, optional
        For `gradients.SPIDER` or `gradients.SARAH`, in place of `momentum`. The newest batch's
        gradient is blended in with the weight ``forgetting * rho * |dx| / s``, so that the error
        of long steps does not last until the next full gradient. The paper has none. With
        `curvature`, s is 1. Unless it is given `curvature`, the method "alfcg-fs" sets this to 2
        and takes batches of a quarter of the paper's ``sqrt(n)`` samples, but not below 8.

    References
    ----------
    Yuan (2026), "Adaptive Lipschitz-Free Conditional Gradient Methods for Stochastic Composite
    Nonconvex Optimization", Algorithm 1.
    """

    _saved = declare(ledger="_ledger")

    def __init__(
        self,
        *,
        curvature: float | None = None,
        momentum: str | None = None,
        noise: float = 100.0,
        forgetting: float | None = None,
    ) -> None:
        self.curvature = checks.optional(checks.positive, "curvature", curvature)
        self.momentum = momentum and checks.choice("momentum", momentum, ["mvr1", "mvr2"])
        self.noise = checks.nonnegative("noise", noise)
        self.forgetting = checks.optional(checks.nonnegative, "forgetting", forgetting)
        if self.momentum and self.forgetting:
            raise ValueError("momentum and forgetting both set the estimator's weight; give one")
        self._probe_size = 0

    @property
    def _sets_weight(self) -> bool:
        return bool(self.momentum or self.forgetting)

    def pair_with(self, estimator: PairedEstimator) -> None:
        if estimator.samples_per_step:
            self._probe_size = max(estimator.samples_per_step, _LEAST_PROBE)
        if self._sets_weight:
            if not estimator.has_momentum:
                raise ValueError(f"{self} sets a momentum weight, which {estimator} does not have")
            estimator.weight = self._weight

    def _weight(self, t: int) -> float:
        return float(self._ledger[alfcg.WEIGHT])

    def start(self, oracle: Oracle, x: Point) -> None:
        found = None if self.curvature else probe(oracle, x, self._probe_size)
        is_cautious = oracle.problem.structure.objective.convex is False or not self._probe_size
        self._ledger = first_ledger(self, found, is_cautious=is_cautious)

    def size(self, oracle: Oracle, segment: Segment) -> float:
        size = segment.quadratic_minimiser(self._ledger[alfcg.CURVATURE])
        alfcg.record(self._ledger, size * size * segment.squared_length)
        return size

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        if len(self._ledger) == alfcg.FORGETTING:  # a run that began without that entry
            self._ledger = np.append(self._ledger, 0.0)
            if not self.momentum:
                self._ledger[alfcg.WEIGHT] = 0.0

    def _compiled_form(self) -> Sizes:
        return Sizes(None, self._ledger, self._sets_weight)


def first_ledger(rule: ALFCG, found: Probe | None, *, is_cautious: bool) -> Array:
    """Return a rule's accumulator before the first step, given what a probe has found."""
    if rule.curvature:
        rho, slope, unit, noise = rule.curvature, 1.0, 1.0, rule.noise
    else:
        found = found or Probe(1.0, 1.0, 1.0, 1.0)
        rho, unit = _scales(rule, found, is_cautious)
        slope, noise = found.slope, rule.noise / 100
    ledger = np.zeros(alfcg.SIZE)
    ledger[[alfcg.BASE, alfcg.CURVATURE, alfcg.UNIT]] = rho, rho, unit
    ledger[alfcg.NOISE], ledger[alfcg.VARIANT] = noise, _VARIANTS.index(rule.momentum)
    ledger[alfcg.WEIGHT] = 1.0
    ledger[alfcg.FORGETTING] = (rule.forgetting or 0.0) * rho / slope
    return ledger


def _scales(rule: ALFCG, found: Probe, is_cautious: bool) -> tuple[float, float]:
    """Return the default rho and unit."""
    length, slope, overshoot, gradient_norm = found
    if is_cautious:
        return overshoot * slope / length, gradient_norm or slope
    rho = max(math.sqrt(overshoot), overshoot / 8) * slope / length
    # The factors offset how fast each variant's L grows.
    if rule.momentum:
        return (rho / 2, 2 * slope) if rule.momentum == "mvr1" else (1.5 * rho, 4 * slope)
    return (2 * rho if rule.forgetting else rho), 2 * slope

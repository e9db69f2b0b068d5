"""Taking up a stored run, of whose claims only those count that can be proved again."""

import math

from condgrad._core import Certificate, Oracle
from condgrad._core.method import forget_bounds
from condgrad._engines.base import Engine
from condgrad._persist.checkpoint import Checkpoint
from condgrad._points import published
from condgrad._run.monitor import Log
from condgrad._run.stepper import Stepper
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Saved
from condgrad._support.types import Array
from condgrad.objectives._base import load_drawn
from condgrad.sets._base import quick_violation

_RECORDS = "latest", "best", "tightest", "closest", "highest"
# The relative difference that another machine's rounding can make to a value, and to a gap.
_SAME_VALUE, _SAME_GAP = 1e-9, 1e-6


def resume(stepper: Stepper, log: Log, checkpoint: Checkpoint, saved: Saved) -> bool:
    """Take up a saved run, and tell whether its state fits today's algorithm.

    If it does not, the method starts anew from the stored point, and an engine also takes over
    the multipliers.
    """
    oracle, method = stepper.oracle, stepper.method
    with checkpoint.reading():
        load_drawn(oracle.objective, saved["drawn"])
    proofs = _Proofs(stepper, checkpoint, log.history().gap)
    for name in _RECORDS:
        if stored := getattr(log, name):
            setattr(log, name, proofs.again(stored))
    oracle.has_own_start = False
    if is_same := bool(saved["algorithm"] == method.version):
        stepper.begin()
    with checkpoint.reading():
        if is_same and isinstance(stepper.state, Engine):
            is_same = stepper.state.wrote(saved["state"])
        if is_same:
            stepper.state.load_state(saved["state"])
        oracle.load_state(saved["oracle"])
        stepper.checker.load_state(saved["checker"])
    if not is_same:
        oracle.has_own_start = True
        stepper.state = method.init(oracle, saved["point"])
        if isinstance(stepper.state, Engine):
            with checkpoint.reading():
                stepper.state.inherit(saved["state"])
    elif proofs.is_doubted:
        counts = dict(oracle.counts)
        forget_bounds(stepper.state)
        oracle.counts.update(counts)  # as in an unbroken run
    oracle.has_own_start = saved["has_own_start"]
    if is_same and proofs.is_by_tangent:  # the state may hold a gradient and a vertex
        proofs.again(stepper.state.certify(proofs.probe()))
    elif is_same and proofs.is_doubted and log.latest.x is stepper.state.x:
        log.latest = stepper.state.certify(proofs.probe())
    return is_same


class _Proofs:
    """Checks stored certificates on the problem that is given now.

    A tangent's bound is cheap to prove again, and a problem on which it differs is another one.
    Any other bound may rest on much earlier work. It stands if the problem is all data and has
    the same bits, and is otherwise replaced by what the point itself proves.
    """

    def __init__(self, stepper: Stepper, checkpoint: Checkpoint, gaps: Array) -> None:
        self.stepper, self.checkpoint = stepper, checkpoint
        structure = stepper.problem.structure
        self.is_by_tangent = not (
            structure.constraints or structure.is_composite or structure.is_submodular
        )
        self.is_doubted = structure.has_code or not checkpoint.has_same_bits
        self.first_gap = next((gap for gap in gaps if gap < math.inf), 0.0)
        self.known: dict[int, tuple[Certificate, Certificate]] = {}

    def probe(self) -> Oracle:
        """Return an oracle whose calls are not counted, since an unbroken run has none of them."""
        probe = self.stepper.probe()
        probe.counts = probe.sampler.counts = dict(probe.counts)
        probe.tol, probe.iteration = self.stepper.budget.tol, self.stepper.oracle.iteration
        return probe

    def again(self, stored: Certificate) -> Certificate:
        """Return what can be claimed of a stored point, or raise if it is another problem's."""
        if id(stored) not in self.known:
            try:
                self.known[id(stored)] = stored, self._checked(stored)
            except OracleError:  # the point is outside this problem's set, or its domain
                raise self.checkpoint.foreign("problem") from None
        return self.known[id(stored)][1]

    def _checked(self, stored: Certificate) -> Certificate:
        probe, x = self.probe(), stored.x
        structure = probe.problem.structure
        fresh = self.stepper.method.certify_point(probe, x)
        # A value of zero is all rounding, which another machine does not repeat.
        share = max(_SAME_VALUE, 32 * structure.epsilon)
        rounding = share * abs(fresh.fun) + 1e-12 * self.first_gap
        fun, slack = fresh.fun, 0.0
        if stored.intercept is not None:  # which may not have been the best one
            fun, slack = probe.value(x) + probe.penalty(x), stored.gap
        if not abs(fun - stored.fun) <= rounding + slack:
            raise self.checkpoint.foreign("problem")
        if probe.linear.is_own and quick_violation(structure.domain, published(x)) > _SAME_GAP:
            raise self.checkpoint.foreign("problem")
        if not self.is_by_tangent:
            return fresh if self.is_doubted else stored
        if fresh.gap <= (1 + _SAME_GAP) * stored.gap + 1e-3 * rounding:
            return stored if (stored.bound is None) == (fresh.bound is None) else fresh
        is_exact = not (probe.linear.lanczos or probe.linear.error or stored.estimated)
        if is_exact and fresh.gap > 1.01 * stored.gap + 1e3 * rounding:
            raise self.checkpoint.foreign("problem")
        return fresh if self.is_doubted else stored

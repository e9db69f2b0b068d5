"""The default schedule of the one-sample method."""

from condgrad._core import Oracle
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Point
from condgrad.steps._probe import probe
from condgrad.steps._schedules import Decay, Matched

_LEAST_PROBE = 64  # samples


class Tempered(Matched):
    """`Matched` for `gradients.OneSample`, with a gentler start on a convex finite sum.

    The paper's first steps, ``1 / (t + 1)``, cross the whole set. On a large set that leaves an
    error in the estimate which the weight ``1 / t`` never forgets. With K the first segment's
    `Probe.overshoot` and ``m = max(2 K / 3, 1)``, the steps here are ``1 / (t + K)`` and the
    weights ``m / (t + m - 1)``. Both still fall as ``1 / t``. For K = 1 they are the paper's, as
    they are whenever `convexity` is given.
    """

    _saved = declare(overshoot="_overshoot")

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        self._overshoot, self._sets_weight = 1.0, False
        objective = oracle.problem.structure.objective
        # A stream's samples cannot be read again, so none are spent on a measurement.
        if self.convexity is not None or objective.convex is False or not objective.n_samples:
            return
        if found := probe(oracle, x, max(self._estimator.samples_per_step, _LEAST_PROBE)):
            self._overshoot = found.overshoot
        self.schedule = Decay(1, self._overshoot)
        self._sets_weight = self._estimator.weight is None
        self._set_weight()

    def _set_weight(self) -> None:
        if self._sets_weight:
            scale = max(2 * self._overshoot / 3, 1)
            self._estimator.weight = Decay(scale, scale - 1)

    def load_state(self, saved: Saved) -> None:
        # A record without the overshoot is of a run on the paper's schedule.
        super().load_state({"overshoot": 1.0} | saved)
        self._set_weight()

    def _identity(self) -> dict[str, object]:
        return {"kind": "Matched", "convexity": self.convexity, "horizon": self.horizon}

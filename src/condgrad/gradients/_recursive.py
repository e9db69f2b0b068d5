"""Estimators that update their last estimate with one batch."""

import math

from condgrad._core import Oracle
from condgrad._core.part import Update
from condgrad._core.sampler import Snapshot
from condgrad._support import checks
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Point
from condgrad.gradients._sampled import Sampled
from condgrad.steps._schedules import Decay, Schedule, as_schedule

_LEAST_FINE_BATCH = 8


class Recursive(Sampled):
    """The update ``(1 - w) * (estimate + change) + w * batch gradient``, with restarts.

    `change` estimates how the gradient has moved since the last step; it is zero unless
    `_corrects`. At iteration `_restart_at` the estimate is computed anew.
    """

    _saved = declare(
        estimate="_estimate",
        previous="_previous",
        restart_at="_restart_at",
        usual_weight="_usual_weight",
    )

    weight: Schedule | None
    _usual_weight: Schedule
    _corrects = False
    _restart_at: float = math.inf

    def start(self, oracle: Oracle, x: Point) -> None:
        self._gradients_per_sample = 2 if self._corrects else 1
        super().start(oracle, x)
        self._estimate: Point = oracle.sampler.zero_gradient()
        self._previous: Snapshot | None = None

    @property
    def _weight(self) -> Schedule:
        return self.weight or self._usual_weight

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        raise NotImplementedError

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        if oracle.iteration >= self._restart_at:
            self._estimate = self._restart(oracle, x)
        else:
            weight, batch = self._weight(oracle.iteration), oracle.draw(self.samples_per_step, x)
            fresh = oracle.batch_gradient(x, batch)
            if not self._corrects or self._previous is None:
                self._estimate = (1 - weight) * self._estimate + weight * fresh
            else:
                change = oracle.sampler.gradient_change(self._previous, x, batch, fresh, oracle.rng)
                self._estimate = (1 - weight) * (self._estimate + change) + weight * fresh
        self._previous = oracle.sampler.snapshot(x)
        return self._estimate

    def _compiled_form(self) -> Update:
        size, cost = self.samples_per_step, self._gradients_per_sample
        return Update(size, cost, self._corrects, self._weight, self._restart_at, None)


def weights_of(estimator: Recursive) -> Schedule:
    """Return the weights that an estimator was given, or else those that go with its steps."""
    return estimator._weight


class Minibatch(Recursive):
    """The mean gradient over one batch.

    Its noise does not vanish, so neither does the error. Use it as a baseline, or when a rough
    answer is enough.

    Parameters
    ----------
    batch_size : int, optional
        By default the square root of the number of samples, or 64 for an expectation.

    References
    ----------
    Reddi, Sra, Poczos and Smola (2016), "Stochastic Frank-Wolfe Methods for Nonconvex
    Optimization".
    """

    weight, _usual_weight = None, Decay(1, 1, 0)


class _Momentum(Recursive):
    has_momentum = True

    def __init__(
        self, *, batch_size: int | None = None, weight: Schedule | float | None = None
    ) -> None:
        super().__init__(batch_size=batch_size)
        self.weight = checks.optional(as_schedule, "weight", weight)


class HeavyBall(_Momentum):
    """The running average ``(1 - w) * estimate + w * batch gradient``, also called SCG and EMA.

    It takes one gradient a sample and keeps no table, so it suits streams. The average lags
    behind the iterate, a bias that `OneSample` removes at twice the cost.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    weight : callable or float, optional
        By default ``4 / (t + 8)^(2/3)``; under a nonconvex `steps.Matched`, ``1 / sqrt(t + 1)``.

    References
    ----------
    Mokhtari, Hassani and Karbasi (2020), "Stochastic Conditional Gradient Methods: From Convex
    Minimization to Submodular Maximization".
    """

    _usual_weight = Decay(4, 8, 2 / 3)

    def matched_schedule(self, convexity: float, horizon: int | None) -> Schedule:
        if convexity:  # Theorems C.12 and C.14 of the boosting paper
            return Decay(2 / convexity, 9)
        self._usual_weight = Decay(1, 1, 1 / 2)
        return Decay(1, 2, 3 / 4)


class OneSample(_Momentum):
    """The unbiased ``(1 - w) * (estimate + change) + w * batch gradient``, also called STORM.

    Use it for streams, or for sums too large for a table. `change` is the difference of the
    gradients at the last two iterates on one and the same batch. If the law depends on x, it is a
    Hessian estimate at a uniform point between them, times the step; that needs a second batch,
    drawn at that point.

    On a convex finite sum the method "one-sample" starts more gently than the paper, whose first
    steps leave a lasting error in the estimate when the set is large. It measures K, the number
    of times that the first segment is longer than the best step along it, and takes the steps
    ``1 / (t + K)`` with the weights ``m / (t + m - 1)``, where ``m = max(2 K / 3, 1)``. Giving it
    ``convexity=1`` restores the paper's ``1 / (t + 1)`` and ``1 / t``.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`; 1 is enough for convergence.
    weight : callable or float, optional
        By default ``1 / t``; under a nonconvex `steps.Matched`, ``t^(-2/3)``.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe".
    """

    _corrects = True
    _usual_weight = Decay(1, 0)
    _restart_at = 0.0

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        self._restart_at = math.inf
        return oracle.batch_gradient(x, oracle.draw(self.samples_per_step, x))

    def matched_schedule(self, convexity: float, horizon: int | None) -> Schedule:
        if convexity:
            return Decay(1 / convexity, 1)
        self._usual_weight = Decay(1, 0, 2 / 3)
        return Decay(horizon ** (-2 / 3), 1, 0) if horizon else Decay(1, 1, 2 / 3)


class _PathIntegral(Recursive):
    weight, _usual_weight = None, Decay(0, 1, 0)
    has_momentum = _corrects = True
    _restart_at = 0.0


class SPIDER(_PathIntegral):
    """Add a batch's change in gradient at each step, and start again from a full one at intervals.

    The update is ``estimate + batch gradient at x - batch gradient at the last iterate``. Its error
    grows with the squared lengths of the steps since the last restart, so it suits short steps on
    a nonconvex sum or stream.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    period : int, optional
        Steps between full gradients; by default the samples divided by `batch_size`. For an
        expectation it is `batch_size`, and ``period * batch_size`` samples stand in for them all.
    restart_size : int, optional
        Start again from a batch of this size instead, as two baselines of the ALFCG paper do.

    References
    ----------
    Yurtsever, Sra and Cevher (2019), "Conditional Gradient Methods via Stochastic Path-Integrated
    Differential Estimator".
    """

    _saved = declare(period="_period")

    def __init__(
        self,
        *,
        batch_size: int | None = None,
        period: int | None = None,
        restart_size: int | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size)
        self.restart_size = checks.optional(checks.count, "restart_size", restart_size)
        self.period = checks.optional(checks.count, "period", period)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        size, whole = self.samples_per_step, oracle.pass_size
        self._period = self.period or (self._n_samples or size**2) // size
        self.epochs_per_step += (self.restart_size or whole) / whole / self._period
        self.forgetting_rate = 1 / self._period

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        self._restart_at += self._period
        if self._n_samples and not self.restart_size:
            return oracle.gradient(x)
        size = self.restart_size or self._period * self.samples_per_step
        return oracle.batch_gradient(x, oracle.draw(size, x))


class FineSPIDER(SPIDER):
    """`SPIDER` whose default batch on a finite sum is a quarter as large, for more steps.

    Its error depends on the samples read for each unit of distance, not on how they are split
    into batches, while the iterate gains only one vertex a step.
    """

    _saved = declare(divisor="_divisor")

    _divisor = 4

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        # Not in `start`, after which the compiled loop sizes its buffers: those must also hold
        # the larger batches of a stored run that began without the divisor.
        if oracle.iteration == 0 and self._n_samples and self.batch_size is None:
            usual = self.samples_per_step
            self.samples_per_step = max(usual // self._divisor, min(usual, _LEAST_FINE_BATCH))
            self._period = self.period or self._n_samples // self.samples_per_step
        return super()._restart(oracle, x)

    def load_state(self, saved: Saved) -> None:
        super().load_state({"divisor": 1} | saved)

    def _identity(self) -> dict[str, object]:
        return {"kind": "SPIDER", "batch_size": self.batch_size, "period": self.period}


class SARAH(_PathIntegral):
    """Add a batch's change in gradient, or with a fixed probability take the full gradient.

    This is `SPIDER` with its restarts at random times. Use it on a finite sum, convex or not,
    when a table of gradients would be too large.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    probability : float, optional
        By default ``2 b / (n + 2 b)``, which spends as much on full gradients as on batches.

    References
    ----------
    Beznosikov, Dobre and Gidel (2024), "Sarah Frank-Wolfe: Methods for Constrained Optimization
    with Best Rates and Practical Features".
    """

    _needs_finite_sum = True

    def __init__(self, *, batch_size: int | None = None, probability: float | None = None) -> None:
        super().__init__(batch_size=batch_size)
        self.probability = checks.optional(checks.fraction, "probability", probability)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        usual = 2 * self.samples_per_step / (self._n_samples + 2 * self.samples_per_step)
        self.forgetting_rate = self.probability or usual
        self.epochs_per_step += self.forgetting_rate

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        self._restart_at += int(oracle.rng.geometric(self.forgetting_rate))
        return oracle.gradient(x)

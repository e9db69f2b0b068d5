"""Estimators that update their last estimate with one batch."""

import math
from typing import Any

from condgrad._core.compiled import Update
from condgrad._core.oracle import Oracle
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.gradients._sampled import Sampled
from condgrad.steps._schedules import Decay, Schedule, as_schedule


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
        self._previous: Any = None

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


class Minibatch(Recursive):
    """The mean gradient over one batch. Its noise does not vanish, so neither does the error.

    Parameters
    ----------
    batch_size : int, optional
        By default the square root of the number of samples, or 64 for an expectation.

    References
    ----------
    Reddi, Sra, Poczos and Smola, "Stochastic Frank-Wolfe Methods for Nonconvex Optimization".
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

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    weight : callable or float, optional
        By default ``4 / (t + 8)^(2/3)``; under a nonconvex `steps.Matched`, ``1 / sqrt(t + 1)``.

    References
    ----------
    Mokhtari, Hassani and Karbasi, "Stochastic Conditional Gradient Methods: From Convex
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

    `change` is the difference of the gradients at the last two iterates on one and the same
    batch. If the law depends on x, it is a Hessian estimate at a uniform point between them,
    times the step; that needs a second batch, drawn at that point.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`; 1 is enough for convergence.
    weight : callable or float, optional
        By default ``1 / t``; under a nonconvex `steps.Matched`, ``t^(-2/3)``.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi, "One Sample Stochastic Frank-Wolfe".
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
    _corrects = True
    _restart_at = 0.0


class SPIDER(_PathIntegral):
    """Add a batch's change in gradient at each step, and start again from a full one at intervals.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    period : int, optional
        Steps between full gradients; by default the samples divided by `batch_size`. For an
        expectation it is `batch_size`, and ``period * batch_size`` samples stand in for them all.

    References
    ----------
    Yurtsever, Sra and Cevher, "Conditional Gradient Methods via Stochastic Path-Integrated
    Differential Estimator".
    """

    _saved = declare(period="_period")

    def __init__(self, *, batch_size: int | None = None, period: int | None = None) -> None:
        super().__init__(batch_size=batch_size)
        self.period = checks.optional(checks.count, "period", period)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        self._period = (
            self.period or (self._n_samples or self.samples_per_step**2) // self.samples_per_step
        )
        self.epochs_per_step += 1 / self._period
        self.forgetting_rate = 1 / self._period

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        self._restart_at += self._period
        if self._n_samples:
            return oracle.gradient(x)
        return oracle.batch_gradient(x, oracle.draw(self._period * self.samples_per_step, x))


class SARAH(_PathIntegral):
    """As `SPIDER`, but each step takes the full gradient with a fixed probability.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    probability : float, optional
        By default ``2 b / (n + 2 b)``, which spends as much on full gradients as on batches.

    References
    ----------
    Beznosikov, Dobre and Gidel, "Sarah Frank-Wolfe: Methods for Constrained Optimization with
    Best Rates and Practical Features".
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

"""Step sizes that are fixed in advance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from condgrad._core import Oracle
from condgrad._core.part import Sizes
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.steps._base import PairedEstimator, Segment, StepRule

Schedule: TypeAlias = Callable[[int], float]


@dataclass(frozen=True)
class Decay:
    """The schedule ``min(1, scale / (t + offset)^power)``, for t from 0.

    Use it for the sizes of `OpenLoop`, or for an estimator's momentum weight.

    Parameters
    ----------
    scale : float, default 2
    offset : float, default 2
    power : float, default 1
    """

    scale: float = 2.0
    offset: float = 2.0
    power: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checks.nonnegative(name, value)

    def __call__(self, t: int) -> float:
        divisor = (t + self.offset) ** self.power
        return 1.0 if divisor <= self.scale else self.scale / divisor


@dataclass(frozen=True)
class Delayed:
    """A schedule that is held at its first value until `delay`."""

    schedule: Schedule
    delay: int

    def __call__(self, t: int) -> float:
        return self.schedule(max(t - self.delay, 0))


def tabulate(schedule: Schedule, first: int, count: int) -> Array:
    """Return a schedule's values at `count` iterations in a row, cut to at most 1."""
    if type(schedule) is not Decay:
        values = np.minimum([schedule(t) for t in range(first, first + count)], 1.0)
        if not (is_valid := values >= 0).all():
            raise _bad_schedule(values[is_valid.argmin()], first + int(is_valid.argmin()))
        return values
    if schedule.power == 0:
        return np.full(count, schedule(0))
    divisors = (np.arange(first, first + count, dtype=float) + schedule.offset) ** schedule.power
    return schedule.scale / np.maximum(divisors, schedule.scale or 1.0)


def checked_size(schedule: Schedule, iteration: int) -> float:
    """Return a schedule's value, or raise if that is negative or NaN."""
    if not (size := schedule(iteration)) >= 0:
        raise _bad_schedule(size, iteration)
    return size


def _bad_schedule(value: float, iteration: int) -> ValueError:
    return ValueError(f"the schedule returned {value} at iteration {iteration}")


def as_schedule(name: str, schedule: Schedule | float) -> Schedule:
    """Return a schedule for a function of the iteration, or for a constant."""
    return schedule if callable(schedule) else Decay(checks.fraction(name, schedule), 1.0, 0.0)


class OpenLoop(StepRule):
    """A step size that depends on the iteration alone.

    It costs nothing and needs no constants, so it suits any gradient estimate. With exact
    gradients the default brings a smooth convex objective's error down as ``1 / t``.

    Parameters
    ----------
    schedule : callable or float, default ``2 / (t + 2)``
        A `Decay`, any function of the iteration t = 0, 1, ..., or a constant.

    References
    ----------
    Jaggi (2013), "Revisiting Frank-Wolfe: Projection-Free Sparse Convex Optimization".
    """

    is_schedule = True

    def __init__(self, schedule: Schedule | float = Decay()) -> None:
        self.schedule = as_schedule("schedule", schedule)

    def size(self, oracle: Oracle, segment: Segment) -> float:
        return min(checked_size(self.schedule, oracle.iteration), segment.longest)

    def _compiled_form(self) -> Sizes:
        return Sizes(self.schedule, np.zeros(0), False)


class Matched(OpenLoop):
    """The schedule under which the estimator is proved to converge.

    Use it to run an estimator as its theory prescribes. With r the estimator's `forgetting_rate`
    and c the `convexity`, the sizes are:

    ==========  =============================  ==================================================
    Objective   Any time                       Horizon T
    ==========  =============================  ==================================================
    c > 0       ``2 / (c (t + max(2, 4/r)))``  ``r / (2 c)`` up to T/2, then as for any time
    c = 0       ``1 / sqrt(t + 1)``            ``1 / sqrt(T)``
    ==========  =============================  ==================================================

    Exact gradients have offset 2, and ``T + 1`` for T. `gradients.HeavyBall` has
    ``2 / (c (t + 9))`` and ``(t + 2)^(-3/4)``. `gradients.OneSample` has ``1 / (c (t + 1))`` and
    ``T^(-2/3)``. Sizes above 1 are cut to 1.

    Parameters
    ----------
    convexity : float, optional
        1 for a convex objective, between 0 and 1 for a quasar-convex one, and 0 for a nonconvex
        one. By default 1, unless the objective is known to be nonconvex.
    horizon : int or "budget", optional
        The number of steps, for the fixed-horizon schedules; "budget" takes it from the run's
        `max_iter` or `max_epochs`. By default the any-time schedules apply.

    References
    ----------
    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", Theorems 4.1 to 4.7, B.6, B.13, C.12 and C.14.
    """

    _saved = declare("schedule")

    def __init__(self, *, convexity: float | None = None, horizon: int | str | None = None) -> None:
        self.convexity = convexity and checks.fraction("convexity", convexity)
        is_count = horizon not in (None, "budget")
        self.horizon = checks.count("horizon", horizon) if is_count else horizon

    def pair_with(self, estimator: PairedEstimator) -> None:
        self._estimator = estimator

    def start(self, oracle: Oracle, x: Point) -> None:
        horizon = self.horizon
        if isinstance(horizon, str):
            steps = min(oracle.max_iter, oracle.max_epochs / self._estimator.epochs_per_step)
            horizon = math.ceil(steps) if steps < math.inf else None
        usual = float(oracle.problem.structure.objective.convex is not False)
        convexity = usual if self.convexity is None else self.convexity
        self.schedule = self._estimator.matched_schedule(convexity, horizon)

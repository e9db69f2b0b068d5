"""What an estimator must do, and the two that use all the data."""

from abc import ABC, abstractmethod
from typing import Any, cast

from condgrad._core import Oracle, Part, Problem
from condgrad._core.method import missing_full_gradient
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.steps._schedules import Decay, Delayed, Schedule, as_schedule


class Estimator(Part, ABC):
    """An estimate of the gradient along a run.

    To use an estimator of your own in `FrankWolfe`, subclass this and write `estimate`.

    Attributes
    ----------
    forgetting_rate : float
        The share of its error that the estimator sheds in a step, which `steps.Matched` reads
        after `start`. It is the lesser of rho_1 and rho_2 in Table 2 of Nandhan, Khademi and
        Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained Nonconvex
        Optimization".
    samples_per_step : int
        The size of its batches once it has started; 0 if it draws none.
    epochs_per_step : float
        What a step costs on average, from which a budget in epochs gives a horizon.
    has_momentum : bool
        Whether a step rule may set its ``weight``, as `steps.ALFCG` does.
    measures_in_predictions : bool
        Whether `directions.Boosted` should measure a step by the change in a model's predictions.
    """

    _saved = declare("forgetting_rate")

    forgetting_rate = 1.0
    epochs_per_step = 1.0
    samples_per_step = 0
    has_momentum = measures_in_predictions = False

    @abstractmethod
    def estimate(self, oracle: Oracle, x: Point) -> Point:
        """Return the estimate at `x`. It is called once for each iteration, in order."""

    def matched_schedule(self, convexity: float, horizon: int | None) -> Schedule:
        """Return the step sizes that suit this estimator; see `steps.Matched`."""
        if convexity == 0:
            return Decay(horizon**-0.5, 1, 0) if horizon else Decay(1, 1, 1 / 2)
        decay = Decay(2 / convexity, max(2, 4 / self.forgetting_rate))
        if horizon is None:
            return decay
        return Delayed(decay, horizon // 2 if horizon > 2 / self.forgetting_rate else horizon)


class _FullPass(Estimator):
    def missing(self, problem: Problem) -> str | None:
        return missing_full_gradient(problem)


class Exact(_FullPass):
    """The gradient itself, at one pass over the data a step. Line searches need this one."""

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        return oracle.gradient(x)

    def matched_schedule(self, convexity: float, horizon: int | None) -> Schedule:
        if convexity:
            return Decay(2 / convexity, 2)
        return super().matched_schedule(0, horizon and horizon + 1)


class Averaged(_FullPass):
    """A running average of exact gradients: ``(1 - weight) * average + weight * gradient``.

    Averaging damps the zigzag between vertices, at the price of lagging behind the iterate.

    Parameters
    ----------
    weight : callable or float, default 0.1
        The newest gradient's weight. The first gradient has weight 1.

    References
    ----------
    Li, Sadeghi and Giannakis (2021), "Heavy Ball Momentum for Conditional Gradient".
    """

    _saved = declare(average="_average")

    def __init__(self, *, weight: Schedule | float = 0.1) -> None:
        self.weight = as_schedule("weight", weight)
        self._average: Point | float = 0.0

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        weight = self.weight(oracle.iteration) if oracle.iteration else 1.0
        average: Point = (1 - weight) * self._average + weight * oracle.gradient(x)
        self._average = average
        return average


class StandIn:
    """Stands in for the oracle and its sampler, so that an estimator tracks another quantity."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.sampler, self.as_oracle = oracle, self, cast(Oracle, self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.oracle, name)

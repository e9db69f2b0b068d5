"""The general path of a method made of parts."""

import math
from typing import Any, cast

import numpy as np

from condgrad._core import LinearisedState, State
from condgrad._core.oracle import Oracle, WaryOracle
from condgrad._support.own import copied
from condgrad._support.resumable import declare
from condgrad._support.types import AnyPoint, Point
from condgrad.directions import Direction, Plain
from condgrad.gradients import Estimator
from condgrad.steps import StepRule


def refit_intercept(oracle: Oracle, x: Point) -> None:
    """Make the best intercept at `x` the one that batches use."""
    oracle.value(x)
    oracle.sampler.intercept = oracle.evaluate(x).intercept


def _leaving_x(estimator: Estimator, oracle: Oracle, x: Point) -> Point:
    """Return an estimate, and undo what the estimator has written to the iterate."""
    before = copied(x)
    gradient = copied(estimator.estimate(oracle, x))
    if isinstance(x, np.ndarray):
        x[...] = before
    return gradient


class EstimatedState(State[AnyPoint]):
    """Estimate the gradient, ask the LMO, and move."""

    _saved = declare("estimator", "direction", "rule", "refit_at")

    def __init__(
        self,
        oracle: Oracle,
        x: AnyPoint,
        estimator: Estimator,
        direction: Direction,
        rule: StepRule,
    ) -> None:
        super().__init__(oracle, x)
        self.estimator, self.direction, self.rule = estimator, direction, rule
        self.refit_at = 1.0 if getattr(oracle.problem.objective, "intercept", False) else math.inf

    def refit_intercept(self) -> None:
        """Batches cannot minimise over an intercept, so a full pass does it once an epoch."""
        if self.oracle.epochs >= self.refit_at:
            refit_intercept(self.oracle, self.x)
            self.refit_at = self.oracle.epochs + 1

    def step(self) -> None:
        oracle = self.oracle
        if self.refit_at < math.inf:
            self.refit_intercept()
        if isinstance(oracle, WaryOracle):
            gradient = _leaving_x(self.estimator, oracle, self.x)
        else:
            gradient = self.estimator.estimate(oracle, self.x)
        self.x = cast(AnyPoint, self.direction.next_point(oracle, self.x, gradient, self.rule))
        self.has_news, self.direction.has_news = self.direction.has_news, False

    def info(self) -> dict[str, Any]:
        return self.estimator.info() | self.direction.info() | self.rule.info()


class ExactState(EstimatedState[Point], LinearisedState[Point]):
    """A run on exact gradients, which are computed on arrival so that checks can share them."""

    def step(self) -> None:
        oracle, direction = self.oracle, self.direction
        if type(direction) is Plain:
            x = direction.move(oracle, self.x, self.gradient, self.vertex, self.rule)
        else:  # which asks for the vertex itself
            oracle.known_vertex = self.gradient, self.vertex
            x = direction.next_point(oracle, self.x, self.gradient, self.rule)
            oracle.known_vertex = None
        self.move_to(x)


class DrawingState(EstimatedState[Point]):
    """A run that keeps a uniformly drawn iterate as its answer."""

    _saved = declare("lottery")

    def __init__(
        self, oracle: Oracle, x: Point, estimator: Estimator, direction: Direction, rule: StepRule
    ) -> None:
        super().__init__(oracle, x, estimator, direction, rule)
        self.lottery = oracle.rng.spawn(1)[0]

    def step(self) -> None:
        if self.lottery.random() * (self.oracle.iteration + 1) < 1:
            self.answer = self.x
        super().step()

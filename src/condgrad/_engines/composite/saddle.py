"""What the engines for a composite share: a point, and a minorant of the outer function.

A minorant of the inner map is smooth, so its Frank-Wolfe gap gives a lower bound, in whatever way
the minorant was found.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from condgrad._core import Oracle, Status
from condgrad._core.certificate import Certificate, frank_wolfe_gap
from condgrad._engines.base import SelfChecking
from condgrad._support import clock
from condgrad._support.errors import UnboundedSetError
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Array, Point
from condgrad.objectives._composite import Composition


class Saddle(Resumable, ABC):
    """The best point so far with its value `fun`, and a `bound` on the linearised problem there."""

    _saved = declare("x", "fun", "bound", "intercept", "is_stuck")

    mark: ClassVar[str]  # as for an engine
    x: Point
    fun = math.inf
    bound = -math.inf
    intercept: float | None = None
    ray: Array | None = None  # along which the objective falls without end
    is_stuck = False

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle

    @abstractmethod
    def pose(self, composite: Composition, x: Point) -> None:
        """Turn to a problem, from what was learnt on the last one; the first starts at `x`."""

    @abstractmethod
    def step(self) -> bool:
        """Work on, and tell whether `fun` and `bound` have been renewed."""

    def wrote(self, saved: Saved) -> bool:
        """Tell whether a stored state is one of this solver's."""
        return self.mark in saved

    def forget_bounds(self) -> None:
        """Drop the bound, which the next steps will prove again."""
        self.bound, self.is_stuck = -math.inf, False

    def solve(self, composite: Composition, x: Point, tol: float, most_steps: int) -> None:
        """Work until the gap is a share `tol` of the decrease from `x`, or lost in rounding."""
        self.pose(composite, x)
        here = None
        for _ in range(most_steps):
            if not self.step():
                continue
            gap = self.fun - self.bound
            if self.is_stuck or gap <= 1e-10 * abs(self.fun) or clock.wants_haste():
                return
            if here is None:
                values = composite.inner.at(x).values
                here = composite.value_from(x, values) + self.oracle.penalty(x)
            if gap <= tol * (here - self.bound):
                return


def certificate_of(
    oracle: Oracle, x: Point, fun: float, bound: float, intercept: float | None = None
) -> Certificate:
    structure, gap = oracle.problem.structure, max(fun - bound, 0.0)
    proved = fun - gap if structure.objective.convex and not structure.is_estimated else None
    return Certificate(x, fun, gap, proved, 0.0, intercept, structure.is_estimated)


def certify_by_one_minorant(saddle: Saddle, x: Point) -> Certificate:
    """Check a point by the minorant that a fresh solver begins with."""
    checker = saddle.oracle
    try:
        saddle.pose(checker.objective, x)
    except UnboundedSetError:
        return Certificate(x, checker.value(x) + checker.penalty(x), math.inf, None)
    return certificate_of(checker, x, saddle.fun, saddle.bound, saddle.intercept)


class SaddleEngine(SelfChecking[Point]):
    """One of those solvers, at work on the problem itself."""

    _saved = declare("saddle")

    def __init__(self, oracle: Oracle, x: Point, saddle: Saddle) -> None:
        super().__init__(oracle, x)
        self.saddle = saddle
        saddle.pose(oracle.objective, x)

    def wrote(self, saved: Saved) -> bool:
        return self.saddle.wrote(saved["saddle"])

    def step(self) -> None:
        self.has_news = self.saddle.step()
        self.x, self.ending = self.saddle.x, Status.STALLED if self.saddle.is_stuck else None

    def _forget_bounds(self) -> None:
        self.saddle.forget_bounds()
        self.ending, self.has_news = None, False

    def certify(self, checker: Oracle) -> Certificate:
        saddle, composite = self.saddle, checker.objective
        if saddle.fun < math.inf and saddle.bound > -math.inf:
            return certificate_of(checker, saddle.x, saddle.fun, saddle.bound, saddle.intercept)
        if composite.inner.has_intercept or composite.regulariser:
            return Certificate(self.x, saddle.fun, math.inf, None, 0.0, saddle.intercept)
        at = composite.inner.at(self.x)
        gradient = at.vjp(composite.dual.touching(at.values).slope)
        fun = composite.dual.value(at.values) + checker.penalty(self.x)
        try:
            gap = frank_wolfe_gap(checker, self.x, gradient, fun)
        except UnboundedSetError:
            return Certificate(self.x, fun, math.inf, None, ray=saddle.ray)
        return certificate_of(checker, self.x, fun, fun - gap)

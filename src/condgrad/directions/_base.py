"""What a direction must do, how it can spare LMO calls, and the plain one."""

import math
from typing import Any, cast

import numpy as np

from condgrad._core import Oracle, Part, Problem
from condgrad._core.part import Pursuit
from condgrad._points import as_point, inner
from condgrad._points.active_set import ActiveSet
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Point
from condgrad.steps._base import Segment, StepRule

# The vertices without weight that are kept to stand in for the LMO.
CACHED = 500


class GapEstimate(Resumable):
    """An estimate of the Frank-Wolfe gap, which falls whenever the LMO shows it to be too high.

    It is Phi in Algorithm 2 of Braun, Pokutta and Zink (2017), "Lazifying Conditional Gradient
    Algorithms", with their accuracy K set to 2.
    """

    _saved = declare("value")

    def __init__(self) -> None:
        self.value = math.inf

    def is_met_by(self, descent: float) -> bool:
        """Tell whether a direction with this rate of descent is good enough to follow."""
        return descent >= self.value / 2 and descent > 0

    def falls(self, gap: float) -> bool:
        """Take note of the true gap, and tell whether it was too small to be worth a step."""
        if self.value == math.inf:
            self.value = gap / 2
        if self.is_met_by(gap):
            return False
        self.value = min(self.value / 2, gap)
        return True


class Direction(Part):
    """The part of a `FrankWolfe` method that turns a gradient estimate into the next iterate.

    For a direction of your own, subclass it and write `move`. To decide when the LMO is called,
    write `next_point` instead.

    Attributes
    ----------
    is_lazy : bool
        Whether `next_point` may do without the LMO's answer to the whole gradient. Otherwise a run
        with exact gradients asks for it early, and lets its checks share it. By default it is true
        for any class of your own that writes `next_point`. A lazy run is checked less often.
    has_news : bool
        Set it in a step to have the new iterate checked at once.
    """

    has_news = False

    @property
    def is_lazy(self) -> bool:
        return not type(self).next_point.__module__.startswith("condgrad.")

    def next_point(self, oracle: Oracle, x: Point, gradient: Point, rule: StepRule) -> Point:
        """Return the next iterate, as a new array. By default it calls the LMO, and then `move`."""
        return self.move(oracle, x, gradient, oracle.lmo(gradient), rule)

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        """Return the next iterate, as a new array. `vertex` is ``oracle.lmo(gradient)``."""
        raise NotImplementedError(f"{type(self).__name__} must write move or next_point")


class MayBeLazy(Direction):
    """A direction that can try the vertices that it has met before it calls the LMO."""

    _saved = declare(atoms="_atoms", gap_estimate="_gap")

    lazy = False

    def __init__(self, *, lazy: bool = False) -> None:
        self.lazy = bool(lazy)

    @property
    def is_lazy(self) -> bool:
        return self.lazy or super().is_lazy

    def missing(self, problem: Problem) -> str | None:
        return "a variable that is held as an array" if problem.structure.pattern else None

    def start(self, oracle: Oracle, x: Point) -> None:
        self._atoms, self._gap = ActiveSet(cast(Array, x), oracle.penalty(x)), GapEstimate()

    def _call_lmo(self, oracle: Oracle, x: Point, gradient: Point) -> Any:
        """Return the LMO's answer, or None if it only shows that less should be asked of a step."""
        vertex = oracle.vertex(gradient)
        self.has_news = self._gap.falls(oracle.gap(x, gradient, vertex))
        return None if self.has_news else vertex


class Plain(MayBeLazy):
    """Move towards the LMO's answer, to ``x + size * (vertex - x)``.

    This is the classic direction. It takes one LMO call a step, keeps no memory, and works on
    every set and with every estimator.

    Parameters
    ----------
    lazy : bool, default False
        Keep the vertices met so far, and move towards one of those whenever it promises a fair
        share of the last known gap. Use it where the LMO costs far more than a gradient.

    References
    ----------
    Frank and Wolfe (1956), "An Algorithm for Quadratic Programming".

    Braun, Pokutta and Zink (2017), "Lazifying Conditional Gradient Algorithms".
    """

    def missing(self, problem: Problem) -> str | None:
        return super().missing(problem) if self.lazy else None

    def start(self, oracle: Oracle, x: Point) -> None:
        if self.lazy:
            super().start(oracle, x)

    def next_point(self, oracle: Oracle, x: Point, gradient: Point, rule: StepRule) -> Point:
        if not self.lazy:
            return self.move(oracle, x, gradient, oracle.lmo(gradient), rule)
        cache, scores = self._atoms, self._atoms.scores(cast(Array, gradient))
        if self._gap.is_met_by(inner(gradient, x) + oracle.penalty(x) - scores.min()):
            vertex = cache.combine(np.eye(1, len(scores), int(scores.argmin()))[0])
        elif (vertex := self._call_lmo(oracle, x, gradient)) is None:
            return 1.0 * x
        else:
            cache.include(vertex, oracle.penalty(vertex))
            cache.reweigh(cache.weights, CACHED)
        return self.move(oracle, x, gradient, as_point(vertex), rule)

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        segment = Segment.towards(oracle, x, gradient, vertex)
        return segment.end(rule.size(oracle, segment))

    def _compiled_form(self) -> Pursuit:
        return Pursuit(0, 0.0, False, lambda *counts: None)

"""What a direction must do, and the plain one."""

from condgrad._core.compiled import Pursuit
from condgrad._core.oracle import Oracle
from condgrad._core.part import Part
from condgrad._support.types import Point
from condgrad.steps._base import Segment, StepRule


class Direction(Part):
    """The part of a `FrankWolfe` method that turns a gradient estimate into the next iterate.

    For a direction of your own, subclass it and write `move`. To decide when the LMO is called,
    write `next_point` instead.

    Attributes
    ----------
    is_lazy : bool
        Whether `next_point` may do without the LMO's answer to the whole gradient. Otherwise a run
        with exact gradients asks for it early, and lets its checks share it. By default it is true
        for any class of your own that writes `next_point`.
    """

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


class Plain(Direction):
    """Move towards the LMO's answer, to ``x + size * (vertex - x)``.

    This is the classic direction. It takes one LMO call a step, keeps no memory, and works on
    every set and with every estimator.

    References
    ----------
    Frank and Wolfe (1956), "An Algorithm for Quadratic Programming".
    """

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        segment = Segment.towards(oracle, x, gradient, vertex)
        return segment.end(rule.size(oracle, segment))

    def _compiled_form(self) -> Pursuit:
        return Pursuit(0, 0.0, False, lambda *counts: None)

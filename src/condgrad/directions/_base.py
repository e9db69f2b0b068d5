"""What a direction must do, and the plain one."""

from abc import ABC, abstractmethod

from condgrad._core.oracle import Oracle
from condgrad._core.part import Part
from condgrad._support.types import Point
from condgrad.steps._base import Segment, StepRule


class Direction(Part, ABC):
    """A way to move. Only `move` must be written."""

    @abstractmethod
    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        """Return the next iterate, as a new array. `vertex` is ``oracle.lmo(gradient)``."""


class Plain(Direction):
    """Towards the LMO's answer: ``x + size * (vertex - x)``.

    References
    ----------
    Frank and Wolfe, "An algorithm for quadratic programming".
    """

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        segment = Segment._towards(oracle, x, gradient, vertex)
        return segment._end(rule.size(oracle, segment))

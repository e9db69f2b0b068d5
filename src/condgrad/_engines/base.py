"""What all engines have in common."""

import math
from collections.abc import Callable
from typing import ClassVar, TypeAlias

from condgrad._core import Oracle
from condgrad._core.method import Iterate_co, LinearisedState, State, usual_check
from condgrad._linalg.line_search import backtrack
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Point
from condgrad.steps._base import Segment


class Engine(State[Iterate_co]):
    """The state of a run of an engine.

    Attributes
    ----------
    name : str
        What the plan calls it.
    mark : str
        An entry of a checkpoint that only this engine writes.
    """

    name = ""
    mark: ClassVar[str]

    @property
    def title(self) -> str:
        """What has run so far."""
        return self.name

    def next_check(self) -> tuple[float, float]:
        """Return the iteration and the epoch count, at the first of which a check is due."""
        return usual_check(self.oracle)

    def wrote(self, saved: Saved) -> bool:
        """Tell whether a stored state is one of this engine's, and not of another release's."""
        return self.mark in saved

    def inherit(self, saved: Saved) -> None:
        """Take over what is of use in the stored state of another engine, besides the point."""


class SelfChecking(Engine[Iterate_co]):
    """An engine that sets `has_news` whenever its point or its bound is worth a check."""

    is_always_checkable = True

    def next_check(self) -> tuple[float, float]:
        return math.inf, math.inf


class Smooth(Engine[Iterate_co]):
    """An engine for a smooth objective, which can also solve the subproblems of another."""

    def resume(self, n_steps: int) -> None:
        """Go on for about `n_steps` steps, after the objective has changed."""
        raise NotImplementedError


class Linearised(LinearisedState[Array], Smooth[Array]):
    """A smooth engine that calls the LMO at every step."""

    def resume(self, n_steps: int) -> None:
        self.ending = None
        self.move_to(self.x)


# Starts the engine that the plan chooses for a smooth subproblem.
StartSmooth: TypeAlias = Callable[[Oracle, Point], Smooth[Point]]


def search(segment: Segment) -> float:
    """Return a size with sufficient decrease, trying the longest first; 0 if there is none."""
    value, slope, size = segment.value(0.0), -segment.descent, segment.longest
    for _ in range(30):
        size = backtrack(segment.value, segment.slope, value, slope, size)
        # A finite value can have an infinite slope, as entropy has at zero.
        if size == 0 or segment.slope(size) < math.inf:
            return size
        size *= 0.9
    return 0.0

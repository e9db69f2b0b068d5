"""The precision in which an objective is computed."""

from typing import Protocol

from condgrad._points import EPSILON
from condgrad.objectives._composite import Composition
from condgrad.protocols import offers


class LowPrecision(Protocol):
    """An objective or an inner map that may be computed in less than double precision."""

    def _epsilon(self) -> float: ...


def epsilon_of(objective: object) -> float:
    """Return the machine epsilon in which an objective is computed."""
    part = objective.inner if isinstance(objective, Composition) else objective
    return part._epsilon() if offers(part, LowPrecision) else EPSILON

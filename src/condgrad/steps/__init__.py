"""Step rules: how far to go along a direction."""

from condgrad.steps._alfcg import ALFCG
from condgrad.steps._base import Segment, StepRule
from condgrad.steps._schedules import Decay, Matched, OpenLoop
from condgrad.steps._searches import Armijo, Backtracking, Exact, Secant, Short

__all__ = [
    "ALFCG",
    "Armijo",
    "Backtracking",
    "Decay",
    "Exact",
    "Matched",
    "OpenLoop",
    "Secant",
    "Segment",
    "Short",
    "StepRule",
]

"""The engine "projected-gradient": spectral projected gradient steps, certified by the LMO.

Problem
    A smooth objective, with any squared penalty, on a set that has a projection.
Iteration
    Project a gradient step, which finds a whole face at once. Its length alternates between
    Barzilai and Borwein's two, and the value may rise for some steps.
Cost
    One gradient, one projection and one LMO call a step. Their number grows with the condition.
Source
    Birgin, Martinez and Raydan (2000), "Nonmonotone spectral projected gradient methods on convex
    sets"; Frassoldati, Zanni and Zanghirati (2008), "New adaptive stepsize selections in gradient
    methods".
"""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Status, Structure
from condgrad._engines.base import Linearised, search
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._points import as_point, inner, norm
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.penalties import strengths_of
from condgrad.protocols import Projectable
from condgrad.steps._base import Segment


class Settings:
    """The engine's constants."""

    # The gap must fall a millionfold, and a corrective step costs about two of these. From so
    # many atoms on, it costs twice as much again.
    entries_per_step, dear_atoms = 4, 150
    memory = 10  # the recent values, the highest of which a step must beat; as in the source
    sufficient = 1e-4  # Armijo's share of the promised decrease
    short_below = 0.5  # the ratio of the two lengths that calls for the short one
    growth, longest = 10, 1e6  # of the length without curvature, and its cap in Frank-Wolfe steps


def patience(structure: Structure) -> float:
    """Return the steps that a tenfold fall of the gap may take, before atoms would be quicker.

    The fully corrective engine does not mind the condition. But it may need an atom for each entry,
    and its steps grow dear with their number.
    """
    size = math.prod(structure.objective.shape)
    return size / Settings.entries_per_step * (1 + size / Settings.dear_atoms)


def is_needless(structure: Structure) -> bool:
    """Tell whether atoms would be done before these steps could show their pace."""
    return patience(structure) < Settings.memory


def crossing_length(x: Array, gradient: Array, vertex: Point) -> float:
    """Return the length at which a gradient step goes as far as the Frank-Wolfe step can."""
    return norm(vertex - x) / (norm(gradient) or 1.0)


class ProjectedGradient(Linearised):
    """The iterate, with the next step's length and the recent values."""

    mark = "short_lengths"
    _saved = declare("length", "short_lengths", "values")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.l2 = cast(tuple[float, float], strengths_of(oracle.problem.structure.penalty))[1]
        self.length = 0.0
        self.short_lengths: list[float] = []
        self.values: list[float] = []

    def resume(self, n_steps: int) -> None:
        super().resume(n_steps)
        self.values = []

    def step(self) -> None:
        oracle, x, gradient = self.oracle, self.x, self.gradient
        self.values = [*self.values, oracle.value(x) + oracle.penalty(x)][-Settings.memory :]
        target, size = x, 0.0
        if self.length:
            domain = cast(Projectable, oracle.problem.structure.domain)
            target = domain.project(x - self.length * (gradient + self.l2 * x))
            segment = Segment.towards(oracle, x, gradient, target)
            size = 1.0 if self._is_acceptable(segment) else search(segment)
        if size == 0:
            segment = Segment.towards(oracle, x, gradient, self.vertex)
            size = search(segment)
        self.ending = Status.STALLED if size == 0 else None
        self.move_to(cast(Array, segment.end(size)))
        move = self.x - x
        change = self.gradient - gradient + self.l2 * move
        if (bend := inner(move, change)) <= 0:
            reach = crossing_length(x, gradient, as_point(self.vertex))
            self.length = min(max(Settings.growth * self.length, reach), Settings.longest * reach)
            return
        # The change across the face would shorten the second length, though no step goes that way.
        along = change * (move != 0)
        long, short = inner(move, move) / bend, bend / inner(along, along)
        self.short_lengths = [*self.short_lengths, short][-Settings.memory // 2 :]
        self.length = min(self.short_lengths) if short < Settings.short_below * long else long

    def _is_acceptable(self, segment: Segment) -> bool:
        """Tell whether the whole step ends clearly below the highest of the recent values."""
        value = self.values[-1] - segment.value(0.0) + segment.value(1.0)
        fall = max(self.values) - value
        is_clear = fall > Settings.sufficient * abs(segment.descent) and not lost_in_rounding(
            value, fall
        )
        return is_clear and segment.slope(1.0) < np.inf

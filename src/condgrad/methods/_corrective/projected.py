"""Corrective steps on a large polytope that has a projection, with no list of atoms."""

import math
from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._points.algebra import inner, norm
from condgrad._points.vertices import as_point
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.methods._base import LinearisedState, search
from condgrad.penalties import strengths_of
from condgrad.protocols import Projectable, offers
from condgrad.steps._base import Segment

# Up to this many entries, an optimum is a mixture of few enough atoms for exact corrections.
_MOST_FOR_ATOMS = 400
_MEMORY = 10


def suits_projections(problem: Problem) -> bool:
    """Tell whether the optimum may need very many atoms, and the set can do without them."""
    strengths = strengths_of(problem.structure.penalty)
    return (
        math.prod(problem.objective.shape) > _MOST_FOR_ATOMS
        and offers(problem.structure.domain, Projectable)
        and strengths is not None
        and strengths[0] == 0
    )


def crossing_length(x: Array, gradient: Array, vertex: Point) -> float:
    """Return the length at which a gradient step goes as far as the Frank-Wolfe step can."""
    return norm(vertex - x) / (norm(gradient) or 1.0)


class ProjectedState(LinearisedState[Array]):
    """Steps to the minimum of a model whose Hessian is a multiple of the identity.

    That minimum is a projection, which finds a whole face at once. The multiple alternates between
    Barzilai and Borwein's two, as in Frassoldati, Zanni and Zanghirati (2008), "New adaptive
    stepsize selections in gradient methods". The value may rise for some steps.
    """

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
        self.values = [*self.values, oracle.value(x) + oracle.penalty(x)][-_MEMORY:]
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
            self.length = min(max(10 * self.length, reach), 1e6 * reach)
            return
        # The change across the face would shorten the second length, though no step goes that way.
        along = change * (move != 0)
        long, short = inner(move, move) / bend, bend / inner(along, along)
        self.short_lengths = [*self.short_lengths, short][-_MEMORY // 2 :]
        self.length = min(self.short_lengths) if short < 0.5 * long else long

    def _is_acceptable(self, segment: Segment) -> bool:
        """Tell whether the whole step ends clearly below the highest of the recent values."""
        value = self.values[-1] - segment.value(0.0) + segment.value(1.0)
        fall = max(self.values) - value
        is_clear = fall > 1e-4 * abs(segment.descent) and not lost_in_rounding(value, fall)
        return is_clear and segment.slope(1.0) < np.inf

"""A run's linear minimisation oracle: direct and warm-started, or by the Lanczos method."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from condgrad._core.answers import CheckedVertex, checked_point, checked_vertex
from condgrad._core.structure import Structure
from condgrad._points import Structured, inner
from condgrad._points.vertices import as_point, cost_of
from condgrad._support import clock
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Objective
from condgrad.sets._base import is_factored, lmo_for_run
from condgrad.sets._iterative import LARGEST_DIRECT, IterativeOracle, lanczos_lmo
from condgrad.sets._own import own_sets

_LONG_PAUSE = 40  # in iterations
# The most entries of a matrix in factors that is formed for a user's code: 200 MB.
MOST_FORMED = 25_000_000


class LinearOracle:
    """The LMO of a set, without any penalty.

    Attributes
    ----------
    lanczos : IterativeOracle or None
        For a large matrix, whose vertices are inexact. Only `lower_bound` can then certify.
    """

    def __init__(
        self, structure: Structure, objective: Objective, rng: np.random.Generator
    ) -> None:
        self.objective, self.pattern = objective, structure.pattern
        self.direct, self.is_own = lmo_for_run(structure.domain), bool(own_sets(structure.domain))
        self.lanczos: IterativeOracle | None = None
        self.bound_seed = 0
        self.last_called: int | None = None  # the iteration
        is_large = self.pattern or (
            len(objective.shape) == 2 and min(objective.shape) > LARGEST_DIRECT
        )
        if is_large and structure.penalty is None and is_factored(form := structure.form):
            self.lanczos = lanczos_lmo(form, rng.spawn(1)[0])
            self.bound_seed = int(rng.integers(2**63))

    @property
    def error(self) -> float:
        """How far the last answer of a direct LMO can be from the best."""
        return getattr(self.direct, "error", 0.0)

    def vertex(self, gradient: Point, iteration: int) -> CheckedVertex:
        """Return the best vertex for a gradient, in its own structure."""
        clock.poll()
        last, self.last_called = self.last_called, iteration
        if self.lanczos is None:
            return checked_vertex(self.direct(gradient), self.objective)  # type: ignore[arg-type]
        # A method that has long done without the LMO needs a direction that its own steps miss,
        # which may lie within a cluster of eigenvalues. Beside those steps, LAPACK costs little.
        if last is not None and iteration - last >= _LONG_PAUSE and not self.pattern:
            return checked_vertex(self.direct(cast(Array, gradient)), self.objective)
        # Frank-Wolfe keeps its rate if the error shrinks like the step; the error is about tol^2.
        vertex = self.lanczos(gradient, 0.1 / math.sqrt(iteration + 10))
        if self.pattern:
            return checked_point("the LMO", self.pattern.low_rank(vertex), self.objective)
        return checked_vertex(vertex, self.objective)

    def formed(self, gradient: Point) -> Any:
        """Return a gradient as a user's LMO expects it: dense, unless that would not fit."""
        if self.pattern is None:
            return gradient
        matrix = self.pattern.matrix(cast(Structured, gradient).entries)
        return matrix.toarray() if math.prod(matrix.shape) <= MOST_FORMED else matrix

    def lower_bound(
        self, gradient: Point, iteration: int, is_enough: Callable[[float, float], bool]
    ) -> float:
        """Bound the least of ``<gradient, v>`` from below, until ``is_enough(lower, upper)``."""
        if self.lanczos is None:
            return inner(gradient, as_point(self.vertex(gradient, iteration))) - self.error
        if self.is_own:  # whose own LMO has the last word
            clock.poll()
            return cost_of(self.direct(cost := self.formed(gradient)), cost) - self.error
        rng = np.random.default_rng([self.bound_seed, iteration])
        return self.lanczos.lower_bound(gradient, rng, is_enough)

"""What a step rule is asked, and what it must answer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from condgrad._core import Oracle, Part
from condgrad._points import as_point, inner
from condgrad._support.errors import OutsideDomainError
from condgrad._support.types import Point

# For this many steps a run is checked at each, so the objective's value there costs nothing more.
_WARY_STEPS = 200


class PairedEstimator(Protocol):
    """What a step rule uses of the `gradients.Estimator` that it runs beside."""

    samples_per_step: int
    epochs_per_step: float
    has_momentum: bool
    weight: Callable[[int], float] | None  # only where `has_momentum`

    def matched_schedule(self, convexity: float, horizon: int | None) -> Callable[[int], float]: ...


class Segment:
    """The feasible points ``x + size * direction``, for sizes from 0 to `longest`.

    A `StepRule` receives one and chooses a size on it. Along it the penalty is replaced by its
    chord, which lies above it and has slope `penalty_slope`.

    Attributes
    ----------
    x, direction : array_like
    longest : float
    descent : float
        The rate at which the objective falls at `x`, according to the gradient estimate.
    """

    def __init__(
        self,
        oracle: Oracle,
        x: Point,
        gradient: Point,
        direction: Point,
        longest: float = 1.0,
        penalty_slope: float = 0.0,
    ) -> None:
        self.x, self.direction, self.longest = x, direction, longest
        self._oracle, self._gradient, self._penalty_slope = oracle, gradient, penalty_slope
        self._size, self._point = 0.0, x

    @classmethod
    def towards(cls, oracle: Oracle, x: Point, gradient: Point, vertex: Point) -> "Segment":
        """Return the segment from `x` to a vertex."""
        vertex = as_point(vertex)
        if oracle.problem.penalty is None:
            return cls(oracle, x, gradient, vertex - x)
        return cls(oracle, x, gradient, vertex - x, 1.0, oracle.penalty(vertex) - oracle.penalty(x))

    @property
    def descent(self) -> float:
        return -inner(self._gradient, self.direction) - self._penalty_slope

    @property
    def squared_length(self) -> float:
        """The squared norm of the direction."""
        return inner(self.direction, self.direction)

    def point(self, size: float) -> Point:
        """Return ``x + size * direction``."""
        if size != self._size:  # the same array for the same size, so the oracle knows it again
            self._size, self._point = size, self.x + size * self.direction
        return self._point

    def value(self, size: float) -> float:
        """Return the objective at a size, up to a constant; infinity outside its domain."""
        try:
            return self._oracle.value(self.point(size)) + size * self._penalty_slope
        except OutsideDomainError:
            return self._outside(size)

    def slope(self, size: float) -> float:
        """Return the objective's derivative in the size; infinity at the edge of its domain."""
        try:
            gradient = self._oracle.gradient(self.point(size))
        except OutsideDomainError:
            return self._outside(size)
        return inner(gradient, self.direction) + self._penalty_slope

    def _outside(self, size: float) -> float:
        if size == 0:
            raise  # the iterate itself is outside, so there is nothing to back off to
        self._oracle.has_met_infinity = True
        return math.inf

    def within_domain(self, size: float) -> float:
        """Return a size, halved until the objective is finite there.

        The test costs a function value. It is left out where that is not shared with a check, for
        as long as the run has met no infinite value.
        """
        oracle, is_exact = self._oracle, self._oracle.has_exact_steps
        if size == 0 or not oracle.problem.structure.may_be_infinite:
            return size
        if not oracle.has_met_infinity and oracle.iteration >= (_WARY_STEPS if is_exact else 1):
            return size
        for _ in range(60):
            if self.value(size) < math.inf and not (is_exact and self.slope(size) == math.inf):
                return size
            size /= 2
        return 0.0

    def end(self, size: float) -> Point:
        """Return the next iterate. It is a new array, so even an idle step spends budget."""
        size = self.within_domain(size)
        x = self.point(size) if size > 0 else 1.0 * self.x
        return x if type(x) is np.ndarray else self._oracle.problem.structure.compressed(x)

    def quadratic_minimiser(self, curvature: float) -> float:
        """Return the best size if the objective bends by `curvature` in every direction."""
        descent, bend = self.descent, curvature * self.squared_length
        if descent <= 0:
            return 0.0
        return self.longest if descent >= self.longest * bend else descent / bend


class StepRule(Part, ABC):
    """A rule for the step size.

    To use a rule of your own in `FrankWolfe`, subclass this and write `size`.

    Attributes
    ----------
    needs_exact_gradient : bool
        Whether the rule searches along the segment, which a gradient estimate cannot guide.
    is_schedule : bool
        Whether the size depends on the iteration alone.
    """

    needs_exact_gradient = False
    is_schedule = False

    @abstractmethod
    def size(self, oracle: Oracle, segment: Segment) -> float:
        """Return a size from 0 to ``segment.longest``."""

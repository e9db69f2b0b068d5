"""The Moreau envelope of a composite, which stands in for it in the method of multipliers."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from condgrad._linalg.spectral import hermitian_part
from condgrad._points import Pattern, Structured
from condgrad._regression.intercepts import level_minorant
from condgrad._support import clock
from condgrad._support.types import Array, Point
from condgrad.inner._base import Linearisation
from condgrad.inner._groups import GroupsAt
from condgrad.objectives._base import SharedWork
from condgrad.objectives._completion import FactorParametrisation
from condgrad.objectives._composite import Composition, linearise
from condgrad.outer._duals import Minorant
from condgrad.protocols import Evaluation, HessianOperator

# Newton's method needs the whole Jacobian, so it is used up to this many entries of that.
_MOST_NEWTON_ENTRIES = 5_000_000


class Envelope(SharedWork):
    """A composite whose outer function's slope may leave `centres` only at a quadratic cost.

    The weight of that cost is the `softness`, which is the envelope's smoothing parameter.
    """

    def __init__(self, composite: Composition, centres: list[Array], softness: list[float]) -> None:
        self.composite, self.centres, self.softness = composite, centres, softness
        inner = composite.inner
        self.shape = inner.shape
        is_small = inner.size * math.prod(self.shape) <= _MOST_NEWTON_ENTRIES
        if not (inner.has_hessian and composite.regulariser is None and is_small):
            self.hessian_block = None  # type: ignore[assignment, method-assign]

    def near(self, values: Array) -> Minorant:
        """Return the outer function's minorant that is active at some values."""
        return self.composite.dual.near(values, self.centres[0], self.softness[0])

    def evaluation_at(self, x: Point) -> "EnvelopeAt":
        return EnvelopeAt(self, x)

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        return cast(EnvelopeAt, at).hessian(coordinates, damping)

    def entries_that_matter(self) -> Pattern | None:
        return self.composite.inner.pattern

    def parametrise_ball(
        self, radius: float, x: Structured, gradient: Structured
    ) -> FactorParametrisation:
        leaning = np.abs(self.centres[0] + self.composite.inner.at(x).values / self.softness[0])
        bends = np.minimum(np.abs(gradient.entries).max() / np.maximum(leaning, 1e-300), 1.0)
        return FactorParametrisation(radius, x, gradient, bends / self.softness[0])


class EnvelopeAt(Evaluation):
    """The envelope at one point, with the minorants that give its gradient."""

    def __init__(self, objective: Envelope, x: Point, at: Linearisation | None = None) -> None:
        super().__init__(objective, x)
        composite = objective.composite
        self.map = at or linearise(composite.inner, x, objective.near)
        self.intercept = self.map.intercept
        self.minorants = [objective.near(self.map.values)]
        self.minorant_value = self.minorants[0].at(self.map.values)
        if composite.regulariser:
            flat = cast(Array, x).reshape(-1)
            self.minorants.append(
                composite.regulariser.near(flat, objective.centres[1], objective.softness[1])
            )
            self.minorant_value += self.minorants[1].at(flat)

    @cached_property
    def value(self) -> float:
        terms = zip(self.minorants, self.objective.centres, self.objective.softness, strict=True)
        cost = sum(
            0.5 * weight * np.sum((each.position - centre) ** 2) for each, centre, weight in terms
        )
        return float(self.minorant_value - cost)

    @cached_property
    def gradient(self) -> Point:
        gradient = self.map.vjp(self.minorants[0].slope)
        if self.minorants[1:]:
            return gradient + self.minorants[1].slope.reshape(gradient.shape)
        return gradient

    @property
    def tangent_value(self) -> float:
        return self.minorant_value

    def intercept_slope(self) -> tuple[float, float]:
        """Return the derivative in the intercept, and the size of the terms that sum to it."""
        slope, at = self.minorants[0].slope, cast(GroupsAt, self.map)
        return float(slope @ at.intercept_slopes()), float(np.abs(slope) @ at.slope_sizes())

    def shifted(self, change: float) -> "EnvelopeAt":
        """Return the evaluation at another intercept."""
        at = cast(GroupsAt, self.map)  # the only map that has an intercept
        return EnvelopeAt(self.objective, self.x, GroupsAt(at.inner, at.predictions, change))

    def minorant(self) -> tuple[float, Point] | None:
        is_needed = self.intercept is not None and self.objective.composite.convex
        return level_minorant(self) if is_needed else None

    def hessian(self, coordinates: Array, damping: float) -> Array:
        """Return the Hessian over some coordinates, and any intercept."""
        softness = self.objective.softness[0]

        def coupling(block: Array) -> Array:
            basis, triangle = np.linalg.qr(block)
            bends, axes = np.linalg.eigh(self._outer_curvature(basis))
            # A kink that lies just ahead is unseen from here, so damping adds some of every kink.
            roots = triangle.T @ axes * np.sqrt(np.maximum(bends, 0.01 * damping / softness))
            return roots @ roots.T

        return self.map.hessian(self.minorants[0].slope, coupling, coordinates)

    def _outer_curvature(self, basis: Array) -> Array:
        """Return the smoothed outer function's Hessian on some orthonormal directions."""
        objective, values, slope = self.objective, self.map.values, self.minorants[0].slope
        reach = max(
            1e-6 * objective.softness[0] * np.abs(slope).max(), 1e-11 * np.abs(values).max(), 1e-100
        )
        changes = []
        for each in basis.T:
            clock.poll()
            changes.append((objective.near(values + reach * each).slope - slope) @ basis)
        return hermitian_part(np.array(changes)) / reach

"""A non-smooth function of a smooth map, and the smooth function that stands in for it."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._linalg.spectral import hermitian_part
from condgrad._support import clock
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Point
from condgrad.inner._base import Inner, Linearisation
from condgrad.objectives._base import Evaluation, Objective, SharedWork
from condgrad.objectives._completion import FactorChart
from condgrad.objectives._intercepts import level_minorant
from condgrad.outer._base import Dual, Minorant, Outer, Regularised
from condgrad.outer._curved import HalfSquare
from condgrad.outer._piecewise import Pieces, Sum, between
from condgrad.penalties import L1, Penalty, SquaredL2

# Newton's method needs the whole Jacobian, so it is used up to this many entries of that.
_MOST_NEWTON_ENTRIES = 5_000_000


class Composite(Objective):
    """The function ``outer(inner(x))``, where the outer function need not be smooth.

    A result has a `bound` if the whole is known to be convex: for an affine inner map, for a
    convex one under a monotone outer function, and for a convex, nonnegative one under a norm.
    Otherwise the gap, the decrease that the linearised problem allows, measures stationarity.

    Parameters
    ----------
    outer : Outer or Regularised
        From `condgrad.outer`.
    inner : inner map
        From `condgrad.inner`.

    References
    ----------
    Chayti, "Stochastic Compositional Optimization via Hybrid Momentum Frank-Wolfe".
    """

    _is_smooth = False

    def __init__(self, outer: Outer | Regularised, inner: Inner) -> None:
        self.outer, self.inner = outer, inner
        self._penalty: Penalty | None = None
        if isinstance(outer, Regularised):
            self._penalty = outer.penalty
            outer = outer.outer or Sum()
        if not isinstance(outer, Outer) or not isinstance(inner, Inner):
            raise TypeError(
                "Composite takes a function from condgrad.outer and a map from condgrad.inner"
            )
        outer = outer._on_nonnegative() if inner.nonnegative else outer
        self._dual = outer._dual(inner._size)
        self._regulariser: Dual | None = None  # the penalty, where the set's oracle cannot take it
        self.shape, self.n_samples, self._pattern = inner.shape, inner.n_samples, inner._pattern
        self.convex = True if inner._is_affine or (inner.convex and outer.monotone) else None

    def value(self, x: Point) -> float:
        inner = self.inner
        if inner._has_intercept:
            values = linearise(inner, np.asarray(x, float), self._dual.touching).values
        else:
            values = inner.value(x)
        return self._dual.value(values) + (self._penalty.value(x) if self._penalty else 0.0)

    def gradient(self, x: Point) -> Point:
        raise ValueError("a composite objective is not smooth, and has no gradient")

    @property
    def _check_size(self) -> int:
        return int(getattr(self.inner, "_check_size", 1))

    def _lifted_penalty(self, domain: Any) -> Penalty | None:
        """Return the outer function's penalty if the set's oracle can take it."""
        needed = getattr(self._penalty, "_set_method", None)
        return self._penalty if needed is None or domain._offers(needed) else None

    def _on(self, domain: Any, rng: np.random.Generator) -> "Composite":
        """Return the objective for one run, without a penalty that has been lifted."""
        run, penalty = self._of(self.inner._for_run(rng)), self._penalty
        if isinstance(penalty, L1 | SquaredL2) and not self._lifted_penalty(domain):
            sizes = Pieces(between(-penalty.strength, penalty.strength, math.prod(self.shape)))
            run._regulariser = sizes if isinstance(penalty, L1) else HalfSquare(penalty.strength)
        return run

    def _of(self, inner: Inner) -> "Composite":
        """Return the same outer function of another map."""
        other = copy.copy(self)
        other.inner = inner
        return other

    def _value_from(self, x: Point, values: Array) -> float:
        extra = self._regulariser.value(x.reshape(-1)) if self._regulariser else 0.0
        return self._dual.value(values) + extra

    def _run_state(self) -> Saved:
        return dict(self.inner._run_state())

    def _load_run_state(self, saved: Saved) -> None:
        self.inner._load_run_state(saved)


def linearise(inner: Any, x: Point, minorant_at: Callable[[Array], Minorant]) -> Linearisation:
    """Return the map at `x`, with any intercept where the minorants' slopes say it is best."""
    at = inner._at(x)
    if not np.isfinite(at.values).all():
        raise OracleError("the inner map returned NaN or infinity")
    if not inner._has_intercept:
        return at  # type: ignore[no-any-return]
    from scipy.optimize import brentq  # slow to load

    def shifted(intercept: float) -> Any:
        return type(at)(inner, at.predictions, intercept)

    def slope(intercept: float) -> float:
        clock.poll()
        there = shifted(intercept)
        return float(minorant_at(there.values).slope @ there.intercept_slopes())

    guess, low, high = inner._model._intercept_guess(at.predictions)
    reach = 0.1 * (high - low) or 1.0
    while (slope(guess - reach) > 0 or slope(guess + reach) < 0) and reach < 1e100:
        reach *= 4
    best = brentq(slope, guess - reach, guess + reach, xtol=1e-16 * reach, rtol=1e-15, disp=False)
    return shifted(best)  # type: ignore[no-any-return]


class Softened(SharedWork):
    """A composite whose outer function may lean away from `centres` only at a quadratic cost."""

    def __init__(self, composite: Composite, centres: list[Array], softness: list[float]) -> None:
        self.composite, self.centres, self.softness = composite, centres, softness
        inner = composite.inner
        self.shape, self._pattern = inner.shape, inner._pattern
        self._has_hessian = (
            inner._has_hessian
            and composite._regulariser is None
            and inner._size * math.prod(self.shape) <= _MOST_NEWTON_ENTRIES
        )

    def near(self, values: Array) -> Minorant:
        """Return the outer function's minorant that is active at some values."""
        return self.composite._dual.near(values, self.centres[0], self.softness[0])

    def _at(self, x: Point) -> "SoftenedAt":
        return SoftenedAt(self, x)

    def _chart(self, domain: Any, x: Point, gradient: Point) -> Any:
        if self._pattern is None:
            return super()._chart(domain, x, gradient)
        leaning = np.abs(self.centres[0] + self.composite.inner._at(x).values / self.softness[0])
        bends = np.minimum(np.abs(gradient.entries).max() / np.maximum(leaning, 1e-300), 1.0)
        return FactorChart(domain.radius, x, gradient, bends / self.softness[0])


class SoftenedAt(Evaluation):
    """The softened composite at one point, with the minorants that give its gradient."""

    def __init__(self, objective: Softened, x: Point, at: Linearisation | None = None) -> None:
        super().__init__(objective, x)
        composite = objective.composite
        self.map: Any = at or linearise(composite.inner, x, objective.near)
        self.intercept = self.map.intercept
        self.minorants = [objective.near(self.map.values)]
        self.minorant_value = self.minorants[0].at(self.map.values)
        if composite._regulariser:
            flat = x.reshape(-1)
            self.minorants.append(
                composite._regulariser.near(flat, objective.centres[1], objective.softness[1])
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
        pull = self.map.pull(self.minorants[0].slope)
        return pull + self.minorants[1].slope.reshape(pull.shape) if self.minorants[1:] else pull

    @property
    def tangent_value(self) -> float:
        return self.minorant_value

    def intercept_slope(self) -> tuple[float, float]:
        """Return the derivative in the intercept, and the size of the terms that sum to it."""
        slope = self.minorants[0].slope
        return slope @ self.map.intercept_slopes(), np.abs(slope) @ self.map.slope_sizes()

    def shifted(self, change: float) -> "SoftenedAt":
        """Return the evaluation at another intercept."""
        at = self.map
        return SoftenedAt(self.objective, self.x, type(at)(at.inner, at.predictions, change))

    def minorant(self) -> tuple[float, Point] | None:
        is_needed = self.intercept is not None and self.objective.composite.convex
        return level_minorant(self) if is_needed else None

    def hessian(self, coordinates: Array, damping: float, patience: int) -> Array | HessianOperator:
        softness = self.objective.softness[0]

        def coupling(block: Array) -> Array:
            basis, triangle = np.linalg.qr(block)
            bends, axes = np.linalg.eigh(self._outer_curvature(basis))
            # A kink that lies just ahead is unseen from here, so damping adds some of every kink.
            roots = triangle.T @ axes * np.sqrt(np.maximum(bends, 0.01 * damping / softness))
            return roots @ roots.T

        return self.map.hessian(self.minorants[0].slope, coupling, coordinates)

    def _outer_curvature(self, basis: Array) -> Array:
        """Return the softened outer function's Hessian on some orthonormal directions."""
        objective, values, slope = self.objective, self.map.values, self.minorants[0].slope
        reach = max(
            1e-6 * objective.softness[0] * np.abs(slope).max(), 1e-11 * np.abs(values).max(), 1e-100
        )
        changes = []
        for each in basis.T:
            clock.poll()
            changes.append((objective.near(values + reach * each).slope - slope) @ basis)
        return hermitian_part(np.array(changes)) / reach

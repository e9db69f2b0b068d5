"""A non-smooth function of a smooth map, and the smooth function that stands in for it."""

import copy
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad._support import clock
from condgrad._support.errors import OracleError
from condgrad._support.own import safely
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Point
from condgrad.inner._affine import AffineMap
from condgrad.inner._base import Inner, InnerMap, Linearisation, map_of
from condgrad.inner._groups import GroupsAt
from condgrad.objectives._base import Objective, as_variable, drawn_by, epsilon_of, load_drawn
from condgrad.outer._base import Outer, Regularised, dual_of
from condgrad.outer._curved import HalfSquare
from condgrad.outer._duals import Dual, Minorant, Pieces
from condgrad.outer._piecewise import Sum
from condgrad.penalties import Penalty
from condgrad.protocols import ElasticNet, PiecewiseForm, offers
from condgrad.sets import ConvexSet


class Composite(Objective):
    """The function ``outer(inner(x))``, where the outer function need not be smooth.

    Use it for a worst case, a tail risk or a norm of several smooth losses. Each step linearises
    the inner map only, and keeps the outer function as it is.

    A result has a `bound` if the whole is known to be convex: for an affine inner map, for a
    convex one under a monotone outer function, and for a convex, nonnegative one under a norm.
    Otherwise the gap, the decrease that the linearised problem allows, measures stationarity.

    Parameters
    ----------
    outer : Outer or Regularised
        A convex function of a vector, from `condgrad.outer`.
    inner : inner map
        A smooth map from the variable to that vector, from `condgrad.inner`.

    References
    ----------
    Chayti (2026), "Stochastic Compositional Optimization via Hybrid Momentum Frank-Wolfe".
    """

    _word: tuple[bool | None] | None = None  # on convexity, if a user has given it

    def __init__(self, outer: Outer | Regularised, inner: Inner) -> None:
        self.outer, self.inner = outer, inner
        self._compose()

    @property
    def _plain_outer(self) -> Outer:
        return self.outer.outer or Sum() if isinstance(self.outer, Regularised) else self.outer

    def _compose(self) -> tuple["Composition", Penalty | None]:
        outer, inner = self._plain_outer, self.inner
        penalty = self.outer.penalty if isinstance(self.outer, Regularised) else None
        if not isinstance(outer, Outer) or not isinstance(inner, Inner):
            raise TypeError(
                "Composite takes a function from condgrad.outer and a map from condgrad.inner"
            )
        self.shape, self.n_samples, seen = inner.shape, inner.n_samples, map_of(inner)
        composition = Composition(*dual_of(outer, seen.size, seen.nonnegative), seen)
        composition.convex = self._word[0] if self._word else composition.convex
        return composition, penalty

    @property
    def convex(self) -> bool | None:
        return self._compose()[0].convex

    @convex.setter
    def convex(self, word: bool | None) -> None:
        self._word = (word,)

    def value(self, x: Array) -> float:
        composition, penalty = self._compose()
        if composition.inner.has_intercept:
            value = composition.value(as_variable(x, self.shape))
        else:
            value = float(safely(self._plain_outer.value, safely(self.inner.value, x)))
        return value + (safely(penalty.value, x) if penalty else 0.0)

    def gradient(self, x: Array) -> Array:
        raise ValueError("a composite objective is not smooth, and has no gradient")


def split(
    composite: Composite, domain: ConvexSet, see: Callable[[Penalty], Penalty]
) -> tuple["Composition", Penalty | None]:
    """Return what the solvers see of a composite, and its penalty if the LMO can take that."""
    composition, given = composite._compose()
    penalty = given and see(given)
    if penalty is None or penalty.works_on(domain) or not offers(penalty, ElasticNet):
        return composition, penalty
    l1, l2 = penalty.strengths()
    sizes = Pieces.of(PiecewiseForm(-l1, l1), math.prod(composite.shape))
    composition.regulariser = HalfSquare(l2) if l2 else sizes
    return composition, None


class Composition(Objective):
    """The function ``dual(inner(x))``, plus a `regulariser` of x that the LMO cannot take."""

    regulariser: Dual | None = None

    def __init__(self, dual: Dual, is_monotone: bool, inner: InnerMap) -> None:
        self.dual, self.inner, self.is_monotone = dual, inner, is_monotone
        self.shape, self.n_samples, self.check_size = inner.shape, inner.n_samples, inner.check_size
        self.convex = True if self.is_affine or (inner.convex and is_monotone) else None

    @property
    def is_affine(self) -> bool:
        """Whether the inner map is affine."""
        return isinstance(self.inner, AffineMap)

    @property
    def is_nonnegative(self) -> bool:
        """Whether the outer function is known not to be negative on the inner map's values."""
        zero = np.zeros(self.inner.size)
        if self.is_monotone and self.inner.nonnegative:
            return self.dual.value(zero) >= 0
        flattest = self.dual.near(zero, 0 * self.dual.touching(zero).position, 1.0)
        return flattest.drop <= 0 and not flattest.slope.any()

    def of(self, inner: InnerMap) -> "Composition":
        """Return the same outer function of another map."""
        other = copy.copy(self)
        other.inner = inner
        return other

    def value(self, x: Point) -> float:
        return self.value_from(x, linearise(self.inner, x, self.dual.touching).values)

    def value_from(self, x: Point, values: Array) -> float:
        """Return the value at `x`, given the inner map's there."""
        extra = self.regulariser.value(cast(Array, x).reshape(-1)) if self.regulariser else 0.0
        return self.dual.value(values) + extra

    def gradient(self, x: Array) -> Array:
        raise ValueError("a composite objective is not smooth, and has no gradient")

    def _for_run(self, rng: np.random.Generator) -> "Composition":
        return self.of(self.inner.for_run(rng))

    def _epsilon(self) -> float:
        return epsilon_of(self.inner)

    def drawn(self) -> Saved:
        return drawn_by(self.inner)

    def load_drawn(self, saved: Saved) -> None:
        load_drawn(self.inner, saved)


def linearise(inner: InnerMap, x: Point, minorant_at: Callable[[Array], Minorant]) -> Linearisation:
    """Return the map at `x`, with any intercept where the minorants' slopes say it is best."""
    at = inner.at(x)
    if not np.isfinite(at.values).all():
        raise OracleError("the inner map returned NaN or infinity")
    if not inner.has_intercept:
        return at
    from scipy.optimize import brentq  # slow to load

    groups = cast(GroupsAt, at)  # the only map that has an intercept

    def shifted(intercept: float) -> GroupsAt:
        return GroupsAt(groups.inner, groups.predictions, intercept)

    def slope(intercept: float) -> float:
        clock.poll()
        there = shifted(intercept)
        return float(minorant_at(there.values).slope @ there.intercept_slopes())

    guess, low, high = groups.inner.model.intercept_guess(groups.predictions)
    reach = 0.1 * (high - low) or 1.0
    while (slope(guess - reach) > 0 or slope(guess + reach) < 0) and reach < 1e100:
        reach *= 4
    best = brentq(slope, guess - reach, guess + reach, xtol=1e-16 * reach, rtol=1e-15, disp=False)
    return shifted(best)

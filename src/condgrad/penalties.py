"""Convex terms h that join the objective but are handled inside the LMO.

With a penalty the oracle returns ``argmin <g, v> + h(v)`` over the set, and the gap becomes
``<g, x - v> + h(x) - h(v)``. So h need not be smooth.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad._points import inner
from condgrad._points.vertices import LmoAnswer
from condgrad._support import checks
from condgrad._support.own import check_settings, is_stale, overrides, safely
from condgrad._support.types import Array
from condgrad.protocols import ElasticNet, Projectable, Shrinkable, offers
from condgrad.sets._base import ConvexSet

__all__ = ["L1", "Penalty", "SquaredL2"]


class Penalty:
    """A convex term h of your own, which is added to the objective.

    Use it for a term that need not be smooth, if you can minimise it together with a linear
    function over the set. The methods never ask for its gradient.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns h(x).
    lmo : callable
        ``lmo(g)`` returns ``argmin <g, v> + h(v)`` over the problem's set.
    """

    def __init__(self, fun: Callable[[Array], float], lmo: Callable[[Array], LmoAnswer]) -> None:
        self._fun, self._lmo = fun, lmo

    def value(self, x: Array) -> float:
        """Return h(x)."""
        return float(safely(self._fun, x))

    def lmo(self, g: Array, domain: ConvexSet) -> LmoAnswer:
        """Return ``argmin <g, v> + h(v)`` over `domain`."""
        return safely(self._lmo, g)

    def works_on(self, domain: ConvexSet) -> bool:
        """Tell whether `lmo` can minimise over this set."""
        return True


class _ClosedForm(Penalty):
    def __init__(self, strength: float) -> None:
        self.strength = checks.nonnegative("strength", strength)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.strength})"


class L1(_ClosedForm):
    """The lasso term ``strength * sum(|x|)``, which draws entries to zero.

    It works on the balls of vector norms, boxes, simplices and the Birkhoff polytope. On a ball
    the oracle is the plain one at the soft-thresholded gradient.

    Parameters
    ----------
    strength : float
        The factor on the term, which must not be negative.
    """

    def works_on(self, domain: ConvexSet) -> bool:
        return offers(domain, Shrinkable)

    def strengths(self) -> tuple[float, float]:
        return self.strength, 0.0

    def value(self, x: Array) -> float:
        return self.strength * float(np.abs(x).sum())

    def lmo(self, g: Array, domain: ConvexSet) -> LmoAnswer:
        return cast(Shrinkable, domain).lmo_with_l1(g, self.strength)


class SquaredL2(_ClosedForm):
    """The ridge term ``strength * sum(|x|^2) / 2``, which shrinks all entries.

    Its oracle is the projection of ``-g / strength``, so it works on every built-in set but
    `LpBall`, `ConvexHull`, `Polytope` and the matroids.

    Parameters
    ----------
    strength : float
        The factor on the term, which must not be negative.
    """

    def works_on(self, domain: ConvexSet) -> bool:
        return offers(domain, Projectable)

    def strengths(self) -> tuple[float, float]:
        return 0.0, self.strength

    def value(self, x: Array) -> float:
        return 0.5 * self.strength * inner(x, x)

    def lmo(self, g: Array, domain: ConvexSet) -> LmoAnswer:
        if self.strength == 0:
            return domain.lmo(g)
        # A penalty this weak only breaks ties, and dividing by it would overflow.
        return cast(Projectable, domain).project(-g / max(self.strength, 1e-100 * np.abs(g).max()))


class OwnPenalty(Penalty):
    """A user's subclass as the solvers see it; `sets._own.OwnSet` does the same for a set."""

    def __init__(self, given: Penalty, domain: ConvexSet, is_trusted: bool) -> None:
        self.__wrapped__, self.domain = given, domain
        self.is_whole = is_trusted or overrides(given, "lmo") or not overrides(given, "value")
        is_net = is_trusted or not is_stale(given, "strengths", ["value", "lmo"])
        self.strengths = getattr(given, "strengths", None) if is_net else None

    def value(self, x: Array) -> float:
        return safely(self.__wrapped__.value, x)

    def lmo(self, g: Array, domain: ConvexSet) -> LmoAnswer:
        given = self.__wrapped__  # whose own code expects the set as it was passed
        return safely(given.lmo, g, self.domain if overrides(given, "lmo") else domain)

    def works_on(self, domain: ConvexSet) -> bool:
        given = self.__wrapped__
        if not self.is_whole:
            raise ValueError(f"{type(given).__name__} overrides value, so it must override lmo too")
        return given.works_on(self.domain if overrides(given, "lmo") else domain)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def seen_penalty(penalty: Penalty, domain: ConvexSet, is_trusted: bool) -> Penalty:
    """Return a penalty itself unless a user has overridden any of it, and else the view of it."""
    check_settings(penalty)
    is_own = overrides(penalty, "value", "lmo") and not isinstance(penalty, OwnPenalty)
    return OwnPenalty(penalty, domain, is_trusted) if is_own else penalty


def strengths_of(penalty: Penalty | None) -> tuple[float, float] | None:
    """Return the l1 and l2 strengths of an elastic net, zeros for no penalty, and else None."""
    if penalty is None:
        return 0.0, 0.0
    return penalty.strengths() if offers(penalty, ElasticNet) else None

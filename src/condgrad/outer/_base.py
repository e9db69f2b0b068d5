"""What an outer function must do."""

from abc import ABC, abstractmethod

import numpy as np

from condgrad._support import checks
from condgrad._support.own import (
    TRIAL_SIZES,
    check_settings,
    is_shift_of,
    is_stale,
    overrides,
    safely,
)
from condgrad._support.types import Array
from condgrad.outer._duals import Bundle, Dual, Pieces
from condgrad.penalties import Penalty
from condgrad.protocols import PiecewiseLinear, offers


class Outer(ABC):
    """The base class of outer functions: convex functions F of a vector, smooth or not.

    Derive from it to put a function of your own in `objectives.Composite`, and write `value` and
    `subgradient`. The solvers model F by the tangents that those give, unless it offers
    `protocols.PiecewiseLinear`, which is far quicker.

    Attributes
    ----------
    monotone : bool
        Your word that the function never falls when an entry rises. With it, a convex inner map
        gives a convex problem, and so a `bound`.
    """

    monotone = False
    _has_lead = False

    @abstractmethod
    def value(self, u: Array) -> float:
        """Return F(u)."""

    @abstractmethod
    def subgradient(self, u: Array) -> Array:
        """Return a subgradient at `u`."""

    def _dual(self, size: int) -> Dual:
        if offers(self, PiecewiseLinear):
            return Pieces.of(self.piecewise_form(size), size)
        return Bundle(self.value, self.subgradient)

    def _on_nonnegative(self) -> "Outer":
        """Return a function that agrees with this one for u >= 0, monotone if one is known."""
        return self

    def __repr__(self) -> str:
        options = (f"{name}={value!r}" for name, value in vars(self).items() if np.isscalar(value))
        return f"{type(self).__name__}({', '.join(options)})"


class KnownOuter(Outer):
    """An outer function that is defined by its `Dual`."""

    def value(self, u: Array) -> float:
        u = checks.array("u", u, ndim=1)
        return self._dual(len(u)).value(u)

    def subgradient(self, u: Array) -> Array:
        u = checks.array("u", u, ndim=1)
        return self._dual(len(u)).touching(u).slope


class Regularised:
    """An outer function plus a convex term in the variable itself: ``F(u) + penalty(x)``.

    Give it to `objectives.Composite` in place of an outer function to regularise the variable x,
    where u is the value of the inner map at x.

    Parameters
    ----------
    penalty : Penalty
        `penalties.L1` and `penalties.SquaredL2` work on every set here.
    outer : Outer, optional
        The function F. By default it is the sum of the entries, which for a single loss is that
        loss.
    """

    def __init__(self, penalty: Penalty, outer: Outer | None = None) -> None:
        if not isinstance(penalty, Penalty):
            raise TypeError(f"penalty must come from condgrad.penalties, got {penalty!r}")
        self.penalty, self.outer = penalty, outer


def dual_of(outer: Outer, size: int, on_nonnegative: bool) -> tuple[Dual, bool]:
    """Return an outer function as the solvers see it, and whether it is monotone."""
    check_settings(outer)
    if overrides(outer, "value", "subgradient"):
        return _tried(outer, size)
    outer = outer._on_nonnegative() if on_nonnegative else outer
    return outer._dual(size), outer.monotone


def _tried(outer: Outer, size: int) -> tuple[Dual, bool]:
    """Return a user's function by its own methods, after trying what it offers or inherits."""
    rng, name = np.random.default_rng(0), type(outer).__name__
    trials = [scale * rng.standard_normal(size) for scale in TRIAL_SIZES]
    dual: Dual = Bundle(outer.value, outer.subgradient)
    if has_own_pieces(outer):
        own, dual = [safely(outer.value, u) for u in trials], outer._dual(size)
        if not np.allclose(own, list(map(dual.value, trials)), rtol=1e-9, atol=1e-14):
            raise ValueError(f"the piecewise_form of {name} is another function than its value")
    if not isinstance(outer, KnownOuter):
        return dual, outer.monotone
    if not (overrides(outer, "subgradient") or has_own_pieces(outer)):
        own, usual = (
            [safely(f, u) for u in trials] for f in (outer.value, outer._dual(size).value)
        )
        if not is_shift_of(own, usual):
            raise ValueError(f"{name} overrides value, so it must override subgradient too")
    slopes = (dual.touching(sign * u).slope for u in trials for sign in (1, -1))
    return dual, outer.monotone and all(slope.min() >= 0 for slope in slopes)


def has_own_pieces(outer: object) -> bool:
    """Tell whether a user's outer function has a piecewise form that no override has outdated."""
    is_fresh = not is_stale(outer, "piecewise_form", ["value", "subgradient"])
    return overrides(outer, "piecewise_form") and is_fresh


def has_lead(outer: Outer | Regularised) -> bool:
    """Tell whether the first entry is the main loss, and the others are constraints on it."""
    plain = outer.outer if isinstance(outer, Regularised) else outer
    return isinstance(plain, Outer) and plain._has_lead

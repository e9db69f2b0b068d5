"""What an outer function must do, and how the solvers see one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from condgrad._linalg.quadratic_program import StepRegion, minimise_quadratic
from condgrad._support import checks, clock
from condgrad._support.own import TRIAL_SIZES, is_shift_of, overrides, safely
from condgrad._support.settings import check_settings
from condgrad._support.types import Array
from condgrad.penalties import Penalty


@dataclass(frozen=True)
class Minorant:
    """The affine function ``slope @ u - drop``, which is nowhere above F.

    `position` is the slope in whatever coordinates the function measures distances in.
    """

    slope: Array
    drop: float
    position: Array

    def at(self, u: Array) -> float:
        """Return the value at `u`."""
        return float(self.slope @ u - self.drop)


class Dual(ABC):
    """An outer function on vectors of one size, as the maximum of its minorants."""

    @abstractmethod
    def touching(self, u: Array) -> Minorant:
        """Return a minorant that equals F at `u`."""

    @abstractmethod
    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        """Return the minorant that maximises ``at(u) - softness * |position - centre|^2 / 2``.

        That maximum is smooth in u, with the slope as its gradient.
        """

    def value(self, u: Array) -> float:
        """Return F(u)."""
        return self.touching(u).at(u)


class Outer(ABC):
    """The base class of outer functions: convex functions F of a vector, smooth or not.

    Derive from it to put a function of your own in `objectives.Composite`, and write `value` and
    `subgradient`. The solvers model F by the tangents that those give.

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
        return _Bundle(self)

    def _on_nonnegative(self) -> "Outer":
        """Return a function that agrees with this one for u >= 0, monotone if one is known."""
        return self

    def __repr__(self) -> str:
        options = (f"{name}={value!r}" for name, value in vars(self).items() if np.isscalar(value))
        return f"{type(self).__name__}({', '.join(options)})"


class KnownOuter(Outer):
    """An outer function that is defined by its `Dual`."""

    @abstractmethod
    def _dual(self, size: int) -> Dual: ...

    def value(self, u: Array) -> float:
        u = checks.array("u", u, ndim=1)
        return self._dual(len(u)).value(u)

    def subgradient(self, u: Array) -> Array:
        u = checks.array("u", u, ndim=1)
        return self._dual(len(u)).touching(u).slope


class _Bundle(Dual):
    """Builds minorants as mixtures of the tangents that a user's function gives."""

    def __init__(self, outer: Outer) -> None:
        self.outer = outer

    def touching(self, u: Array) -> Minorant:
        value = checks.number("the outer function's value", float(safely(self.outer.value, u)))
        slope = checks.array("the outer function's subgradient", safely(self.outer.subgradient, u))
        if slope.shape != u.shape:
            raise ValueError(f"the subgradient has shape {slope.shape}, but u has shape {u.shape}")
        return Minorant(slope, float(slope @ u - value), slope)

    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        mixed = self.touching(u)
        slopes, drops, weights = mixed.slope[None], np.array([mixed.drop]), np.ones(1)
        for _ in range(50 + 10 * len(u)):
            clock.poll()
            trial = u - softness * (mixed.slope - centre)  # where the mixture should touch F
            tangent = self.touching(trial)
            if tangent.at(trial) - mixed.at(trial) <= 1e-14 * (
                np.abs(tangent.slope) @ np.abs(trial)
            ):
                break
            kept = weights > 0
            slopes, drops = (
                np.vstack([slopes[kept], tangent.slope]),
                np.append(drops[kept], tangent.drop),
            )
            weights, offsets = np.append(weights[kept], 0.0), slopes - mixed.slope
            hessian = softness * offsets @ offsets.T
            gradient = drops - mixed.drop - offsets @ trial
            region = StepRegion(-weights, np.full(len(drops), 2.0), np.ones(len(drops)), 0.0, True)
            weights = weights + minimise_quadratic(
                hessian + hessian.diagonal().max(), gradient, region, 0
            )
            weights /= weights.sum()
            mixed = Minorant(weights @ slopes, weights @ drops, weights @ slopes)
        return mixed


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
    if isinstance(outer, KnownOuter) and overrides(outer, "value", "subgradient"):
        return _redefined(outer, size)
    outer = outer._on_nonnegative() if on_nonnegative else outer
    return outer._dual(size), outer.monotone


def _redefined(outer: KnownOuter, size: int) -> tuple[Dual, bool]:
    """Return a user's subclass by its own methods, after trying what it has merely inherited."""
    dual, rng = _Bundle(outer), np.random.default_rng(0)
    trials = [scale * rng.standard_normal(size) for scale in TRIAL_SIZES]
    if not overrides(outer, "subgradient"):
        own, usual = (
            [safely(f, u) for u in trials] for f in (outer.value, outer._dual(size).value)
        )
        if not is_shift_of(own, usual):
            raise ValueError(
                f"{type(outer).__name__} overrides value, so it must override subgradient too"
            )
    slopes = (dual.touching(sign * u).slope for u in trials for sign in (1, -1))
    return dual, outer.monotone and all(slope.min() >= 0 for slope in slopes)


def has_lead(outer: Outer | Regularised) -> bool:
    """Tell whether the first entry is the main loss, and the others are constraints on it."""
    plain = outer.outer if isinstance(outer, Regularised) else outer
    return isinstance(plain, Outer) and plain._has_lead

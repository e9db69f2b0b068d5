"""An outer function as the solvers see it: the maximum of its affine minorants."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from condgrad._linalg import budget_box
from condgrad._linalg.quadratic_program import StepRegion, minimise_quadratic
from condgrad._linalg.simplex import Multipliers
from condgrad._support import checks, clock
from condgrad._support.own import safely
from condgrad._support.types import Array
from condgrad.protocols import PiecewiseForm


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


@dataclass(frozen=True)
class Pieces(Dual):
    """The maximum of ``p @ (mix @ u - shift)`` over the `allowed` p. No `mix` is the identity."""

    allowed: Multipliers
    mix: Any = None
    shift: Array | None = None

    @classmethod
    def of(cls, form: PiecewiseForm, size: int) -> Self:
        """Return the pieces that a form describes, on vectors of some size."""
        mix = None if form.mix is None else checks.matrix("mix", form.mix)
        if mix is not None and mix.shape[1] != size:
            raise ValueError(f"mix has {mix.shape[1]} columns, but u has {size} entries")
        count = size if mix is None else mix.shape[0]
        given = form.lower, form.upper, 0.0 if form.shift is None else form.shift
        named = zip(("lower", "upper", "shift"), given, strict=True)
        lower, upper, shift = (checks.bounds(k, checks.array(k, v), count) for k, v in named)
        total = math.nan if form.total is None else checks.number("total", form.total)
        rounding = 1e-9 * abs(total)
        is_out_of_reach = lower.sum() > total + rounding or upper.sum() < total - rounding
        if is_out_of_reach or (lower > upper).any():
            raise ValueError("no weights lie between lower and upper and have that total")
        return cls(Multipliers(lower, upper, total), mix, None if form.shift is None else shift)

    def rows(self, u: Array) -> Array:
        """Return ``mix @ u - shift``, for a vector or for each column of a matrix."""
        mixed = u if self.mix is None else self.mix @ u
        return mixed if self.shift is None else (mixed.T - self.shift).T

    def minorant(self, position: Array) -> Minorant:
        """Return the minorant of an allowed p."""
        slope = position if self.mix is None else position @ self.mix
        return Minorant(
            slope, 0.0 if self.shift is None else float(position @ self.shift), position
        )

    def touching(self, u: Array) -> Minorant:
        return self.minorant(self.allowed.best(self.rows(u)))

    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        rows = self.rows(u)
        if not math.isnan(self.allowed.total):  # a common shift changes nothing but the rounding
            rows = rows - rows[self.allowed.best(rows) > self.allowed.lower].min(initial=rows.max())
        return self.nearest(centre + rows / softness)

    def nearest(self, position: Array) -> Minorant:
        """Return the minorant of the allowed p that is nearest to `position`."""
        lower, upper, total = self.allowed.lower, self.allowed.upper, self.allowed.total
        if math.isnan(total):
            return self.minorant(np.minimum(np.maximum(position, lower), upper))
        return self.minorant(budget_box.project(position, lower, upper, total))


class Bundle(Dual):
    """Builds minorants as mixtures of the tangents that a user's function gives."""

    def __init__(self, value: Callable[[Array], float], slope: Callable[[Array], Array]) -> None:
        self.own_value, self.own_slope = value, slope

    def touching(self, u: Array) -> Minorant:
        value = checks.number("the outer function's value", float(safely(self.own_value, u)))
        slope = checks.array("the outer function's subgradient", safely(self.own_slope, u))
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
            slopes = np.vstack([slopes[kept], tangent.slope])
            drops = np.append(drops[kept], tangent.drop)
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

"""Outer functions that are piecewise linear."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from condgrad._linalg import budget_box
from condgrad._linalg.game import Multipliers
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.outer._base import Dual, KnownOuter, Minorant


@dataclass(frozen=True)
class Pieces(Dual):
    """The maximum of ``p @ (mix @ u - shift)`` over the `allowed` p. No `mix` is the identity."""

    allowed: Multipliers
    mix: Any = None
    shift: Array | None = None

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


def between(lower: float, upper: float, size: int, total: float = math.nan) -> Multipliers:
    """Return multipliers that share their bounds."""
    return Multipliers(np.full(size, lower, float), np.full(size, upper, float), total)


class Max(KnownOuter):
    """The largest entry, ``max(u)``.

    Use it for minimax problems. With `inner.GroupLosses`, it minimises the loss of the worst group.
    """

    monotone = True

    def _dual(self, size: int) -> Dual:
        return Pieces(between(0, 1, size, 1.0))


class Sum(KnownOuter):
    """The sum of the entries."""

    monotone = True

    def _dual(self, size: int) -> Dual:
        return Pieces(between(1, 1, size))


class CVaR(KnownOuter):
    """The conditional value at risk: the mean of the largest ``1 - level`` share of the entries.

    Use it to control the bad tail of some losses in place of their mean. It equals the least of
    ``t + mean(max(u - t, 0)) / (1 - level)`` over t.

    Parameters
    ----------
    level : float, default 0.95
        From 0, which gives the mean, up to but not including 1.
    weights : array_like, optional
        How likely each entry is, up to a common factor.

    References
    ----------
    Rockafellar and Uryasev (2000), "Optimization of Conditional Value-at-Risk".
    """

    monotone = True

    def __init__(self, level: float = 0.95, *, weights: ArrayLike | None = None) -> None:
        if not 0 <= checks.number("level", level) < 1:
            raise ValueError(f"level must be at least 0 and below 1, such as 0.95; got {level}")
        self.level = float(level)
        self.weights = (
            None if weights is None else checks.weights("weights", weights, np.size(weights))
        )

    def _dual(self, size: int) -> Dual:
        caps = checks.weights("weights", self.weights, size) / (size * (1 - self.level))
        if self.level == 0:
            return Pieces(Multipliers(caps, caps))
        return Pieces(Multipliers(np.zeros(size), np.minimum(caps, 1.0), 1.0))

    def value_at_risk(self, u: ArrayLike) -> float:
        """Return the least value that is exceeded with a chance of at most ``1 - level``."""
        u = checks.array("u", u, ndim=1)
        weights = checks.weights("weights", self.weights, len(u))
        return float(np.quantile(u, self.level, weights=weights, method="inverted_cdf"))


class Fairness(KnownOuter):
    """A main loss plus its largest disparity: ``u[0] + strength * max(|u[1:] - u[0]|)``.

    Use it with ``inner.GroupLosses(..., overall=True)`` to keep every group's loss near the overall
    one.

    It is not monotone, so a result has a `bound` only if the inner map is affine.

    Parameters
    ----------
    strength : float
        The price of a unit of disparity.
    """

    _has_lead = True

    def __init__(self, strength: float) -> None:
        self.strength = checks.nonnegative("strength", strength)

    def _dual(self, size: int) -> Dual:
        lead = sparse.csr_array(np.ones((size, 1))) @ sparse.eye_array(1, size)
        disparities = self.strength * (sparse.eye_array(size) - lead)
        mix = sparse.vstack([lead + disparities, lead - disparities], format="csr")
        return Pieces(between(0, 1, 2 * size, 1.0), mix.toarray() if size <= 100 else mix)


class ExactPenalty(KnownOuter):
    """A main loss under constraints: ``u[0] + strength * sum(max(u[1:] - limits, 0))``.

    Use it to minimise the first entry subject to ``u[1:] <= limits``. Once `strength` exceeds the
    Lagrange multipliers of those constraints, the solution meets them exactly. A linear term in the
    variable belongs in ``u[0]``.

    Parameters
    ----------
    strength : float
        The price of a unit of violation.
    limits : float or array_like, default 0
        One upper limit for all the constraints, or one for each.
    """

    monotone = _has_lead = True

    def __init__(self, strength: float, limits: ArrayLike = 0.0) -> None:
        self.strength = checks.nonnegative("strength", strength)
        self.limits = checks.array("limits", limits).copy()

    def _dual(self, size: int) -> Dual:
        if self.limits.shape not in ((), (size - 1,)):
            raise ValueError(
                f"limits has shape {self.limits.shape}, but there are {size - 1} constraints"
            )
        allowed = between(0, self.strength, size)
        allowed.lower[0] = allowed.upper[0] = 1.0
        return Pieces(allowed, shift=np.append(0.0, np.broadcast_to(self.limits, size - 1)))

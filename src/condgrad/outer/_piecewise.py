"""Outer functions that are piecewise linear."""

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import ArrayLike
from condgrad.outer._base import KnownOuter
from condgrad.protocols import PiecewiseForm


class Max(KnownOuter):
    """The largest entry, ``max(u)``.

    Use it for minimax problems. With `inner.GroupLosses`, it minimises the loss of the worst group.
    """

    monotone = True

    def piecewise_form(self, size: int) -> PiecewiseForm:
        return PiecewiseForm(0.0, 1.0, total=1.0)


class Sum(KnownOuter):
    """The sum of the entries."""

    monotone = True

    def piecewise_form(self, size: int) -> PiecewiseForm:
        return PiecewiseForm(1.0, 1.0)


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

    def piecewise_form(self, size: int) -> PiecewiseForm:
        caps = checks.weights("weights", self.weights, size) / (size * (1 - self.level))
        if self.level == 0:
            return PiecewiseForm(caps, caps)
        return PiecewiseForm(0.0, np.minimum(caps, 1.0), total=1.0)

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

    def piecewise_form(self, size: int) -> PiecewiseForm:
        lead = sparse.csr_array(np.ones((size, 1))) @ sparse.eye_array(1, size)
        disparities = self.strength * (sparse.eye_array(size) - lead)
        mix = sparse.vstack([lead + disparities, lead - disparities], format="csr")
        return PiecewiseForm(0.0, 1.0, 1.0, mix.toarray() if size <= 100 else mix)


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

    def piecewise_form(self, size: int) -> PiecewiseForm:
        if np.shape(self.limits) not in ((), (size - 1,)):
            raise ValueError(
                f"limits has shape {self.limits.shape}, but there are {size - 1} constraints"
            )
        is_lead, limits = np.arange(size) == 0, np.broadcast_to(self.limits, size - 1)
        upper = np.where(is_lead, 1.0, self.strength)
        return PiecewiseForm(1.0 * is_lead, upper, shift=np.append(0.0, limits))

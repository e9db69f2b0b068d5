"""Norms, and the outer functions whose slopes fill a curved set."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.outer._base import KnownOuter, Outer
from condgrad.outer._duals import Dual, Minorant, Pieces
from condgrad.outer._piecewise import Max, Sum
from condgrad.protocols import PiecewiseForm


class Norm(KnownOuter):
    """The norm ``||u||_p``, for p = 1, 2 or infinity.

    Of a vector of residuals, p = 1 gives least absolute deviations and infinity a minimax fit.

    A result has a `bound` if the inner map is affine, or convex and never negative.

    Parameters
    ----------
    p : {1, 2, inf}, default 2
        The order of the norm.
    """

    def __init__(self, p: float = 2) -> None:
        if p not in (1, 2, math.inf):
            raise ValueError(f"p must be 1, 2 or infinity, got {p}")
        self.p = p

    def _dual(self, size: int) -> Dual:
        if self.p == 2:
            return _Ball(0.0 if self.monotone else -math.inf)
        if self.p == 1:
            return Pieces.of(PiecewiseForm(-1.0, 1.0), size)
        both_signs = sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size)], format="csr")
        return Pieces.of(PiecewiseForm(0.0, 1.0, 1.0, both_signs), size)

    def _on_nonnegative(self) -> Outer:
        if self.p != 2:
            return Sum() if self.p == 1 else Max()
        positive_part = Norm(2)
        positive_part.monotone = True
        return positive_part


class MeanAbsolute(KnownOuter):
    """The mean of the entries' sizes."""

    def piecewise_form(self, size: int) -> PiecewiseForm:
        return PiecewiseForm(-1 / size, 1 / size)


@dataclass(frozen=True)
class _Ball(Dual):
    """Slopes of length at most 1, with entries above `floor`."""

    floor: float

    def _shortened(self, position: Array, least: float) -> Minorant:
        position = np.maximum(position, self.floor)
        slope = position / (max(float(np.linalg.norm(position)), least) or 1.0)
        return Minorant(slope, 0.0, slope)

    def touching(self, u: Array) -> Minorant:
        return self._shortened(u, 0.0)

    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        return self._shortened(centre + u / softness, 1.0)


@dataclass(frozen=True)
class HalfSquare(Dual):
    """The function ``strength * |u|^2 / 2``."""

    strength: float

    def touching(self, u: Array) -> Minorant:
        return Minorant(self.strength * u, 0.5 * self.strength * (u @ u), self.strength * u)

    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        return self.touching((u + softness * centre) / (1 + softness * self.strength))


class ChiSquare(KnownOuter):
    """The worst mean ``q @ u`` over the distributions q with ``mean((n q - 1)^2) <= divergence``.

    Use it for distributionally robust fits, which must do well however the n entries are reweighted
    within that chi-square distance of uniform.

    For a small divergence it is ``mean(u) + sqrt(divergence) * std(u)``. From n - 1 on, it is
    the maximum.

    Parameters
    ----------
    divergence : float, default 1
        How far the weights may be from uniform; 0 gives the plain mean.

    References
    ----------
    Namkoong and Duchi (2016), "Stochastic Gradient Methods for Distributionally Robust Optimization
    with f-divergences".
    """

    monotone = True

    def __init__(self, divergence: float = 1.0) -> None:
        self.divergence = checks.nonnegative("divergence", divergence)

    def _dual(self, size: int) -> Dual:
        return _NearUniform((1 + self.divergence) / size)


@dataclass(frozen=True)
class _NearUniform(Dual):
    """The distributions whose squared length is at most `most`."""

    most: float

    def _best(self, values: Array, steepest: float) -> Minorant:
        """Maximise ``q @ values - |q|^2 / (2 * steepest)``.

        On its support of k entries, q is ``1/k + tilt * (values - their mean)``. The support is
        the largest on which the best tilt leaves no entry negative.
        """
        order = np.argsort(-values)
        ranked, counts = values[order] - values.max(), np.arange(1, len(values) + 1)
        means = np.cumsum(ranked) / counts
        spreads = np.maximum(np.cumsum(ranked**2) - counts * means**2, 0.0)
        room = np.maximum(self.most - 1 / counts, 0.0)
        tilts = np.minimum(np.sqrt(room / np.where(spreads > 0, spreads, np.inf)), steepest)
        last = np.flatnonzero(1 / counts + tilts * (ranked - means) >= 0)[-1]
        if steepest == math.inf and (n_tied := np.count_nonzero(ranked == 0)) * self.most >= 1:
            last = n_tied - 1
        slope = np.zeros(len(values))
        slope[order[: last + 1]] = 1 / (last + 1) + tilts[last] * (ranked[: last + 1] - means[last])
        return Minorant(slope, 0.0, slope)

    def touching(self, u: Array) -> Minorant:
        return self._best(u, math.inf)

    def near(self, u: Array, centre: Array, softness: float) -> Minorant:
        return self._best(centre + (u - u.max()) / softness, 1.0)

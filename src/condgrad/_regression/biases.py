"""A mean, plus a bias for each row and each column, fitted to the known entries of a matrix."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from condgrad._points import LowRank
from condgrad._support.types import Array

_MOST_SWEEPS = 100
# The least damping keeps exact data well posed, and the most stands for no biases at all.
_LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e9
# Two standard deviations of normal noise, in units of its median size.
_OUTLIER = 3.0


@dataclass(frozen=True)
class Biases:
    """The matrix ``mean + rows[i] + columns[j]``.

    A bias is the sum of its residuals over their count plus a damping, which is the variance of
    the noise over that of the biases. Those variances are estimated with the biases, by the fixed
    point of MacKay (1992), "Bayesian Interpolation", so there is nothing to tune.
    """

    mean: float
    rows: Array
    columns: Array
    row_damping: float

    @classmethod
    def of(cls, observed: Any, *, is_robust: bool = False) -> Self:
        """Fit the stored entries of a COO matrix. With `is_robust`, outliers are winsorised."""
        values, places = observed.data, observed.coords
        mean = float(np.median(values) if is_robust else values.mean())
        sides = [_Side(ids, size) for ids, size in zip(places, observed.shape, strict=True)]
        residuals = values - mean
        for _ in range(_MOST_SWEEPS):
            kept = _winsorised(residuals) if is_robust else residuals
            mean += kept.mean()
            left = kept - kept.mean()
            for side in sides:
                left = side.refit(left)
                mean += side.centre()
            change = kept - left
            residuals = residuals - change
            freedom = len(values) - 1 - sum(side.freedom for side in sides)
            noise = float(left @ left) / max(freedom, 1.0)
            for side in sides:
                side.adapt(noise)
            if np.mean(change**2) <= 1e-8 * noise:
                break
        return cls(float(mean), sides[0].biases, sides[1].biases, sides[0].damping)

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the entries at pairs of indices."""
        return np.asarray(self.mean + self.rows[rows] + self.columns[columns])

    def residuals(self, observed: Any) -> Any:
        """Return a COO matrix less the biases, on its own stored entries."""
        left = observed.data - self.entries(*observed.coords)
        return sparse.coo_array((left, observed.coords), observed.shape)

    def added_to(self, matrix: LowRank) -> LowRank:
        """Return a matrix plus the biases of its rows and columns, as two more terms."""
        return LowRank(
            np.column_stack([matrix.left, self.rows, np.ones_like(self.rows)]),
            np.column_stack([matrix.right, np.ones_like(self.columns), self.columns]),
        )


class _Side:
    """The biases of the rows, or those of the columns, while they are fitted in turn."""

    def __init__(self, ids: Array, size: int) -> None:
        self.ids, self.counts = ids, np.bincount(ids, minlength=size)
        self.biases, self.damping = np.zeros(size), 1.0

    @property
    def freedom(self) -> float:
        """The effective number of parameters."""
        return float(np.sum(self.counts / (self.counts + self.damping)))

    def refit(self, residuals: Array) -> Array:
        """Take the best biases given all else, and return the new residuals."""
        sums = np.bincount(self.ids, residuals, len(self.counts)) + self.counts * self.biases
        earlier, self.biases = self.biases, sums / (self.counts + self.damping)
        return np.asarray(residuals - (self.biases - earlier)[self.ids])

    def centre(self) -> float:
        """Give up the biases' average, which sweeps alone would pass to the mean very slowly."""
        is_seen = self.counts > 0
        average = float(self.biases[is_seen].mean())
        self.biases[is_seen] -= average
        return average

    def adapt(self, noise: float) -> None:
        """Estimate the damping anew, given the variance of the noise."""
        variance = float(self.biases @ self.biases) / self.freedom
        is_lost = noise >= _MOST_DAMPING * variance
        self.damping = _MOST_DAMPING if is_lost else max(noise / variance, _LEAST_DAMPING)


def _winsorised(residuals: Array) -> Array:
    limit = _OUTLIER * np.median(np.abs(residuals))
    return np.clip(residuals, -limit, limit) if limit else residuals

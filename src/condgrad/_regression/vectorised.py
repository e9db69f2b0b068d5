"""Regressions whose loss is given by vectorised functions of the prediction and the target."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._regression.regression import weighted_sum
from condgrad._regression.scalar import ScalarRegression
from condgrad._support import clock
from condgrad._support.errors import OracleError
from condgrad._support.own import safely
from condgrad._support.types import Array, ArrayLike

RowFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


class Loss(NamedTuple):
    """A loss and its first two derivatives in the prediction. The last may be unknown."""

    loss: RowFunction
    derivative: RowFunction
    curvature: RowFunction | None


class VectorisedRegression(ScalarRegression):
    """The loss may be infinite for some predictions, and need not be convex."""

    is_nonnegative = False

    def __init__(
        self,
        data: DataMatrix,
        targets: Array,
        weights: Array,
        intercept: bool,
        loss: Loss,
        convex: bool | None,
    ) -> None:
        super().__init__(data, targets, weights, intercept)
        self.functions, self.convex, self.shape = loss, convex, (data.n_columns,)

    def _call(self, name: str, predictions: Array, targets: Array) -> Array:
        """Call one of the functions. An overflow only means that a step went too far."""
        with np.errstate(all="ignore"):
            found = np.asarray(safely(getattr(self.functions, name), predictions, targets), float)
        if found.ndim == 0 and name == "curvature":
            return np.full(len(targets), found)
        if found.shape != targets.shape:
            raise OracleError(
                f"{name} must return one number for each row, but returned shape {found.shape} "
                f"for {len(targets)} rows"
            )
        return found

    def terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        values, slopes = (self._call(name, predictions, targets) for name in ("loss", "derivative"))
        if targets is self.targets and self.has_idle_rows:  # for which 0 * inf would be NaN
            values[self.shares == 0] = slopes[self.shares == 0] = 0.0
        return values, slopes

    @property
    def has_idle_rows(self) -> bool:
        return not self.shares.all()

    def bends(self, predictions: Array, targets: Array, slopes: Array, damping: float) -> Array:
        sizes = np.abs(predictions)
        typical = float(sizes.mean()) or float(np.abs(targets).mean()) or 1.0
        if self.functions.curvature:
            bends = self._call("curvature", predictions, targets)
        else:
            spacing = 1e-7 * np.maximum(sizes, 0.01 * typical)
            bends = (self._call("derivative", predictions + spacing, targets) - slopes) / spacing
        bends = np.where(bends < math.inf, np.maximum(bends, 0.0), 0.0)
        if not damping:
            return bends
        # Where the loss is straight, the stand-in is that of reweighted least squares: the slope
        # over the distance that a prediction may have to go.
        secants = np.abs(slopes) / (typical + np.abs(targets - predictions))
        return np.where(bends > 1e-6 * secants, bends, damping * secants)

    def steepest_curvature(self) -> float:
        """Return the mean curvature of the model without features, since no bound is known."""
        predictions = np.zeros(self.n_samples)
        predictions += self.best_intercept(predictions) if self.has_intercept else 0.0
        slopes = self.terms(predictions, self.targets)[1]
        return float(self.curvatures(predictions, slopes, 1.0).sum())

    def intercept_guess(self, predictions: Array) -> tuple[float, float, float]:
        def slope_at(intercept: float) -> float:
            """Return the mean slope; NaN outside the loss's domain."""
            clock.poll()
            values, slopes = self.terms(predictions + intercept, self.targets)
            with np.errstate(all="ignore"):
                is_inside = weighted_sum(self.shares, values) < math.inf
                return weighted_sum(self.shares, slopes) if is_inside else math.nan

        middle, spread = -weighted_sum(self.shares, predictions), float(np.ptp(predictions))
        reach = spread or float(np.abs(self.targets).mean()) or 1.0
        offsets = (sign * reach * 4.0**power for power in range(12) for sign in (1, -1))
        for near in (middle + offset for offset in (0.0, *offsets)):
            if not math.isnan(first := slope_at(near)):
                break
        else:  # no intercept will do, and the value at any shows why
            return middle, middle, middle
        move = -math.copysign(reach, first)
        for _ in range(300 if first else 0):
            if math.isnan(slope := slope_at(far := near + move)):
                move /= 8
            elif slope * first <= 0:
                low, high = sorted((near, far))
                return near if abs(first) < abs(slope) else far, low, high
            elif far == near:
                break
            else:
                near, first, move = far, slope, 2 * move
        if first:
            raise OracleError("the loss has no minimum over the intercept")
        return near, near, near

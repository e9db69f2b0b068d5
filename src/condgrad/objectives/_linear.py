"""Linear models with one prediction per row."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._kernels import losses
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._points.algebra import EPSILON
from condgrad._support import checks, clock, threads
from condgrad._support.types import Array, Point
from condgrad.objectives._model import ALWAYS_FORMED, Fit, Model, weighted_sum, worth_forming


class LinearModel(Model):
    """A model whose loss is one of the compiled scalar losses."""

    _loss: int
    _width = 1.0

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(X, sample_weight, intercept)
        self.shape = (self._data.n_columns,)
        self._targets = self._read_targets(y)

    def _read_targets(self, y: ArrayLike) -> Array:
        return checks.array("y", self._one_per_row(y)).copy()

    def _at(self, x: Point, intercept: Any = None) -> "LinearFit":
        return LinearFit(self, x, intercept)

    def _terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        return losses.terms(self._loss, self._width, predictions, targets)

    def _steepest_curvature(self) -> float:
        return losses.steepest_curvature(self._loss, self._width)

    def _curvatures(self, predictions: Array, slopes: Array, damping: float) -> Array:
        terms = predictions, self._targets, slopes, damping
        return losses.curvatures(self._loss, self._width, *terms) * self._shares

    def _intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        values, slopes = self._terms(predictions, self._targets)
        curvature = self._curvatures(predictions, slopes, 0.0).sum(keepdims=True)
        slope = np.array([weighted_sum(self._shares, slopes)])
        return weighted_sum(self._shares, values), slope, curvature[None]

    def _intercept_guess(self, predictions: Array) -> tuple[float, float, float]:
        """Return a guess at the best intercept, and two values that enclose it."""
        residuals = self._targets - predictions
        return float(np.median(residuals)), residuals.min(), residuals.max()

    def _best_intercept(self, predictions: Array) -> float:
        intercept, low, high = self._intercept_guess(predictions)
        last_move = high - low
        # Newton's method on the slope, with bisection whenever it strays or crawls.
        for _ in range(200):
            clock.poll()
            shifted = predictions + intercept
            slopes = self._terms(shifted, self._targets)[1]
            slope = weighted_sum(self._shares, slopes)
            if not abs(slope) > 4 * EPSILON * weighted_sum(self._shares, np.abs(slopes)):
                break
            low, high = (low, intercept) if slope > 0 else (intercept, high)
            curvature = float(self._curvatures(shifted, slopes, 0.0).sum())
            move = -slope / curvature if curvature > 0 else math.inf
            if abs(move) <= EPSILON * abs(intercept):
                break
            if not (low < intercept + move < high and abs(move) < 0.9 * last_move):
                move = 0.5 * (low + high) - intercept
                if not low < intercept + move < high:
                    break
            intercept, last_move = intercept + move, abs(move)
        return float(intercept)


class LinearFit(Fit):
    """A linear model at one point."""

    def _sweep(self) -> tuple[Array, Array, Array]:
        model: LinearModel = self.objective
        if model.intercept:  # which needs all the predictions before any slope
            return super()._sweep()
        predictions, values, slopes = np.empty((3, model.n_samples))
        x, loss = np.ascontiguousarray(self.x), (model._loss, model._width)

        def task(span: slice) -> Array:
            gradient, given = np.zeros(model.shape), (model._targets[span], model._shares[span], x)
            found = predictions[span], values[span], slopes[span], gradient
            losses.fused_pass(*model._data.part(span), *loss, *given, *found)
            return gradient

        self.summed_gradient = threads.summed(task, model._data.blocks)
        return predictions, values, slopes

    def hessian(self, coordinates: Array, damping: float, patience: int) -> Array | HessianOperator:
        model: LinearModel = self.objective
        weights = model._curvatures(self.predictions, self.slopes, damping)
        if len(coordinates) <= ALWAYS_FORMED:
            return model._data.gram(weights, coordinates, with_ones=model.intercept)
        block = model._data.select(coordinates, with_ones=model.intercept)
        if worth_forming(block.n_columns, max(block.n_entries, 1), block.gram_work, patience):
            return block.gram(weights, np.arange(block.n_columns))
        return HessianOperator(
            block.gram_diagonal(weights), lambda vector: block.gram_product(weights, vector)
        )

    def hessian_diagonal(self) -> Array:
        model: LinearModel = self.objective
        weights = model._curvatures(self.predictions, self.slopes, 1.0)
        return model._data.gram_diagonal(weights, centred=model.intercept)


class Logistic(LinearModel):
    """Logistic regression: the mean of ``log(1 + exp(-y * (X @ x + intercept)))``.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n_samples, n_features)
        A C-ordered array or a CSR matrix, of float32 or float64, is used without a copy. A Dask
        array stays on its workers; `LeastSquares` and `Multinomial` take one too.
    y : array_like of shape (n_samples,)
        Any two labels. The one that sorts last is +1.
    sample_weight : array_like of shape (n_samples,), optional
        Makes the mean a weighted one.
    intercept : bool, default False
        Fit an intercept, free of the constraint. It is returned as ``result.intercept``.

    Attributes
    ----------
    classes : ndarray
        The two labels, sorted.
    """

    convex = _is_distributable = True
    _loss = losses.LOGISTIC

    def _read_targets(self, y: ArrayLike) -> Array:
        return self._from_codes(*self._encode(y), self.shape[0])

    def _from_codes(self, classes: Array, codes: Array, n_features: int) -> Array:
        self.classes = classes
        if len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes, but the logistic loss takes two; "
                "use the multinomial loss"
            )
        return 2.0 * codes - 1.0

    def _intercept_guess(self, predictions: Array) -> tuple[float, float, float]:
        positive, negative = (self._shares[self._targets == sign].sum() for sign in (1, -1))
        odds = math.log(positive / negative)
        middle = weighted_sum(self._shares, predictions)
        return odds - middle, odds - predictions.max(), odds - predictions.min()


class LeastSquares(LinearModel):
    """Least squares: half the mean of ``(X @ x + intercept - y)^2``.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`.
    y : array_like of shape (n_samples,)
    """

    convex = _is_distributable = True
    _loss = losses.SQUARED

    def _best_intercept(self, predictions: Array) -> float:
        return weighted_sum(self._shares, self._targets - predictions)


class _RobustModel(LinearModel):
    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        width: float | None = None,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(X, y, sample_weight=sample_weight, intercept=intercept)
        given = checks.optional(checks.positive, "width", width)
        self._width = given or losses.usual_width(self._loss)

    def _identity(self) -> dict[str, object]:
        return super()._identity() | {"width": self._width}


class Huber(_RobustModel):
    """Huber regression: the mean of ``r^2 / 2``, or ``width * (|r| - width / 2)`` past `width`.

    Here r is the residual ``X @ x + intercept - y``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1

    References
    ----------
    Huber, "Robust estimation of a location parameter".
    """

    convex = True
    _loss = losses.HUBER


class Welsch(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``1 - exp(-r^2 / (2 * width))``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1
        The paper's sigma, which is not squared.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi, "One Sample Stochastic Frank-Wolfe", equation (14).
    """

    convex = False
    _loss = losses.WELSCH


class GemanMcClure(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``r^2 / (width + r^2)``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 2

    References
    ----------
    Nandhan, Khademi and Silveti-Falls, "Boosted Stochastic Frank-Wolfe", Section 5.3.
    """

    convex = False
    _loss = losses.GEMAN_MCCLURE

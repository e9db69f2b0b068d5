"""Regressions with one prediction per row."""

import copy
import math
from abc import abstractmethod
from typing import Self

import numpy as np

from condgrad._kernels import losses
from condgrad._linalg.data import DataMatrix
from condgrad._points import EPSILON
from condgrad._regression.intercepts import Intercept
from condgrad._regression.regression import (
    ALWAYS_FORMED,
    Fit,
    Regression,
    weighted_sum,
    worth_forming,
)
from condgrad._support import clock, threads
from condgrad._support.types import Array
from condgrad.protocols import HessianOperator


class ScalarRegression(Regression):
    """A regression with one prediction per row."""

    def evaluation_at(self, x: Array, intercept: Intercept | None = None) -> "ScalarFit":
        return ScalarFit(self, x, intercept)

    def on_columns(self, columns: DataMatrix) -> Self:
        """Return the same loss on other columns."""
        other = copy.copy(self)
        other._adopt(columns, self.targets, self.weights, self.shares)
        other.shape = (columns.n_columns,)
        return other

    @abstractmethod
    def bends(self, predictions: Array, targets: Array, slopes: Array, damping: float) -> Array:
        """Return a nonnegative second derivative for each row; see `protocols.SecondOrder`."""

    @abstractmethod
    def intercept_guess(self, predictions: Array) -> tuple[float, float, float]:
        """Return a guess at the best intercept, and two values that enclose it."""

    def curvatures(self, predictions: Array, slopes: Array, damping: float) -> Array:
        return self.bends(predictions, self.targets, slopes, damping) * self.shares

    def intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        values, slopes = self.terms(predictions, self.targets)
        curvature = self.curvatures(predictions, slopes, 0.0).sum(keepdims=True)
        slope = np.array([weighted_sum(self.shares, slopes)])
        return weighted_sum(self.shares, values), slope, curvature[None]

    def intercept_derivatives(self, predictions: Array, intercept: float) -> Array:
        """Return the mean loss's slope, the size of the terms that sum to it, and its curvature."""
        shifted = predictions + intercept
        slopes = self.terms(shifted, self.targets)[1]
        terms = self.shares * slopes
        return np.array([terms, np.abs(terms), self.curvatures(shifted, slopes, 0.0)]).sum(axis=1)

    def best_intercept(self, predictions: Array) -> float:
        intercept, low, high = self.intercept_guess(predictions)
        last_move = high - low
        # Newton's method on the slope, with bisection whenever it strays or crawls.
        for _ in range(200):
            clock.poll()
            slope, size, curvature = self.intercept_derivatives(predictions, intercept).tolist()
            if not abs(slope) > 4 * EPSILON * size:
                break
            low, high = (low, intercept) if slope > 0 else (intercept, high)
            move = -slope / curvature if curvature > 0 else math.inf
            if abs(move) <= EPSILON * abs(intercept):
                break
            if not (low < intercept + move < high and abs(move) < 0.9 * last_move):
                move = 0.5 * (low + high) - intercept
                if not low < intercept + move < high:
                    break
            intercept, last_move = intercept + move, abs(move)
        return float(intercept)


class ScalarFit(Fit):
    """A linear model at one point."""

    objective: ScalarRegression

    def hessian(
        self, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        model = self.objective
        weights = model.curvatures(self.predictions, self.slopes, damping)
        if len(coordinates) <= ALWAYS_FORMED:
            return self._formed(model.data, weights, coordinates)
        data, count = model.data, len(coordinates)
        # Picking out most of the columns would cost more than multiplying the rest by zero.
        block = data if 2 * count > data.n_columns else data.select(coordinates)
        used = coordinates if block is data else np.arange(count)
        if worth_forming(count, max(block.n_entries, 1), block.gram_work, max_products):
            return self._formed(block, weights, used)
        # Minimising over the intercept centres the columns, which also conditions them better.
        means = np.zeros(count)
        if model.has_intercept and weights.any():
            means = block.combine(weights)[used] / math.sqrt(weights.sum())
        squares, padded = block.weighted_squares(weights)[used], np.zeros(block.n_columns)

        def product(vector: Array) -> Array:
            padded[used] = vector
            return block.gram_product(weights, padded)[used] - (means @ vector) * means

        return HessianOperator(np.maximum(squares - means**2, 1e-12 * squares), product)

    def _formed(self, data: DataMatrix, weights: Array, columns: Array) -> Array:
        gram = data.gram(weights, columns, with_ones=self.objective.has_intercept)
        return self.centred(gram) if self.objective.has_intercept else gram

    @staticmethod
    def centred(gram: Array) -> Array:
        """Return a Hessian whose last coordinate is the intercept, without that if it must go."""
        if not gram[-1, -1] > 0:
            return gram
        means, squares = gram[-1, :-1] / math.sqrt(gram[-1, -1]), gram.diagonal()[:-1]
        if (means**2 <= (1 - 1e-4) * squares).all():
            return gram
        # Damping goes by the diagonal, so it would drown a column that is mostly its mean.
        # Minimising over the intercept takes the means off, up to a rounding that is added back.
        return gram[:-1, :-1] - np.outer(means, means) + np.diag(16 * EPSILON * squares)

    def hessian_diagonal(self) -> Array:
        model = self.objective
        weights = model.curvatures(self.predictions, self.slopes, 1.0)
        return model.data.gram_diagonal(weights, centred=model.has_intercept)


class CompiledRegression(ScalarRegression):
    """`loss` is a code from `_kernels.losses`. The logistic loss has the targets -1 and +1."""

    def __init__(
        self,
        data: DataMatrix,
        targets: Array,
        weights: Array,
        intercept: bool,
        loss: int,
        width: float = 1.0,
    ) -> None:
        super().__init__(data, targets, weights, intercept)
        self.loss, self.width, self.shape = loss, width, (data.n_columns,)
        self.convex = loss not in (losses.WELSCH, losses.GEMAN_MCCLURE)
        self.n_classes = 2 * (loss == losses.LOGISTIC)

    def evaluation_at(self, x: Array, intercept: Intercept | None = None) -> ScalarFit:
        # An intercept needs all the predictions before any slope.
        is_fused = self.data.has_rows and not self.has_intercept
        return (_FusedFit if is_fused else ScalarFit)(self, x, intercept)

    def terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        return losses.terms(self.loss, self.width, predictions, targets)

    def steepest_curvature(self) -> float:
        return losses.steepest_curvature(self.loss, self.width)

    def bends(self, predictions: Array, targets: Array, slopes: Array, damping: float) -> Array:
        return losses.curvatures(self.loss, self.width, predictions, targets, slopes, damping)

    def intercept_guess(self, predictions: Array) -> tuple[float, float, float]:
        if self.loss == losses.LOGISTIC:
            positive, negative = self.shares @ (self.targets > 0), self.shares @ (self.targets < 0)
            odds, middle = math.log(positive / negative), float(self.shares @ predictions)
            return odds - middle, odds - predictions.max(), odds - predictions.min()
        residuals = self.targets - predictions
        return float(np.median(residuals)), residuals.min(), residuals.max()

    def intercept_derivatives(self, predictions: Array, intercept: float) -> Array:
        if self.loss != losses.LOGISTIC:
            return super().intercept_derivatives(predictions, intercept)
        return losses.logistic_intercept_derivatives(
            predictions, intercept, self.targets, self.shares
        )

    def best_intercept(self, predictions: Array) -> float:
        if self.loss == losses.SQUARED:
            return weighted_sum(self.shares, self.targets - predictions)
        return super().best_intercept(predictions)


class _FusedFit(ScalarFit):
    """A fit whose gradient is summed in the same pass over the data as its value."""

    objective: CompiledRegression

    def _sweep(self) -> tuple[Array, Array, Array]:
        model = self.objective
        predictions, values, slopes = np.empty((3, model.n_samples))
        x, loss = np.ascontiguousarray(self.x), (model.loss, model.width)

        def task(span: slice) -> Array:
            gradient, given = np.zeros(model.shape), (model.targets[span], model.shares[span], x)
            found = predictions[span], values[span], slopes[span], gradient
            losses.fused_pass(*model.data.part(span), *loss, *given, *found)
            return gradient

        self.summed_gradient = threads.summed(task, model.data.blocks)
        return predictions, values, slopes

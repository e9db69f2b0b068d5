"""The arithmetic of every model of the form ``mean of loss(X @ x + intercept, y)``."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._linalg.spectral import largest_eigenvalue
from condgrad._points import inner, norm
from condgrad._regression.intercepts import Intercept, level_minorant
from condgrad._support.own import is_built_in, overrides
from condgrad._support.types import Array, Point, Shape
from condgrad.protocols import Evaluation, HessianOperator

# The methods that say what function an objective is.
DEFINING = "value", "gradient", "evaluation_at"

# A small Hessian is formed whatever it costs: the exact solver does not mind its conditioning.
ALWAYS_FORMED, _MOST_FORMED = 200, 2500


class Regression(ABC):
    """A weighted mean over rows of a loss of the row's predictions.

    `weights` have mean one over all the rows of the model, and `shares` sum to one. On a cluster,
    a regression holds only some of those rows.

    An intercept is not a variable: each evaluation minimises over it. The function that remains
    is as smooth and as convex as the loss, so every certificate carries over.
    """

    shape: Shape
    convex: bool | None
    is_nonnegative = True
    n_classes = 0  # for a regression proper

    def __init__(self, data: DataMatrix, targets: Array, weights: Array, intercept: bool) -> None:
        self.has_intercept = intercept
        self._adopt(data, targets, weights, weights / data.n_rows)

    def _adopt(self, data: DataMatrix, targets: Array, weights: Array, shares: Array) -> None:
        self.data, self.targets, self.weights, self.shares = data, targets, weights, shares
        self.n_samples = data.n_rows
        vars(self).pop("small_gram", None)

    def on_rows(self, data: DataMatrix, targets: Array, shares: Array) -> Self:
        """Return the same loss on other rows."""
        other = copy.copy(self)
        other._adopt(data, targets, data.n_rows * shares, shares)
        return other

    @abstractmethod
    def terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        """Return each row's loss, and its derivatives in the predictions."""

    @abstractmethod
    def steepest_curvature(self) -> float:
        """Return a bound on the loss's second derivative."""

    @abstractmethod
    def intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        """Return the loss, and its gradient and Hessian in the intercepts."""

    @abstractmethod
    def evaluation_at(self, x: Array, intercept: Intercept | None = None) -> "Fit": ...

    @abstractmethod
    def best_intercept(self, predictions: Array) -> Intercept:
        """Return the intercept that minimises the mean loss."""

    @property
    def term_shape(self) -> Shape:
        return self.shape[:-1]

    def sample_terms(self, x: Array, batch: Array, intercept: Intercept | None) -> Array:
        """Return the weighted slopes of some rows: a row's gradient is its slope times the row."""
        predictions = self.data.dot(x, batch)
        if intercept is not None:
            predictions += intercept
        return (self.terms(predictions, self.targets[batch])[1].T * self.weights[batch]).T

    def summed_gradients(self, terms: Array, batch: Array) -> Array:
        return self.data.combine(terms, batch)

    def batch_gradient(self, x: Array, batch: Array, intercept: Intercept | None) -> Array:
        return self.data.combine(self.sample_terms(x, batch, intercept) / len(batch), batch)

    @cached_property
    def small_gram(self) -> Array | None:
        """``X.T @ X``, if that is smaller than the data."""
        data = self.data
        if data.n_columns**2 > data.n_entries:
            return None
        return data.gram(np.ones(data.n_rows), np.arange(data.n_columns))

    def prediction_norm(self, direction: Array) -> float:
        if self.small_gram is None:
            return norm(self.data.dot(direction))
        return math.sqrt(max(inner(direction @ self.small_gram, direction), 0.0))

    def subsample(self, factor: int) -> Self | None:
        """Return the loss on one row in every `factor`, or None if those lack a class."""
        rows = one_in(factor, self.n_samples)
        weights, targets = self.weights[rows], self.targets[rows]
        if len(np.unique(targets[weights > 0])) < max(self.n_classes, 1):
            return None
        return self.on_rows(DataMatrix(self.data.matrix[rows]), targets, weights / weights.sum())

    def lipschitz_constant(self) -> float:
        """Return a Lipschitz constant of the gradient."""

        def product(vector: Array) -> Array:
            return self.data.gram_product(self.shares, vector)

        return self.steepest_curvature() * largest_eigenvalue(product, self.data.n_columns)


class Fit(Evaluation, ABC):
    """A model at one point, with the best intercept unless one is given."""

    objective: Regression
    x: Array

    def __init__(self, objective: Regression, x: Array, intercept: Intercept | None = None) -> None:
        super().__init__(objective, x)
        self.intercept = intercept
        self.summed_gradient: Array | None = None
        self.predictions, self.losses, self.slopes = self._sweep()

    def _sweep(self) -> tuple[Array, Array, Array]:
        """Return every row's predictions, loss and slopes."""
        model = self.objective
        predictions = model.data.dot(self.x)
        if model.has_intercept:
            if self.intercept is None:
                self.intercept = model.best_intercept(predictions)
            predictions += self.intercept
        return predictions, *model.terms(predictions, model.targets)

    @cached_property
    def value(self) -> float:
        return weighted_sum(self.objective.shares, self.losses)

    @cached_property
    def gradient(self) -> Array:
        if self.summed_gradient is not None:
            return self.summed_gradient
        return self.objective.data.combine((self.slopes.T * self.objective.shares).T)

    @abstractmethod
    def hessian(
        self, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        """Return a block of the Hessian; see `protocols.SecondOrder`."""

    @abstractmethod
    def hessian_diagonal(self) -> Array:
        """Return an estimate of the Hessian's diagonal."""

    @property
    def tangent_value(self) -> float:
        return self.value

    def intercept_slope(self) -> tuple[Array, float]:
        """Return the derivative in the intercepts, and the size of the terms that sum to it."""
        terms = np.ascontiguousarray(self.slopes.T * self.objective.shares)
        return terms.sum(axis=-1), float(np.abs(terms).sum())

    def shifted(self, change: float | Array) -> "Fit":
        """Return the fit with a change added to the predictions."""
        model, other = self.objective, object.__new__(type(self))
        Evaluation.__init__(other, model, self.x)
        other.predictions, other.summed_gradient = self.predictions + change, None
        other.losses, other.slopes = model.terms(other.predictions, model.targets)
        return other

    def minorant(self) -> tuple[float, Point] | None:
        is_needed = self.objective.has_intercept and self.objective.convex
        return level_minorant(self) if is_needed else None

    def gradient_rounding(self, relative: float) -> Array:
        model = self.objective
        sizes = np.abs(self.predictions) + np.abs(self.intercept if model.has_intercept else 0.0)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], sizes.shape)
        errors = np.abs(self.shifted(relative * sizes * signs).slopes - self.slopes)
        errors += relative * np.abs(self.slopes)
        lengths = np.sqrt(model.data.gram_diagonal(model.shares))
        return np.multiply.outer(np.sqrt(model.shares @ errors**2 / model.n_samples), lengths)


def one_in(factor: int, count: int) -> Array:
    """Return one index from each run of `factor`, the same ones every time."""
    starts = factor * np.arange(count // factor)
    return starts + np.random.default_rng(0).integers(factor, size=len(starts))


def weighted_sum(weights: Array, terms: Array) -> float:
    """Sum pairwise: the error stays near one rounding, however many rows there are."""
    return float((weights * terms).sum())


def worth_forming(size: int, product_work: float, gram_work: float, max_products: float) -> bool:
    """Tell whether forming and factoring a Hessian costs less than `max_products` products with it.

    `product_work` counts the operations in one product, and `gram_work` the products that cost
    as much as forming it.
    """
    factoring = size**3 / 12 / product_work
    return size <= ALWAYS_FORMED or (size <= _MOST_FORMED and gram_work + factoring < max_products)


def regression_of(objective: object) -> Regression | None:
    """Return the rows and the loss of a built-in model that is held in memory."""
    found = getattr(objective, "_regression", None)
    is_redefined = not is_built_in(type(objective)) and overrides(objective, *DEFINING)
    return found if isinstance(found, Regression) and not is_redefined else None


def with_regression(model: Any, regression: Regression) -> Any:
    """Return a copy of a built-in model on other rows or weights."""
    other = copy.copy(model)
    other._regression, other.n_samples = regression, regression.n_samples
    return other

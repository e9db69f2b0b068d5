"""What all models of the form ``mean of loss(X @ x + intercept, y)`` share."""

import copy
import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._linalg.data import DataMatrix
from condgrad._linalg.spectral import largest_eigenvalue
from condgrad._points.algebra import inner, norm
from condgrad._support import checks
from condgrad._support.types import Array, Point, Shape
from condgrad.objectives._base import Evaluation, SharedWork
from condgrad.objectives._intercepts import level_minorant

# A small Hessian is formed whatever it costs: the exact solver does not mind its conditioning.
ALWAYS_FORMED, _MOST_FORMED = 200, 2500


class Model(SharedWork):
    """A weighted mean over rows of a loss of the row's predictions.

    An intercept is not a variable: each evaluation minimises over it. The function that remains
    is as smooth and as convex as the loss, so every certificate carries over.
    """

    n_samples: int
    _has_hessian = _is_sampled = True
    _targets: Array

    _is_distributable = False

    def __new__(cls, X: Any = None, y: Any = None, **options: Any) -> Any:
        if not hasattr(X, "__dask_graph__"):
            return super().__new__(cls)
        from condgrad.objectives._distributed import Distributed  # Dask is optional

        return Distributed(
            cls, X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X, y, **options
        )

    def __init__(self, X: Any, sample_weight: ArrayLike | None, intercept: bool) -> None:
        self._data = DataMatrix(checks.matrix("X", X, keep_float32=True))
        self.n_samples = self._data.n_rows
        self.intercept = bool(intercept)
        self._weights = checks.weights("sample_weight", sample_weight, self.n_samples)
        self._shares = self._weights / self.n_samples

    def _one_per_row(self, y: ArrayLike) -> Array:
        y = np.asarray(y)
        if y.shape not in ((self.n_samples,), (self.n_samples, 1)):
            raise ValueError(f"X has {self.n_samples} rows, but y has shape {y.shape}")
        return y.ravel()

    def _encode(self, y: ArrayLike) -> tuple[Array, Array]:
        """Return the sorted classes, and each row's position among them."""
        classes, codes = checks.labels("y", self._one_per_row(y))
        present = classes[np.bincount(codes, self._weights) > 0]
        if len(present) < 2:
            raise ValueError(f"y has one class only ({present[0]}); a classifier needs two or more")
        return classes, codes

    @abstractmethod
    def _terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        """Return each row's loss, and its derivatives in the predictions."""

    @abstractmethod
    def _steepest_curvature(self) -> float:
        """Return a bound on the loss's second derivative."""

    @abstractmethod
    def _intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        """Return the loss, and its gradient and Hessian in the intercepts."""

    @abstractmethod
    def _at(self, x: Point, intercept: Any = None) -> "Fit": ...

    @abstractmethod
    def _best_intercept(self, predictions: Array) -> Any:
        """Return the intercept that minimises the mean loss."""

    @property
    def _term_shape(self) -> Shape:
        return self.shape[:-1]

    def _sample_terms(self, x: Point, batch: Array, intercept: Any) -> Array:
        """Return the weighted slopes of some rows: a row's gradient is its slope times the row."""
        predictions = self._data.dot(x, batch)
        if intercept is not None:
            predictions += intercept
        return (self._terms(predictions, self._targets[batch])[1].T * self._weights[batch]).T

    def _summed_gradients(self, terms: Array, batch: Array) -> Point:
        return self._data.combine(terms, batch)

    def _batch_gradient(self, x: Point, batch: Any, intercept: Any) -> Point:
        return self._data.combine(self._sample_terms(x, batch, intercept) / len(batch), batch)

    @cached_property
    def _small_gram(self) -> Array | None:
        """``X.T @ X``, if that is smaller than the data."""
        data = self._data
        if data.n_columns**2 > data.n_entries:
            return None
        return data.gram(np.ones(data.n_rows), np.arange(data.n_columns))

    def _prediction_norm(self, direction: Point) -> float:
        if self._small_gram is None:
            return norm(self._data.dot(direction))
        return math.sqrt(max(inner(direction @ self._small_gram, direction), 0.0))

    def _thinned(self, factor: int) -> "Model | None":
        """Return the model on one row in every `factor`, or None if those lack a class."""
        n_rows = self.n_samples // factor
        rows = factor * np.arange(n_rows) + np.random.default_rng(0).integers(factor, size=n_rows)
        weights, targets = self._weights[rows], self._targets[rows]
        needed = len(self.classes) if hasattr(self, "classes") else 1
        if len(np.unique(targets[weights > 0])) < needed:
            return None
        thin = copy.copy(self)
        thin._data, thin._targets = DataMatrix(self._data.matrix[rows]), targets
        thin.n_samples, thin._shares = n_rows, weights / weights.sum()
        thin._weights = n_rows * thin._shares
        return thin

    def _lipschitz(self) -> float:
        def product(vector: Array) -> Array:
            return self._data.gram_product(self._shares, vector)

        return self._steepest_curvature() * largest_eigenvalue(product, self._data.n_columns)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{self._data.n_rows} x {self._data.n_columns}>)"

    def _identity(self) -> dict[str, object]:
        return {"X": self._data.matrix, "y": self._targets, "weights": self._weights}


class Fit(Evaluation):
    """A model at one point, with the best intercept unless one is given."""

    def __init__(self, objective: Any, x: Point, intercept: Any = None) -> None:
        super().__init__(objective, x)
        self.intercept = intercept
        self.summed_gradient: Array | None = None
        self.predictions, self.losses, self.slopes = self._sweep()

    def _sweep(self) -> tuple[Array, Array, Array]:
        """Return every row's predictions, loss and slopes."""
        model = self.objective
        predictions = model._data.dot(self.x)
        if model.intercept:
            if self.intercept is None:
                self.intercept = model._best_intercept(predictions)
            predictions += self.intercept
        return predictions, *model._terms(predictions, model._targets)

    @cached_property
    def value(self) -> float:
        return weighted_sum(self.objective._shares, self.losses)

    @cached_property
    def gradient(self) -> Point:
        if self.summed_gradient is not None:
            return self.summed_gradient
        return self.objective._data.combine((self.slopes.T * self.objective._shares).T)

    @property
    def tangent_value(self) -> float:
        return self.value

    def intercept_slope(self) -> tuple[Array, float]:
        """Return the derivative in the intercepts, and the size of the terms that sum to it."""
        terms = np.ascontiguousarray(self.slopes.T * self.objective._shares)
        return terms.sum(axis=-1), float(np.abs(terms).sum())

    def shifted(self, change: float | Array) -> "Fit":
        """Return the fit with a change added to the predictions."""
        model, other = self.objective, object.__new__(type(self))
        Evaluation.__init__(other, model, self.x)
        other.predictions, other.summed_gradient = self.predictions + change, None
        other.losses, other.slopes = model._terms(other.predictions, model._targets)
        return other

    def minorant(self) -> tuple[float, Point] | None:
        return level_minorant(self) if self.objective.intercept and self.objective.convex else None

    def gradient_rounding(self, relative: float) -> Array:
        model = self.objective
        sizes = np.abs(self.predictions) + np.abs(self.intercept if model.intercept else 0.0)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], sizes.shape)
        errors = np.abs(self.shifted(relative * sizes * signs).slopes - self.slopes)
        errors += relative * np.abs(self.slopes)
        lengths = np.sqrt(model._data.gram_diagonal(model._shares))
        return np.multiply.outer(np.sqrt(model._shares @ errors**2 / model.n_samples), lengths)


def weighted_sum(weights: Array, terms: Array) -> float:
    """Sum pairwise: the error stays near one rounding, however many rows there are."""
    return float((weights * terms).sum())


def worth_forming(size: int, product_work: float, gram_work: float, patience: int) -> bool:
    """Tell whether forming and factoring a Hessian costs less than `patience` products with it.

    `product_work` counts the operations in one product, and `gram_work` the products that cost
    as much as forming it.
    """
    factoring = size**3 / 12 / product_work
    return size <= ALWAYS_FORMED or (size <= _MOST_FORMED and gram_work + factoring < patience)

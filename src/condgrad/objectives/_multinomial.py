"""Multinomial logistic regression."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._kernels import losses
from condgrad._linalg.data import DataMatrix
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._points.algebra import EPSILON
from condgrad._support import clock
from condgrad._support.types import Array, Point
from condgrad.objectives._intercepts import best_intercepts
from condgrad.objectives._model import Fit, Model, weighted_sum, worth_forming


class Multinomial(Model):
    """The mean of ``log(sum(exp(z))) - z[y]``, for ``z = x @ row + intercept``.

    This is softmax regression. The variable has a row for each class, in sorted order, and a
    column for each feature.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`. The intercepts sum to zero.
    y : array_like of shape (n_samples,)
        Any class labels.

    Attributes
    ----------
    classes : ndarray
        The labels, sorted.
    """

    convex = _is_distributable = True

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(X, sample_weight, intercept)
        self._targets = self._from_codes(*self._encode(y), self._data.n_columns)

    def _from_codes(self, classes: Array, codes: Array, n_features: int) -> Array:
        self.classes, self.shape = classes, (len(classes), n_features)
        return codes

    def _at(self, x: Point, intercept: Any = None) -> "MultinomialFit":
        return MultinomialFit(self, x, intercept)

    def _terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        return losses.softmax_terms(np.ascontiguousarray(predictions), targets)

    def _steepest_curvature(self) -> float:
        return 0.5

    def _chances(self, slopes: Array) -> Array:
        """Return each row's probabilities of the classes."""
        chances = slopes.copy()
        chances[np.arange(len(slopes)), self._targets] += 1
        return np.maximum(chances, 0.0)

    @property
    def _frequencies(self) -> Array:
        return np.bincount(self._targets, self._shares, len(self.classes))

    def _best_intercept(self, predictions: Array) -> Array:
        start = np.log(np.maximum(self._frequencies, EPSILON**2)) - self._shares @ predictions
        return best_intercepts(
            lambda factor, intercepts: self._intercept_terms(factor * predictions + intercepts),
            start,
            1.0 + np.ptp(predictions + start),
        )

    def _intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        values, slopes = self._terms(predictions, self._targets)
        chances = self._chances(slopes)
        coupling = (chances.T * self._shares) @ chances
        hessian = np.diag(coupling.sum(axis=1)) - coupling
        return weighted_sum(self._shares, values), self._shares @ slopes, hessian


class MultinomialFit(Fit):
    """A multinomial model at one point. A row's Hessian is ``diag(p) - outer(p, p)``."""

    @cached_property
    def chances(self) -> Array:
        return self.objective._chances(self.slopes)

    def hessian(self, coordinates: Array, damping: float, patience: int) -> Array | HessianOperator:
        model: Multinomial = self.objective
        classes, features = np.divmod(coordinates, model.shape[1])
        used, columns = np.unique(features, return_inverse=True)
        block = model._data.select(used, with_ones=model.intercept)
        if model.intercept:
            classes = np.append(classes, np.arange(model.shape[0]))
            columns = np.append(columns, np.full(model.shape[0], len(used)))
        size = len(classes)
        product_work = max(block.n_entries, 1) * (1 + model.shape[0] / 4)
        gram_work = block.n_rows * size * (4 + size / 60) / product_work
        if worth_forming(size, product_work, gram_work, patience):
            return self._formed(block, classes, columns)

        def product(vector: Array) -> Array:
            direction = np.zeros((model.shape[0], block.n_columns))
            direction[classes, columns] = vector
            change = block.dot(direction)
            change -= np.einsum("ij,ij->i", self.chances, change)[:, None]
            change *= weighted
            return block.combine(change)[classes, columns]

        weighted = self.chances * model._shares[:, None]
        return HessianOperator(self._diagonal(block)[classes, columns], product)

    def _formed(self, block: DataMatrix, classes: Array, columns: Array) -> Array:
        coupling = np.zeros((len(classes), len(classes)))
        members = [np.flatnonzero(classes == label) for label in np.unique(classes)]
        within = [np.zeros((len(group), len(group))) for group in members]
        for span in block.spans(slice(0, block.n_rows), len(classes)):
            clock.poll()
            chances = self.chances[span]
            rows = block.dense_rows(span)[:, columns] * np.sqrt(self.objective._shares[span, None])
            scaled = rows * chances[:, classes]
            coupling -= scaled.T @ scaled
            for group, total in zip(members, within, strict=True):
                total += (rows[:, group] - scaled[:, group]).T @ scaled[:, group]
        for group, total in zip(members, within, strict=True):
            coupling[np.ix_(group, group)] = 0.5 * (total + total.T)
        return coupling

    def _diagonal(self, data: DataMatrix) -> Array:
        variances = (self.chances * (1 - self.chances)).T * self.objective._shares
        return np.array([data.gram_diagonal(weights) for weights in variances])

    def hessian_diagonal(self) -> Array:
        # One weight a row for all classes: it costs one pass, and only sets a scale.
        weights = (self.chances * (1 - self.chances)).mean(axis=1) * self.objective._shares
        diagonal = self.objective._data.gram_diagonal(weights, centred=self.objective.intercept)
        return np.broadcast_to(diagonal, self.objective.shape)

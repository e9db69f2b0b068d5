"""The multinomial loss."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from condgrad._kernels import losses
from condgrad._linalg.data import DataMatrix
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._points import EPSILON
from condgrad._regression.intercepts import Intercept, best_intercepts
from condgrad._regression.regression import Fit, Regression, weighted_sum, worth_forming
from condgrad._support import threads
from condgrad._support.types import Array


class Softmax(Regression):
    """The multinomial loss, whose targets are the positions of the classes."""

    convex = True

    def __init__(
        self, data: DataMatrix, targets: Array, weights: Array, intercept: bool, n_classes: int
    ) -> None:
        super().__init__(data, targets, weights, intercept)
        self.n_classes, self.shape = n_classes, (n_classes, data.n_columns)

    def evaluation_at(self, x: Array, intercept: Intercept | None = None) -> "MultinomialFit":
        # An intercept needs all the predictions before any slope. Sparse rows gain nothing.
        is_fused = not (self.has_intercept or self.data.is_sparse)
        return (_FusedFit if is_fused else MultinomialFit)(self, x, intercept)

    def terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        return losses.softmax_terms(np.ascontiguousarray(predictions), targets)

    def steepest_curvature(self) -> float:
        return 0.5

    def chances(self, slopes: Array) -> Array:
        """Return each row's probabilities of the classes."""
        chances = slopes.copy()
        chances[np.arange(len(slopes)), self.targets] += 1
        return np.maximum(chances, 0.0)

    @property
    def frequencies(self) -> Array:
        return np.bincount(self.targets, self.shares, self.n_classes)

    def best_intercept(self, predictions: Array) -> Array:
        start = np.log(np.maximum(self.frequencies, EPSILON**2)) - self.shares @ predictions
        return best_intercepts(
            lambda factor, intercepts: self.intercept_terms(factor * predictions + intercepts),
            start,
            1.0 + np.ptp(predictions + start),
        )

    def intercept_terms(self, predictions: Array) -> tuple[float, Array, Array]:
        values, slopes = self.terms(predictions, self.targets)
        chances = self.chances(slopes)
        coupling = (chances.T * self.shares) @ chances
        hessian = np.diag(coupling.sum(axis=1)) - coupling
        return weighted_sum(self.shares, values), self.shares @ slopes, hessian


class MultinomialFit(Fit):
    """A multinomial model at one point. A row's Hessian is ``diag(p) - outer(p, p)``."""

    objective: Softmax

    @cached_property
    def chances(self) -> Array:
        return self.objective.chances(self.slopes)

    def hessian(
        self, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        model = self.objective
        classes, features = np.divmod(coordinates, model.shape[1])
        used, columns = np.unique(features, return_inverse=True)
        block = model.data.select(used, with_ones=model.has_intercept)
        if model.has_intercept:
            classes = np.append(classes, np.arange(model.shape[0]))
            columns = np.append(columns, np.full(model.shape[0], len(used)))
        size = len(classes)
        product_work = max(block.n_entries, 1) * (1 + model.shape[0] / 4)
        gram_work = block.n_rows * size * (4 + size / 60) / product_work
        if worth_forming(size, product_work, gram_work, max_products):
            return self._formed(block, classes, columns)

        def product(vector: Array) -> Array:
            direction = np.zeros((model.shape[0], block.n_columns))
            direction[classes, columns] = vector
            change = block.dot(direction)
            change -= np.einsum("ij,ij->i", self.chances, change)[:, None]
            change *= weighted
            return block.combine(change)[classes, columns]

        weighted = self.chances * model.shares[:, None]
        return HessianOperator(self._diagonal(block)[classes, columns], product)

    def _formed(self, block: DataMatrix, classes: Array, columns: Array) -> Array:
        order = np.argsort(classes, kind="stable")  # so that each class is one run
        classes, columns = classes[order], columns[order]
        ends = np.flatnonzero(np.diff(classes, prepend=-1, append=-1))
        runs = [slice(start, stop) for start, stop in pairwise(ends.tolist())]
        hessian, roots = np.zeros((len(classes), len(classes))), np.sqrt(self.objective.shares)
        within = [np.zeros_like(hessian[run, run]) for run in runs]
        for span in block.spans(slice(0, block.n_rows), 4 * len(classes)):
            features = np.multiply(block.dense_rows(span).T, roots[span], order="C")
            chances, scaled = self.chances[span].T.copy(), features[columns]
            for run, total in zip(runs, within, strict=True):
                chance = chances[classes[run.start]]
                rest = scaled[run] * (1 - chance)
                scaled[run] *= chance
                total += rest @ scaled[run].T
            hessian -= scaled @ scaled.T
        for run, total in zip(runs, within, strict=True):
            hessian[run, run] = 0.5 * (total + total.T)
        back = np.argsort(order)
        return hessian.take(back, 0).take(back, 1)

    def _diagonal(self, data: DataMatrix) -> Array:
        variances = (self.chances * (1 - self.chances)).T * self.objective.shares
        return np.array([data.gram_diagonal(weights) for weights in variances])

    def hessian_diagonal(self) -> Array:
        # One weight a row for all classes: it costs one pass, and only sets a scale.
        weights = (self.chances * (1 - self.chances)).mean(axis=1) * self.objective.shares
        diagonal = self.objective.data.gram_diagonal(weights, centred=self.objective.has_intercept)
        return np.broadcast_to(diagonal, self.objective.shape)


class _FusedFit(MultinomialFit):
    """A fit whose gradient is summed while the rows that gave its value are still in cache."""

    def _sweep(self) -> tuple[Array, Array, Array]:
        model, columns = self.objective, np.ascontiguousarray(self.x.T)
        predictions, slopes = np.zeros((2, model.n_samples, model.n_classes))
        values, is_zero = np.empty(model.n_samples), not columns.any()

        def task(span: slice) -> Array:
            gradient = np.zeros(model.shape)
            for place, rows in model.data.tiles(span, model.n_classes):
                if not is_zero:
                    np.matmul(rows, columns, out=predictions[place])
                values[place], slopes[place] = model.terms(predictions[place], model.targets[place])
                gradient += (slopes[place].T * model.shares[place]) @ rows
            return gradient

        self.summed_gradient = threads.summed(task, model.data.blocks)
        return predictions, values, slopes

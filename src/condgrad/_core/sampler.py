"""A run's batches, and what the variance-reduced estimators ask about them."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, cast

import numpy as np

from condgrad._core.answers import checked_point
from condgrad._core.structure import Structure
from condgrad._kernels.sampling import draw_batches
from condgrad._points import norm
from condgrad._regression.regression import regression_of
from condgrad._support import clock
from condgrad._support.types import Array, Point, Shape
from condgrad.objectives._base import Objective
from condgrad.protocols import offers

# A point that is being left, and whatever else its batch gradients depended on.
Snapshot: TypeAlias = tuple[Point, Any]


@dataclass(slots=True)
class _Draws:
    """A user's batch, in whatever form, with its size."""

    samples: Any
    size: int

    def __len__(self) -> int:
        return self.size


class MovingLaw(Protocol):
    """An expectation whose law depends on the point."""

    def batch_hessian_product(self, x: Point, move: Point, batch: Any) -> Point:
        """Return the mean of the samples' Hessian estimates, times `move`."""


class Terms(Protocol):
    """A finite sum in which a few numbers, a sample's term, determine that sample's gradient."""

    @property
    def term_shape(self) -> Shape:
        """The shape of one term."""

    def sample_terms(self, x: Array, batch: Array, intercept: Any) -> Array:
        """Return the term of every sample of a batch."""

    def summed_gradients(self, terms: Array, batch: Array) -> Point:
        """Return the sum of the gradients that `terms` stand for."""

    def prediction_norm(self, direction: Point) -> float:
        """Return the length of the change in the predictions along a direction."""


class _WholeGradients:
    """The terms of a sum of which nothing more is known: the gradients themselves."""

    def __init__(self, objective: Any) -> None:
        self.objective, self.term_shape = objective, objective.shape

    def sample_terms(self, x: Array, batch: Array, intercept: Any) -> Array:
        singles = (batch[at : at + 1] for at in range(len(batch)))
        return np.array([self.objective.batch_gradient(x, single) for single in singles])

    def summed_gradients(self, terms: Array, batch: Array) -> Point:
        return terms[0] if len(terms) == 1 else terms.sum(axis=0)

    def prediction_norm(self, direction: Point) -> float:
        return norm(direction)


def terms_of(objective: Objective) -> Terms:
    """Return the most compact terms that an objective has."""
    if offers(objective, Terms):
        return objective
    return cast("Terms | None", regression_of(objective)) or _WholeGradients(objective)


class Sampler:
    """Draws batches from a random stream of its own, so that they can be drawn ahead.

    Attributes
    ----------
    intercept : float, ndarray or None
        The one that batches use, since they cannot minimise over it.
    """

    def __init__(
        self, structure: Structure, objective: Any, counts: dict[str, int], rng: np.random.Generator
    ) -> None:
        self.objective, self.pattern = objective, structure.pattern
        self.counts, self.rng = counts, rng
        self.regression, self.terms = regression_of(objective), terms_of(objective)
        self.has_moving_law = offers(objective, MovingLaw)
        self.deck: Array | None = None
        self.intercept: Any = None

    def draw(self, size: int, x: Point | None) -> Any:
        """Return distinct uniform indices of a finite sum, or draws from the law at `x`."""
        if (n_samples := self.objective.n_samples) is None:
            return _Draws(self.objective.draw_samples(self.rng, size, x), size)
        if size == 1:  # as below, without the cost of calling a kernel
            return np.array([int(self.rng.random() * n_samples)])
        return self.draw_indices(1, min(size, n_samples))

    def draw_indices(self, n_batches: int, size: int) -> Array:
        """Return several batches of a finite sum, end to end."""
        if self.deck is None:
            self.deck = np.arange(self.objective.n_samples)
        return draw_batches(self.deck, self.rng.random(n_batches * size), size)

    def batch_gradient(self, x: Point, batch: Any, intercept: Any) -> Point:
        """Return the mean gradient over a batch."""
        clock.poll()
        self.counts["sample_gradients"] += len(batch)
        if self.regression:
            gradient: Point = self.regression.batch_gradient(cast(Array, x), batch, intercept)
        else:
            samples = batch.samples if type(batch) is _Draws else batch
            gradient = self.objective.batch_gradient(x, samples)
        return checked_point("the gradient", gradient, self.objective)

    def snapshot(self, x: Point) -> Snapshot:
        """Return what `gradient_change` needs to know about a point that is being left."""
        return x, self.intercept

    def gradient_change(
        self, since: Snapshot, x: Point, batch: Any, at_x: Point, rng: np.random.Generator
    ) -> Point:
        """Estimate the change in gradient without bias, given the batch's gradient `at_x`."""
        before, intercept = since
        if not self.has_moving_law:
            return at_x - self.batch_gradient(before, batch, intercept)
        between = before + rng.random() * (x - before)
        samples = self.draw(len(batch), between).samples
        self.counts["sample_gradients"] += len(batch)
        self.counts["hessian_products"] += len(batch)
        product = self.objective.batch_hessian_product(between, x - before, samples)
        return checked_point("the Hessian product", product, self.objective)

    def sample_terms(self, x: Point, batch: Array) -> Array:
        """Return the term of every sample of a batch."""
        self.counts["sample_gradients"] += len(batch)
        return self.terms.sample_terms(cast(Array, x), batch, self.intercept)

    def summed_gradients(self, terms: Array, batch: Array) -> Point:
        """Return the sum of the gradients that `terms` stand for."""
        return checked_point(
            "the gradient", self.terms.summed_gradients(terms, batch), self.objective
        )

    def zero_gradient(self) -> Point:
        """Return a gradient of zeros."""
        if self.pattern:
            return self.pattern.sparse(np.zeros(self.pattern.size))
        return np.zeros(self.objective.shape, self.objective.dtype)

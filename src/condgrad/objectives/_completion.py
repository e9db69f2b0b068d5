"""The loss on the observed entries of a large matrix, and the refinement of its factors."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._kernels import losses
from condgrad._points import LowRank, Pattern, Structured
from condgrad._support import clock
from condgrad._support.types import Array, Point, Shape, SparseMatrix
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation
from condgrad.sets._parametrisations import QuadraticParametrisation

# The most numbers in the factors that are refined; quasi-Newton steps hold some 25 copies.
_MOST_NUMBERS = 5_000_000


class Completion(SharedWork):
    """The mean of a scalar loss of ``x[i, j] - observed[i, j]`` over the stored entries.

    Its points are `Structured`, and stand in for the arrays that the base class speaks of.
    """

    n_samples: int
    pattern: Pattern

    def __init__(self, observed: SparseMatrix, loss: int, width: float) -> None:
        self.pattern, self.targets = Pattern(observed), observed.data.copy()
        self.loss, self.width = loss, width
        self.shape, self.n_samples = observed.shape, observed.nnz
        self.convex = loss in (losses.SQUARED, losses.HUBER)

    def _variable(self, x: Any) -> Array:
        return cast(Array, self.pattern.point(x))

    def gradient(self, x: Array) -> Array:
        return cast(Array, self.pattern.matrix(cast(Structured, super().gradient(x)).entries))

    def terms(self, predictions: Array, targets: Array) -> tuple[Array, Array]:
        return losses.terms(self.loss, self.width, predictions, targets)

    def evaluation_at(self, x: Point) -> Evaluation:
        return _CompletionAt(self, cast(Structured, x))

    @property
    def term_shape(self) -> Shape:
        return ()

    def sample_terms(self, x: Structured, batch: Array, intercept: None) -> Array:
        return self.terms(x.sampled[batch], self.targets[batch])[1]

    def summed_gradients(self, terms: Array, batch: Array) -> Point:
        return self.pattern.sparse(np.bincount(batch, terms, self.n_samples))

    def entries_that_matter(self) -> Pattern:
        return self.pattern

    def batch_gradient(self, x: Structured, batch: Array) -> Point:
        return self.summed_gradients(self.sample_terms(x, batch, None) / len(batch), batch)

    def prediction_norm(self, direction: Structured) -> float:
        return float(np.linalg.norm(direction.sampled))

    def lipschitz_constant(self) -> float:
        return losses.steepest_curvature(self.loss, self.width) / self.n_samples

    def parametrise_ball(
        self, radius: float, x: Structured, gradient: Structured
    ) -> "FactorParametrisation":
        slopes = gradient.entries * self.n_samples
        bends = losses.curvatures(self.loss, self.width, x.sampled, self.targets, slopes, 1.0)
        return FactorParametrisation(radius, x, gradient, bends / self.n_samples)

    def _identity(self) -> dict[str, object]:
        return {
            "observed": self.pattern.matrix(self.targets),
            "loss": self.loss,
            "width": self.width,
        }


class _CompletionAt(Evaluation):
    def __init__(self, objective: Completion, x: Structured) -> None:
        super().__init__(objective, x)
        # A run holds several evaluations at once, so each keeps only one array.
        each, self._entries = objective.terms(x.sampled, objective.targets)
        self._mean = float(each.mean())
        self._entries /= len(each)

    @cached_property
    def value(self) -> float:
        return self._mean

    @cached_property
    def gradient(self) -> Point:
        return self.objective.pattern.sparse(self._entries)


class FactorParametrisation(QuadraticParametrisation):
    """The nuclear ball in factors, widened by the atoms that would lower the loss most."""

    # Small columns turn slowly under quasi-Newton steps, and quickly by adding atoms.
    longest_round = 12

    def __init__(self, radius: float, x: Structured, gradient: Structured, bends: Array) -> None:
        self.pattern, self.bends, self.n_rows = x.pattern, bends, x.shape[0]
        left, values, right = x.factors.svd()
        # What a unit of nuclear norm earns now. A new atom must earn more.
        self.price = max(-gradient.inner(x) / (values.sum() or 1.0), 0.0)
        most = min(max(_MOST_NUMBERS // sum(x.shape), 10), *x.shape)
        count = min(max(3 * len(values) // 2, 12), 40, most)
        new_left, sizes, new_right = self._best_atoms(gradient, left, right.T, count)
        sizes *= min(1.0, 0.5 * radius / (sizes.sum() or 1.0))
        widened = LowRank(
            np.hstack([left * values, new_left * sizes]), np.hstack([right.T, new_right])
        )
        left, values, right = widened.svd()
        kept = min(np.count_nonzero(values > 1e-6 * values.max(initial=0.0)), most)
        shares = values[:kept] / max(values[:kept].sum(), radius)
        weights = np.vstack([left[:, :kept], right[:kept].T]) * np.sqrt(shares / 2)
        super().__init__(radius, np.ascontiguousarray(weights), shares.sum())

    def _best_atoms(
        self, gradient: Structured, left: Array, right: Array, count: int
    ) -> tuple[Array, Array, Array]:
        """Return the gradient's top singular vectors that earn more than the price, with sizes."""
        slopes = self.pattern.matrix(-gradient.entries)
        is_wide = len(left) <= len(right)
        slopes, known = (slopes, left) if is_wide else (slopes.T, right)
        basis = np.random.default_rng(known.shape[1]).standard_normal((len(known), count))
        for _ in range(4):
            clock.poll()
            basis = slopes @ (slopes.T @ basis)
            basis = np.linalg.qr(basis - known @ (known.T @ basis))[0]
        basis = np.linalg.qr(np.hstack([known, basis]))[0]
        partners = slopes.T @ basis
        squares, turn = np.linalg.eigh(partners.T @ partners)
        best = np.flatnonzero(squares > max(self.price**2, 1e-20 * squares[-1]))[-count:]
        earnings, turn = np.sqrt(squares[best]), turn[:, best]
        pair = basis @ turn, partners @ turn / earnings
        new_left, new_right = pair if is_wide else pair[::-1]
        bends = (new_left**2 * (self.pattern.matrix(self.bends) @ new_right**2)).sum(axis=0)
        return new_left, (earnings - self.price) / np.maximum(bends, 1e-300), new_right

    def product(self, weights: Array, scale: float) -> Array:
        left, right = weights[: self.n_rows], weights[self.n_rows :]
        return cast(Array, self.pattern.low_rank(LowRank(2 * scale * left, right)))

    def _products(self, entries: Array, weights: Array) -> Array:
        return self.pattern.products(entries, weights[: self.n_rows], weights[self.n_rows :])

    def adjoint(self, weights: Array, gradient: Point) -> Array:
        return self._products(2 * cast(Structured, gradient).entries, weights)

    def curvature(self, x: Point, gradient: Point, diagonal: Array | None) -> Array:
        fitting = 2 * self.size * self._products(self.bends, self.like**2)
        shrinking = self.price + 1e-3 * fitting.mean() if fitting.size else 1.0
        sampled = cast(Structured, x).sampled
        radial = 2 * self.start[-1] ** 2 * (self.bends @ sampled**2) / (self.size or 1.0)
        return np.append(fitting + shrinking, shrinking + radial)

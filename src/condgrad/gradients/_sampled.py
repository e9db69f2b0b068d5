"""What estimators that draw batches share, and those that remember nothing."""

import math

import numpy as np

from condgrad._core import Oracle, Problem
from condgrad._points.algebra import entrywise
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.gradients._base import Estimator


class Sampled(Estimator):
    """An estimator that draws a batch at each step."""

    _saved = declare(batch_size="samples_per_step")

    _needs_finite_sum = False
    _gradients_per_sample = 1.0

    def __init__(self, *, batch_size: int | None = None) -> None:
        self.batch_size = checks.optional(checks.count, "batch_size", batch_size)

    def missing(self, problem: Problem) -> str | None:
        if not problem.structure.is_sampled:
            return "an objective made of samples: a built-in model, FiniteSum or Expectation"
        if self._needs_finite_sum and problem.objective.n_samples is None:
            return "a finite sum, which an expectation is not"
        return None

    def start(self, oracle: Oracle, x: Point) -> None:
        self._n_samples = oracle.problem.objective.n_samples or 0  # 0 for an expectation
        usual = math.isqrt(self._n_samples) if self._n_samples else 64
        self.samples_per_step = int(min(self.batch_size or usual, self._n_samples or math.inf))
        self.epochs_per_step = self._gradients_per_sample * self.samples_per_step / oracle.pass_size


class Growing(Sampled):
    """The mean gradient over a batch of ``batch_size * (t + 1)^power`` samples, rounded down.

    The noise falls as the batches grow. Use it when LMO calls cost more than samples.

    Parameters
    ----------
    batch_size : int, default 1
    power : float, default 2
        The ALFCG paper's baseline uses 2/3.
    max_batch_size : int, optional
        By default all samples or, for an expectation, 10,000, which bounds the memory.

    References
    ----------
    Hazan and Luo (2016), "Variance-Reduced and Projection-Free Stochastic Optimization".
    """

    def __init__(
        self, *, batch_size: int = 1, power: float = 2.0, max_batch_size: int | None = None
    ) -> None:
        super().__init__(batch_size=batch_size)
        self.power = checks.nonnegative("power", power)
        self.max_batch_size = checks.optional(checks.count, "max_batch_size", max_batch_size)

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        largest = self.max_batch_size or self._n_samples or 10_000
        size = int(
            min(self.samples_per_step * (oracle.iteration + 1) ** self.power + 1e-9, largest)
        )
        return oracle.batch_gradient(x, oracle.draw(size, x))


class Median(Sampled):
    """The entrywise median of the mean gradients of several batches, which resists heavy tails.

    Use it when a few samples have huge gradients, which would dominate a plain mean.

    Parameters
    ----------
    batch_size : int, optional
        For each group; by default as for `Minibatch`.
    groups : int, default 5

    References
    ----------
    Tang, Balasubramanian and Lee (2022), "High-Probability Bounds for Robust Stochastic
    Frank-Wolfe Algorithm".
    """

    def __init__(self, *, batch_size: int | None = None, groups: int = 5) -> None:
        super().__init__(batch_size=batch_size)
        self._gradients_per_sample = self.groups = checks.count("groups", groups)

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        means = [
            oracle.batch_gradient(x, oracle.draw(self.samples_per_step, x))
            for _ in range(self.groups)
        ]
        return entrywise(lambda stack: np.median(stack, axis=0), means)

"""Estimators that learn one coordinate of the gradient at each step."""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Problem
from condgrad._core.method import missing_full_gradient
from condgrad._points import EPSILON
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.gradients._base import Estimator
from condgrad.objectives._base import epsilon_of


class Coordinate(Estimator):
    """An estimator that starts from the whole gradient, and renews one coordinate a step."""

    _saved = declare(known="_known", previous="_previous")

    _passes_to_forget = 2

    def missing(self, problem: Problem) -> str | None:
        if problem.objective.dtype is complex or problem.structure.pattern:
            return "a real variable that is held as an array"
        return missing_full_gradient(problem)

    def start(self, oracle: Oracle, x: Point) -> None:
        self.epochs_per_step = 1 / math.prod(x.shape)
        self.forgetting_rate = 1 / (self._passes_to_forget * math.prod(x.shape))
        self._previous: Array | None = None

    def _whole(self, oracle: Oracle, x: Array) -> Array:
        return oracle.gradient(x)

    def _partial(self, oracle: Oracle, x: Array, previous: Array, coordinate: int) -> float:
        return oracle.partial_derivative(previous, coordinate)

    def _emphasis(self, x: Array) -> float:
        """Return the factor on the news in this step's estimate."""
        return 1.0

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        x = cast(Array, x)  # `missing` refuses a variable that is held in factors
        if self._previous is None:
            self._known = np.array(self._whole(oracle, x))
            estimate = self._known.copy()
        else:
            coordinate = int(oracle.rng.integers(x.size))
            partial = self._partial(oracle, x, self._previous, coordinate)
            news = partial - self._known.flat[coordinate]
            estimate = self._known.copy()
            estimate.flat[coordinate] += self._emphasis(x) * news
            self._known.flat[coordinate] += news
        self._previous = x
        return estimate


class SEGA(Coordinate):
    """The unbiased ``known + n * (partial[j] - known[j]) * e[j]``, for a uniform coordinate j of n.

    After each step ``known[j]`` is that partial derivative. Use it when one partial derivative
    costs far less than the gradient and the estimate must be unbiased.

    References
    ----------
    Hanzely, Mishchenko and Richtarik (2018), "SEGA: Variance Reduction via Gradient Sketching".
    """

    def _partial(self, oracle: Oracle, x: Array, previous: Array, coordinate: int) -> float:
        return oracle.partial_derivative(x, coordinate)

    def _emphasis(self, x: Array) -> float:
        return float(x.size)


class JAGUAR(Coordinate):
    """The last estimate, with one uniform coordinate renewed at the previous iterate.

    Use it when one partial derivative costs far less than the gradient. It is biased, but much
    less noisy than `SEGA`.

    References
    ----------
    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", C.3.5.
    """


class ZOJA(Coordinate):
    """`JAGUAR` from function values only: ``(f(x + spacing * e[j]) - f(x)) / spacing``.

    Use it for an objective that has no gradient. It evaluates f slightly outside the set. Each
    quotient counts as a partial derivative, and as its function values.

    Parameters
    ----------
    spacing : float, default 1e-6
        For an objective in less than double precision, at least the root of its machine epsilon.

    References
    ----------
    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", C.3.6.
    """

    _passes_to_forget = 4

    def __init__(self, *, spacing: float = 1e-6) -> None:
        self.spacing = checks.positive("spacing", spacing)

    def missing(self, problem: Problem) -> str | None:
        missing = super().missing(problem)
        return None if missing == "a gradient" else missing

    def start(self, oracle: Oracle, x: Point) -> None:
        epsilon = epsilon_of(oracle.objective)
        self._spacing = max(self.spacing, epsilon**0.5 if epsilon > EPSILON else 0.0)
        super().start(oracle, x)

    def _whole(self, oracle: Oracle, x: Array) -> Array:
        return oracle.quotients(x, range(x.size), self._spacing).reshape(x.shape)

    def _partial(self, oracle: Oracle, x: Array, previous: Array, coordinate: int) -> float:
        return float(oracle.quotients(previous, [coordinate], self._spacing)[0])

"""Estimators that learn one coordinate of the gradient at each step."""

from typing import Any

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.gradients._base import Estimator, missing_full_gradient


class Coordinate(Estimator):
    """Starts from the whole gradient, and renews one uniform coordinate at each step."""

    _saved = declare(known="_known", previous="_previous")

    _passes_to_forget = 2

    def missing(self, problem: Problem) -> str | None:
        if problem.objective.dtype is complex or problem.structure.pattern:
            return "a real variable that is held as an array"
        return missing_full_gradient(problem)

    def start(self, oracle: Oracle, x: Point) -> None:
        self.epochs_per_step = 1 / x.size
        self.forgetting_rate = 1 / (self._passes_to_forget * x.size)
        self._previous: Any = None

    def _whole(self, oracle: Oracle, x: Point) -> Array:
        return oracle.gradient(x)

    def _partial(self, oracle: Oracle, x: Point, coordinate: int) -> float:
        return oracle.partial_derivative(self._previous, coordinate)

    def _emphasis(self, x: Point) -> float:
        """Return the factor on the news in this step's estimate."""
        return 1.0

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        if self._previous is None:
            self._known = np.array(self._whole(oracle, x))
            estimate = self._known.copy()
        else:
            coordinate = int(oracle.rng.integers(x.size))
            news = self._partial(oracle, x, coordinate) - self._known.flat[coordinate]
            estimate = self._known.copy()
            estimate.flat[coordinate] += self._emphasis(x) * news
            self._known.flat[coordinate] += news
        self._previous = x
        return estimate


class SEGA(Coordinate):
    """The unbiased ``known + n * (partial[j] - known[j]) * e[j]``, for a uniform coordinate j of n.

    After each step ``known[j]`` is that partial derivative.

    References
    ----------
    Hanzely, Mishchenko and Richtarik, "SEGA: Variance Reduction via Gradient Sketching".
    """

    def _partial(self, oracle: Oracle, x: Point, coordinate: int) -> float:
        return oracle.partial_derivative(x, coordinate)

    def _emphasis(self, x: Point) -> float:
        return float(x.size)


class JAGUAR(Coordinate):
    """The last estimate, with one uniform coordinate renewed at the previous iterate.

    References
    ----------
    Nandhan, Khademi and Silveti-Falls, "Boosted Stochastic Frank-Wolfe", C.3.5.
    """


class ZOJA(Coordinate):
    """`JAGUAR` from function values only: ``(f(x + spacing * e[j]) - f(x)) / spacing``.

    It evaluates f slightly outside the set. Each quotient counts as a partial derivative, and as
    its function values.

    Parameters
    ----------
    spacing : float, default 1e-6

    References
    ----------
    Nandhan, Khademi and Silveti-Falls, "Boosted Stochastic Frank-Wolfe", C.3.6.
    """

    _passes_to_forget = 4

    def __init__(self, *, spacing: float = 1e-6) -> None:
        self.spacing = checks.positive("spacing", spacing)

    def missing(self, problem: Problem) -> str | None:
        missing = super().missing(problem)
        return None if missing == "a gradient" else missing

    def _whole(self, oracle: Oracle, x: Point) -> Array:
        return oracle.quotients(x, range(x.size), self.spacing).reshape(x.shape)

    def _partial(self, oracle: Oracle, x: Point, coordinate: int) -> float:
        return float(oracle.quotients(self._previous, [coordinate], self.spacing)[0])

"""Monotone submodular functions, which are maximised."""

import copy
from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad._support import checks
from condgrad._support.own import overrides
from condgrad._support.types import Array
from condgrad.objectives._base import Objective
from condgrad.objectives._composite import Composite
from condgrad.objectives._utilities import OwnUtility


class Submodular(Objective):
    """A smooth, monotone, DR-submodular function, to be maximised.

    DR stands for diminishing returns: the gradient must be nonnegative and must not rise as x
    rises. This is taken on your word. The set must hold only ``x >= 0``. Continuous greedy then
    reaches at least ``1 - 1/e`` of the optimum, from the start 0.

    Parameters
    ----------
    objective : Function, FiniteSum or Expectation
        The function itself, not its negative.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe", Theorem
    3.
    """

    maximised = True

    def __init__(self, objective: Objective) -> None:
        is_smooth = isinstance(objective, Objective) and not isinstance(objective, Composite)
        if not (is_smooth and objective.has_gradient):
            raise TypeError(
                f"Submodular takes a smooth objective with a gradient, got {objective!r}"
            )
        self._wrapped = objective
        self.shape, self.n_samples = objective.shape, objective.n_samples

    def value(self, x: Array) -> float:
        return float(self._wrapped.value(x))

    def gradient(self, x: Array) -> Array:
        return self._wrapped.gradient(x)

    def _identity(self) -> dict[str, object]:
        return {"objective": self._wrapped}


class SetFunction(Objective):
    """A monotone submodular function of your own on sets of items, to maximise over a matroid.

    The result's `x` is the 0/1 vector of the chosen items. Its `bound` rests on your word that
    gains are never negative and never grow with the set.

    Parameters
    ----------
    fun : callable
        Takes an array of distinct items from ``range(n_items)``, which may be empty, and returns
        a number.
    n_items : int
        The number of items to choose from.
    """

    maximised = True
    n_samples = None

    def __init__(self, fun: Callable[[Array], float], n_items: int) -> None:
        self._utility = OwnUtility(fun, checks.count("n_items", n_items))
        self.shape = self._utility.shape

    def value(self, x: Array) -> float:
        """Return the value at a 0/1 vector; elsewhere, the mean over 200 seeded draws."""
        return self._utility.value(x)

    def gradient(self, x: Array) -> Array:
        """Return an estimate of the multilinear extension's gradient from seeded draws."""
        return self._utility.gradient(x)

    def _for_run(self, rng: np.random.Generator) -> Objective:
        if not overrides(self, "value"):
            return copy.copy(self._utility)
        (n_items,) = self.shape
        return OwnUtility(
            lambda items: self.value(1.0 * np.bincount(items, None, n_items)), n_items
        )


def within(objective: Objective) -> Objective:
    """Return the function that a `Submodular` merely marks, and any other objective itself."""
    is_plain = isinstance(objective, Submodular) and not overrides(objective, "value", "gradient")
    return cast(Submodular, objective)._wrapped if is_plain else objective

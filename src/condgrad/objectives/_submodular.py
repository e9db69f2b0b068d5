"""Monotone submodular functions, which are maximised."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._support import checks
from condgrad._support.resumable import Saved
from condgrad._support.types import Array
from condgrad.objectives._base import Objective, drawn_by, for_run, load_drawn
from condgrad.objectives._composite import Composite
from condgrad.objectives._user import Expectation, FiniteSum, Function
from condgrad.objectives._utilities import OwnUtility
from condgrad.protocols import Sampled, offers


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

    def _for_run(self, rng: np.random.Generator) -> Objective:
        return for_run(self._wrapped, rng)

    def _identity(self) -> dict[str, object]:
        return {"objective": self._wrapped}


class Negated(Objective):
    """The function that a run minimises in place of one that is maximised."""

    def __init__(self, objective: Any) -> None:
        self.original, self.shape, self.n_samples = objective, objective.shape, objective.n_samples
        self.check_size = getattr(objective, "check_size", 1000)
        if not offers(objective, Sampled):
            self.batch_gradient = None  # type: ignore[assignment, method-assign]

    def value(self, x: Array) -> float:
        return -self.original.value(x)

    def gradient(self, x: Array) -> Array:
        return -self.original.gradient(x)

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        return self.original.draw_samples(rng, size, x)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        return -self.original.batch_gradient(x, batch)

    def drawn(self) -> Saved:
        return drawn_by(self.original)

    def load_drawn(self, saved: Saved) -> None:
        load_drawn(self.original, saved)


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
        return copy.copy(self._utility)


def calls_user(objective: Objective) -> bool:
    """Tell whether evaluating an objective runs a user's own code."""
    objective = objective._wrapped if isinstance(objective, Submodular) else objective
    is_own = not type(objective).__module__.startswith("condgrad.")
    return is_own or isinstance(objective, Function | FiniteSum | Expectation | SetFunction)

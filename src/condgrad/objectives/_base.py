"""What every objective has."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, cast

import numpy as np

from condgrad._points import EPSILON, Pattern
from condgrad._support import checks
from condgrad._support.resumable import Resumable, Saved
from condgrad._support.types import Array, Point, Shape
from condgrad.protocols import Evaluation, Parametrisation, offers
from condgrad.sets._base import ConvexSet


class Objective(ABC):
    """The base class of smooth functions to minimise.

    Derive from it, set `shape`, and write `value` and `gradient`. The methods described in
    `condgrad.protocols` open faster routes. For two plain functions, `Function` is shorter.

    Attributes
    ----------
    shape : tuple of int
        The shape of the variable.
    dtype : type
        ``float`` or ``complex``.
    convex : bool or None
        None if it is not known. Only for a convex function does a result have a `bound`.
    maximised : bool
        Whether the function is maximised instead; `convex` then means concave.
    n_samples : int or None
        The number of terms in a finite sum; 1 for a plain function, None for an expectation.
    has_gradient : bool
        False for a function that is known by its values alone.
    """

    shape: Shape
    dtype: type = float
    convex: bool | None = None
    maximised: bool = False
    n_samples: int | None = 1
    has_gradient = True
    _has_a_domain = False  # whether, like any of a user's own, it may be infinite in the set

    @abstractmethod
    def value(self, x: Array) -> float:
        """Return the function's value at `x`."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return the gradient at `x`; for a complex variable, ``df/d(real) + 1j * df/d(imag)``."""

    def evaluation_at(self, x: Array) -> Evaluation:
        """Return the objective at one point. Override it to share work among derivatives."""
        return Evaluation(self, x)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<variable of shape {self.shape}>)"


class SharedWork(Objective):
    """An objective that is defined by its `Evaluation`."""

    @abstractmethod
    def evaluation_at(self, x: Array) -> Evaluation: ...

    def value(self, x: Array) -> float:
        return self.evaluation_at(self._variable(x)).value

    def gradient(self, x: Array) -> Array:
        return cast(Array, self.evaluation_at(self._variable(x)).gradient)

    def _variable(self, x: Any) -> Array:
        return as_variable(x, self.shape, self.dtype)


def as_variable(x: Any, shape: Shape, dtype: type = float) -> Array:
    """Return a caller's point as an array. Compiled code would read past the end of a short one."""
    x = np.asarray(checks.unmasked("x", x), dtype)
    if x.shape != shape:
        raise ValueError(f"x has shape {x.shape}, but the variable has shape {shape}")
    return x


class PerRun(Protocol):
    """An objective for which each run needs an object of its own."""

    def _for_run(self, rng: np.random.Generator) -> Objective: ...


class Drawn(Protocol):
    """A run's objective that has drawn something, which a checkpoint must hold."""

    def drawn(self) -> Saved:
        """Return what was drawn."""

    def load_drawn(self, saved: Saved) -> None:
        """Take that up again."""


class Patterned(Protocol):
    """An objective on a matrix that is held in factors, of which only some entries matter."""

    def entries_that_matter(self) -> Pattern | None:
        """Return those entries."""


class Factored(Protocol):
    """Such an objective that is meant for a nuclear ball."""

    def parametrise_ball(self, radius: float, x: Point, gradient: Point) -> Parametrisation:
        """Return the map onto the nuclear ball by factors, scaled for this objective."""


class OwnStart(Protocol):
    """An objective for which the set's default start will not do."""

    def default_start(self, domain: ConvexSet) -> Point:
        """Return a better one."""


class Updated(Evaluation, Resumable):
    """An evaluation from which some others follow more cheaply than from nothing.

    Their last bits then depend on the way to them, so a checkpoint holds the latest one.
    """

    def updated(self, x: Any) -> Evaluation | None:
        """Return the evaluation at `x`, if it is one of those."""
        raise NotImplementedError


class InexactTangent(Protocol):
    """An evaluation that has minimised over an intercept, to some accuracy."""

    def minorant(self) -> tuple[float, Point] | None:
        """Return what a certificate must use in place of the tangent; None if that is exact.

        It is an affine function, given by how far it lies below the tangent here and its gradient.
        """


def for_run(objective: Objective, rng: np.random.Generator) -> Objective:
    """Return the objective that one run uses."""
    return objective._for_run(rng) if offers(objective, PerRun) else objective


def drawn_by(objective: object) -> Saved:
    """Return what a run's objective has drawn."""
    return objective.drawn() if offers(objective, Drawn) else {}


def load_drawn(objective: object, saved: Saved) -> None:
    """Give a run's objective what `drawn_by` returned."""
    if offers(objective, Drawn):
        objective.load_drawn(saved)


def epsilon_of(objective: object) -> float:
    """Return the machine epsilon in which an objective or an inner map is computed."""
    return getattr(objective, "_epsilon", lambda: EPSILON)()

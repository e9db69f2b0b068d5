"""What the solvers ask of an inner map."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._points import LowRank, Pattern
from condgrad._support import checks
from condgrad._support.own import check_settings
from condgrad._support.types import Array, ArrayLike, Matrix, Point, Shape

# What a user may say of a map after making it.
_WORDS = "convex", "nonnegative", "check_size"


class Linearisation(ABC):
    """An inner map at one point: its `values`, and products with its Jacobian."""

    values: Array
    intercept: float | None = None

    @abstractmethod
    def vjp(self, slope: Array) -> Point:
        """Return the gradient of ``slope @ f``."""

    def jacobian(self) -> Matrix:
        """Return the Jacobian, with one column for each entry of the variable."""
        raise NotImplementedError

    def hessian(
        self, slope: Array, coupling: Callable[[Array], Array], coordinates: Array
    ) -> Array:
        """Return the Hessian of ``slope @ f`` plus ``coupling(Jacobian)``, on some coordinates."""
        return coupling(self.jacobian()[:, coordinates])


class InnerMap(ABC):
    """A smooth map from the variable to a vector of `size` entries, as the solvers see it."""

    shape: Shape
    size: int
    convex = nonnegative = False
    n_samples: int | None = 1
    check_size = 1
    has_hessian = has_intercept = False
    pattern: Pattern | None = None  # the entries that matter, if the variable is held in factors

    @abstractmethod
    def at(self, x: Point) -> Linearisation:
        """Return the map at one point."""

    def for_run(self, rng: np.random.Generator) -> "InnerMap":
        """Return the map that one run uses."""
        return self

    def identity(self) -> dict[str, object]:
        """Return what tells this map from another in a checkpoint."""
        return {"size": self.size}


class SampledMap(InnerMap):
    """A map that is a mean over samples."""

    rows_per_sample = 1

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """Return a batch of `size` samples for each entry."""

    @abstractmethod
    def sample(self, x: Array, batch: Any) -> tuple[Array, Matrix]:
        """Return a batch's estimates of the values and the Jacobian."""

    def jacobian_change(self, x: Array, move: Array, batch: Any) -> Matrix:
        """Return the derivative of a batch's Jacobian along `move`."""
        reach = 1e-6 * max(np.linalg.norm(x) / (np.linalg.norm(move) or 1.0), 1.0)
        ahead, behind = (self.sample(x + t * move, batch)[1] for t in (reach, -reach))
        return (ahead - behind) / (2 * reach)


class Inner:
    """A smooth map from the variable to a vector.

    Attributes
    ----------
    shape : tuple of int
        The shape of the variable.
    convex, nonnegative : bool
        Whether every entry is known to be convex, and known to be nonnegative.
    """

    convex = nonnegative = False
    n_samples: int | None = 1

    def __init__(self, engine: InnerMap) -> None:
        self._map, self.shape, self.n_samples = engine, engine.shape, engine.n_samples
        self.convex, self.nonnegative = engine.convex, engine.nonnegative

    def value(self, x: ArrayLike | LowRank) -> Array:
        """Return the vector at `x`."""
        return self._map.at(self._variable(x)).values

    def _variable(self, x: Any) -> Point:
        if pattern := self._map.pattern:
            return pattern.point(x)
        x = np.asarray(checks.unmasked("x", x), float)
        if x.shape != self.shape:
            raise ValueError(f"x has shape {x.shape}, but the variable has shape {self.shape}")
        return x

    def _current(self) -> InnerMap:
        """Return the map, with any attribute that was assigned to since it was made."""
        given = {name: getattr(self, name) for name in _WORDS if hasattr(self, name)}
        if all(getattr(self._map, name) == value for name, value in given.items()):
            return self._map
        changed = copy.copy(self._map)
        vars(changed).update(given)
        return changed

    def _sources(self) -> list[Any]:
        """Return the public objects whose `value` the map stands for."""
        return [self]

    def _identity(self) -> dict[str, object]:
        return self._map.identity()


def map_of(inner: Inner) -> InnerMap:
    """Return what the solvers see of an inner map."""
    check_settings(inner)
    return inner._current()


def sources_of(inner: Inner) -> list[Any]:
    """Return the public objects whose `value` an inner map stands for."""
    return inner._sources()

"""What the solvers ask of an inner map."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._points.structured import Pattern
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Matrix, Point, Shape


class Linearisation(ABC):
    """An inner map at one point: its `values`, and products with its Jacobian."""

    values: Array
    intercept: float | None = None

    @abstractmethod
    def pull(self, slope: Array) -> Point:
        """Return the gradient of ``slope @ f``."""

    def jacobian(self) -> Matrix:
        """Return the Jacobian, with one column for each entry of the variable."""
        raise NotImplementedError

    def hessian(
        self, slope: Array, coupling: Callable[[Array], Array], coordinates: Array
    ) -> Array:
        """Return the Hessian of ``slope @ f`` plus ``coupling(Jacobian)``, on some coordinates."""
        return coupling(self.jacobian()[:, coordinates])


class Inner(ABC):
    """A smooth map from the variable to a vector.

    Attributes
    ----------
    shape : tuple of int
        The variable's.
    convex, nonnegative : bool
        Whether every entry is known to be so.
    """

    shape: Shape
    convex = nonnegative = False
    n_samples: int | None = 1
    _size: int
    _is_affine = _is_sampled = _has_hessian = _has_intercept = False
    _pattern: Pattern | None = None

    @abstractmethod
    def _at(self, x: Point) -> Linearisation: ...

    def value(self, x: Point) -> Array:
        """Return the vector at `x`."""
        x = np.asarray(x, float)
        if x.shape != self.shape:
            raise ValueError(f"x has shape {x.shape}, but the variable has shape {self.shape}")
        return self._at(x).values

    def _for_run(self, rng: np.random.Generator) -> "Inner":
        return self

    def _draw(self, rng: np.random.Generator, size: int) -> Any:
        """Return a batch of `size` samples for each entry."""
        raise NotImplementedError

    def _sample(self, x: Point, batch: Any) -> tuple[Array, Matrix]:
        """Return a batch's estimates of the values and the Jacobian."""
        raise NotImplementedError

    def _jacobian_change(self, x: Point, move: Point, batch: Any) -> Matrix:
        """Return the derivative of a batch's Jacobian along `move`."""
        reach = 1e-6 * max(np.linalg.norm(x) / (np.linalg.norm(move) or 1.0), 1.0)
        ahead, behind = (self._sample(x + t * move, batch)[1] for t in (reach, -reach))
        return (ahead - behind) / (2 * reach)

    def _run_state(self) -> Saved:
        """Return what `_for_run` has drawn, for a checkpoint."""
        return {}

    def _load_run_state(self, saved: Saved) -> None:  # noqa: B027
        """Take up what `_run_state` returned."""

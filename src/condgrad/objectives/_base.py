"""What every objective offers, and what some add for the faster methods."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._points.algebra import norm
from condgrad._points.structured import Pattern
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Point, Shape


class Objective(ABC):
    """A smooth function to minimise.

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
    """

    shape: Shape
    dtype: type = float
    convex: bool | None = None
    maximised: bool = False
    n_samples: int | None = 1

    # Whether `gradient`, the second derivatives of `_at`, and `_batch_gradient` work.
    _has_gradient = _is_smooth = True
    _has_hessian = False
    _is_sampled = _is_submodular = False
    _pattern: Pattern | None = None  # the entries that matter, if the variable is held in factors

    @abstractmethod
    def value(self, x: Point) -> float:
        """Return the function's value at `x`."""

    @abstractmethod
    def gradient(self, x: Point) -> Point:
        """Return the gradient at `x`; for a complex variable, ``df/d(real) + 1j * df/d(imag)``."""

    def _at(self, x: Point) -> "Evaluation":
        """Return the objective at one point, where value and derivatives share their work."""
        return Evaluation(self, x)

    def _for_run(self, rng: np.random.Generator) -> "Objective":
        """Return the objective that one run uses."""
        return self

    def _batch_gradient(self, x: Point, batch: Any, intercept: Any) -> Point:
        """Return the mean gradient over a batch of samples."""
        raise NotImplementedError

    @property
    def _term_shape(self) -> Shape:
        """The shape of the least that determines one sample's gradient."""
        return self.shape

    def _sample_terms(self, x: Point, batch: Array, intercept: Any) -> Array:
        """Return that for every sample of a batch."""
        singles = (batch[at : at + 1] for at in range(len(batch)))
        return np.array([self._batch_gradient(x, single, intercept) for single in singles])

    def _summed_gradients(self, terms: Array, batch: Array) -> Point:
        """Return the sum of the gradients that `terms` stand for."""
        return terms[0] if len(terms) == 1 else terms.sum(axis=0)

    def _prediction_norm(self, direction: Point) -> float:
        """Return the length of the change in a model's predictions along a direction."""
        return norm(direction)

    def _start(self, domain: Any) -> Point:
        """Return the default start."""
        return domain.start(self.shape)

    def _chart(self, domain: Any, x: Point, gradient: Point) -> Any:
        """Return the smooth map onto the set that suits this objective."""
        return domain._chart(x, gradient)

    def _lipschitz(self) -> float | None:
        """Return a Lipschitz constant of the gradient, if one is known."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<variable of shape {self.shape}>)"

    def _run_state(self) -> Saved:
        """Return what `_for_run` has drawn, for a checkpoint."""
        return {}

    def _load_run_state(self, saved: Saved) -> None:  # noqa: B027
        """Take up what `_run_state` returned."""


class Evaluation:
    """An objective at one point. Each quantity is computed when it is first asked for."""

    intercept: Any = None

    def __init__(self, objective: Any, x: Point) -> None:
        self.objective, self.x = objective, x

    @cached_property
    def value(self) -> float:
        return cast(float, self.objective.value(self.x))

    @cached_property
    def gradient(self) -> Point:
        return self.objective.gradient(self.x)

    def minorant(self) -> tuple[float, Point] | None:
        """Return what a certificate must use in place of the tangent, if that is not exact.

        It is an affine function, given by how far it lies below the tangent here and its gradient.
        """
        return None

    def gradient_rounding(self, relative: float) -> Array | float:
        """Return how far the gradient moves if data that `x` does not multiply is rounded."""
        return 0.0

    def hessian(self, coordinates: Array, damping: float, patience: int) -> Array | HessianOperator:
        """Return a positive semidefinite Hessian over some sorted flat coordinates.

        Intercepts follow as further coordinates. Where the function is nearly flat, a `damping`
        near 1 overstates the curvature, and one near 0 does not. The matrix is formed if that
        costs less than about `patience` products with it.
        """
        raise NotImplementedError

    def hessian_diagonal(self) -> Array | None:
        """Return the diagonal of such a Hessian, in the variable's shape, if it is known."""
        return None


class SharedWork(Objective):
    """An objective that is defined by its `Evaluation`."""

    @abstractmethod
    def _at(self, x: Point) -> Evaluation: ...

    def value(self, x: Point) -> float:
        return self._at(self._variable(x)).value

    def gradient(self, x: Point) -> Point:
        return self._at(self._variable(x)).gradient

    def _variable(self, x: Any) -> Point:
        x = np.asarray(x, self.dtype)
        if x.shape != self.shape:  # compiled code would read past the end
            raise ValueError(f"x has shape {x.shape}, but the variable has shape {self.shape}")
        return x

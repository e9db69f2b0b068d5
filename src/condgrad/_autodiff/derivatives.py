"""What a framework must do for a function that is written in it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from condgrad._support import checks
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Shape


class Expansion(Protocol):
    """A scalar function at one point, where its derivatives share their work."""

    def value(self) -> float: ...
    def gradient(self) -> Array: ...
    def hessian_product(self, direction: Array) -> Array: ...


class Derivatives(ABC):
    """A function ``fun(x)`` or ``fun(x, batch)`` of a framework, as seen from NumPy.

    Results are new arrays in double precision. A complex gradient is
    ``df/d(real) + 1j * df/d(imag)``.
    """

    def __init__(self, fun: Callable[..., Any], shape: int | Shape, is_complex: bool) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, got {fun!r}")
        self.fun, self.shape = fun, checks.shape(shape)
        self.dtype = complex if is_complex else float

    @abstractmethod
    def placed(self, indices: Array) -> Any:
        """Return indices in the framework's own array, for a batch that is used again and again."""

    @abstractmethod
    def epsilon(self, *batch: Any) -> float:
        """Return the machine epsilon of the coarsest type that x passes through."""

    @abstractmethod
    def values(self, x: Array, *batch: Any) -> Array:
        """Return the function's result, flattened."""

    @abstractmethod
    def gradient(self, x: Array, *batch: Any) -> Array:
        """Return a scalar function's gradient, where nothing else is wanted."""

    @abstractmethod
    def expand(self, x: Array, *batch: Any) -> Expansion:
        """Return a scalar function at one point."""

    @abstractmethod
    def vjp(self, x: Array, slope: Array, *batch: Any) -> Array:
        """Return the gradient of ``slope @ values``."""

    @abstractmethod
    def jacobian(self, x: Array, *batch: Any) -> Array:
        """Return the gradients of the values, stacked along the first axis."""

    @abstractmethod
    def jacobian_change(self, x: Array, move: Array, *batch: Any) -> Array:
        """Return the derivative of the Jacobian along `move`."""

    def mean_gradient(self, x: Array, indices: Array) -> Array:
        """Return the gradient of a finite sum on some of its terms."""
        return self.gradient(x, indices)


def require_scalar(shape: Shape) -> None:
    """Raise unless a result of this shape is one number."""
    if math.prod(shape) != 1:
        raise OracleError(
            f"fun returned shape {tuple(shape)} in place of one number; return a mean or a sum"
        )


def require_one_source(n_samples: int | None, samples: object) -> None:
    """Raise if a function is said to be both a finite sum and an expectation."""
    if n_samples is not None and samples is not None:
        raise ValueError("give n_samples for a finite sum or samples for an expectation, not both")

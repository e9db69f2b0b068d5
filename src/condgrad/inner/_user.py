"""Inner maps made from the user's own functions."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.errors import OracleError
from condgrad._support.own import safely
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Matrix, Point, Shape
from condgrad.inner._base import Inner, InnerMap, Linearisation, SampledMap


class OwnMap(InnerMap):
    """A map that calls a user's functions."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any],
        shape: int | Shape,
        size: int,
        convex: bool,
        nonnegative: bool,
    ) -> None:
        self.fun, self.jac, self.convex, self.nonnegative = fun, jac, convex, nonnegative
        self.shape, self.size = checks.shape(shape), checks.count("size", size)

    def values_at(self, *arguments: Any) -> Array:
        values = np.array(
            checks.unmasked("the inner map", safely(self.fun, *arguments)), float, ndmin=1
        )
        if values.shape != (self.size,):
            raise OracleError(
                f"the inner map returned shape {values.shape} in place of {(self.size,)}"
            )
        return values

    def as_jacobian(self, given: Any) -> Matrix:
        flat = self.size, math.prod(self.shape)
        matrix = (
            sparse.csr_array(given, dtype=float, copy=True)
            if sparse.issparse(given)
            else np.array(checks.unmasked("the Jacobian", given), float, order="C")
        )
        if matrix.shape not in (flat, (self.size, *self.shape)):
            raise OracleError(
                f"the Jacobian has shape {matrix.shape} in place of {(self.size, *self.shape)}"
            )
        return matrix.reshape(flat)

    def at(self, x: Point) -> Linearisation:
        return UserAt(self, x)


class UserAt(Linearisation):
    """A user's map at one point. Its Jacobian is computed when it is first asked for."""

    def __init__(self, inner: OwnMap, *arguments: Any) -> None:
        self.inner, self.arguments, self.values = inner, arguments, inner.values_at(*arguments)

    @cached_property
    def _matrix(self) -> Matrix:
        return self.inner.as_jacobian(safely(self.inner.jac, *self.arguments))

    def jacobian(self) -> Matrix:
        return self._matrix

    def vjp(self, slope: Array) -> Point:
        return (slope @ self._matrix).reshape(self.inner.shape)


class OwnSampledMap(OwnMap, SampledMap):
    """A map that calls a user's functions on batches, of which a fixed one serves the checks."""

    n_samples: int | None = None
    samples: Callable[[np.random.Generator, int], Any]
    hessp: Callable[[Array, Array, Any], Any] | None

    @cached_property
    def check_batch(self) -> Any:
        return self.draw(np.random.default_rng(0), self.check_size)

    def for_run(self, rng: np.random.Generator) -> InnerMap:
        run = copy.copy(self)
        run.check_batch = self.draw(rng, self.check_size)
        return run

    def drawn(self) -> Saved:
        return {"check_batch": self.check_batch}

    def load_drawn(self, saved: Saved) -> None:
        self.check_batch = saved["check_batch"]

    def at(self, x: Point) -> Linearisation:
        return UserAt(self, x, self.check_batch)

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        return safely(self.samples, rng, size)

    def sample(self, x: Array, batch: Any) -> tuple[Array, Matrix]:
        return self.values_at(x, batch), self.as_jacobian(safely(self.jac, x, batch))

    def jacobian_change(self, x: Array, move: Array, batch: Any) -> Matrix:
        if self.hessp is None:
            return super().jacobian_change(x, move, batch)
        return self.as_jacobian(safely(self.hessp, x, move, batch))


class Function(Inner):
    """A smooth map of your own, from the variable to a vector.

    Use it as the inner map of `objectives.Composite` when you can compute the values and the
    Jacobian exactly. If you can only sample them, use `Expectation`.

    Parameters
    ----------
    fun, jac : callable
        ``fun(x)`` returns `size` values. ``jac(x)`` returns their gradients, stacked along the
        first axis or as the rows of a sparse matrix.
    shape : int or tuple of int
        The shape of the variable.
    size : int
        The number of entries in the vector.
    convex, nonnegative : bool, default False
        Your word on every entry, which decides whether the result has a `bound`.
    """

    def __init__(
        self,
        fun: Callable[[Array], Any],
        jac: Callable[[Array], Any],
        *,
        shape: int | Shape,
        size: int,
        convex: bool = False,
        nonnegative: bool = False,
    ) -> None:
        super().__init__(OwnMap(fun, jac, shape, size, convex, nonnegative))


class Expectation(Inner):
    """A smooth map ``E f(x; z)`` that is seen only through samples z.

    Use it as the inner map of `objectives.Composite` when the mean cannot be computed. A result's
    value and gap are then estimates from one fixed batch.

    Parameters
    ----------
    fun, jac : callable
        ``fun(x, batch)`` and ``jac(x, batch)`` return a batch's mean values and Jacobian.
    samples : callable
        ``samples(rng, size)`` returns a batch.
    hessp : callable, optional
        ``hessp(x, v, batch)`` returns the derivative of the Jacobian along v, for the method
        "hybrid-hessian". By default a central difference serves.
    check_size : int, default 1000
        The size of the fixed batch behind the estimates.
    shape, size, convex, nonnegative
        As for `Function`.
    """

    n_samples = None

    def __init__(
        self,
        fun: Callable[[Array, Any], Any],
        jac: Callable[[Array, Any], Any],
        samples: Callable[[np.random.Generator, int], Any],
        *,
        shape: int | Shape,
        size: int,
        hessp: Callable[[Array, Array, Any], Any] | None = None,
        check_size: int = 1000,
        convex: bool = False,
        nonnegative: bool = False,
    ) -> None:
        engine = OwnSampledMap(fun, jac, shape, size, convex, nonnegative)
        engine.samples, engine.hessp = samples, hessp
        engine.check_size = self.check_size = checks.count("check_size", check_size)
        super().__init__(engine)

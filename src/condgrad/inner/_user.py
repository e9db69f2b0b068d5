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
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Matrix, Point, Shape
from condgrad.inner._base import Inner, Linearisation


class _UserMap(Inner):
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any],
        shape: int | Shape,
        size: int,
        convex: bool,
        nonnegative: bool,
    ) -> None:
        self._fun, self._jac, self.convex, self.nonnegative = fun, jac, convex, nonnegative
        self.shape, self._size = checks.shape(shape), checks.count("size", size)

    def _values(self, *arguments: Any) -> Array:
        values = np.array(self._fun(*arguments), float, ndmin=1)
        if values.shape != (self._size,):
            raise OracleError(
                f"the inner map returned shape {values.shape} in place of {(self._size,)}"
            )
        return values

    def _as_jacobian(self, given: Any) -> Matrix:
        flat = self._size, math.prod(self.shape)
        matrix = (
            sparse.csr_array(given, dtype=float, copy=True)
            if sparse.issparse(given)
            else np.array(given, float, order="C")
        )
        if matrix.shape not in (flat, (self._size, *self.shape)):
            raise OracleError(
                f"the Jacobian has shape {matrix.shape} in place of {(self._size, *self.shape)}"
            )
        return matrix.reshape(flat)

    def _identity(self) -> dict[str, object]:
        return {"size": self._size}


class _UserAt(Linearisation):
    def __init__(self, inner: _UserMap, *arguments: Any) -> None:
        self.inner, self.arguments, self.values = inner, arguments, inner._values(*arguments)

    @cached_property
    def _matrix(self) -> Matrix:
        return self.inner._as_jacobian(self.inner._jac(*self.arguments))

    def jacobian(self) -> Matrix:
        return self._matrix

    def pull(self, slope: Array) -> Point:
        return (slope @ self._matrix).reshape(self.inner.shape)


class Function(_UserMap):
    """A smooth map of your own.

    Parameters
    ----------
    fun, jac : callable
        ``fun(x)`` returns `size` values. ``jac(x)`` returns their gradients, stacked along the
        first axis or as the rows of a sparse matrix.
    shape : int or tuple of int
    size : int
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
        super().__init__(fun, jac, shape, size, convex, nonnegative)

    def _at(self, x: Point) -> Linearisation:
        return _UserAt(self, x)


class Expectation(_UserMap):
    """A smooth map that is seen only through samples. A result's figures are then estimates.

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
    _is_sampled = True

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
        super().__init__(fun, jac, shape, size, convex, nonnegative)
        self._samples, self._hessp = samples, hessp
        self._check_size = checks.count("check_size", check_size)

    @cached_property
    def _check_batch(self) -> Any:
        return self._samples(np.random.default_rng(0), self._check_size)

    def _for_run(self, rng: np.random.Generator) -> Inner:
        run = copy.copy(self)
        run._check_batch = self._samples(rng, self._check_size)
        return run

    def _at(self, x: Point) -> Linearisation:
        return _UserAt(self, x, self._check_batch)

    def _draw(self, rng: np.random.Generator, size: int) -> Any:
        return self._samples(rng, size)

    def _sample(self, x: Point, batch: Any) -> tuple[Array, Matrix]:
        return self._values(x, batch), self._as_jacobian(self._jac(x, batch))

    def _jacobian_change(self, x: Point, move: Point, batch: Any) -> Matrix:
        if self._hessp is None:
            return super()._jacobian_change(x, move, batch)
        return self._as_jacobian(self._hessp(x, move, batch))

    def _run_state(self) -> Saved:
        return {"check_batch": self._check_batch}

    def _load_run_state(self, saved: Saved) -> None:
        self._check_batch = saved["check_batch"]

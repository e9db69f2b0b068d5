"""Objectives that are given by their value alone."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._autodiff.derivatives import (
    Derivatives,
    Expansion,
    require_one_source,
    require_scalar,
)
from condgrad._autodiff.streams import Stream
from condgrad._points import norm
from condgrad._support.types import Array
from condgrad.objectives import Expectation, FiniteSum, Function, Objective
from condgrad.objectives._base import as_variable
from condgrad.protocols import Evaluation


def objective_of(
    derivatives: Derivatives,
    convex: bool | None,
    n_samples: int | None,
    samples: Any,
    check_size: int,
) -> Objective:
    """Return a function, a finite sum or an expectation, by which of the arguments are given."""
    require_one_source(n_samples, samples)
    calls = _Calls(derivatives)
    common: dict[str, Any] = {"shape": derivatives.shape, "dtype": derivatives.dtype}
    common["convex"] = convex
    if isinstance(samples, Iterable) and not callable(samples):
        samples = calls.stream = Stream(samples)
    if samples is not None:
        return Expectation(calls.value, calls.gradient, samples, check_size=check_size, **common)
    if n_samples is None:
        return AutodiffFunction(calls, **common)
    return AutodiffSum(calls, n_samples=n_samples, **common)


class _Calls:
    """The plain functions that the objectives of a user's own take."""

    def __init__(self, derivatives: Derivatives) -> None:
        self.derivatives = derivatives
        self.stream: Stream | None = None

    def variable(self, x: Any) -> Array:
        if type(x) is np.ndarray and x.shape == self.derivatives.shape:
            return x
        return as_variable(x, self.derivatives.shape, self.derivatives.dtype)

    def value(self, x: Array, *batch: Any) -> float:
        values = self.derivatives.values(self.variable(x), *self._nested(batch))
        require_scalar(values.shape)
        return float(values[0])

    def gradient(self, x: Array, *batch: Any) -> Array:
        return self.derivatives.gradient(self.variable(x), *self._nested(batch))

    def _nested(self, batch: tuple[Any, ...]) -> Iterable[Any]:
        return map(self.stream.nested, batch) if self.stream else batch


class _Expanded(Evaluation):
    def __init__(self, objective: Objective, x: Array, expansion: Expansion) -> None:
        super().__init__(objective, x)
        self.expansion = expansion

    @cached_property
    def value(self) -> float:
        return self.expansion.value()

    @cached_property
    def gradient(self) -> Array:
        return self.expansion.gradient()


class _Exact(Objective):
    """What a function and a finite sum share."""

    _rest: tuple[Array, ...]

    def __init__(self, calls: _Calls, **options: Any) -> None:
        self._calls, self._derivatives = calls, calls.derivatives
        self._has_second_derivatives = True
        super().__init__(calls.value, calls.gradient, **options)  # type: ignore[call-arg]

    def gradient(self, x: Array) -> Array:
        return self._calls.gradient(x, *self._rest)

    def evaluation_at(self, x: Array) -> Evaluation:
        return _Expanded(self, x, self._derivatives.expand(self._calls.variable(x), *self._rest))

    def hessian_product(self, at: Evaluation, direction: Array) -> Array:
        x, direction = self._calls.variable(at.x), self._calls.variable(direction)
        at = at if isinstance(at, _Expanded) else cast(_Expanded, self.evaluation_at(x))
        if self._has_second_derivatives:
            try:
                if np.isfinite(product := at.expansion.hessian_product(direction)).all():
                    return product
            except (RuntimeError, TypeError, ValueError):
                self._has_second_derivatives = False
        # Some operations can be differentiated only once, or not at this point. A difference will
        # do, since a Hessian only steers and never certifies.
        reach = self._epsilon() ** 0.5 * (norm(x) or 1.0) / (norm(direction) or 1.0)
        return (self.gradient(x + reach * direction) - at.gradient) / reach

    def _epsilon(self) -> float:
        return self._derivatives.epsilon(*self._rest)


class AutodiffFunction(_Exact, Function):
    """A `Function` whose derivatives come from a framework."""


class AutodiffSum(_Exact, FiniteSum):
    """A `FiniteSum` whose derivatives come from a framework."""

    @cached_property
    def _rest(self) -> tuple[Array, ...]:  # type: ignore[override]
        return (self._derivatives.placed(np.arange(self.n_samples)),)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        return self._derivatives.mean_gradient(self._calls.variable(x), batch)

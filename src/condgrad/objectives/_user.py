"""Objectives made from the user's own functions."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from condgrad._regression.regression import one_in
from condgrad._support import checks
from condgrad._support.errors import OracleError
from condgrad._support.own import copied, safely
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Shape
from condgrad.objectives._base import Objective
from condgrad.protocols import Evaluation


class StreamEndedError(Exception):
    """A stream has no more samples."""


class _UserObjective(Objective):
    def __init__(
        self,
        fun: Callable[..., Any],
        grad: Callable[..., Any] | Literal[True] | None,
        shape: int | Shape,
        convex: bool | None,
        dtype: type,
    ) -> None:
        if not callable(fun) or not (grad is None or grad is True or callable(grad)):
            raise TypeError(f"fun and grad must be functions, got {fun!r} and {grad!r}")
        self._both = _Pair(fun) if grad is True else None
        self._fun = self._both.value if self._both else fun
        self._grad = self._both.gradient if self._both else cast("Callable[..., Any] | None", grad)
        self.has_gradient = grad is not None
        self.shape = checks.shape(shape)
        self.convex = None if convex is None else bool(convex)
        self.dtype = complex if np.dtype(dtype).kind == "c" else float

    def _call_gradient(self, *arguments: Any) -> Array:
        if self._grad is None:
            raise ValueError("this objective was given no gradient")
        gradient = safely(self._grad, *arguments)
        return gradient if type(gradient) is np.ndarray else _dense(gradient)


class _Pair:
    """A function that returns its value and its gradient together."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun

    def __call__(self, *arguments: Any) -> tuple[Any, Any]:
        found = self.fun(*arguments)
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise OracleError(f"with grad=True, fun must return (value, gradient); got {found!r}")
        return found[0], found[1]

    def value(self, *arguments: Any) -> Any:
        return self(*arguments)[0]

    def gradient(self, *arguments: Any) -> Any:
        return self(*arguments)[1]


def _dense(values: Any) -> Array:
    if type(values) is np.ndarray:
        return values
    checks.unmasked("the gradient", values)
    return np.array(values.toarray() if hasattr(values, "toarray") else values)


class _Deterministic(_UserObjective):
    """A function that can be evaluated in full. `_rest` is what its callables take last."""

    _rest: tuple[Array, ...] = ()

    def _take_hessp(self, hessp: Callable[..., Any] | None) -> None:
        if hessp is not None and not (callable(hessp) and self.has_gradient):
            raise TypeError(f"hessp must be a function, and needs grad too; got {hessp!r}")
        self._hessp = hessp
        if hessp is None and type(self).hessian_product is _Deterministic.hessian_product:
            self.hessian_product = None  # type: ignore[assignment, method-assign]

    def value(self, x: Array) -> float:
        return safely(self._fun, x, *self._rest)

    def gradient(self, x: Array) -> Array:
        return self._call_gradient(x, *self._rest)

    def evaluation_at(self, x: Array) -> Evaluation:
        at = Evaluation(self, x)
        if self._both:
            at.value, gradient = safely(self._both, x, *self._rest)
            at.gradient = _dense(gradient)
        return at

    def hessian_product(self, at: Evaluation, direction: Array) -> Array:
        assert self._hessp is not None
        return _dense(safely(self._hessp, at.x, direction, *self._rest))


class Function(_Deterministic):
    """A smooth function of your own.

    Use it when each call computes the whole function. For a mean of terms that stochastic methods
    can sample, use `FiniteSum` or `Expectation`. For a loss of a linear model's predictions,
    `LinearModel` is faster.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns a number. Outside the function's domain it should return ``inf``, and
        steps then back off. NaN is an error.
    grad : callable or True, optional
        ``grad(x)`` returns an array of the variable's shape. True means that `fun` returns the
        value and the gradient as a pair, so that they can share their work. Without a gradient only
        methods that use function values can run, and the gap is estimated by finite differences.
    shape : int or tuple of int
        The shape of the variable.
    convex : bool, optional
        True is your word that the function is convex, and gives the result a `bound`. False
        makes the stochastic methods take their nonconvex schedules.
    dtype : {float, complex}, default float
        The type of the variable's entries.
    hessp : callable, optional
        ``hessp(x, v)`` returns the Hessian at x times v, in the variable's shape. With it "auto"
        takes Newton steps, which pays if the problem is ill-conditioned or a product is cheap.

    See Also
    --------
    check_gradient
    """

    def __init__(
        self,
        fun: Callable[[Array], Any],
        grad: Callable[[Array], Any] | Literal[True] | None = None,
        *,
        shape: int | Shape,
        convex: bool | None = None,
        dtype: type = float,
        hessp: Callable[[Array, Array], Any] | None = None,
    ) -> None:
        super().__init__(fun, grad, shape, convex, dtype)
        self._take_hessp(hessp)


class FiniteSum(_Deterministic):
    """The mean of `n_samples` smooth terms of your own.

    The function is ``(f_0(x) + ... + f_(n-1)(x)) / n``. Use it to let the stochastic methods step
    on a few terms at a time, while a full pass still gives the exact gap.

    Parameters
    ----------
    fun, grad : callable
        ``fun(x, indices)`` and ``grad(x, indices)`` return the mean value and the mean gradient
        of the terms with those indices. With ``grad=True``, `fun` returns both.
    n_samples : int
        The number of terms, n.
    shape, convex, dtype
        As for `Function`.
    hessp : callable, optional
        ``hessp(x, v, indices)`` returns the mean Hessian of those terms times v.
    """

    n_samples: int

    def __init__(
        self,
        fun: Callable[[Array, Array], Any],
        grad: Callable[[Array, Array], Any] | Literal[True],
        *,
        n_samples: int,
        shape: int | Shape,
        convex: bool | None = None,
        dtype: type = float,
        hessp: Callable[[Array, Array, Array], Any] | None = None,
    ) -> None:
        super().__init__(fun, grad, shape, convex, dtype)
        self.n_samples = checks.count("n_samples", n_samples)
        self._take_hessp(hessp)

    @property
    def _rest(self) -> tuple[Array, ...]:  # type: ignore[override]
        return (np.arange(self.n_samples),)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        return self._call_gradient(x, batch)

    def subsample(self, factor: int) -> "FiniteSum | None":
        if type(self) is not FiniteSum:  # a subclass may have changed what the terms are
            return None
        rows = one_in(factor, self.n_samples)

        def on_rows(given: Any) -> Any:
            return given and (lambda *arguments: given(*arguments[:-1], rows[arguments[-1]]))

        return FiniteSum(
            on_rows(self._both or self._fun),
            True if self._both else on_rows(self._grad),
            n_samples=len(rows),
            shape=self.shape,
            convex=self.convex,
            dtype=self.dtype,
            hessp=on_rows(self._hessp),
        )


class Expectation(_UserObjective):
    """The expectation of a smooth function over samples that you draw or stream.

    No full pass exists, so a result's `fun` and `gap` are estimates from one fixed batch, and
    the run never ends as converged. Memory does not grow with the number of samples.

    Parameters
    ----------
    fun, grad : callable
        ``fun(x, batch)`` and ``grad(x, batch)`` return the mean value and the mean gradient. With
        ``grad=True``, `fun` returns both.
    samples : callable or iterable
        Either ``samples(rng, size)``, which returns a batch, or a stream of single samples. Those
        are stacked into an array, or into a tuple of arrays if each is a tuple. The run is
        completed when the stream ends.
    check_size : int, default 1000
        The size of the batch behind the estimates. A stream's first samples serve.
    shape, convex, dtype
        As for `Function`.
    """

    n_samples = None

    def __init__(
        self,
        fun: Callable[[Array, Any], Any],
        grad: Callable[[Array, Any], Any] | Literal[True],
        samples: Callable[[np.random.Generator, int], Any] | Iterable[Any],
        *,
        shape: int | Shape,
        check_size: int = 1000,
        convex: bool | None = None,
        dtype: type = float,
    ) -> None:
        super().__init__(fun, grad, shape, convex, dtype)
        if not callable(samples) and not isinstance(samples, Iterable):
            raise TypeError("samples must be a function samples(rng, size), or an iterable")
        self._samples: Any = samples
        self.check_size = checks.count("check_size", check_size)

    def _for_run(self, rng: np.random.Generator) -> "Draws":
        return Draws(self, rng)

    @cached_property
    def _outside_a_run(self) -> "Draws":
        return self._for_run(np.random.default_rng(0))

    def value(self, x: Array) -> float:
        return self._outside_a_run.value(x)

    def gradient(self, x: Array) -> Array:
        return self._outside_a_run.gradient(x)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        return self._call_gradient(x, batch)

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        return self._outside_a_run.draw_samples(rng, size, x)


class Draws(Objective):
    """An expectation during one run, with its batch for the checks and its place in a stream."""

    n_samples = None

    def __init__(self, given: Expectation, rng: np.random.Generator) -> None:
        self.given, self.check_size = given, given.check_size
        self.shape, self.dtype, self.convex = given.shape, given.dtype, given.convex
        self.has_gradient, self.fun, self.samples = given.has_gradient, given._fun, given._samples
        self.stream: Iterator[Any] | None = None
        if callable(self.samples):
            self.check_batch = safely(self.samples, rng, self.check_size)
            return
        stream = map(copied, self.samples)
        first = list(itertools.islice(stream, self.check_size))
        if not first:
            raise ValueError("the stream has no samples; an iterator serves one run only")
        self.check_batch, self.check_size = _stack(first), len(first)
        self.stream = itertools.chain(first, stream)

    def value(self, x: Array) -> float:
        return safely(self.fun, x, self.check_batch)

    def gradient(self, x: Array) -> Array:
        return self.batch_gradient(x, self.check_batch)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        return self.given.batch_gradient(x, batch)

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        if self.stream is None:
            return safely(self.samples, rng, size)
        batch = list(itertools.islice(self.stream, size))
        if len(batch) < size:
            raise StreamEndedError
        return _stack(batch)

    def drawn(self) -> Saved:
        if self.stream is not None:
            raise ValueError("a checkpoint cannot hold a stream, which cannot be rewound")
        return {"check_batch": self.check_batch}

    def load_drawn(self, saved: Saved) -> None:
        self.check_batch = saved["check_batch"]


def _stack(samples: list[Any]) -> Any:
    if isinstance(samples[0], tuple):
        return tuple(np.array(field) for field in zip(*samples, strict=True))
    return np.array(samples)

"""Objectives and inner maps that are written in JAX."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from condgrad._autodiff.maps import inner_map_of
from condgrad._autodiff.objectives import objective_of
from condgrad._support.types import Shape
from condgrad.inner._base import Inner
from condgrad.jax._derivatives import Transformed
from condgrad.objectives import Objective


def objective(
    fun: Callable[..., Any],
    *,
    shape: int | Shape,
    convex: bool | None = None,
    n_samples: int | None = None,
    samples: Callable[[np.random.Generator, int], Any] | Iterable[Any] | None = None,
    check_size: int = 1000,
    dtype: Any = float,
    jit: bool = True,
) -> Objective:
    """Make an objective from a function that is written in JAX, and gives only the value.

    The value and the gradient are compiled into one call, and the Hessian product into another.
    JAX computes in float32 unless ``jax_enable_x64`` is set. The rounding errors are then measured
    and added to the result's gap.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns a real array of one entry. With `n_samples` it is ``fun(x, indices)``,
        and with `samples` it is ``fun(x, batch)``; both return the mean over the batch.
        Outside its domain it should return infinity, and steps then back off.
    shape, convex
        As for `objectives.Function`.
    n_samples : int, optional
        The number of terms, for a finite sum as in `objectives.FiniteSum`.
    samples : callable or iterable, optional
        ``samples(rng, size)`` or a stream, for an expectation as in `objectives.Expectation`.
        A stream, such as a ``DataLoader``, may nest its samples in tuples, lists and dictionaries.
        The NumPy arrays in a batch reach `fun` as JAX arrays.
    check_size
        As for `objectives.Expectation`.
    dtype : float, complex or a JAX type, default float
        The type of x. With ``float`` or ``complex`` its precision is JAX's default.
    jit : bool, default True
        Whether to compile. Turn it off for a function that branches on values in Python.

    Returns
    -------
    Objective
        For `Problem`. The solver's points, such as ``result.x``, are NumPy arrays.
    """
    derivatives = Transformed(fun, shape, dtype, jit)
    return objective_of(derivatives, convex, n_samples, samples, check_size)


def inner_map(
    fun: Callable[..., Any],
    *,
    shape: int | Shape,
    size: int,
    convex: bool = False,
    nonnegative: bool = False,
    n_samples: int | None = None,
    samples: Callable[[np.random.Generator, int], Any] | None = None,
    check_size: int = 1000,
    dtype: Any = float,
    jit: bool = True,
) -> Inner:
    """Make the inner map of an `objectives.Composite` from a function that is written in JAX.

    Parameters
    ----------
    fun : callable
        As for `objective`, but it returns `size` finite values. The variable must be real.
    size : int
        The number of values.
    convex, nonnegative : bool, default False
        Your word on every value, which decides whether the result has a `bound`.
    shape, n_samples, samples, check_size, dtype, jit
        As for `objective`, except that `samples` cannot be a stream.

    Returns
    -------
    inner map
    """
    derivatives = Transformed(fun, shape, dtype, jit)
    return inner_map_of(derivatives, size, convex, nonnegative, n_samples, samples, check_size)

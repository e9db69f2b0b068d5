"""Compiled loops: plain functions over arrays, cached on disk and free of the GIL."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on the first call. Sums may be reordered to vectorise; NaN keeps its meaning."""
    return _compiled(function, _REORDERED, _nrt=True)


def inner_kernel(function: _Function) -> _Function:
    """As `kernel`, but unable to allocate, and inlined where another kernel calls it.

    Without allocation, arrays need no atomic reference counts, which can cost more than a step.
    It also compiles sooner, since each kind of `np.empty` is a compilation of its own.
    """
    return _compiled(function, _REORDERED, forceinline=True, _nrt=False)


def strict_kernel(function: _Function) -> _Function:
    """As `inner_kernel`, with the operations kept in order."""
    return _compiled(function, {"contract"}, forceinline=True, _nrt=False)


def compile_aside(kernel: Any, *arguments: Any) -> None:
    """Have a second core compile a kernel for such arguments, unless the cache holds it.

    The first call then waits for that, and loads the kernel. This forks, so only the owner of the
    process may call it, and before it has started any thread.
    """
    if sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1:
        with suppress(AttributeError):  # a plain kernel has no cache
            kernel.compile_aside(tuple(map(numba.typeof, arguments)))


def _compiled(function: _Function, fastmath: set[str], **hints: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # compiled arithmetic is silent too
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    # Without a cache, since Numba's own would not notice a change to a kernel that is called.
    plain = partial(numba.njit(**options), function)
    try:
        from condgrad._kernels._compiler import Kernel

        return cast(_Function, Kernel(function, options | hints, plain))
    except Exception:  # Numba's internals are not as expected
        return plain()

"""Compiled loops: plain functions over arrays, cached on disk and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from condgrad._kernels._compiler import compile_aside, compiled

__all__ = ["compile_aside", "inner_kernel", "kernel", "strict_kernel"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on the first call. Sums may be reordered to vectorise; NaN keeps its meaning."""
    return cast(_Function, compiled(function, fastmath=_REORDERED, _nrt=True))


def inner_kernel(function: _Function) -> _Function:
    """As `kernel`, but unable to allocate, and inlined where another kernel calls it.

    Without allocation, arrays need no atomic reference counts, which can cost more than a step.
    It also compiles sooner, since each kind of `np.empty` is a compilation of its own.
    """
    return cast(_Function, compiled(function, fastmath=_REORDERED, forceinline=True, _nrt=False))


def strict_kernel(function: _Function) -> _Function:
    """As `inner_kernel`, with the operations kept in order."""
    return cast(_Function, compiled(function, fastmath={"contract"}, forceinline=True, _nrt=False))

"""Compiled loops: plain functions over arrays, cached on disk and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

__all__ = ["inner_kernel", "kernel", "strict_kernel"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on the first call. Sums may be reordered to vectorise; NaN keeps its meaning."""
    return _compiled(function, fastmath=_REORDERED, _nrt=True)


def inner_kernel(function: _Function) -> _Function:
    """As `kernel`, for the parts of a tight loop: inlined, and unable to allocate.

    Without allocation, arrays need no atomic reference counts, which can cost more than a step.
    """
    return _compiled(function, fastmath=_REORDERED, forceinline=True, _nrt=False)


def strict_kernel(function: _Function) -> _Function:
    """As `inner_kernel`, with the operations kept in order."""
    return _compiled(function, fastmath={"contract"}, forceinline=True, _nrt=False)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache on disk, for which a full disk or a damaged file only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except (OSError, EOFError, UnpicklingError):
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):  # the index is written first, and may now name older code
                self.flush()


def _compiled(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder to cache in is writable
        dispatcher._cache = _OptionalCache(function)  # as cache=True does with Numba's own class
    return cast(_Function, dispatcher)

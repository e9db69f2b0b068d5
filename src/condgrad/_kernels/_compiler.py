"""How kernels are compiled and cached, so that a first run waits as little as it can.

Left alone, Numba treats each function that a kernel calls as a program of its own: it wraps it
for Python and C, optimises it, makes machine code and stores that, and then does it all again
within the caller. Here a kernel that another one calls is only translated, as a `_Part`.

These classes override methods of Numba that are not public. If they fail, whether on import or
while compiling, kernels are made by plain `numba.njit`, which costs time and nothing else.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import types
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from condgrad._support import compiling


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Other kernels see its `_Part`.

    `plain` makes the same kernel by Numba's public means.
    """

    has_failed = False  # shared by all, since a plain kernel must call plain ones

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], plain: Callable[[], Any]
    ) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, locals={}, targetoptions=options)
        self._plain = cache(plain)
        try:
            self._cache = _OptionalCache(function)
        except (RuntimeError, OSError):  # no folder to cache in is writable
            self._cache = _NoCache()

    def __reduce__(self) -> str:
        return self.py_func.__qualname__  # by name, so that another process uses its cache

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        if not Kernel.has_failed:
            with suppress(Exception):  # a fault of the kernel's own will come again
                return super()._compile_for_args(*args, **kws)
        Kernel.has_failed = True
        return self._plain()

    def compile_aside(self, signature: Any) -> None:
        def work() -> None:
            sys.stderr = None  # the parent tells of the wait, and meets any error itself
            with suppress(BaseException):
                self.compile(signature)

        cache = self._cache
        if isinstance(cache, _OptionalCache) and cache.lacks(signature, self.targetctx):
            import multiprocessing  # only a first run needs it

            with suppress(OSError):
                helper = multiprocessing.get_context("fork").Process(target=work)
                helper.start()
                cache.wait_for_helper = helper.join

    @cached_property
    def _part(self) -> "_Part":
        options = self.targetoptions
        return _Part(self.py_func, locals={}, targetoptions=options, pipeline_class=_PartCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._plain() if Kernel.has_failed else self._part)


class _Part(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # An argument that starts as a constant would be compiled for twice: as that, and as an int.
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _PartCompiler(Compiler):  # type: ignore[misc]
    """Numba's pipeline, which ends in a `_PartLibrary`."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)

    def define_pipelines(self) -> Any:
        # Set any earlier, the flag would make Numba compile `min` and the like anew for parts.
        self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is optimised and run only as a copy within its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps the copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so that no machine code is made
        super()._finalize_final_module()


@cache
def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).parent.glob("[!.]*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        compiling.announce(is_cached=False)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache on disk, for which a full disk or a damaged file only costs a compilation."""

    wait_for_helper: Callable[[], None] | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only a kernel's own file. It compares versions before it unpickles an
        # index, which may name classes that are gone.
        self._cache_file._version += _digest_of_kernels()

    def lacks(self, signature: Any, context: Any) -> bool:
        """Tell whether the index surely has no such kernel, without loading any."""
        with suppress(Exception):
            key = self._index_key(signature, context.codegen())
            return key not in self._cache_file._load_index()
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self.wait_for_helper:
            compiling.announce(is_cached=True)
            self.wait_for_helper()
        with suppress(Exception):
            if (found := super().load_overload(signature, context)) is not None:
                return found
        compiling.announce(is_cached=True)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(OSError):  # the index is written first, and may now name older code
                self.flush()

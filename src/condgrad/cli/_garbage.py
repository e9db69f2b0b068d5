"""Sparing a command's own process the garbage collections that find nothing.

Importing and compiling make millions of objects that live on, and searching them again and again
takes a tenth of a first run. While a problem is solved, the collector works as usual.
"""

import atexit
import gc
from importlib import import_module
from types import ModuleType


def import_without_collecting(name: str) -> ModuleType:
    """Import a module, and from then on collect neither while Numba compiles nor at exit."""
    gc.disable()
    try:
        module = import_module(name)
    finally:
        _resume()
    atexit.register(gc.freeze)

    from numba.core import event  # slow to load

    class Pause(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            gc.disable()

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                _resume()

    event.register("numba:compiler_lock", Pause())
    return module


def _resume() -> None:
    gc.freeze()
    gc.enable()

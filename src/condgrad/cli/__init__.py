"""The command line."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache, partial
from importlib import import_module
from typing import Any

from condgrad._support import compiling, notices
from condgrad.cli._outputs import check_destinations, complain, saving_for
from condgrad.cli._parser import build_parser

__all__ = ["main"]

_RARELY = 1000  # collections of young objects to one of all; a first run makes some hundreds


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 for a result, whatever its `status`; 2 for bad input, or if the result was printed
    but could not be saved; and 130 after Ctrl-C.
    """
    arguments = build_parser().parse_args(argv)
    module, function = arguments.command.split(":")
    owns_process = argv is None
    if owns_process:
        warnings.showwarning = _show_warning
        # Importing and compiling make millions of objects that live on, and to search all of them
        # for garbage takes a tenth of a first run. Young objects are collected as usual.
        gc.set_threshold(*gc.get_threshold()[:2], _RARELY)
        atexit.register(gc.freeze)
    try:
        check_destinations(arguments)
        # Imported only now, so that --help need not wait for the numerical libraries.
        command = getattr(import_module(f"condgrad.cli.{module}"), function)
        if owns_process and function in ("fit", "compare"):
            from condgrad._linalg.quadratic_program import compile_ahead  # slow to load

            compile_ahead()
        with (
            compiling.announced() if owns_process else nullcontext(),
            notices.listening(cache(partial(complain, "warning"))),
            saving_for(arguments) as lost,
        ):
            status = int(command(arguments))
        return status or (2 if lost else 0)
    except BrokenPipeError:  # as after `| head`; the flush at exit must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        complain("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, ImportError) as error:
        complain("error", error)
    except MemoryError as error:
        complain("error", f"out of memory: {error}")
    except KeyboardInterrupt:
        return 130
    return 2


def _show_warning(
    message: Warning | str, category: object, filename: str, *_: Any, **__: Any
) -> None:
    """Print another library's warning. Those of openpyxl are about styles, which do not matter."""
    if "openpyxl" not in filename:
        complain("warning", message)

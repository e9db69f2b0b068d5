"""The command line."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from condgrad.cli._parser import build_parser
from condgrad.cli._terminal import complain

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 for a result, whatever its `status`; 2 for bad input; and 130 after Ctrl-C.
    """
    arguments = build_parser().parse_args(argv)
    module, function = arguments.command.split(":")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            _check_destinations(arguments)
            # Imported only now, so that --help need not wait for the numerical libraries.
            return int(getattr(import_module(f"condgrad.cli.{module}"), function)(arguments))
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


def _check_destinations(arguments: Namespace) -> None:
    """Refuse an output path now, rather than lose the result of a long run."""
    sources = [
        Path(name)
        for flag in ("file", "model", "categories")
        if (name := getattr(arguments, flag, None))
    ]
    for flag in ("out", "plot"):
        if name := getattr(arguments, flag, None):
            path = Path(name)
            if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
                raise ValueError(f"{name}: --{flag} needs a file in an existing, writable folder")
            if path.exists() and any(each.exists() and path.samefile(each) for each in sources):
                raise ValueError(f"{name}: --{flag} would overwrite the input")
            if flag == "plot" and path.suffix.lower() not in (".png", ".svg", ".pdf"):
                raise ValueError(f"{name}: --plot writes .png, .svg or .pdf")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    complain("warning", message)

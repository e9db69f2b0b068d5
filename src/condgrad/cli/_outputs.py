"""The files that a command writes: checked before the run, and unable to cost its result."""

import glob
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from condgrad._support import files
from condgrad.cli._terminal import complain

# The running command's errors from saving, and the printers of what those files would have held.
_pending: ContextVar[tuple[list[str], list[Callable[[], None]]]] = ContextVar("pending")


def check_destinations(arguments: Namespace) -> None:
    """Refuse an output path now, rather than after a long run."""
    taken = {
        os.path.realpath(each): "the input"
        for flag in ("file", "model", "categories")
        if (name := getattr(arguments, flag, None))
        for each in [name, *glob.glob(name)]
    }
    if name := getattr(arguments, "checkpoint", None):
        taken.setdefault(os.path.realpath(name), "the checkpoint")
    for flag in ("out", "plot"):
        if not (name := getattr(arguments, flag, None)):
            continue
        try:
            files.check_writable(name)
        except OSError as error:
            cause = f"--{flag} needs a file in an existing, writable folder ({error.strerror})"
            raise ValueError(f"{name}: {cause}") from None
        if clash := next((role for other, role in taken.items() if _is_same(name, other)), None):
            raise ValueError(f"{name}: --{flag} would overwrite {clash}")
        if flag == "plot" and not name.lower().endswith((".png", ".svg", ".pdf")):
            raise ValueError(f"{name}: --plot writes .png, .svg or .pdf")
        taken[os.path.realpath(name)] = f"the file of --{flag}"


def _is_same(path: str, resolved: str) -> bool:
    if not os.path.exists(path):
        return os.path.realpath(path) == resolved
    return os.path.isfile(path) and os.path.exists(resolved) and os.path.samefile(path, resolved)


@contextmanager
def saving_for(arguments: Namespace) -> Iterator[list[str]]:
    """Yield the errors of a command's `attempt`s, and print them after its result."""
    errors: list[str] = []
    printers: list[Callable[[], None]] = []
    token = _pending.set((errors, printers))
    try:
        yield errors
        for printer in [] if arguments.json else printers:  # JSON must stay one object
            print()
            printer()
    finally:
        _pending.reset(token)
        for error in errors:
            complain("error", error)


def attempt(path: str, save: Callable[[], None]) -> bool:
    """Call `save`, and tell whether it wrote its file. If not, the command goes on."""
    try:
        save()
    except OSError as error:
        _pending.get()[0].append(f"{path}: could not be saved ({error.strerror or error})")
        return False
    return True


def print_later(printer: Callable[[], None]) -> None:
    """Print what could not be saved, below the result."""
    _pending.get()[1].append(printer)

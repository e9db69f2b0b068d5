"""Text for the terminal, and files: checked before the run, and unable to cost its result."""

import csv
import glob
import io
import itertools
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from condgrad._support import files

# The running command's errors from saving, each with any printer of what its file would have held.
_unsaved: ContextVar[dict[str, Callable[[], None] | None]] = ContextVar("unsaved")


def plain(value: object) -> str:
    """Return one line of text, in which nothing from a file can act as a control sequence."""
    if isinstance(value, float):
        return f"{value:.7g}"
    text = "none" if value is None else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def complain(kind: str, message: object) -> None:
    """Print one line on standard error."""
    print(f"condgrad: {kind}: {plain(message)}", file=sys.stderr)


def print_rows(rows: Iterable[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    cells = [[plain(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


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
def saving_for(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """Yield the errors of a command's `attempt`s, and print them after its result."""
    _unsaved.set(unsaved := dict[str, Any]())
    try:
        yield unsaved
        for printer in [] if arguments.json else filter(None, unsaved.values()):  # JSON is alone
            print()
            printer()
    finally:
        for error in unsaved:
            complain("error", error)


def attempt(path: str | None, save: Callable[[str], None], instead: Any = None) -> None:
    """Save to any path. If that fails the command goes on, and calls `instead` below its result."""
    try:
        if path:
            save(path)
    except OSError as error:
        _unsaved.get()[f"{path}: could not be saved ({error.strerror or error})"] = instead


def write_figure(figure: Any, path: str) -> None:
    """Write a figure in the format that the path's suffix names, and release it."""
    import matplotlib.pyplot as plt  # slow to load

    plt.close(figure)
    with files.writing(path) as file:
        figure.savefig(file, format=path.rpartition(".")[2].lower())


def write_table(path: str | None, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write the CSV file of --out, if there is one. If that fails, print it after the result."""
    kept = list(rows) if path else []

    def save(path: str) -> None:
        write_rows(text := io.StringIO(), header, kept)
        with files.writing(path) as file:
            file.write(text.getvalue().encode())

    attempt(path, save, lambda: write_rows(sys.stdout, header, kept))


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in which no name can act as a spreadsheet formula or a terminal's markup."""
    spell = plain if file.isatty() else _inert
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(map(spell, row) for row in itertools.chain([header], rows))


def _inert(cell: object) -> object:
    if not (isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))):
        return cell
    return cell if re.fullmatch(r"[-+]\d+\.?\d*", cell) else f"'{cell}"

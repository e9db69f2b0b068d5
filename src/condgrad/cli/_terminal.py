"""Plain text for the terminal."""

import sys
from collections.abc import Iterable, Sequence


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

"""Tables in delimited text."""

import collections
import csv
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from condgrad.io import _cells
from condgrad.io._header import title_rows
from condgrad.io._layout import Grid, check_size, from_grid
from condgrad.io._table import Table
from condgrad.io._text import Dialect, Path, fault, remark

_DELIMITERS = ["::", "\t", ";", "|", ",", " "]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == "::":
        return [line.split("::") for line in lines]
    try:
        return [
            next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
            for line in lines
        ]
    except csv.Error:
        return [line.split(delimiter) for line in lines]


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """Return the commonest number of fields, and the share of rows that have it."""
    widths = collections.Counter(len(row) for row in rows if any(cell.strip() for cell in row))
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
    return width, count / max(widths.total(), 1)


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits the lines most evenly. A comma may be a decimal mark."""
    shares = {mark: _usual_width(_split(lines, mark)) for mark in _DELIMITERS}
    usable = [mark for mark, (width, share) in shares.items() if width > 1 and share >= 0.5]
    usable = [mark for mark in usable if mark != " "] or usable
    best = max((shares[mark][1] for mark in usable), default=0.0)
    return next(
        (mark for mark in usable if shares[mark][1] >= best - (0.2 if mark in "\t;" else 0)), ","
    )


def _uncommented(line: str) -> str:
    return line if line.lower().startswith(tuple(_cells.ERRORS)) else line.removeprefix("#")


def _has_number(row: list[str]) -> bool:
    return any(_cells.spells_number(cell.strip()) for cell in row)


def _table_start(rows: list[list[str]]) -> tuple[int, int]:
    """Return the table's width, and the first row after any paragraphs of prose above it."""
    has_number = list(map(_has_number, rows))
    numeric = [row for row, has in zip(rows, has_number, strict=True) if has]
    width, share = _usual_width(rows)
    if share < 0.8 and len(numeric) > 2:
        width = max(width, _usual_width(numeric)[0])
    is_data = [has and len(row) == width for row, has in zip(rows, has_number, strict=True)]
    data = next((at for at in range(len(rows)) if all(is_data[at : at + 2])), 0)
    top = data
    while top and len(rows[top - 1]) == width and "".join(rows[top - 1]).strip():
        top -= 1
    if top == data > 0 and len(rows[top - 1]) == width - 1:  # no name above the first column
        top -= 1
    is_blank = [not "".join(row).strip() for row in rows[:top]]
    is_prose = any(len(row) != width and not is_blank[at] for at, row in enumerate(rows[:top]))
    is_below_prose = is_prose and any(is_blank) and not any(is_data[:top])
    return width, top if width > 2 and top < data and is_below_prose else 0


def from_text(path: Path, text: str, dialect: Dialect) -> Table:
    """Return the table in some text."""
    lines = text[: 1 << 22].split("\n", 200)
    lines = lines[:-1] if len(lines) > 1 and (len(lines) > 200 or len(text) > 1 << 22) else lines
    delimiter = dialect.delimiter
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or hint[1], ""
    delimiter = delimiter or _detect_delimiter(lines)
    rows = _split([_uncommented(line) for line in lines], delimiter)
    width, top = _table_start(rows)
    check_size(path, text.count("\n"), width)
    while (top := top + title_rows(rows[top:])) < len(rows) - 1:
        is_off = abs(len(rows[top]) - width) > 1 and not _has_number(rows[top])
        is_comment = lines[top].startswith("#") and len(rows[top]) != width
        if not (is_comment or (is_off and any(not line.strip() for line in lines[top : top + 3]))):
            break
        top += 1
    if not any(cell.strip() for cell in rows[top]):
        raise fault(path, "has no data")
    first = [cell.strip() for cell in rows[top]]
    if len(first) == width - 1:  # a trailing delimiter on the data, or row names as R writes them
        first.insert(width if all(not row[-1].strip() for row in rows[top + 1 :] if row) else 0, "")
    while len(first) > width and not first[-1]:
        first.pop()
    if len(first) != width:
        raise fault(
            path,
            f"has {len(first)} fields, but most lines have {width}; check --delimiter",
            top + 1,
        )
    body = "".join(text.split("\n", top + 1)[top + 1 :])
    grid = _parse_body(path, body, delimiter, width, top + 2)
    table = from_grid(path, grid, (top + 1, first), dialect, delimiter)
    if skipped := sum(bool(line.strip(delimiter + " ")) for line in lines[:top]):
        table.note(f"skipped {skipped} line(s) above the table")
    return table


def _parse_body(path: Path, body: str, delimiter: str, width: int, first_line: int) -> Grid:
    """Return the cells below the first row."""
    if delimiter == " ":
        body = re.sub(r"(?m)^ +| +$|(?<= ) +", "", body)
    elif len(delimiter) > 1 or not delimiter.isascii():
        body, delimiter = body.replace(delimiter, "\x1f"), "\x1f"
    if f'{delimiter} "' in body:
        body = body.replace(f'{delimiter} "', f'{delimiter}"')
    odd: list[Any] = []

    def set_aside(row: Any) -> str:
        odd.append(row)
        return "skip"

    names = list(map(str, range(width)))
    try:
        parsed = pyarrow.csv.read_csv(
            pyarrow.BufferReader(body.encode() + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid as error:
        raise fault(path, f"cannot be read as a table ({error})") from None
    places = (
        np.delete(np.arange(len(parsed) + len(odd)), [row.number - 1 for row in odd]) + first_line
    )
    columns = [
        _cells.trimmed(pd.Series(pd.arrays.ArrowStringArray(each), places))
        for each in parsed.columns
    ]
    filled = [row for row in odd if row.text.strip(delimiter + " \t")]
    if comments := sum(row.text[0] == "#" for row in filled):
        remark(path, f"skipped {comments:,} comment line(s), which start with #")
    misfits = {
        first_line + row.number - 1: (row.text, row.actual_columns)
        for row in filled
        if row.text[0] != "#"
    }
    return Grid(columns, misfits)

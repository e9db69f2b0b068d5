"""From a grid of cells to a table: where its data begins and ends, and its columns' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support.types import Array
from condgrad.io import _cells, _header
from condgrad.io._names import key, normalised
from condgrad.io._table import Table
from condgrad.io._text import Dialect, Path, fault, note, quoted

MOST_CELLS, MOST_COLUMNS = 1_000_000_000, 100_000


@dataclass
class Grid:
    """Columns of text, indexed by the rows' places in the file."""

    columns: list[Any]
    # The text and the number of fields of each line that has too many or too few, by its place.
    misfits: dict[int, tuple[str, int]] = field(default_factory=dict)
    # For each column of a workbook, the values of the cells that are stored as numbers.
    stored: Sequence[Any] = ()


def check_size(path: Path, n_rows: int, n_columns: int, most: int = MOST_CELLS) -> None:
    """Refuse a table that is too large."""
    if n_columns > MOST_COLUMNS or n_rows * n_columns > most:
        raise fault(path, f"is beyond the limits of {MOST_COLUMNS:,} columns and {most:,} cells")


def from_grid(
    path: Path,
    grid: Grid,
    first: tuple[int, list[str]] | None,
    dialect: Dialect,
    delimiter: str | None,
) -> Table:
    """Find the header and the data. The first row comes apart, as `first`, or with the rest."""
    columns = grid.columns
    if first is None:
        first = columns[0].index[0], [cells.iloc[0] for cells in columns]
        columns = [cells.iloc[1:] for cells in columns]
    place, heads = first[0], _cells.trimmed(pd.Series(first[1])).tolist()
    columns = _first_table(path, replace(grid, columns=columns), heads)
    below = _first_rows(columns)
    if _header.is_header(heads, below) if dialect.header is None else dialect.header:
        headings, depth = _header.headings(heads, below)
        if depth:
            columns = [cells.iloc[depth:] for cells in columns]
            note(path, f"the header has {depth + 1} rows")
    else:
        headings = None
        columns = [
            pd.concat([pd.Series([head], [place], _cells.TEXT), cells])
            for head, cells in zip(heads, columns, strict=True)
        ]
    return _data_rows(named(path, columns, headings, dialect, delimiter, grid.stored))


def _first_rows(columns: list[Any]) -> list[tuple[str, ...]]:
    count = 200 if len(columns) < 1000 else 20
    return list(zip(*(cells.array[:count].tolist() for cells in columns), strict=True))


def _first_table(path: Path, grid: Grid, heads: list[str]) -> list[Any]:
    """Return the columns without blank rows, repeats of the header, or what follows the table."""
    columns, places = grid.columns, grid.columns[0].index.to_numpy()
    is_wide = np.zeros(len(places), bool)  # has more than a first cell
    for cells in columns[1:] or columns:
        if not is_wide.all():
            is_wide |= (cells != "").to_numpy(bool)
    is_kept = is_wide | (columns[0] != "").to_numpy(bool)
    if (end := _end(grid, heads, is_wide, is_kept)) is not None:
        note(path, f"read the first table only, and left out all from line {end} on")
        is_kept &= places < end
    for place, (text, width) in grid.misfits.items():
        if end is None or place < end:
            cause = f"has {width} field(s) in place of {len(columns)}: {quoted(text)}"
            raise fault(path, cause, place)
    is_repeat = is_kept.copy()
    for head, cells in zip(heads, columns, strict=True):
        if is_repeat.any():
            is_repeat &= (cells == head).to_numpy(bool)
    # Files that were joined repeat their header.
    if is_repeat.any() and _heads_numbers(heads, [cells[~is_repeat] for cells in columns]):
        note(path, f"left out {is_repeat.sum():,} repeat(s) of the header")
        is_kept &= ~is_repeat
    count = np.count_nonzero(is_kept)
    kept = slice(count) if is_kept[:count].all() else np.flatnonzero(is_kept)  # a slice is free
    return [cells.iloc[kept] for cells in columns]


def _end(grid: Grid, heads: list[str], is_wide: Array, is_filled: Array) -> int | None:
    """Return the place of a footnote, or of a second table's title or header."""
    columns, places = grid.columns, grid.columns[0].index.to_numpy()
    filled = np.sort(np.append(places[is_filled], list(grid.misfits))).astype(int)
    starts = filled[1:][np.diff(filled) > 1]  # of the paragraphs
    if not (len(starts) or grid.misfits) or not is_wide.any() or len(columns) == 1:
        return None
    after_blank, rows = set(starts.tolist()), places[is_wide]
    alone = columns[0][is_filled & ~is_wide]
    texts = {place: text for place, text in alone.items() if place in after_blank}
    texts |= {
        place: text
        for place, (text, width) in grid.misfits.items()
        if place in after_blank or (width == 1 and place > rows[-1])
    }
    prose = [place for place, text in texts.items() if re.match(r"\W*[^\W\d]{2}|\W*\w\s", text)]
    breaks = np.union1d(starts, prose).astype(int)
    if not len(breaks := breaks[breaks > rows[0]]):
        return None
    following = np.searchsorted(rows, breaks)
    is_last, is_prose = following == len(rows), np.isin(breaks, prose)
    next_rows = rows[np.minimum(following, len(rows) - 1)]
    numeric = _header.numeric_columns(
        _first_rows([each.loc[: breaks[0] - 1] for each in columns[:24]])
    )
    words = sum(
        np.array(list(map(_cells.spells_word, columns[at].loc[next_rows])), int) for at in numeric
    )
    is_same = np.all([columns[at].loc[next_rows] == heads[at] for at in numeric], axis=0)
    is_headed = (2 * words > len(numeric)) & (is_prose | ~is_same)
    # Between spaces, a header with no name for the first column is a field short.
    is_headed |= is_prose & [
        grid.misfits.get(at + 1, ("", 0))[1] == len(columns) - 1 for at in breaks
    ]
    is_end = np.where(is_last, is_prose, is_headed)
    return int(breaks[is_end.argmax()]) if is_end.any() else None


def _heads_numbers(heads: list[str], columns: list[Any]) -> bool:
    numeric = _header.numeric_columns(_first_rows(columns[:24]))
    return any(_cells.spells_word(heads[at]) for at in numeric)


def _data_rows(table: Table) -> Table:
    """Leave out a row of dashes under the header, and a total at the foot."""
    is_data, labels = np.ones(len(table), bool), table.frame.iloc[:, 0]
    is_data[0] = any(table.frame[name].iloc[0] not in ("", "-", "\u2013") for name in table.names)
    is_total = re.fullmatch(r"(grand )?totals?:?|sum|average", key(labels.iloc[-1]))
    is_data[-1] &= not (is_total and (labels == labels.iloc[-1]).sum() == 1)
    return table.keeping(is_data, "hold a total or no data")


def named(
    path: Path,
    columns: list[Any],
    headings: Sequence[tuple[str, ...]] | None,
    dialect: Dialect,
    delimiter: str | None = None,
    stored: Sequence[Any] = (),
) -> Table:
    """Name the columns, without those that are nameless and either empty or count the rows.

    A column is called by its top heading or, if those repeat, by all of its headings.
    """
    if not columns or len(columns[0]) == 0:
        raise fault(path, "has no rows of data")
    depth = None if headings and _header.has_repeats([each[0] for each in headings if each]) else 1
    positions: dict[str, int] = {}
    row_labels = []
    for at, cells in enumerate(columns):
        name = " ".join(normalised(" ".join(headings[at][:depth])).split()) if headings else ""
        if not name and _cells.is_text(cells) and (cells == "").all():
            continue
        is_index = headings and at == 0 and name in ("", "Unnamed: 0")
        if is_index and _counts_rows(cells):
            note(path, "left out the first column, which has no name and numbers the rows")
            continue
        name = name or str(len(positions) + 1)
        if name in positions:
            raise fault(
                path, f"has two columns called {quoted(name)}; rename one, or give --no-header"
            )
        positions[name] = at
        row_labels += [name] if is_index else []
    if not positions:
        raise fault(path, "has no columns of data")
    return Table(
        path,
        pd.DataFrame({name: columns[at] for name, at in positions.items()}, copy=False),
        headings is not None,
        dialect,
        delimiter,
        row_labels,
        {name: headings[at] for name, at in positions.items() if headings and headings[at][1:]},
        {name: stored[at] for name, at in positions.items() if stored},
    )


def _counts_rows(cells: Any) -> bool:
    """Tell whether these are distinct whole numbers, other than years or months such as 202401."""
    text = cells.astype(_cells.TEXT)
    is_dated = text.str.fullmatch("(1[89]|20)[0-9]{2}(0[1-9]|1[0-2])?").all()
    return bool(text.str.fullmatch("[0-9]{1,7}").all() and cells.is_unique and not is_dated)

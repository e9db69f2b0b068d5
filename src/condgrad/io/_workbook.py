"""Tables in an xlsx workbook."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from condgrad.io import _cells
from condgrad.io._header import title_rows
from condgrad.io._layout import Grid, check_size, from_grid
from condgrad.io._names import key
from condgrad.io._table import Table
from condgrad.io._text import Dialect, Path, check_expansion, fault, listing, note, quoted

MOST_SHEET_CELLS = 20_000_000

_Rows = dict[int, list[Any]]
# Cells of one column that are merged, as pandas writes an index of several levels.
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):\1([0-9]+)"')
_NOT_CALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def from_workbook(path: Path, content: bytes, dialect: Dialect) -> Table:
    """Return the table on the sheet that is named, or the first that is more than a cover page."""
    import openpyxl  # slow to load

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_expansion(path, len(content), sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    titles = [each.title for each in sheets]
    if dialect.sheet is not None:
        sheets = [each for each in book.worksheets if key(each.title) == key(dialect.sheet)]
        if not sheets:
            raise fault(path, f"--sheet names no sheet; there are {listing(titles)}")
    chosen: Any = None
    rows: _Rows = {}
    for sheet in sheets:
        found = _sheet_rows(path, sheet)
        is_table = sum(len(row) - row.count(None) > 1 for row in found.values()) > 1
        chosen, rows = (sheet, found) if is_table or not rows else (chosen, rows)
        if is_table:
            break
    if not rows:
        raise fault(path, "has no data")
    markup = archive.read(chosen._worksheet_path)  # read-only sheets tell neither of these
    if _NOT_CALCULATED.search(markup):
        note(path, "formulas without a value count as missing; a spreadsheet stores it on saving")
    table = _table(path, _unmerged(rows, markup), dialect)
    if dialect.sheet is None and len(titles) > 1:
        note(path, f"read the sheet {quoted(chosen.title)}; --sheet picks another")
    return table


def _sheet_rows(path: Path, sheet: Any) -> _Rows:
    sheet.reset_dimensions()  # the declared ones are often wrong
    rows, widest = {}, 1
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cell is not None for cell in row):
            rows[number], widest = list(row), max(widest, len(row))
        check_size(path, max(len(rows), number // 10), widest, MOST_SHEET_CELLS)
    return {number: row + [None] * (widest - len(row)) for number, row in rows.items()}


def _unmerged(rows: _Rows, markup: bytes) -> _Rows:
    """Give each cell that is merged with the one above it the same value."""
    from openpyxl.utils import column_index_from_string

    last = max(rows)
    for letters, top, bottom in _MERGED_DOWN.findall(markup):
        at, first = column_index_from_string(letters.decode()) - 1, rows.get(int(top), [])
        for number in range(int(top) + 1, min(int(bottom), last) + 1):
            if number in rows and at < len(first):
                rows[number][at] = first[at]
    return rows


def _table(path: Path, rows: _Rows, dialect: Dialect) -> Table:
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows.values()]
    values = [
        [cell if type(cell) in (int, float) else np.nan for cell in row] for row in rows.values()
    ]
    top = title_rows(texts[:200])
    columns = pd.DataFrame(texts, list(rows)).iloc[top:].items()
    stored = pd.DataFrame(values, list(rows), dtype=float).items()
    grid = Grid([_cells.trimmed(each) for _, each in columns], stored=[each for _, each in stored])
    if top:
        note(path, f"skipped {top} row(s) above the table")
    return from_grid(path, grid, None, dialect, None)

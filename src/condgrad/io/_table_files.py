"""The one reader of tables: delimited text, xlsx, Parquet and npy."""

import ast
import io
import os
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from condgrad.io import _cells
from condgrad.io._delimited import from_text
from condgrad.io._layout import check_size, named
from condgrad.io._table import Table
from condgrad.io._text import (
    BINARY_TABLES,
    Dialect,
    Path,
    check_expansion,
    decode,
    fault,
    name_of,
    read_bytes,
)
from condgrad.io._workbook import from_workbook

UNNAMED = "__index_level_"


def read_table(source: Any, **options: Any) -> pd.DataFrame:
    """Read a table as the command line does, in whichever format the content has.

    It may be CSV or other delimited text, xlsx, Parquet or npy. Titles, totals and footnotes are
    left out with a warning. Numbers may have thousands separators, currency or percent signs.

    Parameters
    ----------
    source : str, path-like or DataFrame
    **options
        `delimiter`, `decimal` ("." or ","), `header` (whether the first row has names), `sheet` and
        `encoding`. Each is detected unless it is given.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers, or else of text, with missing cells marked. Codes such as 007 stay text.

    Raises
    ------
    ValueError
        For a malformed or ambiguous file, with the line, the cause and the option that settles it.
    """
    table = table_in(source, Dialect.of(options))
    frame = pd.DataFrame({name: _plain(table, name) for name in table.names})
    return frame.set_index(list(table.row_labels)) if table.row_labels else frame


def _plain(table: Table, name: str) -> Any:
    cells, is_missing = table.frame[name].reset_index(drop=True), table.is_missing(name)
    if not _cells.is_text(cells):
        return cells
    is_code = _cells.contains(cells, "^(0[0-9]+|[0-9]{16,})$")  # which a float would change
    if is_code.any() or not (_cells.is_number(cells) | is_missing).all():
        return cells.mask(is_missing)
    return table.numbers(name) if is_missing.any() else table.labels(name)


def table_in(path: Any, dialect: Dialect, content: bytes | None = None) -> Table:
    """Return the table in a DataFrame or a file, whose `content` may have been read already."""
    if isinstance(path, pd.DataFrame):
        return _from_frame(path, dialect)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a table is a path or a pandas DataFrame, got {type(path).__name__}")
    content = read_bytes(path) if content is None else content
    if not content.startswith(BINARY_TABLES):
        return from_text(path, decode(path, content, dialect.encoding), dialect)
    if content.startswith(BINARY_TABLES[-1]):
        raise fault(path, "is an old .xls workbook, or an encrypted one; save it as .xlsx or CSV")
    readers = zip(BINARY_TABLES, (_from_parquet, from_workbook, _from_array), strict=False)
    read = next(reader for mark, reader in readers if content.startswith(mark))
    try:
        return read(path, content, dialect)
    except Exception as error:  # a damaged file can fail anywhere inside these libraries
        if str(error).startswith(str(path)):
            raise
        raise fault(path, f"is damaged, or not a table ({type(error).__name__}: {error})") from None


def _from_frame(frame: Any, dialect: Dialect) -> Table:
    """Return the table that a DataFrame would be as a CSV file, but with its exact numbers."""
    is_count = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    n_labels = 0 if is_count else frame.index.nlevels
    frame = frame if is_count else frame.reset_index(allow_duplicates=True)
    headings = [tuple(map(str, name if isinstance(name, tuple) else [name])) for name in frame]
    columns = [_typed(cells) for _, cells in frame.items()]
    table = named(name_of(frame), columns, headings, dialect)
    # True and False are words, as in text, and still serve a model that took them as numbers.
    flags = {name: cells for name, cells in table.frame.items() if cells.dtype.kind == "b"}
    words = table.frame.assign(**{name: _cells.trimmed(cells) for name, cells in flags.items()})
    stored = {name: cells.astype(float) for name, cells in flags.items()}
    labels = [*table.names[:n_labels], *table.row_labels]
    return replace(table, frame=words, stored=stored, row_labels=labels)


def _from_array(path: Path, content: bytes, dialect: Dialect) -> Table:
    array = np.load(io.BytesIO(content), allow_pickle=False)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufUV":
        raise fault(path, f"holds {array.ndim} dimensions of {array.dtype}, not a table")
    check_size(path, len(array), array.shape[1] if array.ndim == 2 else 1)
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    headings = [(name,) for name in array.dtype.names] if array.dtype.names else None
    return named(path, [_typed(cells) for _, cells in frame.items()], headings, dialect)


def _from_parquet(path: Path, content: bytes, dialect: Dialect) -> Table:
    import pyarrow.parquet  # slow to load

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
    facts = file.metadata
    check_size(path, facts.num_rows, facts.num_columns)
    unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
    check_expansion(path, len(content), max(unpacked, facts.num_rows * facts.num_columns))
    return from_arrow(path, file.read(), dialect)


def from_arrow(path: Path, table: Any, dialect: Dialect) -> Table:
    """Return the table that was read from a Parquet file."""
    labels, ranges = stored_index(table.schema)
    columns = dict(zip(table.column_names, map(_from_column, table.columns), strict=True))
    if len(columns) < table.num_columns:
        raise fault(path, "has two columns of the same name")
    for name, values in ranges.items():
        if len(values) == len(table):
            columns.setdefault(name, _typed(pd.Series(values)))
    for name in labels:
        if name.startswith(UNNAMED) and name in columns and columns[name].dtype.kind in "iu":
            del columns[name]
    found = named(path, list(columns.values()), [_headings(name) for name in columns], dialect)
    called = (found.match(" ".join(_headings(name))) for name in [*labels, *ranges])
    return replace(found, row_labels=[*found.row_labels, *filter(None, called)])


def stored_index(schema: Any) -> tuple[list[str], dict[str, range]]:
    """Return the columns that hold a pandas index, and a named index that is stored as a range."""
    levels = (schema.pandas_metadata or {}).get("index_columns", [])
    labels = [name for name in schema.names if name in levels or name.startswith(UNNAMED)]
    ranges = [each for each in levels if isinstance(each, dict) and each["name"] is not None]
    return labels, {
        str(each["name"]): range(each["start"], each["stop"], each["step"]) for each in ranges
    }


def _headings(name: str) -> tuple[str, ...]:
    """Return the levels of a column's name, which pandas stores as the text of a tuple."""
    is_tuple = re.fullmatch(r"\(('[^'\\\n]*', )+'[^'\\\n]*'\)", name)
    return tuple(filter(None, ast.literal_eval(name))) if is_tuple else (name,)


def _from_column(column: Any) -> Any:
    """Return an Arrow column with its own values. pandas would make floats of ids beside a null."""
    kinds = pyarrow.types
    if kinds.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if kinds.is_decimal(column.type):
        exact = column.cast(pyarrow.string())
        try:
            column = exact.cast(pyarrow.int64())
        except pyarrow.ArrowInvalid:
            column = exact.cast(pyarrow.float64()) if column.type.scale else exact
    binaries = kinds.is_binary, kinds.is_large_binary, kinds.is_fixed_size_binary
    if any(test(column.type) for test in binaries):
        try:
            column = column.cast(pyarrow.large_string())
        except pyarrow.ArrowInvalid:  # an id such as a UUID
            column = pyarrow.array(
                [each and f"x{each.hex()}" for each in column.to_pylist()], pyarrow.string()
            )
    if column.null_count and (kinds.is_integer(column.type) or kinds.is_boolean(column.type)):
        return _typed(pd.Series(pd.arrays.ArrowExtensionArray(column)))
    return _typed(column.to_pandas())


def _typed(cells: Any) -> Any:
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1))
    return cells if cells.dtype.kind in "biuf" else _cells.trimmed(cells.astype(_cells.TEXT))

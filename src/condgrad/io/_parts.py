"""A table in many Parquet files, read a chunk at a time under the rules of a single table.

Each chunk is surveyed where it lies. The surveys add up to one `Plan`, by which all are encoded.
"""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow.parquet

from condgrad._support import notices
from condgrad._support.types import Array, Matrix
from condgrad.io import _cells, _features
from condgrad.io._features import Column, Survey
from condgrad.io._names import key
from condgrad.io._table import Table
from condgrad.io._table_files import UNNAMED, from_arrow, stored_index
from condgrad.io._text import Dialect, Path, fault, listed, listing, note

# Row groups are joined into chunks of about this many cells.
_CHUNK_CELLS = 4_000_000
# In place of a loss: numeric targets stay as they are stored.
AS_STORED = "as stored"
# What the name of a partition's folder has for a missing value.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Plan:
    """How every chunk becomes features and targets."""

    columns: list[Column]
    n_rows: list[int]
    labels: dict[Any, Any] | None  # of each distinct cell, unless the targets are quantities
    tally: tuple[Array, Array]  # some targets and how often each occurs: enough to tell the loss by


@dataclass(frozen=True)
class Chunk:
    """Some row groups of one file."""

    path: str
    groups: list[int]
    target: str
    names: list[str]
    texts: set[str]  # the columns that any of the files holds as text
    partition: dict[str, str]

    def survey(self) -> dict[str, Survey]:
        """Survey the target in all rows, and the other columns in the rows that have a target."""
        table = self._table(self.names)
        tables = {self.target: table} | dict.fromkeys(self.names, self._complete(table))
        return {name: self._survey(rows, name) for name, rows in tables.items()}

    def _survey(self, table: Table, name: str) -> Survey:
        try:
            return Survey.of(table, name, listed=name == self.target or name in self.texts)
        except ValueError:  # words among numbers: the other chunks tell which is the rule
            if name not in self.texts:
                raise
            return Survey.of_text(table, name)

    def features(self, plan: Plan) -> Matrix:
        """Return the features of the rows that have a target."""
        table = self._complete(self._table([column.name for column in plan.columns]))
        with notices.silenced(UserWarning):  # the plan has reported the gaps of all chunks
            return _features.encode(table, plan.columns)

    def targets(self, plan: Plan) -> Array:
        """Return the targets that are not missing."""
        table = self._complete(self._table([]))
        if plan.labels is None:
            return table.numbers(self.target).astype(plan.tally[0].dtype)
        codes, cells = table.frame[self.target].factorize()
        return np.array([plan.labels[cell] for cell in cells], plan.tally[0].dtype)[codes]

    def _complete(self, table: Table) -> Table:
        return table.only(~table.is_missing(self.target))

    def _table(self, names: list[str]) -> Table:
        file, names = _opened(self.path), [self.target, *names]
        wanted = set(map(key, names))
        stored = [name for name in file.schema_arrow.names if key(name) in wanted]
        read = file.read_row_groups(self.groups, stored, use_threads=False)
        known = {key(name): pyarrow.repeat(v, read.num_rows) for name, v in self.partition.items()}
        known |= {key(name): read[name] for name in stored}
        # Under plain names, since the first file has told which columns are an index.
        columns = pyarrow.table({str(at): known[key(name)] for at, name in enumerate(names)})
        table = from_arrow(self.path, columns, Dialect()).renamed(names)
        earlier = map(file.metadata.row_group, range(self.groups[0]))
        table.frame.index += sum(group.num_rows for group in earlier)
        for name in self.texts.intersection(names):
            if not _cells.is_text(table.frame[name]):
                table.frame[name] = _cells.trimmed(table.frame[name])
        return table


class Parts:
    """The files in a folder or that match a pattern, as far as their schemas tell."""

    def __init__(self, pattern: Path, target: str, ignore: Sequence[str]) -> None:
        self.pattern, partitions = pattern, _partitions(pattern)
        facts = {path: each for path in partitions if (each := _opened(path).metadata).num_rows}
        schemas = {path: _schema(facts[path], partitions[path]) for path in facts}
        if not schemas:
            raise fault(pattern, "has no rows of data")
        indices = {name for schema in schemas.values() for name in stored_index(schema)[0]}
        first = [name for name in schemas[min(schemas)].names if not name.startswith(UNNAMED)]
        labels = [name for name in first if name in indices]
        header = Table(pattern, pd.DataFrame(columns=first), True, Dialect(), row_labels=labels)
        self.target = header.find(target, "--target")
        skipped = [self.target, *(header.find(name, "--ignore") for name in listed(ignore))]
        self.names = _features.feature_columns(header, skipped)
        texts, self.is_whole = set(), True
        for path, schema in schemas.items():
            kinds = {key(field.name): field.type for field in schema}
            if absent := [name for name in (self.target, *self.names) if key(name) not in kinds]:
                raise fault(path, f"lacks the column(s) {listing(absent)}")
            if extra := [n for n in schema.names if not (header.match(n) or n in indices)]:
                note(path, f"left out {listing(extra)}, which the first file lacks")
            texts |= {name for name in (self.target, *self.names) if _is_text(kinds[key(name)])}
            kind = kinds[key(self.target)]
            self.is_whole &= pyarrow.types.is_integer(kind) or pyarrow.types.is_boolean(kind)
        self.chunks = [
            Chunk(path, groups, self.target, self.names, texts, partitions[path])
            for path in schemas
            for groups in _chunks(facts[path], len(self.names) + 1)
        ]

    def plan(self, surveys: Sequence[dict[str, Survey]], loss: str | None) -> Plan:
        """Decide for the whole table."""
        whole = {name: sum((each[name] for each in surveys), Survey(0, 0)) for name in surveys[0]}
        target = whole.pop(self.target)
        if not target.present:
            raise fault(self.pattern, f"has only rows that have no {self.target!r}")
        if lacking := target.rows - target.present:
            note(self.pattern, f"left out {lacking:,} row(s) that have no {self.target!r}")
        columns = _features.learn_columns(self.pattern, whole)
        gaps = {name: survey.rows - survey.present for name, survey in whole.items()}
        _features.note_gaps(self.pattern, columns, gaps)
        n_rows = [each[self.target].present for each in surveys]
        n_values = len(target.spellings) + target.unlisted
        is_stored = loss == AS_STORED and self.target not in self.chunks[0].texts
        if is_stored or _features.is_regression(loss, target.is_numeric, n_values):
            kind = int if is_stored and self.is_whole else float
            return Plan(columns, n_rows, None, (np.arange(3, dtype=kind), np.ones(3)))
        if target.unlisted:
            raise fault(self.pattern, f"column {self.target!r} has too many values to be classes")
        cells, counts = zip(*target.spellings.most_common(), strict=True)
        column = pd.Series(cells, dtype=_cells.TEXT if isinstance(cells[0], str) else None)
        table = Table(self.pattern, column.to_frame(self.target), True, Dialect())
        tally = table.labels(self.target), np.array(counts)
        return Plan(columns, n_rows, dict(zip(cells, tally[0].tolist(), strict=True)), tally)


def _partitions(pattern: Path) -> dict[str, dict[str, str]]:
    """Return each file, with the cells that its folders hold in names such as ``year=2024``.

    Folders above the first wildcard only say where the table is.
    """
    name = os.fspath(pattern)
    is_plain = os.path.exists(name)
    paths = [path for each in ([name] if is_plain else glob.glob(name)) for path in _files(each)]
    if not paths:
        raise fault(pattern, "matches no file")
    root = name if is_plain else os.path.dirname(re.split(r"[*?[]", name)[0]) or os.curdir
    found = {}
    for path in sorted(paths):
        folders = os.path.relpath(path, root).split(os.sep)[:-1]
        pairs = (each.split("=", 1) for each in folders if "=" in each)
        found[os.path.abspath(path)] = {
            unquote(column): unquote(cell.removeprefix(_NO_VALUE)) for column, cell in pairs
        }
    return found


def _files(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    # Spark and Dask leave files such as _SUCCESS beside the parts.
    names = [each for each in os.listdir(path) if "=" in each or each[0] not in "._"]
    if any("=" not in each and os.path.isdir(os.path.join(path, each)) for each in names):
        raise fault(path, "has folders within it; give a pattern such as 'data/*/*.parquet'")
    return [file for each in names for file in _files(os.path.join(path, each))]


def _schema(facts: Any, partition: dict[str, str]) -> Any:
    """Return a file's columns, and then as text those that only its folders hold."""
    schema = facts.schema.to_arrow_schema()
    for name in partition:
        if key(name) not in map(key, schema.names):
            schema = schema.append(pyarrow.field(name, pyarrow.string()))
    return schema


def _opened(path: str) -> Any:
    try:
        return pyarrow.parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise fault(path, f"cannot be read as Parquet ({error})") from None


def _is_text(kind: Any) -> bool:
    kinds = pyarrow.types
    kind = kind.value_type if kinds.is_dictionary(kind) else kind
    tests = kinds.is_integer, kinds.is_floating, kinds.is_boolean, kinds.is_decimal, kinds.is_null
    return not any(test(kind) for test in tests)


def _chunks(metadata: Any, width: int) -> Iterator[list[int]]:
    groups, n_rows = [], 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        n_rows += metadata.row_group(group).num_rows
        if n_rows * width >= _CHUNK_CELLS or (n_rows and group == metadata.num_row_groups - 1):
            yield groups
            groups, n_rows = [], 0

"""From a table's columns to a matrix of features, by rules that a saved model can repeat."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._support.types import Array, Matrix, SparseMatrix
from condgrad.io._names import key, positions
from condgrad.io._table import Table
from condgrad.io._text import Path, fault, listing, note, quoted

MOST_LEVELS = 1000
_MOST_SPELLINGS = 20 * MOST_LEVELS


@dataclass(frozen=True)
class Column:
    """A column of numbers, whose missing cells are `fill`; or of text, with a feature per level."""

    name: str
    fill: float | None = None
    levels: list[str] | None = None


@dataclass
class Survey:
    """What a column holds. The surveys of a table's parts add up to that of the whole."""

    rows: int
    present: int
    numbers: int = 0  # the present cells in parts that mostly hold numbers
    total: float = 0.0
    spellings: Counter[Any] = field(default_factory=Counter)
    unlisted: int = 0  # the distinct cells of parts that have too many to list

    @classmethod
    def of(cls, table: Table, name: str, *, listed: bool = False) -> "Survey":
        """Survey a column. The cells of a numeric one are only counted by value if `listed`."""
        if not table.is_numeric(name):
            return cls.of_text(table, name)
        values = table.numbers(name)
        values = values[~np.isnan(values)]
        survey = cls.of_text(table, name) if listed else cls(len(table), len(values))
        survey.numbers, survey.total = len(values), values.sum()
        return survey

    @classmethod
    def of_text(cls, table: Table, name: str) -> "Survey":
        """Count a column's cells by their value."""
        counts = table.frame[name][~table.is_missing(name)].value_counts(sort=False)
        if len(counts) > _MOST_SPELLINGS:
            return cls(len(table), int(counts.sum()), unlisted=len(counts))
        return cls(len(table), int(counts.sum()), spellings=Counter(counts.to_dict()))

    def __add__(self, other: "Survey") -> "Survey":
        both = Survey(**{name: mine + vars(other)[name] for name, mine in vars(self).items()})
        if len(both.spellings) > 50 * _MOST_SPELLINGS:
            both.spellings, both.unlisted = Counter(), both.unlisted + len(both.spellings)
        return both

    @property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers."""
        return 2 * self.numbers > self.present


def feature_columns(table: Table, skipped: list[str]) -> list[str]:
    """Return the columns that may become features."""
    if labels := [name for name in table.row_labels if name not in skipped]:
        table.note(f"left out {listing(labels)}: an index, which labels the rows")
    return [name for name in table.names if name not in skipped and name not in labels]


def learn_columns(path: Path, surveys: Mapping[str, Survey]) -> list[Column]:
    """Decide how each column becomes features, and report each decision that loses or adds any."""
    columns, unusable = [], []
    for name, survey in surveys.items():
        if survey.is_numeric:
            columns.append(Column(name, float(survey.total / survey.numbers)))
            continue
        levels = {key(text): text for text, _ in survey.spellings.most_common()[::-1]}
        count = len(levels) + survey.unlisted
        if count in (0, survey.rows) or count > max(survey.present / 2, 20):
            unusable.append(name)
        elif count > MOST_LEVELS:
            cause = f"column {quoted(name)} has {count:,} values, and the limit for text is"
            raise fault(path, f"{cause} {MOST_LEVELS:,}; group them, or --ignore it")
        else:
            columns.append(Column(name, levels=[levels[each] for each in sorted(levels)]))
    if unusable:
        note(path, f"left out {listing(unusable)}: empty, or text that seldom repeats")
    if texts := [column.name for column in columns if column.levels]:
        note(path, f"text in {listing(texts)} becomes one 0/1 feature for each value")
    if not columns:
        raise fault(path, "has no column that can serve as a feature; check --delimiter")
    return columns


def is_regression(loss: str | None, is_numeric: bool, n_values: int) -> bool:
    """Tell whether a target is read as quantities rather than as labels."""
    return loss in ("squared", "huber") or (is_numeric and n_values > 30)


def feature_names(columns: list[Column]) -> list[str]:
    """Return the name of each column of `encode`'s matrix."""
    return [
        column.name if column.levels is None else f"{column.name}={level}"
        for column in columns
        for level in column.levels or [""]
    ]


def encode(table: Table, columns: list[Column]) -> Matrix:
    """Return the features, matching columns by name. It is sparse if most features are levels."""
    found = [table.match(column.name) for column in columns]
    if absent := [column.name for column, name in zip(columns, found, strict=True) if name is None]:
        raise table.fault(f"lacks the column(s) {listing(absent)}")
    blocks: list[Array | SparseMatrix] = []
    gaps = {}
    for column, name in zip(columns, map(str, found), strict=True):
        if column.levels is None:
            values = table.numbers(name)
            gaps[column.name] = int(np.isnan(values).sum())
            if gaps[column.name] and column.fill is None:
                cause = (
                    f"column {quoted(name)} has a missing cell, and the model has no mean for it"
                )
                raise table.fault(cause, int(np.isnan(values).argmax()))
            blocks.append(np.where(np.isnan(values), column.fill or 0.0, values)[:, None])
        else:
            blocks.append(indicators := _indicators(table, name, column.levels))
            gaps[column.name] = len(table) - indicators.nnz
    note_gaps(table.path, columns, gaps)
    if sum(block.shape[1] for block in blocks) > 4 * len(blocks):
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    return np.hstack([each if isinstance(each, np.ndarray) else each.toarray() for each in blocks])


def note_gaps(path: Path, columns: list[Column], gaps: Mapping[str, int]) -> None:
    """Report what becomes of the cells that `encode` finds no value for."""
    for is_text, rule in (
        (False, "missing number(s) in {} take the training mean"),
        (True, "missing or unknown value(s) in {} are 0 in every feature"),
    ):
        names = [each.name for each in columns if bool(each.levels) == is_text and gaps[each.name]]
        if names:
            note(path, f"{sum(gaps[name] for name in names):,} " + rule.format(listing(names)))


def _indicators(table: Table, name: str, levels: list[str]) -> SparseMatrix:
    codes, spellings = table.frame[name].factorize(use_na_sentinel=False)
    found: Array = np.array(positions(spellings, levels, key))[codes]
    rows = np.flatnonzero(found >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, found[rows])), (len(table), len(levels)))

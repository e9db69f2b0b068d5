"""From a table's columns to a matrix of features, by rules that a saved model can repeat."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from condgrad._support.types import Array, Matrix, SparseMatrix
from condgrad.io._table import Table, key, listing
from condgrad.io._text import quoted

MOST_LEVELS = 1000


@dataclass(frozen=True)
class Column:
    """A column of numbers, whose missing cells are `fill`; or of text, with a feature per level."""

    name: str
    fill: float | None = None
    levels: list[str] | None = None


def learn_columns(table: Table, names: list[str]) -> list[Column]:
    """Decide how each column becomes features, and report each decision that loses or adds any."""
    columns, unusable = [], []
    for name in names:
        present = ~table.is_missing(name)
        if not present.any():
            unusable.append(name)
        elif table.is_numeric(name):
            columns.append(Column(name, float(table.numbers(name)[present].mean())))
        else:
            spellings = table.frame[name][present].value_counts().index
            levels = {key(text): text for text in spellings[::-1]}
            is_identifier = len(levels) > max(present.sum() / 2, 20) or len(levels) == len(table)
            if is_identifier or len(levels) > MOST_LEVELS:
                unusable.append(name)
            else:
                columns.append(Column(name, levels=[levels[each] for each in sorted(levels)]))
    if unusable:
        table.note(f"left out {listing(unusable)}: empty, or text that seldom repeats")
    if texts := [column.name for column in columns if column.levels]:
        table.note(f"text in {listing(texts)} becomes one 0/1 feature for each value")
    if not columns:
        raise table.fault("has no column that can serve as a feature; check --delimiter")
    return columns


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
    filled, unknown = {}, {}
    for column, name in zip(columns, map(str, found), strict=True):
        if column.levels is None:
            values = table.numbers(name)
            filled[name] = int(np.isnan(values).sum())
            if filled[name] and column.fill is None:
                cause = (
                    f"column {quoted(name)} has a missing cell, and the model has no mean for it"
                )
                raise table.fault(cause, int(np.isnan(values).argmax()))
            blocks.append(np.where(np.isnan(values), column.fill or 0.0, values)[:, None])
        else:
            blocks.append(indicators := _indicators(table, name, column.levels))
            unknown[name] = len(table) - indicators.nnz
    for counts, rule in (
        (filled, "missing number(s) in {} take the training mean"),
        (unknown, "missing or unknown value(s) in {} are 0 in every feature"),
    ):
        if total := sum(counts.values()):
            table.note(
                f"{total:,} " + rule.format(listing([name for name in counts if counts[name]]))
            )
    if sum(block.shape[1] for block in blocks) > 4 * len(blocks):
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    return np.hstack([each if isinstance(each, np.ndarray) else each.toarray() for each in blocks])


def _indicators(table: Table, name: str, levels: list[str]) -> SparseMatrix:
    positions = {key(level): at for at, level in enumerate(levels)}
    codes, spellings = table.frame[name].factorize(use_na_sentinel=False)
    found: Array = np.array([positions.get(key(text), -1) for text in spellings])[codes]
    rows = np.flatnonzero(found >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, found[rows])), (len(table), len(levels)))

"""The rows that a model is fitted or applied to, from a table, a LIBSVM file or arrays.

What needs pandas is imported late, since it is slow to load and only tables need it.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import Array, Matrix
from condgrad.io import _text
from condgrad.io._libsvm import is_libsvm, parse_libsvm
from condgrad.io._text import Dialect, Path, fault, name_of

if TYPE_CHECKING:
    from condgrad.io._features import Column
    from condgrad.io._table import Table


@dataclass
class Examples:
    """Features and targets, and the `recipe` by which a saved model reads more of the same."""

    path: Path | None
    X: Any
    y: Any
    names: Sequence[str | int]
    recipe: dict[str, Any] = field(default_factory=dict)
    groups: Array | None = None
    weights: Array | None = None
    tally: tuple[Array, Array] | None = None  # as in `Plan`, where y is on a cluster

    @classmethod
    def of_columns(
        cls, path: Path, X: Any, y: Any, target: str | None, columns: "list[Column]", **rest: Any
    ) -> "Examples":
        """Return the examples that some columns of a table have become."""
        from condgrad.io._features import feature_names

        recipe = {"target": target, "columns": [vars(column) for column in columns]}
        return cls(path, X, y, feature_names(columns), recipe, **rest)


def read_examples(
    source: Any,
    dialect: Dialect,
    target: str | None,
    ignore: Sequence[str] = (),
    loss: str | None = None,
    groups: str | None = None,
) -> Examples:
    """Return the examples in a table, a LIBSVM file, or a pair of features and targets."""
    if isinstance(source, tuple):
        X, y = source
        X = X if hasattr(X, "dask") else checks.matrix("X", X, keep_float32=True)
        found = X, np.asarray(checks.unmasked("y", y)), False
    else:
        found = _libsvm_or_table(source, dialect, is_table=target is not None)
    if not isinstance(found, tuple):
        if target is None:
            names = _text.listing(found.names[::-1])
            raise found.fault(f"is a table, so it needs --target, one of {names}")
        return _from_table(found, target, ignore, loss, groups)
    if groups is not None or target is not None or _text.listed(ignore):
        raise fault(name_of(source), "is no table, which --target, --groups and --ignore need")
    X, y, first = found[0], found[1], int(not found[2])
    if y.dtype.kind == "f" and (np.abs(y) <= 2**53).all() and not (y % 1).any():
        y = y.astype(int)
    return Examples(name_of(source), X, y, range(first, first + X.shape[1]), {"first_index": first})


def read_points(path: Path, options: dict[str, Any], ignore: list[str]) -> tuple[Matrix, list[str]]:
    """Return a file's features and their names, without any that are sparse and never stored."""
    found = _libsvm_or_table(path, Dialect.of(options))
    data = None if isinstance(found, tuple) else _from_table(found, None, ignore, None, None)
    X = data.X if data else found[0]
    used = np.unique(X.indices if X.nnz else 0) if sparse.issparse(X) else np.arange(X.shape[1])
    return X[:, used], [str(data.names[j]) if data else f"feature {j + 1}" for j in used]


def _libsvm_or_table(source: Any, dialect: Dialect, is_table: bool = False, **options: Any) -> Any:
    """Return what `parse_libsvm` does, as a tuple, or else a table."""
    content = _text.read_bytes(source) if isinstance(source, str | os.PathLike) else None
    if content and not (is_table or dialect.delimiter or content.startswith(_text.BINARY_TABLES)):
        text = _text.decode(source, content, dialect.encoding, strict=False)
        if is_libsvm(text):
            del content
            return parse_libsvm(source, text, **options)
    from condgrad.io._table_files import table_in

    return table_in(source, dialect, content)


def _from_table(
    table: "Table", target: str | None, ignore: Sequence[str], loss: str | None, groups: str | None
) -> Examples:
    from condgrad.io._features import Survey, encode, feature_columns, is_regression, learn_columns

    flags = {"--target": target, "--groups": groups}
    reserved = [table.find(name, flag) for flag, name in flags.items() if name is not None]
    if reserved:
        is_complete = ~np.any([table.is_missing(name) for name in reserved], axis=0)
        table = table.keeping(is_complete, f"have no {' or no '.join(map(repr, reserved))}")
    skipped = reserved + [table.find(name, "--ignore") for name in _text.listed(ignore)]
    surveys = {name: Survey.of(table, name) for name in feature_columns(table, skipped)}
    columns, y = learn_columns(table.path, surveys), None
    X, labels = encode(table, columns), table.labels(reserved[1]) if reserved[1:] else None
    if target := next(iter(reserved), None):
        is_quantity = is_regression(loss, table.is_numeric(target), table.frame[target].nunique())
        y = table.numbers(target) if is_quantity else table.labels(target)
        if table.path == name_of(None) and y.dtype == object and {*y} == {"False", "True"}:
            y = y == "True"  # as the DataFrame had them
    return Examples.of_columns(table.path, X, y, target, columns, groups=labels)


def read_alike(
    source: Any, dialect: Dialect, model: dict[str, Any], width: int
) -> tuple[Matrix, tuple[Array, Array] | None]:
    """Return features by a model's recipe, and any targets as `Table.truth` does."""
    if "columns" in model:
        from condgrad.io._features import Column, encode
        from condgrad.io._table_files import table_in

        table, columns = table_in(source, dialect), [Column(**each) for each in model["columns"]]
        if not table.has_header and len(table.names) == len(columns):
            table = table.renamed([column.name for column in columns])
        X, target = encode(table, columns), table.match(model["target"])
        return X, table.truth(target, are_labels=bool(model["classes"]))
    if isinstance(source, str | os.PathLike):
        parsed = _libsvm_or_table(source, dialect, zero_based=model["first_index"] == 0)
        if not isinstance(parsed, tuple):
            raise fault(source, "is a table, but the model was fitted to LIBSVM data or arrays")
        if parsed[0].shape[1] > width:
            _text.note(source, f"features past the model's {width} count as 0")
        parsed[0].resize(len(parsed[1]), width)
        source = parsed[:2]
    features, y = source if isinstance(source, tuple) else (source, None)
    X = checks.matrix("X", features, keep_float32=True)
    if X.shape != (shape := (X.shape[0] if y is None else len(y), width)):
        raise ValueError(f"X has shape {X.shape}, but the model and any targets need {shape}")
    return X, None if y is None else (np.asarray(checks.unmasked("y", y)), np.ones(len(y), bool))

"""Reading the file that a command was given, as its flags say."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from condgrad._support.types import Array, Matrix
from condgrad.io._libsvm import is_libsvm, parse_libsvm
from condgrad.io._text import BINARY_TABLES, decode, fault, listing, read_bytes

if TYPE_CHECKING:
    from condgrad.io._features import Column
    from condgrad.io._table import Table

# The entries of data on a cluster that are fetched to score a model.
_MOST_GATHERED = 5_000_000


@contextmanager
def about(path: str) -> Iterator[None]:
    """Name the file in errors about the data that came from it."""
    try:
        yield
    except ValueError as error:
        raise fault(path, str(error)) from None


def table_of(
    arguments: Namespace, path: str | None = None, content: bytes | None = None
) -> "Table":
    """Return the table in a file, by default the command's own."""
    from condgrad.io._table import Dialect  # pandas is slow to load, and LIBSVM needs none
    from condgrad.io._table_files import read_table

    dialect = Dialect(
        **{each.name: getattr(arguments, each.name, None) for each in fields(Dialect)}
    )
    return read_table(path or arguments.file, dialect, content)


def libsvm_or_table(arguments: Namespace, path: str | None = None, **options: Any) -> Any:
    """Return what `parse_libsvm` does, as a tuple, or else a table."""
    path = path or arguments.file
    content = read_bytes(path)
    is_binary = content.startswith(BINARY_TABLES)
    if not (is_binary or arguments.delimiter or getattr(arguments, "target", None)):
        text = decode(path, content, arguments.encoding, strict=False)
        if is_libsvm(text):
            del content
            return parse_libsvm(path, text, **options)
    return table_of(arguments, path, content)


@dataclass
class Dataset:
    """Features and targets, and what a saved model needs in order to read more of the same."""

    X: Matrix
    y: Array
    names: Sequence[str | int]
    recipe: dict[str, Any] = field(default_factory=dict)
    groups: Array | None = None
    some_labels: Array | None = None  # enough to tell the loss by, where y is not at hand

    def at_hand(self) -> tuple[Matrix, Array]:
        """Return the rows or, if they are on a cluster, an even sample that fits in memory."""
        X: Any = self.X
        if not hasattr(X, "__dask_graph__"):
            return self.X, self.y
        import dask

        stride = -(-X.shape[0] // max(_MOST_GATHERED // X.shape[1], 1000))
        features, targets = dask.compute(X[::stride], self.y[::stride])
        return features, targets


def features_of(
    table: "Table", arguments: Namespace, reserved: list[str]
) -> "tuple[Matrix, list[Column]]":
    """Return the features in all columns but the reserved and ignored ones, and their rules."""
    from condgrad.io._features import Survey, encode, feature_columns, learn_columns

    skipped = reserved + [table.find(name, "--ignore") for name in arguments.ignore]
    names = feature_columns(table, skipped)
    columns = learn_columns(table.path, {name: Survey.of(table, name) for name in names})
    return encode(table, columns), columns


def dataset_of(arguments: Namespace) -> Dataset:
    """Return the data for a supervised model."""
    grouping = getattr(arguments, "groups", None)
    if arguments.file is None:
        if arguments.target or grouping:
            raise ValueError("--target and --groups name columns of a file, and none was given")
        from sklearn.datasets import load_digits  # slow to load

        images, digits = load_digits(return_X_y=True)
        return Dataset(images / 16, digits, range(1, 65), {"first_index": 1})
    table = libsvm_or_table(arguments)
    if isinstance(table, tuple):
        if grouping or arguments.ignore:
            raise fault(arguments.file, "--groups and --ignore need a table; this is a LIBSVM file")
        X, y, zero_based = table
        first = int(not zero_based)
        y = y if (y % 1).any() or np.abs(y).max() > 2**53 else y.astype(int)
        return Dataset(X, y, range(first, first + X.shape[1]), {"first_index": first})
    return from_table(table, arguments)


def from_table(table: "Table", arguments: Namespace) -> Dataset:
    """Return the data in a table."""
    from condgrad.io._features import feature_names, is_regression

    if not arguments.target:
        raise table.fault(f"is a table, so it needs --target, one of {listing(table.names[::-1])}")
    reserved = [table.find(arguments.target, "--target")]
    if getattr(arguments, "groups", None):
        reserved.append(table.find(arguments.groups, "--groups"))
    is_complete = ~np.any([table.is_missing(name) for name in reserved], axis=0)
    table = table.keeping(is_complete, f"have no {' or no '.join(map(repr, reserved))}")
    X, columns = features_of(table, arguments, reserved)
    target = reserved[0]
    is_quantity = is_regression(
        arguments.loss, table.is_numeric(target), table.frame[target].nunique()
    )
    y = table.numbers(target) if is_quantity else table.labels(target)
    recipe = {"target": target, "columns": [vars(column) for column in columns]}
    return Dataset(
        X, y, feature_names(columns), recipe, table.labels(reserved[1]) if reserved[1:] else None
    )

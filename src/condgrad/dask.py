"""Helpers for data on a Dask cluster. They need ``pip install "condgrad[dask]"``.

`objectives.Logistic`, `LeastSquares` and `Multinomial` take Dask arrays directly.
"""

import glob
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow.parquet

from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.io._table import Dialect, Table, key, listing
from condgrad.io._table_files import from_arrow
from condgrad.io._text import fault, quoted

try:
    import dask
    import dask.array
    import distributed
except ImportError:
    raise ImportError("this needs Dask: install condgrad with its extra, [dask]") from None

__all__ = ["local_cluster", "read_parquet"]

# Row groups are joined into chunks of about this many cells.
_CHUNK_CELLS = 4_000_000


@contextmanager
def local_cluster(n_workers: int, *, memory_limit: str | int = "auto") -> Iterator[Any]:
    """Run worker processes on this machine, on the loopback address only and with no dashboard.

    Use it in a ``with`` statement around a run on Dask arrays, if you have no cluster of your own.
    The workers stop when the block ends.

    Parameters
    ----------
    n_workers : int
        Each has one thread.
    memory_limit : str or int, default "auto"
        For each worker, such as "2GB". Data beyond it is kept on disk.

    Yields
    ------
    distributed.Client
    """
    cluster = distributed.LocalCluster(
        n_workers=checks.count("n_workers", n_workers),
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        # Dask serves health pages even without a dashboard, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def read_parquet(
    pattern: str | os.PathLike[str], target: str, *, ignore: Sequence[str] = ()
) -> tuple[Any, Any, list[str]]:
    """Describe Parquet files as Dask arrays, which the workers read for themselves.

    Features must be numbers with no cell missing. Columns are matched by name in every file.

    Parameters
    ----------
    pattern : str or path-like
        A path with wildcards, such as ``"part-*.parquet"``, that the workers can see too.
    target : str
        The column that holds the labels.
    ignore : sequence of str, optional
        Columns to leave out.

    Returns
    -------
    X, y : dask.array.Array
    names : list of str
        The features.
    """
    paths = sorted(map(os.path.abspath, glob.glob(os.fspath(pattern))))
    if not paths:
        raise fault(pattern, "matches no file")
    schema = _opened(paths[0]).schema_arrow
    known = {key(name): name for name in schema.names if not name.startswith("__index_level_")}
    if absent := [name for name in (target, *ignore) if key(name) not in known]:
        raise fault(
            paths[0],
            f"has no column {quoted(absent[0])}; there are {listing(list(known.values()))}",
        )
    names = [name for each, name in known.items() if each not in map(key, (target, *ignore))]
    kind = schema.field(known[key(target)]).type
    label_type = (
        int
        if pyarrow.types.is_integer(kind) or pyarrow.types.is_boolean(kind)
        else float
        if pyarrow.types.is_floating(kind)
        else object
    )
    features, targets = [], []
    for path in paths:
        for groups, n_rows in _chunks(_opened(path).metadata, len(names)):
            block = dask.delayed(_features)(path, groups, names)
            features.append(dask.array.from_delayed(block, (n_rows, len(names)), float))
            labels = dask.delayed(_targets)(path, groups, target, label_type)
            targets.append(dask.array.from_delayed(labels, (n_rows,), label_type))
    if not features or not names:
        raise fault(pattern, "has no rows, or no features")
    return dask.array.concatenate(features), dask.array.concatenate(targets), names


def _opened(path: str) -> Any:
    try:
        return pyarrow.parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise fault(path, f"cannot be read as Parquet ({error})") from None


def _chunks(metadata: Any, width: int) -> Iterator[tuple[list[int], int]]:
    groups, n_rows = [], 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        n_rows += metadata.row_group(group).num_rows
        if n_rows * width >= _CHUNK_CELLS or (n_rows and group == metadata.num_row_groups - 1):
            yield groups, n_rows
            groups, n_rows = [], 0


def _table(path: str, groups: list[int], names: list[str]) -> Table:
    file = _opened(path)
    known = {key(name): name for name in file.schema_arrow.names}
    if absent := [name for name in names if key(name) not in known]:
        raise fault(path, f"lacks the column(s) {listing(absent)}")
    columns = file.read_row_groups(groups, [known[key(name)] for name in names], use_threads=False)
    table = from_arrow(path, columns, Dialect())
    table.frame.index += sum(file.metadata.row_group(at).num_rows for at in range(groups[0]))
    for name in table.names:
        if (is_missing := table.is_missing(name)).any():
            cause = f"column {quoted(name)} has a missing cell, which a cluster does not fill"
            raise table.fault(cause, int(is_missing.argmax()))
    return table


def _features(path: str, groups: list[int], names: list[str]) -> Array:
    table = _table(path, groups, names)
    if texts := [name for name in table.names if not table.is_numeric(name)]:
        raise table.fault(f"{listing(texts)} is text, which a cluster does not encode; --ignore it")
    return np.column_stack([table.numbers(name) for name in table.names])


def _targets(path: str, groups: list[int], target: str, kind: type) -> Array:
    return _table(path, groups, [target]).frame.iloc[:, 0].to_numpy(kind)

"""Helpers for data on a Dask cluster. They need ``pip install "condgrad[dask]"``.

`objectives.Logistic`, `Multinomial`, `LeastSquares` and `Huber` take Dask arrays directly.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from condgrad._support import checks
from condgrad.io._examples import Examples
from condgrad.io._features import feature_names
from condgrad.io._parts import AS_STORED, Parts
from condgrad.io._text import Path

try:
    import dask
    import distributed
    from dask.array import concatenate, from_delayed
except ImportError:
    raise ImportError("this needs Dask: install condgrad with its extra, [dask]") from None

__all__ = ["local_cluster", "read_parquet"]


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
    pattern: Path, target: str, *, ignore: Sequence[str] = ()
) -> tuple[Any, Any, list[str]]:
    """Describe Parquet files as Dask arrays, which the workers read for themselves.

    The files are read once at the call, to learn what their columns hold, and count as one table
    under the rules of the command line: a missing number takes its column's mean, text becomes
    one 0/1 feature for each value, and a pandas index or a row without a target is left out.
    Columns are matched by name in every file, and a partition's folder, such as ``year=2024``,
    gives its rows that column.

    Parameters
    ----------
    pattern : str or path-like
        A folder, or a pattern such as ``"part-*.parquet"``, that the workers can see too.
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
    found = _examples(pattern, target, ignore, AS_STORED)
    return found.X, found.y, list(map(str, found.names))


def _examples(pattern: Path, target: str, ignore: Sequence[str], loss: str | None) -> Examples:
    """Survey the files where they lie, and describe their features and targets."""
    parts = Parts(pattern, target, ignore)
    surveys = dask.compute(*(dask.delayed(chunk.survey)() for chunk in parts.chunks))
    plan, blocks = parts.plan(surveys, loss), []
    shared, width = dask.delayed(plan, traverse=False), len(feature_names(plan.columns))
    for chunk, n_rows in zip(parts.chunks, plan.n_rows, strict=True):
        if n_rows:
            X = from_delayed(dask.delayed(chunk.features)(shared), (n_rows, width), float)
            y = from_delayed(dask.delayed(chunk.targets)(shared), (n_rows,), plan.tally[0].dtype)
            blocks.append((X, y))
    X, y = map(concatenate, zip(*blocks, strict=True))
    return Examples.of_columns(parts.pattern, X, y, parts.target, plan.columns, tally=plan.tally)


def _connected(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """Return the cluster that is asked for; else the program's own, or one local worker."""
    if scheduler:
        return distributed.Client(scheduler, timeout=15)
    if workers is None and dask.config.get("scheduler", None):
        return nullcontext()
    return local_cluster(1 if workers is None else workers)

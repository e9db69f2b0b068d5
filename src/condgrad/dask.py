"""Helpers for data on a Dask cluster. They need ``pip install "condgrad[dask]"``.

`objectives.Logistic`, `LeastSquares` and `Multinomial` take Dask arrays directly.
"""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from condgrad._support import checks
from condgrad.io._features import feature_names
from condgrad.io._parts import Parts, Plan

try:
    import dask
    import dask.array
    import distributed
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
    pattern: str | os.PathLike[str], target: str, *, ignore: Sequence[str] = ()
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
    parts = Parts(pattern, target, ignore)
    plan = parts.plan(surveys(parts), keeps_type=True)
    return *arrays(parts, plan), feature_names(plan.columns)


def surveys(parts: Parts) -> Any:
    """Return what the columns of each chunk hold."""
    return dask.compute(*(dask.delayed(chunk.survey)() for chunk in parts.chunks))


def arrays(parts: Parts, plan: Plan) -> tuple[Any, Any]:
    """Return the features and the targets."""
    features, targets, width = [], [], len(feature_names(plan.columns))
    shared = dask.delayed(plan, traverse=False)
    for chunk, n_rows in zip(parts.chunks, plan.n_rows, strict=True):
        if n_rows:
            block, labels = (
                dask.delayed(chunk.features)(shared),
                dask.delayed(chunk.targets)(shared),
            )
            features.append(dask.array.from_delayed(block, (n_rows, width), float))
            targets.append(dask.array.from_delayed(labels, (n_rows,), plan.target_type))
    return dask.array.concatenate(features), dask.array.concatenate(targets)

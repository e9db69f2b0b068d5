"""Data for `fit` that stays on Dask's workers."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from condgrad import dask as helpers
from condgrad.cli._inputs import Dataset
from condgrad.io._features import feature_names
from condgrad.io._parts import Parts


@contextmanager
def distributed_dataset(arguments: Namespace) -> Iterator[Dataset]:
    """Yield the Parquet files as Dask arrays, while connected to the cluster of the flags."""
    if not (arguments.file and arguments.target):
        raise ValueError("a cluster needs Parquet files and --target")
    needing_one_process = {
        "--auto": arguments.auto,
        "--standardise": arguments.standardise,
        "--groups": arguments.groups,
        "--radius auto": arguments.radius == "auto",
        "--loss huber": arguments.loss == "huber",
    }
    for flag, is_given in needing_one_process.items():
        if is_given:
            raise ValueError(f"{flag} needs the data in one process: give one file, and no cluster")
    parts = Parts(arguments.file, arguments.target, arguments.ignore)
    with _client(arguments):
        plan = parts.plan(helpers.surveys(parts), loss=arguments.loss)
        recipe = {"target": parts.target, "columns": [vars(column) for column in plan.columns]}
        X, y = helpers.arrays(parts, plan)
        yield Dataset(X, y, feature_names(plan.columns), recipe, some_labels=plan.some_targets)


def _client(arguments: Namespace) -> Any:
    if arguments.scheduler:
        from distributed import Client

        return Client(arguments.scheduler, timeout=15)
    return helpers.local_cluster(1 if arguments.workers is None else arguments.workers)

"""The commands `maxcut`, `sparsest-cut` and `cluster`."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import cast

import numpy as np
from scipy import sparse

from condgrad import problems
from condgrad._support.types import Array, Matrix, SparseMatrix
from condgrad.cli._inputs import about, features_of, libsvm_or_table
from condgrad.cli._report import report, run, write_table
from condgrad.io import read_graph


def max_cut(arguments: Namespace) -> int:
    """Bound and round the maximum cut of a graph."""
    return _cut(arguments, problems.max_cut)


def sparsest_cut(arguments: Namespace) -> int:
    """Bound and round the sparsest cut of a graph."""
    return _cut(arguments, problems.sparsest_cut)


def _cut(arguments: Namespace, relax: Callable[[Matrix], problems.Relaxation]) -> int:
    options = {
        flag: getattr(arguments, flag)
        for flag in ("repeated", "layout", "delimiter", "header", "encoding")
    }
    weight = arguments.weight or not arguments.unweighted
    graph, names = read_graph(arguments.file, weight=weight, return_names=True, **options)
    with about(arguments.file):
        problem = relax(graph)
    result = run(problem, arguments)
    rounding = problem.round(result.x, seed=arguments.seed)
    sides = rounding.labels
    facts = {
        "rounded": rounding.value,
        "cut": float(sides @ (graph @ (1 - sides))),
        "sizes": np.bincount(sides, minlength=2).tolist(),
        "nodes": len(sides),
        "edges": graph.nnz // 2,
    }
    _write_labels(arguments, ["node", "side"], names, sides)
    return report(
        result, arguments, facts, details={"labels": dict(zip(names, sides, strict=True))}
    )


def cluster(arguments: Namespace) -> int:
    """Cluster the rows of a table, with a bound on the best k-means value."""
    table = libsvm_or_table(arguments)
    points = table[0] if isinstance(table, tuple) else features_of(table, arguments, [])[0]
    with about(arguments.file):
        if sparse.issparse(points):
            stored = cast(SparseMatrix, points)
            points = stored[:, np.unique(stored.indices)] if stored.nnz else stored[:, :1]
        problem = problems.kmeans(points, arguments.k)
    result = run(problem, arguments)
    rounding = problem.round(result.x, seed=arguments.seed)
    labels = rounding.labels
    facts = {
        "rounded": rounding.value,
        "sizes": np.bincount(labels).tolist(),
        "points": len(labels),
    }
    _write_labels(arguments, ["row", "cluster"], range(1, len(labels) + 1), labels)
    return report(result, arguments, facts, details={"labels": labels})


def _write_labels(
    arguments: Namespace, header: list[str], names: Iterable[object], labels: Array
) -> None:
    if arguments.out:
        write_table(arguments.out, header, zip(names, labels.tolist(), strict=True))

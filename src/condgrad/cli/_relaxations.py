"""The commands `maxcut`, `sparsest-cut` and `cluster`."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad import problems
from condgrad._core.result import Result
from condgrad._support import checks
from condgrad._support.types import Array, Matrix, SparseMatrix
from condgrad.cli._inputs import about, features_of, libsvm_or_table
from condgrad.cli._report import Rows, report, run, write_table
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
    weight_cut, sizes = float(sides @ (graph @ (1 - sides))), np.bincount(sides, minlength=2)
    facts = {
        "rounded": rounding.value,
        "cut": weight_cut,
        "sizes": sizes.tolist(),
        "nodes": len(sides),
        "edges": graph.nnz // 2,
    }
    _write_labels(arguments, ["node", "side"], names, sides)
    if relax is problems.max_cut:
        measure, found, bound = "cut weight", weight_cut, _bound(result)
        answer = _rows(measure, found, "of the cut that was found", bound, "no cut is heavier")
        certified = "relaxation"
    else:
        unit = len(sides) ** 2 / 2
        measure, found, bound = "sparsity", rounding.value / unit, _bound(result, unit, least=0.0)
        meaning = "the cut weight over the product of the sides' sizes"
        answer = [
            ("cut weight", weight_cut, "of the cut that was found"),
            *_rows(measure, found, meaning, bound, "no cut is sparser"),
        ]
        certified = "relaxation (sparsity x nodes^2 / 2)"
    split = "{:,} nodes with {:,} edges, cut into {:,} and {:,}".format(
        len(sides), graph.nnz // 2, *sizes
    )

    def figure() -> Any:
        from condgrad._studies.pictures import cut_figure  # slow to load

        return cut_figure(result, graph, names, sides, measure, found, bound)

    details = {"labels": dict(zip(names, sides, strict=True))}
    return report(
        result,
        arguments,
        facts,
        details=details,
        figure=figure,
        lead=[split, answer],
        certified=certified,
    )


def cluster(arguments: Namespace) -> int:
    """Cluster the rows of a table, with a bound on the best k-means value."""
    table = libsvm_or_table(arguments)
    points, columns = (
        (table[0], []) if isinstance(table, tuple) else features_of(table, arguments, [])
    )
    used = np.arange(points.shape[1])
    with about(arguments.file):
        if sparse.issparse(points):
            stored = cast(SparseMatrix, points)
            used = np.unique(stored.indices) if stored.nnz else used[:1]
            points = stored[:, used]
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
    inertia, bound = rounding.value / 2, _bound(result, 2.0, least=0.0)
    meaning = "the sum of squared distances to the clusters' means"
    answer = _rows("inertia", inertia, meaning, bound, "no clustering has less")
    sizes = ", ".join(map(str, np.bincount(labels)))

    def figure() -> Any:
        from condgrad._studies.pictures import cluster_figure  # slow to load
        from condgrad.io._features import feature_names

        names = feature_names(columns)
        features = [names[j] if names else f"feature {j + 1}" for j in used]
        return cluster_figure(
            result, checks.array("points", points), features, labels, inertia, bound
        )

    return report(
        result,
        arguments,
        facts,
        details={"labels": labels},
        figure=figure,
        lead=[f"{len(labels):,} points, in clusters of {sizes}", answer],
        certified="relaxation (2 x inertia)",
    )


def _bound(result: Result, unit: float = 1.0, least: float = -math.inf) -> float | None:
    """Return the relaxation's bound in the answer's own unit, if there is one."""
    if result.bound is None or not math.isfinite(result.bound):
        return None
    return max(result.bound / unit, least)


def _rows(measure: str, found: float, meaning: str, bound: float | None, claim: str) -> Rows:
    return [(measure, found, meaning), ("bound", bound, "" if bound is None else claim)]


def _write_labels(
    arguments: Namespace, header: list[str], names: Iterable[object], labels: Array
) -> None:
    if arguments.out:
        write_table(arguments.out, header, zip(names, labels.tolist(), strict=True))

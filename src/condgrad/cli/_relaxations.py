"""The commands for semidefinite programs: `sdp`, `maxcut`, `sparsest-cut` and `cluster`."""

import decimal
import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from condgrad import Result, io, problems
from condgrad._core.problem import caveat
from condgrad._linalg.spectral import root_factor
from condgrad.cli._outputs import write_table
from condgrad.cli._pictures import cluster_figure, cut_figure
from condgrad.cli._report import Rows, flags, reading, report, run, solved
from condgrad.io._examples import read_points
from condgrad.io._sdpa import read_with_blocks
from condgrad.io._sdpa_solution import write_solution
from condgrad.sets import Spectrahedron


def max_cut(arguments: Namespace) -> int:
    """Bound and round the maximum cut of a graph."""
    return _cut(arguments, problems.max_cut)


def sparsest_cut(arguments: Namespace) -> int:
    """Bound and round the sparsest cut of a graph."""
    return _cut(arguments, problems.sparsest_cut)


def _cut(arguments: Namespace, relax: Callable[[sparse.csr_matrix], problems.Relaxation]) -> int:
    options = flags(arguments, "repeated layout delimiter header encoding")
    weight = arguments.weight or not arguments.unweighted
    graph, names = io.read_graph(arguments.file, weight=weight, return_names=True, **options)
    problem, result = solved(arguments, partial(relax, graph))
    rounding = problem.round(result.x, seed=arguments.seed)
    sides = rounding.labels
    weight_cut, sizes = float(sides @ (graph @ (1 - sides))), np.bincount(sides, minlength=2)
    facts = {"rounded": rounding.value, "cut": weight_cut, "sizes": sizes.tolist()}
    facts |= {"nodes": len(sides), "edges": graph.nnz // 2}
    labels = dict(zip(names, sides.tolist(), strict=True))
    write_table(arguments.out, ["node", "side"], labels.items())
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
    split = "{nodes:,} nodes with {edges:,} edges, cut into {:,} and {:,}".format(*sizes, **facts)
    figure = partial(cut_figure, result, graph, names, sides, measure, found, bound)
    lead, facts = [split, answer], facts | {"labels": labels}
    return report(result, arguments, facts, figure=figure, lead=lead, certified=certified)


def cluster(arguments: Namespace) -> int:
    """Cluster the rows of a table, with a bound on the best k-means value."""
    points, features = read_points(arguments.file, reading(arguments), arguments.ignore)
    problem, result = solved(arguments, partial(problems.kmeans, points, arguments.k))
    rounding = problem.round(result.x, seed=arguments.seed)
    labels, sizes = rounding.labels, np.bincount(rounding.labels).tolist()
    facts = {"rounded": rounding.value, "sizes": sizes, "points": len(labels), "labels": labels}
    write_table(arguments.out, ["row", "cluster"], enumerate(labels.tolist(), 1))
    inertia, bound = rounding.value / 2, _bound(result, 2.0, least=0.0)
    meaning = "the sum of squared distances to the clusters' means"
    answer = _rows("inertia", inertia, meaning, bound, "no clustering has less")
    lead = [f"{len(labels):,} points, in clusters of {', '.join(map(str, sizes))}", answer]
    figure = partial(cluster_figure, result, points, features, labels, inertia, bound)
    certified = "relaxation (2 x inertia)"
    return report(result, arguments, facts, figure=figure, lead=lead, certified=certified)


def _bound(result: Result, unit: float = 1.0, least: float = -math.inf) -> float | None:
    """Return the relaxation's bound in the answer's own unit, if there is one."""
    if result.bound is None or not math.isfinite(result.bound):
        return None
    return max(result.bound / unit, least)


def _rows(measure: str, found: float, meaning: str, bound: float | None, claim: str) -> Rows:
    if bound is not None:  # whose printed digits must not claim more than was proved
        outward = decimal.ROUND_FLOOR if bound < found else decimal.ROUND_CEILING
        bound = float(decimal.Context(7, outward).create_decimal(bound))
    return [(measure, found, meaning), ("bound", bound, "" if bound is None else claim)]


def sdp(arguments: Namespace) -> int:
    """Solve the semidefinite program in an SDPA file."""
    problem, sizes = read_with_blocks(arguments.file, arguments.trace_bound)
    result = run(problem, arguments)
    factor = root_factor(result.x)
    if arguments.out and str(arguments.out).lower().endswith(".sol"):
        write_solution(arguments.out, problem, sizes, result)
    elif arguments.out:
        header = [f"factor {k + 1}" for k in range(factor.shape[1])]
        write_table(arguments.out, header, factor.tolist())
    trace = cast(Spectrahedron, problem.domain).trace
    facts = {
        "side": len(factor),
        "constraints": problem.constraints[0].count,
        "rank": factor.shape[1],
        "trace_bound": trace if problem.structure.is_bounded else None,
        "trace_bound_active": caveat(problem, result.x) is not None,
    }
    (multipliers,) = result.multipliers or [None]
    return report(result, arguments, facts, details={"multipliers": multipliers})

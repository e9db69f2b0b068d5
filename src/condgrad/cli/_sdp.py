"""The command `sdp`."""

from argparse import Namespace
from typing import cast

from condgrad._core.problem import caveat
from condgrad._linalg.spectral import root_factor
from condgrad.cli._outputs import write_table
from condgrad.cli._report import report, run
from condgrad.io._sdpa import read_with_blocks
from condgrad.io._sdpa_solution import write_solution
from condgrad.sets import Spectrahedron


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

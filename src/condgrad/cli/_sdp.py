"""The command `sdp`."""

from argparse import Namespace
from typing import cast

from condgrad._core.problem import caveat
from condgrad._linalg.spectral import root_factor
from condgrad.cli._report import report, run, write_table
from condgrad.io import read_sdpa
from condgrad.sets import Spectrahedron


def sdp(arguments: Namespace) -> int:
    """Solve the semidefinite program in an SDPA file."""
    problem = read_sdpa(arguments.file, trace_bound=arguments.trace_bound)
    result = run(problem, arguments)
    factor = root_factor(result.x)
    if arguments.out:
        write_table(
            arguments.out, [f"factor {k + 1}" for k in range(factor.shape[1])], factor.tolist()
        )
    facts = {
        "side": len(factor),
        "constraints": problem.constraints[0].count,
        "rank": factor.shape[1],
        "trace_bound": cast(Spectrahedron, problem.domain).trace,
        "trace_bound_active": caveat(problem, result.x) is not None,
    }
    return report(result, arguments, facts)

"""The point that a run starts from."""

from typing import Any

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._points.low_rank import LowRank
from condgrad._support import checks
from condgrad._support.types import Point
from condgrad.sets._base import ROUNDING


def starting_point(oracle: Oracle, x0: Any) -> Point:
    """Return a checked copy of `x0`, or the default start for None."""
    objective, domain = oracle.problem.objective, oracle.problem.domain
    pattern = oracle.problem._pattern
    if x0 is None and pattern:
        return pattern.low_rank(domain._factored_start(objective.shape))
    if x0 is None:
        if not domain._offers("start"):
            oracle._counts["lmo_calls"] += 1
        return oracle._array("the LMO", np.array(objective._start(domain)))
    if objective._is_submodular:
        raise ValueError("a submodular problem starts from 0, and takes no x0")
    if pattern and isinstance(x0, LowRank):
        start: Any = LowRank(
            *(checks.array("x0", part, ndim=2).copy() for part in (x0.left, x0.right))
        )
    elif objective.dtype is complex:
        start = checks.array("x0", np.real(x0)) + 1j * checks.array("x0", np.imag(x0))
    else:
        start = checks.array("x0", x0).copy()
    if start.shape != objective.shape:
        raise ValueError(
            f"x0 has shape {start.shape}, but the variable has shape {objective.shape}"
        )
    if (violation := domain.violation(start)) > ROUNDING:
        raise ValueError(
            f"x0 is infeasible: it lies outside {domain} by {violation:.3g} of the set's size"
        )
    if pattern and not isinstance(start, LowRank):
        left, values, right = np.linalg.svd(start, full_matrices=False)
        kept = values > 1e-14 * values[0]
        start = LowRank(left[:, kept] * values[kept], right[kept].T)
    return pattern.low_rank(start) if pattern else start

"""The point that a run starts from."""

from typing import Any, cast

import numpy as np

from condgrad._core.answers import checked_point
from condgrad._core.oracle import Oracle
from condgrad._points import dense
from condgrad._points.low_rank import LowRank, rank_one
from condgrad._support import checks
from condgrad._support.types import Array, Point
from condgrad.objectives._base import OwnStart
from condgrad.protocols import SemidefiniteForm, offers
from condgrad.sets._base import ROUNDING
from condgrad.sets._own import OwnSet


def starting_point(oracle: Oracle, x0: Any) -> Point:
    """Return a checked copy of `x0`, or the default start for None."""
    objective, domain = oracle.problem.objective, oracle.problem.structure.domain
    pattern = oracle.problem.structure.pattern
    if x0 is None:
        return _default_start(oracle)
    if oracle.problem.structure.is_submodular:
        raise ValueError("a submodular problem starts from 0, and takes no x0")
    if pattern and isinstance(x0, LowRank):
        start: Array | LowRank = LowRank(
            *(checks.array("x0", part, ndim=2).copy() for part in (x0.left, x0.right))
        )
    elif oracle.objective.dtype is complex:
        start = checks.array("x0", np.real(x0)) + 1j * checks.array("x0", np.imag(x0))
    else:
        start = checks.array("x0", x0).copy()
    if start.shape != objective.shape:
        raise ValueError(
            f"x0 has shape {start.shape}, but the variable has shape {objective.shape}"
        )
    if (violation := domain.violation(cast(Array, start))) > ROUNDING:
        raise ValueError(
            f"x0 is infeasible: it lies outside {domain} by {violation:.3g} of the set's size"
        )
    if not pattern:
        return cast(Array, start)
    if not isinstance(start, LowRank):
        left, values, right = np.linalg.svd(start, full_matrices=False)
        kept = values > 1e-14 * values[0]
        start = LowRank(left[:, kept] * values[kept], right[kept].T)
    return pattern.low_rank(start)


def _default_start(oracle: Oracle) -> Point:
    structure = oracle.problem.structure
    objective, domain, shape = structure.objective, structure.domain, structure.objective.shape
    if structure.pattern and isinstance(form := structure.form, SemidefiniteForm):
        even = np.full(shape[0], shape[0] ** -0.5)
        return structure.pattern.low_rank(rank_one(0.0 if form.at_most else form.trace, even, even))
    if structure.pattern:
        return structure.pattern.low_rank(LowRank(*(np.zeros((side, 0)) for side in shape)))
    oracle.counts["lmo_calls"] += domain.start_calls if isinstance(domain, OwnSet) else 0
    if structure.is_submodular:
        return np.zeros(shape)
    start = objective.default_start(domain) if offers(objective, OwnStart) else domain.start(shape)
    return checked_point("the LMO", np.array(dense(start)), oracle.objective)

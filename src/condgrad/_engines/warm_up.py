"""A rough solution on a sample of the rows, which saves most of the early full passes."""

from typing import cast

import numpy as np

from condgrad._core import Oracle, subproblem
from condgrad._engines.base import Linearised, StartSmooth
from condgrad._support.types import Array


class Settings:
    """When a solve on a sample would only go on to fit the sample's noise."""

    share_of_gap = 0.005  # of the first gap
    rows_per_nonzero = 20  # for a sparse solution, the usual least number in regression


def solved_on_sample(
    oracle: Oracle, x: Array, thinning: int, start: StartSmooth, most_steps: int
) -> Array:
    """Return a rough solution on one row in every `thinning`; `x` if there is no such sample."""
    if (sample := oracle.objective.subsample(thinning)) is None:
        return x
    helper = subproblem(oracle, sample)
    solver = start(helper, x)
    goal = Settings.share_of_gap * solver.certify(helper).gap
    for _ in range(most_steps):
        solver.advance(1)
        n_nonzeros = np.count_nonzero(solver.x) if isinstance(solver, Linearised) else 0
        is_overfitted = Settings.rows_per_nonzero * n_nonzeros > sample.n_samples
        if solver.ending or is_overfitted or solver.certify(helper).gap < goal:
            break
    return cast(Array, solver.x)

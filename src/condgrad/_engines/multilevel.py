"""The engine "multilevel": accurate steps on many rows, with nearly all the work done on a sample.

Problem
    A smooth sum over very many rows, on any set.
Iteration
    With f the whole objective and s that of a sample, a round minimises
    ``s(v) + <f'(x) - s'(x), v>`` by another engine, and searches the line from x to the result.
    That is Newton's method with sampled curvature. The sample doubles whenever a round gains too
    little. Rough solutions on two growing samples come first, so that there is a good point early.
Cost
    One full pass a round.
Source
    Nash (2000), "A multigrid approach to discretized optimization problems"; Shamir, Srebro and
    Zhang (2014), "Communication-Efficient Distributed Optimization using an Approximate Newton-type
    Method".
"""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._core import Oracle, Structure, certify, subproblem
from condgrad._engines.base import Engine, Smooth, StartSmooth, search
from condgrad._engines.projected import crossing_length
from condgrad._engines.warm_up import solved_on_sample
from condgrad._points import inner
from condgrad._support.resumable import Saved, declare, saved_form
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Objective, SharedWork
from condgrad.protocols import Evaluation, Projectable, offers
from condgrad.sets._base import is_factored
from condgrad.steps._base import Segment


class Settings:
    """The engine's constants."""

    # A sample shows the curvature once it has a few rows for each column, and is not tiny.
    rows_per_column, fewest_rows = 4, 3500
    least_thinning = 3  # a sample of more than a third of the rows saves too little
    least_saving = 5  # the times that the first sample must be smaller, for "auto" to begin
    least_work = 2e7  # in a full pass; below it, a step's overhead costs as much
    warm_ups = (3, 30), (1, 10)  # how much smaller than the first each sample is, and its steps
    share, most_steps = 0.2, 100  # of its gap at which a round ends; more fits only the sample
    patience = 3  # rounds, within which the gap must halve


def _first_thinning(objective: Objective) -> int:
    rows = max(Settings.fewest_rows, Settings.rows_per_column * objective.shape[-1])
    return (objective.n_samples or 0) // rows


def has_many_rows(structure: Structure) -> bool:
    """Tell whether a full pass is costly, and a small share of the rows shows the curvature."""
    objective = structure.objective
    is_costly = (objective.n_samples or 0) * math.prod(objective.shape) >= Settings.least_work
    return is_costly and _first_thinning(objective) >= Settings.least_saving


class _Corrected(SharedWork):
    """The objective on a sample, plus a linear term. It offers what the sample does."""

    def __init__(self, sample: Any) -> None:
        self.sample, self.shape, self.n_samples = sample, sample.shape, sample.n_samples
        self.dtype, self.convex, self.slope = sample.dtype, sample.convex, np.zeros(sample.shape)

    def evaluation_at(self, x: Array) -> Evaluation:
        return _CorrectedAt(self, x)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("hessian_") or (given := getattr(self.sample, name)) is None:
            raise AttributeError(name)
        return lambda at, *rest: given(at.plain, *rest)


class _CorrectedAt(Evaluation):
    def __init__(self, objective: _Corrected, x: Array) -> None:
        super().__init__(objective, x)
        self.plain, self.slope = objective.sample.evaluation_at(x), objective.slope

    @cached_property
    def value(self) -> float:
        return self.plain.value + inner(self.slope, self.x)

    @cached_property
    def gradient(self) -> Array:
        return self.plain.gradient + self.slope


class Multilevel(Engine[Array]):
    """Rounds of steps on a sample that has one row in every `thinning`.

    Attributes
    ----------
    anchor : ndarray
        The point of the last full pass.
    n_warm_ups : int
        The rough solutions that are still to come.
    gaps : list of float
        The gaps at which the last few rounds on this sample began.
    """

    _saved = declare("anchor", "n_warm_ups", "gaps", "steps_left")
    mark = "thinning"

    def __init__(self, oracle: Oracle, x: Array, start_smooth: StartSmooth) -> None:
        super().__init__(oracle, x)
        self.start_smooth, self.anchor, self.steps_left = start_smooth, x, 0
        self._sample(_first_thinning(oracle.objective))
        is_cold = self.thinning > 1 and not oracle.has_own_start
        self.n_warm_ups = len(Settings.warm_ups) if is_cold else 0
        if not is_cold:
            self._begin_round(x, oracle.gradient(x))

    def next_check(self) -> tuple[float, float]:
        # On a sample, it asks for one after each full pass.
        return (math.inf, math.inf) if self.thinning > 1 else super().next_check()

    def _sample(self, thinning: int) -> None:
        """Turn to a sample or, if it would be too large or lacks a class, to all the rows."""
        model, least = self.oracle.objective, Settings.least_thinning
        while thinning >= least and (sample := model.subsample(thinning)) is None:
            thinning //= 2
        self.thinning, model = (thinning, _Corrected(sample)) if thinning >= least else (1, model)
        self.helper = subproblem(self.oracle, model)
        self.solver: Smooth[Point] | None = None
        self.gaps: list[float] = []

    def _start_spread(self, oracle: Oracle, x: Point) -> Smooth[Point]:
        """Start after a projected step, which opens all singular directions of a matrix at once."""
        structure, x = oracle.problem.structure, cast(Array, x)
        if is_factored(structure.form) and offers(structure.domain, Projectable):
            gradient = oracle.gradient(x)
            target = x - crossing_length(x, gradient, oracle.lmo(gradient)) * gradient
            segment = Segment.towards(oracle, x, gradient, structure.domain.project(target))
            x = cast(Array, segment.end(search(segment)))
        return self.start_smooth(oracle, x)

    def _warm_up(self) -> None:
        oracle, x = self.oracle, self.x
        factor, n_steps = Settings.warm_ups[-self.n_warm_ups]
        start = self._start_spread if self.n_warm_ups > 1 else self.start_smooth
        target = solved_on_sample(oracle, x, factor * self.thinning, start, n_steps)
        if oracle.problem.structure.may_be_infinite:  # on the rows that the sample lacks
            segment = Segment.towards(oracle, x, oracle.gradient(x), target)
            target = cast(Array, segment.end(search(segment)))
        self.x, self.n_warm_ups = target, self.n_warm_ups - 1
        if not self.n_warm_ups:
            self._begin_round(target, oracle.gradient(target))
            self.has_news = True

    def _begin_round(self, x: Array, gradient: Array) -> None:
        """Go on from `x`, where the sample is to have this gradient."""
        helper, model, self.anchor = self.helper, self.helper.objective, self.x
        if self.thinning == 1:
            helper.memo, x = self.oracle.memo, self.x
        else:
            model.slope, helper.memo = model.slope + gradient - helper.gradient(x), None
        self.gaps = [*self.gaps[-Settings.patience :], certify(helper, x).gap]
        self.steps_left = Settings.most_steps
        if self.solver is None:
            self.solver = self.start_smooth(helper, x)
        else:
            self.solver.x = x
            self.solver.resume(self.steps_left // 2)

    def step(self) -> None:
        if self.n_warm_ups:
            self._warm_up()
            return
        oracle, solver = self.oracle, cast(Smooth[Array], self.solver)
        solver.advance(1)
        if self.thinning == 1:
            self.x, self.ending, oracle.memo = solver.x, solver.ending, self.helper.memo
            return
        self.steps_left -= 1
        self.x = self.x if oracle.problem.structure.may_be_infinite else solver.x
        goal = Settings.share * self.gaps[-1]
        if not self.steps_left or solver.ending or solver.certify(self.helper).gap <= goal:
            self._correct(solver.x)
            self.has_news = True

    def _correct(self, target: Array) -> None:
        """Search towards the sample's solution on all the rows, and begin the next round."""
        oracle, x = self.oracle, self.anchor
        before = oracle.gradient(x)
        segment = Segment.towards(oracle, x, before, target)
        size = search(segment)
        self.x = cast(Array, segment.end(size))
        after = oracle.gradient(self.x)
        # Where the sample understates the curvature, the step overshoots. The next round starts
        # at the minimum along it, whose gradient is known well enough by interpolation.
        rise = inner(after - before, segment.direction)
        overshoot = max(rise / segment.descent - 1, 0) if size else 0
        back = overshoot / (1 + overshoot)
        is_slow = len(self.gaps) > Settings.patience and min(self.gaps[1:]) > self.gaps[0] / 2
        if size < 1 or is_slow:
            self._sample(self.thinning // 2)
        self._begin_round(self.x + back * (x - self.x), after + back * (before - after))

    def save_state(self) -> Saved:
        return super().save_state() | {
            "thinning": self.thinning,
            "slope": self.helper.objective.slope if self.thinning > 1 else None,
            "inner": saved_form(self.solver),
            "subproblem": self.helper.save_state(),
        }

    def load_state(self, saved: Saved) -> None:
        self._sample(saved["thinning"])
        if self.thinning > 1:
            self.helper.objective.slope = saved["slope"]
        super().load_state(saved)
        if not self.n_warm_ups:
            self.solver = self.start_smooth(self.helper, self.x)
            if self.solver.wrote(saved["inner"]):
                self.solver.load_state(saved["inner"])
        self.helper.load_state(saved["subproblem"])

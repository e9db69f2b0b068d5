"""Accurate steps on many rows, with nearly all the work done on a sample of them."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._core.certificate import certify
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._points.algebra import inner
from condgrad._support.resumable import Saved, declare, saved_form
from condgrad._support.types import Array, Point
from condgrad.methods._base import LinearisedState, Method, State, search
from condgrad.methods._corrective.inner_solver import inner_solver, prefers_refined
from condgrad.methods._corrective.projected import crossing_length
from condgrad.methods._corrective.refined import RefinedState
from condgrad.objectives._base import SharedWork
from condgrad.protocols import (
    Evaluation,
    Projectable,
    Subsampled,
    offers,
)
from condgrad.steps._base import Segment

# The rows of the first sample and, at least, of the second.
_FIRST_ROWS, _SECOND_ROWS = 1000, 3500
# A sample is of use while it has at most one row in this many.
_LEAST_THINNING = 3
# A round ends when its gap has fallen to this share, or after so many steps. Each is listed by the
# number of warm-up rounds that are left.
_SHARES, _MOST_STEPS = [0.2, 0.2, 0.02], [100, 10, 50]


def has_many_rows(problem: Problem) -> bool:
    """Tell whether a full pass is costly, and a small share of the rows shows the curvature."""
    objective = problem.objective
    n_rows, shape = objective.n_samples or 0, objective.shape
    is_large = n_rows >= max(20_000, 20 * shape[-1]) and n_rows * math.prod(shape) >= 2e7
    return is_large and Multilevel().missing(problem) is None


class Multilevel(Method):
    """Solve on a sample of the rows, and correct the sample's gradient by full passes.

    Use it for a smooth sum over very many rows. It first solves roughly on two growing samples,
    so that it has a good point early. From then on, with f the whole objective and s that of the
    sample, it repeatedly minimises ``s(v) + <f'(x) - s'(x), v>`` by `corrective` or `refined`
    steps, and searches the line from x to the result. That is Newton's method with sampled
    curvature, and it takes one full pass a round. The sample doubles whenever a round gains too
    little, until all the rows are used.

    References
    ----------
    Nash (2000), "A multigrid approach to discretized optimization problems".

    Shamir, Srebro and Zhang (2014), "Communication-Efficient Distributed Optimization using an
    Approximate Newton-type Method".
    """

    name = "multilevel"
    max_idle_checks = 300
    is_accurate = True

    def missing(self, problem: Problem) -> str | None:
        if problem.structure.pattern or not offers(problem.structure.objective, Subsampled):
            return "an objective that can be subsampled, such as a built-in model"
        return super().missing(problem)

    def next_check(self, state: State) -> tuple[float, float]:
        if isinstance(state, _MultilevelState) and state.thinning > 1:
            return math.inf, math.inf  # the state asks for one after each full pass
        return super().next_check(state)

    def init(self, oracle: Oracle, x: Point) -> State:
        return _MultilevelState(oracle, cast(Array, x))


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


def _spread(oracle: Oracle, x: Array) -> Array:
    """Return the start for the first sample: a projected gradient step, if `refined` is to go on.

    That step moves along all singular directions at once. From a start of low rank, `refined` would
    spend several steps on opening each.
    """
    domain = oracle.problem.structure.domain
    if not (prefers_refined(oracle.problem) and offers(domain, Projectable)):
        return x
    gradient = oracle.gradient(x)
    reach = crossing_length(x, gradient, oracle.lmo(gradient))
    segment = Segment.towards(oracle, x, gradient, domain.project(x - reach * gradient))
    return cast(Array, segment.end(search(segment)))


class _MultilevelState(State[Array]):
    """Rounds of steps on a sample that has one row in every `thinning`.

    Attributes
    ----------
    anchor : ndarray
        The point of the last full pass.
    n_warm_ups : int
        The rounds that are left before the first full pass.
    gaps : list of float
        The gaps at which the last few rounds on this sample began.
    """

    _saved = declare("anchor", "n_warm_ups", "gaps", "steps_left")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.n_warm_ups = 0 if oracle.has_own_start else 2
        self.usual_thinning = oracle.pass_size // max(_SECOND_ROWS, 4 * x.shape[-1])
        is_small = self.usual_thinning < _LEAST_THINNING
        first = oracle.pass_size // _FIRST_ROWS if self.n_warm_ups and not is_small else 0
        self._sample(first or self.usual_thinning)
        if self.n_warm_ups:
            self._begin_round(_spread(self.helper, x), None)
        else:
            self._begin_round(x, oracle.gradient(x))

    def _sample(self, thinning: int) -> None:
        """Turn to a sample or, if it would be too large or lacks a class, to all the rows."""
        oracle, problem, model = self.oracle, self.oracle.problem, self.oracle.objective
        while thinning >= _LEAST_THINNING and (sample := model.subsample(thinning)) is None:
            thinning //= 2
        if thinning >= _LEAST_THINNING:
            self.thinning, model = thinning, _Corrected(sample)
        else:
            self.thinning, self.n_warm_ups = 1, 0
        smaller = Problem(model, problem.structure.domain, penalty=problem.structure.penalty)
        self.helper = helper = Oracle(smaller, model, oracle.rng)
        helper.counts, helper.tol = oracle.counts, oracle.tol
        helper.iteration = 1  # past the step at which a solver would take a sample of its own
        self.solver: RefinedState | LinearisedState[Array] | None = None
        self.gaps: list[float] = []

    def _begin_round(self, x: Array, gradient: Array | None) -> None:
        """Go on from `x`, where the sample is to have this gradient, if one is given."""
        helper, model, self.anchor = self.helper, self.helper.objective, self.x
        if self.thinning == 1:
            helper.memo, x = self.oracle.memo, self.x
        elif gradient is not None:
            model.slope, helper.memo = model.slope + gradient - helper.gradient(x), None
        self.gaps, self.steps_left = (
            [*self.gaps, certify(helper, x).gap][-4:],
            _MOST_STEPS[self.n_warm_ups],
        )
        if self.solver is None:
            self.solver = inner_solver(helper, x)
        else:
            self.solver.x = x
            self.solver.resume(self.steps_left // 2)

    def step(self) -> None:
        oracle, solver = self.oracle, cast(State[Array], self.solver)
        solver.advance(1)
        if self.thinning == 1:
            self.x, self.ending, oracle.memo = solver.x, solver.ending, self.helper.memo
            return
        self.steps_left -= 1
        # A point that suits the sample may lie outside the domain of other rows.
        self.x = self.x if oracle.problem.structure.may_be_infinite else solver.x
        goal = _SHARES[self.n_warm_ups] * self.gaps[-1]
        if self.steps_left and not solver.ending and solver.certify(self.helper).gap > goal:
            return
        if self.n_warm_ups and self.x is not solver.x:
            self.x = self._within_domain(solver.x)
        if self.n_warm_ups == 2:
            self.n_warm_ups = 1
            self._sample(min(self.usual_thinning, self.thinning))
            self._begin_round(self.x, None)
        elif self.n_warm_ups == 1:
            self.n_warm_ups = 0
            self._begin_round(self.x, oracle.gradient(self.x))
        else:
            self._correct(solver.x)
        self.has_news = not self.n_warm_ups

    def _within_domain(self, target: Array) -> Array:
        """Return a point towards the target that is no worse than the last on all the rows."""
        oracle, x = self.oracle, self.x
        segment = Segment.towards(oracle, x, oracle.gradient(x), target)
        return cast(Array, segment.end(search(segment)))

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
        overshoot = (
            max(inner(after - before, segment.direction) / segment.descent - 1, 0) if size else 0
        )
        back = overshoot / (1 + overshoot)
        if size < 1 or (len(self.gaps) == 4 and min(self.gaps[1:]) > self.gaps[0] / 2):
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
        self.solver = inner_solver(self.helper, self.x)
        self.solver.load_state(saved["inner"])
        self.helper.load_state(saved["subproblem"])

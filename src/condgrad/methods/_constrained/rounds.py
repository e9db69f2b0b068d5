"""The method of multipliers: what its two forms share, and the form for any problem."""

import math

import numpy as np

from condgrad._core.certificate import Certificate, LagrangianBound
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._points.algebra import norm
from condgrad._points.vertices import as_point
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.methods._base import State
from condgrad.methods._corrective.inner_solver import inner_solver
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation


def natural_rho(oracle: Oracle, x: Point) -> float:
    """Return the rho at which a violation as wide as the set costs as much as it can gain."""
    gradient, layout = oracle.gradient(x), oracle.problem.structure.layout
    probe = layout.point(np.random.default_rng(0).standard_normal(layout.size))
    width = norm(
        as_point(oracle.vertex(probe, penalised=False))
        - as_point(oracle.vertex(-1.0 * probe, penalised=False))
    )
    return (norm(gradient) or 1.0) / (width or 1.0)


class MultiplierState(State):
    """Rounds of descent on the augmented Lagrangian. The dual bound of each steers the next."""

    _saved = declare(
        "lagrangian",
        "bound",
        "bound_multipliers",
        "round_length",
        "steps_left",
        "last_violation",
        penalty_range="rho_range",
        certificate="latest",
    )

    is_always_checkable = True

    def __init__(self, oracle: Oracle, x: Point, rho: float) -> None:
        super().__init__(oracle, x)
        self.layout = oracle.problem.structure.layout
        self.lagrangian = Lagrangian(oracle.problem.structure.blocks, rho)
        self.rho_range = 1e-4 * rho, 1e12 * rho
        self.bound = -math.inf
        self.bound_multipliers: list[Array] | None = None
        self.latest: Certificate | None = None
        self.round_length, self.steps_left = 30, 0
        self.last_violation = math.inf

    def dual_check(self, oracle: Oracle, admit: int) -> LagrangianBound:
        """Check the current point against all the constraints."""
        read = self.lagrangian.rows_read
        infeasibility = self.lagrangian.scan(
            self.layout.entries(self.x), oracle.problem.structure.sizes(self.x), admit
        )
        oracle.counts["constraint_rows"] += self.lagrangian.rows_read - read
        self.lagrangian.rows_read = read
        return LagrangianBound(oracle, self.x, self.lagrangian, infeasibility)

    def certify(self, checker: Oracle) -> Certificate:
        if self.latest is not None and self.latest.x is self.x:
            return self.latest
        return self.dual_check(checker, 0).certificate(self.bound, self.bound_multipliers)

    def _forget_bounds(self) -> None:
        self.bound, self.bound_multipliers, self.latest = -math.inf, None, None

    def end_round(self) -> LagrangianBound:
        """Compute the dual bound, move the multipliers, renew the working sets, and adapt rho."""
        lagrangian, entries = self.lagrangian, self.layout.entries(self.x)
        # The multipliers are fixed first: rows that join now have not yet pushed on the iterate.
        dual_check = LagrangianBound(self.oracle, self.x, lagrangian, 0.0)
        lagrangian.update(entries)
        sizes = self.oracle.problem.structure.sizes(self.x)
        misses = [block.rows.infeasibility(entries, sizes) for block in lagrangian.blocks]
        held = sum(len(block.indices) for block in lagrangian.blocks if block.indices is not None)
        dual_check.infeasibility = lagrangian.scan(
            entries, sizes, min(max(self.layout.size // 4, held // 2, 200), 400_000), misses
        )
        self.oracle.counts["constraint_rows"] += lagrangian.rows_read
        lagrangian.rows_read = 0
        self.latest = dual_check.certificate(self.bound, self.bound_multipliers)
        self.has_news = True
        if dual_check.bound > self.bound:
            self.bound, self.bound_multipliers = dual_check.bound, dual_check.duals.multipliers

        scale = max(abs(dual_check.fun), abs(dual_check.bound), 1e-300)
        looseness = dual_check.stationarity / scale
        # The worst row is too erratic to steer by, until it is all that keeps the run going.
        is_last = looseness <= self.oracle.tol
        known = max(worst if is_last else typical for worst, typical in misses)
        # A multiplier that pushes on a row with room to spare is as wrong as a violated row.
        violation = max(known, 2 * dual_check.duals.price / scale, abs(dual_check.surplus) / scale)
        # A larger rho serves feasibility, and a smaller one with longer rounds serves the bound.
        if violation > 0.5 * looseness and violation > 0.3 * self.last_violation:
            lagrangian.rho = min(2.5 * lagrangian.rho, self.rho_range[1])
        elif looseness > 6 * violation:
            lagrangian.rho = max(lagrangian.rho / 1.5, self.rho_range[0])
            self.round_length = min(int(1.25 * self.round_length), 2000)
        self.last_violation, self.steps_left = violation, self.round_length
        if self.latest.gap <= self.oracle.tol * scale < dual_check.infeasibility * scale:
            self.steps_left = max(self.round_length // 4, 10)  # multipliers move once a round
        return dual_check


class _Augmented(SharedWork):
    """The objective plus the Lagrangian's terms."""

    def __init__(self, oracle: Oracle, lagrangian: Lagrangian) -> None:
        self.oracle, self.lagrangian = oracle, lagrangian
        self.shape, self.dtype = oracle.objective.shape, oracle.objective.dtype

    def evaluation_at(self, x: Array) -> Evaluation:
        evaluation = Evaluation(self, x)
        layout = self.oracle.problem.structure.layout
        gradient = layout.coefficients_of(self.oracle.gradient(x)).copy()
        terms = self.lagrangian.add_to(gradient, layout.entries(x))
        evaluation.value, evaluation.gradient = self.oracle.value(x) + terms, layout.point(gradient)
        return evaluation


class NestedState(MultiplierState):
    """Each round runs `refined` or `corrective` on the augmented Lagrangian."""

    _saved = declare("inner", subproblem="helper")

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x, 10 * natural_rho(oracle, x))
        objective, problem = _Augmented(oracle, self.lagrangian), oracle.problem
        self.helper = Oracle(
            Problem(objective, problem.structure.domain, penalty=problem.structure.penalty),
            objective,
            oracle.rng,
        )
        self.inner = inner_solver(self.helper, x)
        self.steps_left = self.round_length

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.lagrangian.rows_read = saved["lagrangian"]["rows_read"]  # loading has read them too

    def step(self) -> None:
        self.inner.advance(1)
        self.x, self.steps_left = self.inner.x, self.steps_left - 1
        self.oracle.counts["lmo_calls"] += self.helper.counts["lmo_calls"]
        self.helper.counts["lmo_calls"] = 0
        if self.steps_left == 0 or self.inner.ending:
            self.end_round()
            self.helper.memo = None
            self.inner.resume(self.round_length)

"""The engine "multipliers": an augmented Lagrangian, with a smooth engine inside.

Problem
    A smooth objective on any set, under linear constraints: equations, bounds, or a convex set.
Iteration
    A round takes some steps on the objective plus ``rho / 2 * dist(A @ x + y / rho, K)^2``, and
    moves the multipliers y. Their dual bound certifies, and steers rho. A family of constraints
    enters through a working set of its violated rows.
Cost
    One product with the working rows a step, and one scan of all the rows a round.
Source
    Rockafellar (1976), "Augmented Lagrangians and applications of the proximal point algorithm in
    convex programming".
"""

import math
from typing import cast

import numpy as np

from condgrad._core import (
    Certificate,
    LagrangianBound,
    Oracle,
    checked_number,
    checked_point,
    subproblem,
)
from condgrad._engines.base import SelfChecking, StartSmooth
from condgrad._points import LowRank, Pattern, as_point, norm
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation, SemidefiniteForm


class Settings:
    """The engine's constants. A larger rho serves feasibility, and a smaller one the bound."""

    first_rho, rho_range = 10, (1e-4, 1e12)  # in units of `natural_rho`, and then of the first
    # Rho rises if the violation is over half the gap and has not fallen to 0.3 of the last one.
    rise, rises_above, enough_fall = 2.5, 0.5, 0.3
    fall, falls_above = 1.5, 6  # it falls more gently, once the gap is so many times the violation
    first_round, round_growth, longest_round = 30, 1.25, 2000  # steps; rounds grow as rho falls
    spent = 0.9  # of a spare gap on a move, which also changes the price of the violations
    first_rank = 10  # of a semidefinite start, which soon grows or shrinks to what is needed
    # Once only the rows are left, rounds are short, since multipliers move once a round. They grow
    # again for as long as that does not help.
    shortest_round, slow_growth = 10, 1.5
    # The rows that may join a working set at once, within which their number follows the variable.
    fewest_admitted, most_admitted = 200, 400_000


def natural_rho(oracle: Oracle, x: Point) -> float:
    """Return the rho at which a violation as wide as the set costs as much as it can gain."""
    gradient, layout = oracle.gradient(x), oracle.problem.structure.layout
    probe = layout.point(np.random.default_rng(0).standard_normal(layout.size))
    low, high = (as_point(oracle.vertex(sign * probe, penalised=False)) for sign in (1.0, -1.0))
    return (norm(gradient) or 1.0) / (norm(low - high) or 1.0)


def _thin_start(oracle: Oracle) -> Point:
    """Return a random semidefinite matrix of low rank, since the default start has full rank."""
    structure = oracle.problem.structure
    form, side = cast(SemidefiniteForm, structure.form), structure.layout.shape[0]
    factor = oracle.rng.standard_normal((side, min(side, Settings.first_rank)))
    x = LowRank(factor * (form.trace / np.vdot(factor, factor) / (1 + form.at_most)), factor)
    pattern, dtype = structure.pattern, structure.objective.dtype
    return pattern.low_rank(x) if pattern else np.asarray(x, dtype)


class _Augmented(SharedWork):
    """The objective plus the Lagrangian's terms."""

    def __init__(self, oracle: Oracle, lagrangian: Lagrangian) -> None:
        self.plain, self.layout = oracle.objective, oracle.problem.structure.layout
        self.shape, self.dtype = self.plain.shape, self.plain.dtype
        self.lagrangian, self.n_samples = lagrangian, self.plain.n_samples

    def entries_that_matter(self) -> Pattern | None:
        return self.layout.pattern

    def evaluation_at(self, x: Array) -> Evaluation:
        at, plain, layout = Evaluation(self, x), self.plain.evaluation_at(x), self.layout
        gradient = checked_point("the gradient", plain.gradient, self.plain)
        entries = layout.coefficients_of(gradient).copy()
        at.value = checked_number("the objective", plain.value)
        at.value += self.lagrangian.add_to(entries, layout.entries(x))
        at.gradient = layout.point(entries)
        return at


class Multipliers(SelfChecking[Point]):
    """Rounds of descent on the augmented Lagrangian. The dual bound of each steers the next."""

    mark = "inner"
    _saved = declare(
        *("lagrangian", "bound", "bound_multipliers", "inner"),
        *("round_length", "steps_left", "last_violation"),
        penalty_range="rho_range",
        certificate="latest",
        subproblem="helper",
    )

    def __init__(self, oracle: Oracle, x: Point, start_smooth: StartSmooth) -> None:
        rho = Settings.first_rho * natural_rho(oracle, x)
        if oracle.problem.structure.is_semidefinite and not oracle.has_own_start:
            x = _thin_start(oracle)
        super().__init__(oracle, x)
        self.layout = oracle.problem.structure.layout
        self.lagrangian = Lagrangian(oracle.problem.structure.blocks, rho)
        self.rho_range = tuple(rho * each for each in Settings.rho_range)
        self.bound = -math.inf
        self.bound_multipliers: list[Array] | None = None
        self.latest: Certificate | None = None
        self.round_length = self.steps_left = Settings.first_round
        self.last_violation = math.inf
        self.helper = subproblem(oracle, _Augmented(oracle, self.lagrangian))
        self.inner = start_smooth(self.helper, x)

    def step(self) -> None:
        self.inner.advance(1)
        self.x, self.steps_left = self.inner.x, self.steps_left - 1
        if self.steps_left == 0 or self.inner.ending:
            self._end_round()
            self._try_towards_identity()
            self._restart()

    def _try_towards_identity(self) -> None:
        """Spend the spare gap on a move towards a multiple of the identity, if that ends the run.

        A semidefinite optimum of low rank can make most of a family's rows tight, and their
        multipliers then settle slowly. The identity is often strictly inside them all.
        """
        oracle, x, found = self.oracle, self.x, cast(Certificate, self.latest)
        structure, blocks, tol = oracle.problem.structure, self.lagrangian.blocks, oracle.tol
        is_fit = structure.is_semidefinite and any(each.indices is not None for each in blocks)
        allowed = tol * abs(found.fun)
        if structure.pattern or not (is_fit and found.gap < allowed and found.infeasibility > tol):
            return
        move = np.trace(cast(Array, x)) / x.shape[0] * np.eye(x.shape[0]) - x
        share = Settings.spent * (allowed - found.gap) / max(oracle.value(move), allowed)
        self.x = x + min(share, found.infeasibility) * move
        entries, sizes = self.layout.entries(self.x), structure.sizes(self.x)
        # The working set is tried first, since a check scans all the rows.
        is_near = all(each.rows.infeasibility(entries, sizes)[0] <= tol for each in blocks)
        if is_near and (near := self.certify(oracle)).infeasibility <= tol and near.gap <= allowed:
            self.latest = near
        else:
            self.x = x

    def _restart(self) -> None:
        self.helper.memo = None
        self.inner.resume(self.round_length)

    def certify(self, checker: Oracle) -> Certificate:
        if self.latest is not None and self.latest.x is self.x:
            return self.latest
        dual_check = LagrangianBound.scanned(checker, self.x, self.lagrangian)
        return dual_check.certificate(self.bound, self.bound_multipliers)

    def inherit(self, saved: Saved) -> None:
        if "lagrangian" in saved:
            self.lagrangian.load_state(saved["lagrangian"])
            self._restart()

    def _forget_bounds(self) -> None:
        self.bound, self.bound_multipliers, self.latest = -math.inf, None, None

    def _end_round(self) -> None:
        """Compute the dual bound, move the multipliers, renew the working sets, and adapt rho."""
        lagrangian, entries = self.lagrangian, self.layout.entries(self.x)
        # The multipliers are fixed first: rows that join now have not yet pushed on the iterate.
        dual_check = LagrangianBound(self.oracle, self.x, lagrangian, 0.0)
        lagrangian.update(entries)
        sizes = self.oracle.problem.structure.sizes(self.x)
        misses = [block.rows.infeasibility(entries, sizes) for block in lagrangian.blocks]
        held = sum(len(block.indices) for block in lagrangian.blocks if block.indices is not None)
        admit = max(self.layout.size // 4, held // 2, Settings.fewest_admitted)
        admit = min(admit, Settings.most_admitted)
        dual_check.infeasibility = lagrangian.scan(entries, sizes, admit, misses)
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
        is_slow = violation > Settings.enough_fall * self.last_violation
        if is_slow and violation > Settings.rises_above * looseness:
            lagrangian.rho = min(Settings.rise * lagrangian.rho, self.rho_range[1])
        elif looseness > Settings.falls_above * violation:
            lagrangian.rho = max(lagrangian.rho / Settings.fall, self.rho_range[0])
            longer = int(Settings.round_growth * self.round_length)
            self.round_length = min(longer, Settings.longest_round)
        self.last_violation, self.steps_left = violation, self.round_length
        if self.latest.gap <= self.oracle.tol * scale < dual_check.infeasibility * scale:
            self.steps_left = max(self.round_length // 4, Settings.shortest_round)
            if is_slow:
                longer = int(Settings.slow_growth * self.round_length)
                self.round_length = min(longer, Settings.longest_round)

    def wrote(self, saved: Saved) -> bool:
        return super().wrote(saved) and self.inner.wrote(saved["inner"])

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.lagrangian.rows_read = saved["lagrangian"]["rows_read"]  # loading has read them too

"""Two exact solvers of a composite problem. On a linearised one they are the generalised LMO.

Both keep a point and a minorant of the outer function. The minorant of the inner map is smooth,
so its Frank-Wolfe gap gives a lower bound, whatever way the minorant was found.
"""

import math
from abc import ABC, abstractmethod
from typing import cast

import numpy as np

from condgrad._core.answers import checked_point
from condgrad._core.certificate import minorant_gap
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._linalg.game import Game, Table
from condgrad._points.algebra import inner, norm
from condgrad._support import clock
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Array, Point
from condgrad.inner._affine import MatrixMap
from condgrad.methods._base import LinearisedState
from condgrad.methods._composite.softened import Softened, SoftenedAt
from condgrad.methods._corrective.inner_solver import inner_solver
from condgrad.methods._corrective.refined import RefinedState
from condgrad.objectives._composite import Composition, linearise
from condgrad.outer._duals import Pieces
from condgrad.protocols import BudgetBox, FewVertices, Parametrised, VertexTable, offers
from condgrad.sets._base import furthest_inside

# On a curved set, columns converge quickly only while the outer function has few entries.
_FEW_ENTRIES = 30
_LARGEST_TABLED = 500  # entries of the variable
_MOST_TABLE_ENTRIES = 2_000_000


class Saddle(Resumable, ABC):
    """The best point so far with its value `fun`, and a `bound` on the linearised problem there."""

    _saved = declare("x", "fun", "bound", "intercept", "is_stuck")

    x: Point
    fun = math.inf
    bound = -math.inf
    intercept: float | None = None
    ray: Array | None = None  # along which the objective falls without end
    is_stuck = False

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle

    @abstractmethod
    def pose(self, composite: Composition, x: Point) -> None:
        """Turn to a problem, from what was learnt on the last one; the first starts at `x`."""

    @abstractmethod
    def step(self) -> bool:
        """Work on, and tell whether `fun` and `bound` have been renewed."""

    def forget_bounds(self) -> None:
        """Drop the bound, which the next steps will prove again."""
        self.bound, self.is_stuck = -math.inf, False

    def solve(self, composite: Composition, x: Point, tol: float, most_steps: int) -> None:
        """Work until the gap is a share `tol` of the decrease from `x`, or lost in rounding."""
        self.pose(composite, x)
        here = None
        for _ in range(most_steps):
            if not self.step():
                continue
            gap = self.fun - self.bound
            if self.is_stuck or gap <= 1e-10 * abs(self.fun) or clock.wants_haste():
                return
            if here is None:
                values = composite.inner.at(x).values
                here = composite.value_from(x, values) + self.oracle.penalty(x)
            if gap <= tol * (here - self.bound):
                return


def saddle_for(oracle: Oracle, composite: Composition, is_linearised: bool) -> Saddle:
    """Return the solver that suits a problem, or its linearisations."""
    domain, inner_map = oracle.problem.structure.domain, composite.inner
    is_curved = offers(domain, Parametrised) and not isinstance(
        oracle.problem.structure.form, BudgetBox
    )
    is_piecewise = (
        isinstance(composite.dual, Pieces)
        and composite.regulariser is None
        and (is_linearised or composite.is_affine)
        and inner_map.pattern is None
    )
    is_quick = inner_map.size <= _FEW_ENTRIES or not (is_curved or oracle.problem.penalty)
    return Columns(oracle) if is_piecewise and is_quick else Proximal(oracle)


def _vertex_table(problem: Problem) -> VertexTable | None:
    """Return the set's own table, or that of a small l1 ball or simplex with caps."""
    box, shape = problem.structure.form, problem.objective.shape
    if offers(problem.structure.domain, FewVertices):
        return problem.structure.domain.vertex_table(shape)
    if not isinstance(box, BudgetBox) or box.budget == np.inf or math.prod(shape) > _LARGEST_TABLED:
        return None
    corners, is_capped = box.budget * np.eye(len(box.upper)), (box.upper < box.budget).any()
    if box.spend_all and not box.lower.any():
        return VertexTable(corners, (corners - box.upper).T) if is_capped else VertexTable(corners)
    is_ball = not is_capped and (box.lower <= -box.budget).all()
    return VertexTable(np.vstack([corners, -corners])) if is_ball else None


class Columns(Saddle):
    """The simplex method over the set's vertices: all if they are few, else those the LMO finds."""

    _saved = declare("game", "atoms", "costs")

    x: Array

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        problem = oracle.problem
        self.game = Game()
        self.table = None if problem.penalty else _vertex_table(problem)
        self.atoms = None if self.table is None else self.table.vertices
        self.costs = np.zeros(0 if self.table is None else len(self.table.vertices))

    def pose(self, composite: Composition, x: Point) -> None:
        self.composite, self.x = composite, cast(Array, x)
        self.fun, self.bound, self.is_stuck = math.inf, -math.inf, False
        if self.atoms is None:
            self.atoms, self.costs = self.x.reshape(1, -1), np.array([self.oracle.penalty(x)])

    def _payoffs(self, pieces: Pieces, affine: MatrixMap) -> Table:
        data, atoms, sign = affine.data, cast(Array, self.atoms), affine.sign
        if pieces.mix is not None or data.n_rows * len(atoms) <= _MOST_TABLE_ENTRIES:
            whole = pieces.rows(sign * (data.matrix @ atoms.T) + affine.offset[:, None])
            return Table(len(whole), whole.__getitem__, whole.dot, whole.T.dot)
        offset = pieces.rows(affine.offset)
        return Table(
            data.n_rows,
            lambda rows: sign * (data.matrix[rows] @ atoms.T) + offset[rows, None],
            lambda weights: data.dot(sign * (weights @ atoms)) + offset,
            lambda mix: atoms @ cast(Array, affine.adjoint(mix)).reshape(-1) + mix @ offset,
        )

    def step(self) -> bool:
        oracle, composite = self.oracle, self.composite
        pieces, affine = cast(Pieces, composite.dual), cast(MatrixMap, composite.inner)
        limits = np.zeros((0, 0)) if self.table is None else self.table.limits
        weights, position, is_solved = self.game.solve(
            self._payoffs(pieces, affine), self.costs, pieces.allowed, limits
        )
        x = (weights @ cast(Array, self.atoms)).reshape(composite.shape)
        if len(limits) and oracle.problem.structure.domain.violation(x) > 1e-10:
            if is_solved:
                return self._abandon_table()
            x = furthest_inside(oracle.problem.structure.domain, self.x, x)
        minorant = pieces.nearest(position)  # rounding must not carry it out of the allowed set
        gradient = cast(Array, affine.adjoint(minorant.slope))
        vertex = oracle.lmo(gradient)
        cost = oracle.penalty(vertex)
        bound = minorant.at(affine.offset) + self._least(gradient, vertex) + cost
        fun = pieces.value(affine.at(x).values) + oracle.penalty(x)
        has_news = is_solved or fun < self.fun or bound > self.bound
        self.bound = max(self.bound, bound)
        if fun < self.fun:
            self.x, self.fun = x, fun
        if is_solved and self.table is None:
            self._add(vertex.reshape(-1), cost, gradient.reshape(-1))
        else:
            self.is_stuck = is_solved
        return has_news

    def _least(self, gradient: Point, vertex: Point) -> float:
        """Bound the least of ``<gradient, v>`` over the set, given the LMO's last answer."""
        if self.oracle.linear.lanczos is None:
            return inner(gradient, vertex) - self.oracle.linear.error
        level = inner(gradient, self.x)
        return self.oracle.lower_bound(
            gradient, lambda low, high: high - low <= 0.1 * abs(level - high) + 1e-12 * abs(high)
        )

    def _abandon_table(self) -> bool:
        self.game, self.table, self.atoms = Game(), None, None
        self.pose(self.composite, self.x)
        return False

    def _add(self, vertex: Array, cost: float, gradient: Array) -> None:
        atoms = cast(Array, self.atoms)
        scores = atoms @ gradient + self.costs
        self.is_stuck = vertex @ gradient + cost >= scores.min() - 1e-15 * (
            np.abs(gradient) @ np.abs(vertex)
        )
        game, most = self.game, 3 * len(self.game.columns) + 60
        if len(scores) > most:
            scores[game.columns] = -np.inf
            kept = np.sort(np.argsort(scores)[: 2 * most // 3])
            self.atoms = atoms = atoms[kept]
            self.costs = self.costs[kept]
            game.keep(kept)
        if not self.is_stuck:
            self.atoms, self.costs = np.vstack([atoms, vertex]), np.append(self.costs, cost)

    def save_state(self) -> Saved:
        return super().save_state() | {"has_all_vertices": self.table is not None}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.table = self.table if saved["has_all_vertices"] else None


class Proximal(Saddle):
    """The method of multipliers: minimise the softened composite, then move its centre."""

    _saved = declare("softest", "round_length", "n_taken")

    solver: RefinedState | LinearisedState[Array]  # there once a problem has been posed

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        # The softened objective holds these same lists.
        self.centres: list[Array] = []
        self.softness: list[float] = []

    def pose(self, composite: Composition, x: Point) -> None:
        oracle = self.oracle
        self.bound, self.fun, self.is_stuck = -math.inf, math.inf, False
        centres, softness = self._first_guess(composite, x)
        self.softest, self.round_length, self.n_taken = softness[0], 20, 0
        if self.centres:
            centres, x = self.centres, self.x
            softness = [
                min(30 * old, new) for old, new in zip(self.softness, softness, strict=True)
            ]
        self.centres, self.softness = centres, softness
        softened = Softened(composite, centres, softness)
        problem = Problem(
            softened, oracle.problem.structure.domain, penalty=oracle.problem.structure.penalty
        )
        self.helper = Oracle(problem, softened, oracle.rng)
        self.helper.tol, self.helper.pass_size = oracle.tol, oracle.pass_size
        self.helper.counts = oracle.counts
        self.solver = inner_solver(self.helper, x)
        self._review()

    def _first_guess(self, composite: Composition, x: Point) -> tuple[list[Array], list[float]]:
        """Return centres at the tangents, and softness that blurs values by a share of the gap."""
        at = linearise(composite.inner, x, composite.dual.touching)
        tangents = [composite.dual.touching(at.values)]
        gradient = checked_point("the Jacobian", at.vjp(tangents[0].slope), self.oracle.objective)
        vertex = self.oracle.lmo(gradient)
        # At a kink, the one tangent's gap may be far smaller than what there is to gain.
        size = abs(tangents[0].at(at.values))
        reach = max(abs(self.oracle.gap(x, gradient, vertex)), 1e-3 * size) or 1.0
        reach = min(reach, 10 * size or reach)
        sizes = [norm(tangents[0].position) or 1.0]
        if composite.regulariser:
            tangents.append(composite.regulariser.touching(cast(Array, x).reshape(-1)))
            at_vertex = composite.regulariser.touching(cast(Array, vertex).reshape(-1))
            sizes.append(norm(at_vertex.position) or 1.0)
        return [each.position for each in tangents], [0.3 * reach / size**2 for size in sizes]

    def _review(self) -> tuple[float, float]:
        """Check the solver's point; return the minorant's shortfall there, and its own gap."""
        helper, x, composite = self.helper, self.solver.x, self.helper.objective.composite
        at = cast(SoftenedAt, helper.evaluate(x))
        value = composite.value_from(x, at.map.values)
        fun = value + helper.penalty(x)
        solver = self.solver
        answer = None if isinstance(solver, RefinedState) else (solver.vertex, solver.vertex_error)
        gap = minorant_gap(helper, x, fun, answer)
        shortfall = max(value - at.minorant_value, 0.0)
        is_convex = composite.convex or composite.is_affine
        self.bound = max(fun - shortfall - gap, self.bound if is_convex else -math.inf)
        if fun <= self.fun or not is_convex:
            self.x, self.fun, self.intercept = x, fun, at.intercept
        return shortfall, gap

    def step(self) -> bool:
        solver = self.solver
        solver.advance(1)
        self.n_taken += 1
        is_over = self.n_taken >= self.round_length or solver.ending is not None
        if not (
            is_over
            or not isinstance(solver, RefinedState)
            or (self.n_taken % 5 == 0 and not self.helper.linear.lanczos)
        ):
            return False
        shortfall, gap = self._review()
        if is_over or gap <= 0.3 * shortfall:
            at = cast(SoftenedAt, self.helper.evaluate(solver.x))
            self.centres[:] = [each.position for each in at.minorants]
            factor = 0.3 if gap <= shortfall else 1.5 if gap > 5 * shortfall else 1.0
            if 1e-10 * self.softest <= factor * self.softness[0] <= self.softest:
                self.softness[:] = [factor * each for each in self.softness]
            if gap > shortfall:
                self.round_length = min(int(1.3 * self.round_length), 1000)
            self.helper.memo, self.n_taken = None, 0
            solver.resume(self.round_length)
        return True

    def save_state(self) -> Saved:
        saved = super().save_state() | {"centres": self.centres, "softness": self.softness}
        if hasattr(self, "solver"):
            saved |= {"inner": self.solver.save_state(), "subproblem": self.helper.save_state()}
        return saved

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.centres[:], self.softness[:] = saved["centres"], saved["softness"]
        if hasattr(self, "solver"):  # otherwise the next step poses a new problem anyway
            self.helper.memo = None
            self.solver.load_state(saved["inner"])
            self.helper.load_state(saved["subproblem"])

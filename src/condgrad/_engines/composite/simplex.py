"""The engine "lp-simplex": the simplex method over the vertices of a set.

Problem
    A piecewise linear function of an affine map, with any penalty, on any set.
Iteration
    Solve the linear program over a table of the set's vertices: all of them if they are few, and
    otherwise those that the LMO has found so far. The multipliers give the bound, and the cost for
    the next LMO call. Only the pieces near their kinks are rows of the program.
Cost
    Each pivot is linear in the size of the table. Their number grows with the vertices in use.
Source
    Dantzig and Wolfe (1960), "Decomposition principle for linear programs".
"""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Problem, Structure
from condgrad._engines.composite.saddle import Saddle
from condgrad._linalg.simplex import PiecewiseSimplex, Table
from condgrad._points import inner
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.inner._affine import MatrixMap
from condgrad.objectives._composite import Composition
from condgrad.outer._duals import Pieces
from condgrad.protocols import BudgetBox, FewVertices, Parametrised, VertexTable, offers
from condgrad.sets._base import furthest_inside


class Settings:
    """The engine's constants."""

    few_entries = 30  # of the outer function, up to which columns converge quickly on a curved set
    largest_tabled = 500  # entries of the variable, up to which all its vertices are listed at once
    most_table_entries = 2_000_000  # that are formed; beyond, rows are computed as they are needed
    kept_per_basic, fewest_kept = 2, 40  # the idle columns that stay, as they often return


def is_plain(structure: Structure) -> bool:
    """Tell whether a composite has a dense variable, and no penalty beyond the LMO's reach."""
    composite = cast(Composition, structure.objective)
    return composite.regulariser is None and composite.inner.pattern is None


def crawls(structure: Structure) -> bool:
    """Tell whether the solution is so far from a vertex that columns would come in without end."""
    is_curved = offers(structure.domain, Parametrised) and not isinstance(structure.form, BudgetBox)
    size = cast(Composition, structure.objective).inner.size
    return size > Settings.few_entries and bool(is_curved or structure.penalty)


def _vertex_table(problem: Problem) -> VertexTable | None:
    """Return the set's own table, or that of a small l1 ball or simplex with caps."""
    box, shape = problem.structure.form, problem.objective.shape
    if offers(problem.structure.domain, FewVertices):
        return problem.structure.domain.vertex_table(shape)
    is_small = math.prod(shape) <= Settings.largest_tabled
    if not (is_small and isinstance(box, BudgetBox) and box.budget < np.inf):
        return None
    corners, is_capped = box.budget * np.eye(len(box.upper)), (box.upper < box.budget).any()
    if box.spend_all and not box.lower.any():
        return VertexTable(corners, (corners - box.upper).T) if is_capped else VertexTable(corners)
    is_ball = not is_capped and (box.lower <= -box.budget).all()
    return VertexTable(np.vstack([corners, -corners])) if is_ball else None


class Simplex(Saddle):
    """The vertices as rows of `atoms`, with their penalties as `costs`, and the last basis."""

    _saved = declare("atoms", "costs", game="program")
    mark = "has_all_vertices"

    x: Array

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        problem = oracle.problem
        self.program = PiecewiseSimplex()
        self.table = None if problem.penalty else _vertex_table(problem)
        self.atoms = None if self.table is None else self.table.vertices
        self.costs = np.zeros(0 if self.table is None else len(self.table.vertices))

    def pose(self, composite: Composition, x: Point) -> None:
        self.composite, self.x = composite, cast(Array, x)
        self.fun, self.bound, self.is_stuck = math.inf, -math.inf, False
        if self.atoms is None:
            self.atoms, self.costs = self.x.reshape(1, -1), np.array([self.oracle.penalty(x)])

    def _table(self, pieces: Pieces, affine: MatrixMap) -> Table:
        data, atoms, sign = affine.data, cast(Array, self.atoms), affine.sign
        if pieces.mix is not None or data.n_rows * len(atoms) <= Settings.most_table_entries:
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
        weights, position, is_solved = self.program.solve(
            self._table(pieces, affine), self.costs, pieces.allowed, limits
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
        self.program, self.table, self.atoms = PiecewiseSimplex(), None, None
        self.pose(self.composite, self.x)
        return False

    def _add(self, vertex: Array, cost: float, gradient: Array) -> None:
        atoms = cast(Array, self.atoms)
        scores = atoms @ gradient + self.costs
        rounding = 1e-15 * (np.abs(gradient) @ np.abs(vertex))
        self.is_stuck = vertex @ gradient + cost >= scores.min() - rounding
        program = self.program
        n_kept = Settings.kept_per_basic * len(program.columns) + Settings.fewest_kept
        if 2 * len(scores) > 3 * n_kept:  # dropping copies the rest, so it is done by the batch
            scores[program.columns] = -np.inf
            kept = np.sort(np.argsort(scores)[:n_kept])
            self.atoms = atoms = atoms[kept]
            self.costs = self.costs[kept]
            program.keep(kept)
        if not self.is_stuck:
            self.atoms, self.costs = np.vstack([atoms, vertex]), np.append(self.costs, cost)

    def save_state(self) -> Saved:
        return super().save_state() | {"has_all_vertices": self.table is not None}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.table = self.table if saved["has_all_vertices"] else None

"""The engine "lp-interior-point": a piecewise linear composite as one dense linear program.

Problem
    A piecewise linear function of an affine map, on a polytope that is given by its rows.
Iteration
    Predictor and corrector steps on x and on the multipliers of the pieces and the rows. Bounds
    that stand for infinity are left out until the iterate runs into one. If rounding ends the steps
    too soon, the simplex method goes on from the best point.
Cost
    Some tens of steps, each with a Cholesky factorisation on the shorter side of the map's matrix.
Source
    Mehrotra (1992), "On the Implementation of a Primal-Dual Interior Point Method".
"""

import dataclasses
import math
from typing import cast

import numpy as np
from scipy import linalg, sparse

from condgrad._core import Oracle, Structure
from condgrad._engines.composite.saddle import Saddle
from condgrad._engines.composite.simplex import Simplex
from condgrad._linalg.interior_point import InteriorPoint, ScaledPolyhedron, Variables
from condgrad._points import dense
from condgrad._support.errors import UnboundedSetError
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.inner._affine import MatrixMap
from condgrad.objectives._composite import Composition
from condgrad.outer._duals import Pieces
from condgrad.protocols import FewVertices, PolytopeForm, offers
from condgrad.sets._polytopes import polyhedron_of


class Settings:
    """The engine's constants."""

    most_steps = 80  # it needs 10 to 40, and goes on this long only if it is lost
    most_entries = 2e8  # of the dense matrix, of which a step holds a copy
    goal, near = 1e-10, 1e-7  # the error to reach, and that below which a rise is rounding
    reviewed_below, large = 1e-6, 1e5  # a check costs more than a small step, so it comes late
    doubt = 1e-12  # multipliers count if they are exact for data that differ by this share
    usual_support = 3  # times the root of the variables, in a solution with no leverage
    # A whole run's work for each entry of the matrix, in that of a pivot: its share of the
    # factorisations, and that of the passes, which cost as much as a side of this length would.
    step_work, step_overhead = 2.5, 400
    without_table = 10  # how much dearer the simplex method is if each column takes an LMO call
    far = 1e6  # an iterate this many units from the origin is on its way along a ray


def loses_to_simplex(structure: Structure) -> bool:
    """Tell whether the simplex method should take less work, and meet no far-away vertices."""
    form, composite = cast(PolytopeForm, structure.form), cast(Composition, structure.objective)
    polyhedron, size = polyhedron_of(form), len(form.lower)
    n_rows = len(cast(Pieces, composite.dual).allowed.lower) + form.rows.shape[0]
    has_table = offers(structure.domain, FewVertices)
    if n_rows * size > Settings.most_entries:
        return True
    if (polyhedron.reach > polyhedron.units).any() and not has_table:
        return False
    # The share of each range that lies below the start tells how many variables leave their floors.
    (lower, upper), start = polyhedron.box, dense(structure.domain.start(composite.shape)).ravel()
    spare = (start - lower).sum()
    leverage, n_capped = spare / (abs(start.sum()) or 1e-300), spare / ((upper - lower).mean() or 1)
    n_basic = min(size, n_rows, Settings.usual_support * math.sqrt(size) * leverage) + n_capped / 2
    # For each column: pivots by the square of the basis, on the rows near their kinks.
    pivoting = n_basic**2 * (min(n_rows, math.sqrt(n_rows * n_basic)) + size)
    steps = Settings.step_work * n_rows * (min(n_rows, size) + Settings.step_overhead)
    return bool(pivoting * (1 if has_table else Settings.without_table) < steps)


class Interior(Saddle):
    """Interior-point steps. Each point is tested, and each bound comes from checked multipliers.

    The primal variables are x, in units of its range, and the level at which the pieces turn on.
    """

    mark = "n_steps"
    _saved = declare("has_all_bounds", "n_steps", "rest", game="program")

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        self.rest, self.n_steps, self.has_all_bounds = Simplex(oracle), 0, False
        self.set = polyhedron_of(cast(PolytopeForm, oracle.problem.structure.form))
        self.is_loose = bool((self.set.reach > self.set.units).any())

    def pose(self, composite: Composition, x: Point) -> None:
        self.composite, self.x = composite, x
        self.pieces, self.affine = cast(Pieces, composite.dual), cast(MatrixMap, composite.inner)
        self.rest.pose(composite, x)
        self._set_up()

    def _set_up(self) -> None:
        pieces, affine, given = self.pieces, self.affine, self.set
        box = given if self.has_all_bounds else given.without_loose_bounds()
        origin = np.where(box.lower > -np.inf, box.lower, np.minimum(box.upper, 0.0))
        widths = np.where(box.upper - box.lower < np.inf, box.upper - box.lower, box.units / 30)
        self.scaled = scaled = ScaledPolyhedron(box, origin, widths)
        table = affine.sign * affine.data.dense_rows(slice(0, affine.size)) * widths
        table = table if pieces.mix is None else pieces.mix @ table
        offsets, allowed = pieces.rows(affine.apply(origin) + affine.offset), pieces.allowed
        self.mass = float(np.abs([allowed.lower, allowed.upper]).max())
        self.unit = float(np.linalg.norm(table)) / math.sqrt(len(table)) or 1.0

        # A piece whose multiplier has no choice is a plain cost.
        is_full = allowed.upper.sum() <= allowed.total * (1 + 1e-9)
        self.moving = moving = (allowed.lower < allowed.upper) & ~is_full
        held = np.where(moving, 0.0, allowed.upper / self.mass)
        costs, total = held @ table / self.unit, allowed.total / self.mass - held.sum()
        low, high = allowed.lower[moving] / self.mass, allowed.upper[moving] / self.mass
        table, offsets = (table, offsets) if moving.all() else (table[moving], offsets[moving])

        rows = scaled.matrix.toarray() if sparse.issparse(scaled.matrix) else scaled.matrix
        matrix = np.vstack([table / self.unit, rows])
        share, free = 0.5, np.zeros(0)
        if moving.any() and not math.isnan(total):
            matrix = np.column_stack([matrix, -1.0 * (np.arange(len(matrix)) < len(table))])
            costs, free = np.append(costs, total), np.full(1, np.inf)
            share = np.clip((total - low.sum()) / (high - low).sum(), 1e-6, 1 - 1e-6)
        lowest, highest, inside = scaled.variables(0.5)
        if (equations := scaled.is_equation).any():
            misses = (rows @ inside + scaled.offsets)[equations]
            inside -= np.linalg.lstsq(rows[equations], misses)[0]
            inside = np.clip(inside, lowest + 0.01, highest - 0.01)
        variables = [
            Variables(lowest, highest, inside),
            Variables(-free, free, np.zeros(len(free))),
            Variables(low, high, low + share * (high - low)),
            scaled.duals,
        ]
        self.program = InteriorPoint(
            matrix, costs, np.append(offsets / self.unit, scaled.offsets), variables
        )

    def step(self) -> bool:
        if self.n_steps >= Settings.most_steps:
            return self._step_by_columns()
        program, error = self.program, self.program.error
        # Without bounds, the multipliers prove nothing until they balance to the last digits.
        goal = 0.0 if self.is_loose and not self._is_solved else Settings.goal
        try:
            program.step()
            has_risen = error <= min(program.error, Settings.near) and program.error > 0
            is_over = program.error < goal or has_risen
        except linalg.LinAlgError:
            is_over = True
        self.n_steps = Settings.most_steps if is_over else self.n_steps + 1
        is_large = math.prod(program.matrix.shape) > Settings.large
        if is_over or is_large or program.error < Settings.reviewed_below:
            self._review()
        shares = program.z[: len(self.scaled.widths)]
        is_far = np.abs(shares).max() > Settings.far
        if is_far or (self.n_steps == Settings.most_steps and not self._is_solved):
            return self._widen(shares * self.scaled.widths)
        return self.n_steps == Settings.most_steps

    @property
    def _is_solved(self) -> bool:
        return self.fun - self.bound <= 1e-9 * abs(self.fun) < math.inf

    def _widen(self, move: Array) -> bool:
        """Begin again within the bounds that were left out, unless the iterate has found a ray."""
        x = self.scaled.origin + move
        if not self.has_all_bounds and ((x < self.set.lower) | (x > self.set.upper)).any():
            self.has_all_bounds, self.n_steps = True, 0
            self._set_up()
            return False
        ray = move / np.abs(move).max(initial=1e-300)
        ray[np.abs(ray) < 1 / math.sqrt(Settings.far)] = 0.0
        self.ray = self._descending(self.set.receding(ray))
        return self.ray is not None or self.n_steps == Settings.most_steps

    def _descending(self, ray: Array | None) -> Array | None:
        if ray is None:
            return None
        slopes = dataclasses.replace(self.pieces, shift=None).rows(self.affine.apply(ray))
        rate = self.pieces.allowed.best(slopes) @ slopes
        return ray.reshape(self.composite.shape) if rate < -1e-9 * np.abs(slopes).max() else None

    def forget_bounds(self) -> None:
        super().forget_bounds()
        self.rest.forget_bounds()
        self._review()

    def _review(self) -> None:
        pieces, affine, given = self.pieces, self.affine, self.set
        size, n_primal = len(self.scaled.widths), len(self.program.costs)
        shares, _, moved, duals = np.split(
            self.program.z, [size, n_primal, n_primal + self.moving.sum()]
        )
        on_bounds, plain = self.scaled.points(shares, 1e-9)
        domain = self.oracle.problem.structure.domain
        nearly = 1e-13 if self.is_loose else 1e-11  # a loose variable's unit is large
        for end in (given.lower, given.upper):
            np.copyto(on_bounds, end, where=np.abs(plain - end) < 1e-9 * self.scaled.widths)
        for x in (each.reshape(self.composite.shape) for each in (on_bounds, plain)):
            if max(given.violation(x.ravel()), domain.violation(x)) <= nearly:
                if (fun := pieces.value(affine.at(x).values)) < self.fun:
                    self.x, self.fun = x, fun
                break
        position = pieces.allowed.upper.copy()
        position[self.moving] = self.mass * moved
        minorant = pieces.nearest(position)
        multipliers = self.scaled.multipliers(duals)
        gradient, doubt = cast(Array, affine.adjoint(minorant.slope)).ravel(), 0.0 * plain
        if self.is_loose:
            squares = affine.data.gram_diagonal(minorant.slope**2)
            doubt = Settings.doubt * np.sqrt(squares * affine.size)
        least, rest = given.dual_bound(gradient, -self.unit * self.mass * multipliers, doubt)
        if self.oracle.linear.is_own:  # whose own LMO has the last word
            least = min(least, self.oracle.lower_bound(gradient.reshape(x.shape), lambda *_: True))
        if not rest.any():
            bound = minorant.at(affine.offset) + least - float(doubt @ np.abs(plain))
            self.bound = max(self.bound, bound)

    def _step_by_columns(self) -> bool:
        rest = self.rest
        try:
            has_news = self._is_solved or rest.step()
        except UnboundedSetError:
            has_news = rest.is_stuck = True
        if rest.fun < self.fun:
            self.x, self.fun = rest.x, rest.fun
        self.bound = max(self.bound, rest.bound)
        self.is_stuck = rest.is_stuck or self._is_solved
        return has_news

    def load_state(self, saved: Saved) -> None:
        self.has_all_bounds = saved.get("has_all_bounds", True)
        self._set_up()
        super().load_state(saved)

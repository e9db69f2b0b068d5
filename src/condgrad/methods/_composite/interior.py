"""A piecewise linear composite over a polytope, as one dense linear program."""

import math
from typing import cast

import numpy as np
from scipy import linalg

from condgrad._core.oracle import Oracle
from condgrad._linalg.box_game import BoxGame
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.inner._affine import MatrixMap
from condgrad.methods._composite.saddle import Columns, Saddle
from condgrad.objectives._composite import Composition
from condgrad.outer._piecewise import Pieces
from condgrad.protocols import PolytopeForm
from condgrad.sets._polytopes import polyhedron_of

_MOST_ENTRIES, _MOST_STEPS = 10**7, 80


def suits_interior(oracle: Oracle, saddle: Saddle) -> bool:
    """Tell whether the solution will use so many vertices that a simplex method would crawl."""
    form, composite = oracle.problem.structure.form, oracle.objective
    if not (isinstance(saddle, Columns) and isinstance(form, PolytopeForm)):
        return False
    allowed, size = composite.dual.allowed, len(form.lower)
    n_rows = len(allowed.lower) + form.rows.shape[0]
    return bool(
        oracle.problem.penalty is None
        and np.isfinite(form.upper - form.lower).all()
        and (form.lower < form.upper).all()
        and (allowed.lower < allowed.upper).all()
        and not allowed.upper.sum() <= allowed.total * (1 + 1e-9)
        and ((form.lower < 0).any() or form.upper.max() < 0.1)
        and size >= 20
        and n_rows <= 100 * size
        and n_rows * size <= _MOST_ENTRIES
    )


class Interior(Saddle):
    """Interior-point steps. Each point is tested, and each bound comes from checked multipliers.

    The first player has x, in units of its range, and the level of the pieces. The second has the
    pieces' multipliers and those of the polytope's rows. If rounding ends the steps too soon, the
    simplex method goes on from the best point.
    """

    _saved = declare("game", "n_steps", "rest")

    def __init__(self, oracle: Oracle, rest: Saddle) -> None:
        super().__init__(oracle)
        self.rest, self.n_steps = rest, 0

    def pose(self, composite: Composition, x: Point) -> None:
        self.composite, self.x = composite, x
        self.rest.pose(composite, x)
        form = cast(PolytopeForm, self.oracle.problem.structure.form)
        pieces, affine = cast(Pieces, composite.dual), cast(MatrixMap, composite.inner)
        self.set = polyhedron_of(form)
        self.widths, allowed = form.upper - form.lower, pieces.allowed
        table = affine.sign * affine.data.dense_rows(slice(0, affine.size)) * self.widths
        table = table if pieces.mix is None else pieces.mix @ table
        offsets = pieces.rows(affine.apply(form.lower) + affine.offset)
        self.mass = float(np.abs([allowed.lower, allowed.upper]).max())
        self.unit = float(np.linalg.norm(table)) / math.sqrt(len(table)) or 1.0

        # Each finite side of a row is an inequality with a multiplier of its own.
        rows, levels = self.set.rows.toarray() * self.widths, self.set.rows @ form.lower
        is_equation = self.set.row_lower == self.set.row_upper
        below = np.flatnonzero(self.set.row_upper < np.inf)
        above = np.flatnonzero((self.set.row_lower > -np.inf) & ~is_equation)
        self.rows = np.append(below, above)
        lengths = np.linalg.norm(rows, axis=1)[self.rows]
        self.scales = np.repeat([1.0, -1.0], [len(below), len(above)]) / np.where(
            lengths, lengths, 1
        )
        ends = np.append(self.set.row_upper[below], self.set.row_lower[above])
        matrix = np.vstack([table / self.unit, rows[self.rows] * self.scales[:, None]])
        offsets = np.append(offsets / self.unit, (levels[self.rows] - ends) * self.scales)

        size, low, high = len(self.widths), allowed.lower / self.mass, allowed.upper / self.mass
        costs, share, free = np.zeros(size), 0.5, np.zeros(0)
        if not math.isnan(allowed.total):
            matrix = np.column_stack([matrix, -1.0 * (np.arange(len(matrix)) < len(table))])
            costs, free = np.append(costs, allowed.total / self.mass), np.full(1, np.inf)
            share = np.clip((costs[-1] - low.sum()) / (high - low).sum(), 1e-6, 1 - 1e-6)
        inside = np.full(size, 0.5)
        if is_equation.any():
            misses = (self.set.row_upper - levels - rows @ inside)[is_equation]
            inside = np.clip(inside + np.linalg.lstsq(rows[is_equation], misses)[0], 0.01, 0.99)
        is_signed = ~is_equation[self.rows]
        self.game = BoxGame(
            matrix,
            costs,
            offsets,
            np.concatenate([np.zeros(size), -free, low, np.where(is_signed, 0.0, -np.inf)]),
            np.concatenate([np.ones(size), free, high, np.full(len(self.rows), np.inf)]),
            np.concatenate([inside, np.zeros(len(free)), low + share * (high - low), is_signed]),
        )

    def step(self) -> bool:
        if self.n_steps >= _MOST_STEPS:
            return self._step_by_columns()
        game, error = self.game, self.game.error
        try:
            game.step()
            is_over = game.error < 1e-10 or error <= min(game.error, 1e-7)
        except linalg.LinAlgError:
            is_over = True
        self.n_steps = _MOST_STEPS if is_over else self.n_steps + 1
        if is_over or game.error < 1e-6 or game.matrix.size > 10**5:
            self._review()
        return self.n_steps == _MOST_STEPS

    def _review(self) -> None:
        pieces, affine = cast(Pieces, self.composite.dual), cast(MatrixMap, self.composite.inner)
        shares, _, position, duals = np.split(
            self.game.z,
            np.cumsum(
                [
                    len(self.widths),
                    len(self.game.costs) - len(self.widths),
                    len(pieces.allowed.lower),
                ]
            ),
        )
        # An iterate only tends to its bounds, but the answer should lie on them.
        for chosen in (np.where(np.abs(shares - 0.5) > 0.5 - 1e-9, shares.round(), shares), shares):
            x = np.where(chosen == 1, self.set.upper, self.set.lower + chosen * self.widths)
            x = np.clip(x, self.set.lower, self.set.upper).reshape(self.composite.shape)
            if self.oracle.problem.domain.violation(x) <= 1e-11:
                if (fun := pieces.value(affine.at(x).values)) < self.fun:
                    self.x, self.fun = x, fun
                break
        minorant = pieces.nearest(self.mass * position)
        multipliers = np.bincount(self.rows, duals * self.scales, len(self.set.row_upper))
        gradient = cast(Array, affine.adjoint(minorant.slope)).ravel()
        least, _ = self.set.dual_bound(gradient, -self.unit * self.mass * multipliers)
        self.bound = max(self.bound, minorant.at(affine.offset) + least)

    def _step_by_columns(self) -> bool:
        rest = self.rest
        if self.fun - self.bound <= 1e-9 * abs(self.fun) < math.inf:
            self.is_stuck = True
            return True
        has_news = rest.step()
        if rest.fun < self.fun:
            self.x, self.fun = rest.x, rest.fun
        self.bound, self.is_stuck = max(self.bound, rest.bound), rest.is_stuck
        return has_news

"""The compiled simplex method, with a warm start and a working set of rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from condgrad._kernels import simplex as kernels
from condgrad._support import clock
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array

# Up to this many rows, all are kept. Beyond, a solution on one row in `_THINNING` picks a band.
_FEW_ROWS, _THINNING = 1500, 4
# A multiplier large enough to make a side constraint hold exactly, for entries of size 1.
_FIRM = 1e5

# The operations after which the simplex method pauses: about a tenth of a second.
_PORTION = 4e8


@dataclass(frozen=True)
class Multipliers:
    """The vectors q with ``lower <= q <= upper`` and, unless `total` is NaN, that sum."""

    lower: Array
    upper: Array
    total: float = math.nan

    def best(self, values: Array) -> Array:
        """Return the q that maximises ``q @ values``."""
        if math.isnan(self.total):
            return np.where(values > 0, self.upper, self.lower)
        room, spare = self.upper - self.lower, self.total - self.lower.sum()
        chosen = self.lower.copy()
        if room[largest := values.argmax()] >= spare:
            chosen[largest] += max(spare, 0.0)
            return chosen
        count = int(min(spare / max(room.min(), 1e-300) + 2, len(values)))
        top = np.argpartition(-values, count - 1)[:count]
        top = top[np.argsort(-values[top])]
        chosen[top] += np.clip(spare - (np.cumsum(room[top]) - room[top]), 0.0, room[top])
        return chosen


@dataclass(frozen=True)
class Table:
    """A matrix that is too tall to copy: its rows by index, and its products."""

    n_rows: int
    take: Callable[[Array | slice], Array]
    times: Callable[[Array], Array]
    combine: Callable[[Array], Array]


@lru_cache(8)
def _jitter(size: int) -> Array:
    return np.random.default_rng(0).random(size) * 1e-12


class PiecewiseSimplex(Resumable):
    """Minimises ``costs @ w + max over q of q @ table @ w`` over the simplex.

    The weights must also have ``limits @ w <= 0``. A solve starts from the last one's basis, which
    must refer to the same rows and columns. A long one pauses, and the next call takes it up.
    """

    _saved = declare("columns", "rows", "weights", "n_pivots", "band")

    # Of a solve that has paused: its pivots, and its multipliers with the rows that are free.
    n_pivots = 0
    band: tuple[Array, Array] | None = None

    def __init__(self) -> None:
        self.columns, self.rows = np.zeros(1, int), np.zeros(0, int)
        self.weights: Array | None = None

    def solve(
        self, table: Table, costs: Array, allowed: Multipliers, limits: Array
    ) -> tuple[Array, Array, bool]:
        """Return the weights, the multipliers, and whether the solve has ended."""
        if table.n_rows <= _FEW_ROWS:
            everything = np.arange(table.n_rows)
            multipliers = self._solve_rows(
                table.take(slice(None)), everything, costs, allowed, limits
            )
        else:
            if self.weights is None:
                self._solve_thinned(table, costs, allowed, limits)
                assert self.weights is not None
                if table.n_rows * len(costs) > _PORTION / 20:  # show what the sample has found
                    return self.weights, allowed.best(table.times(self.weights)), False
            multipliers = self._solve_in_a_band(table, costs, allowed, limits)
        assert self.weights is not None
        return self.weights, multipliers, self.n_pivots == 0

    def keep(self, columns: Array) -> None:
        """Learn that only these sorted columns remain, the basis among them."""
        assert self.weights is not None
        self.columns, self.weights = np.searchsorted(columns, self.columns), self.weights[columns]

    def _solve_thinned(
        self, table: Table, costs: Array, allowed: Multipliers, limits: Array
    ) -> None:
        rows = np.arange(0, table.n_rows, _THINNING)
        lower, upper = _THINNING * allowed.lower[rows], _THINNING * allowed.upper[rows]
        if not (upper > lower).any():
            upper = upper + 1.0
        thin = Multipliers(lower, upper, float(np.clip(allowed.total, lower.sum(), upper.sum())))
        block = table.take(rows)
        sample = Table(len(rows), block.__getitem__, block.dot, block.T.dot)
        if not self.solve(sample, costs, thin, limits)[2]:
            self.solve(sample, costs, thin, limits)
        self.band = None
        self.rows = np.where(self.rows < 0, self.rows, self.rows * _THINNING)

    def _first_band(self, table: Table, costs: Array, allowed: Multipliers) -> tuple[Array, Array]:
        """Return the best multipliers at the last weights, and the rows near their kinks."""
        assert self.weights is not None
        values = table.times(np.pad(self.weights, (0, len(costs) - len(self.weights))))
        held = allowed.best(values)
        is_raised = held > allowed.lower
        has_level = not math.isnan(allowed.total) and is_raised.any()
        level = values[is_raised].min() if has_level else 0.0
        width = min(int(1.2 * math.sqrt(table.n_rows * (len(self.columns) + 5))), table.n_rows - 1)
        distances = np.where(allowed.upper > allowed.lower, np.abs(values - level), np.inf)
        is_free = is_raised & (held < allowed.upper)
        is_free[np.argpartition(distances, width)[:width]] = True
        is_free[self.rows[self.rows >= 0]] = True
        return held, is_free

    def _solve_in_a_band(
        self, table: Table, costs: Array, allowed: Multipliers, limits: Array
    ) -> Array:
        """Hold the rows far from their kinks at a bound, and free those that then want to move."""
        (held, is_free), self.band = self.band or self._first_band(table, costs, allowed), None
        has_level, is_movable = not math.isnan(allowed.total), allowed.upper > allowed.lower
        is_raised = held > allowed.lower
        while True:
            rows = np.flatnonzero(is_free)
            held[rows] = 0.0
            band = Multipliers(allowed.lower[rows], allowed.upper[rows], allowed.total - held.sum())
            held[rows] = self._solve_rows(
                table.take(rows), rows, costs + table.combine(held), band, limits
            )
            if self.n_pivots:
                self.band = held.copy(), is_free
                return held
            assert self.weights is not None
            values = table.times(self.weights)
            kinks = self.rows[self.rows >= 0]
            values -= values[kinks[0]] if has_level else 0.0
            regret = np.where(is_raised, -values, values) * (is_movable & ~is_free)
            wrong = np.flatnonzero(regret > 1e-12 * np.abs(values[rows]).max())
            if len(wrong) == 0:
                return held
            if len(wrong) > len(rows) // 2:  # the band was too narrow, and the solution strayed
                wrong = wrong[np.argsort(-regret[wrong])[: len(rows) // 2]]
            is_free[wrong] = True

    def _solve_rows(
        self, block: Array, rows: Array, costs: Array, allowed: Multipliers, limits: Array
    ) -> Array:
        """Solve over some rows, given with their sorted indices. Limits have negative indices."""
        scale = np.abs(block).max() or 1.0
        mass = max(-allowed.lower.min(), allowed.upper.max()) or 1.0
        block, levelled = block / scale, np.ones(len(rows))
        lower, upper = allowed.lower / mass, allowed.upper / mass
        if n_limits := len(limits):
            block = np.vstack(
                [limits / np.abs(limits).max(axis=1, keepdims=True, initial=1e-300), block]
            )
            firm = _FIRM * (np.abs(upper).sum() + np.abs(lower).sum())
            levelled, lower = np.pad(levelled, (n_limits, 0)), np.pad(lower, (n_limits, 0))
            upper = np.append(np.full(n_limits, firm), upper)
            rows = np.append(np.arange(-n_limits, 0), rows)
        has_level = not math.isnan(allowed.total)
        columns, kinks = np.zeros((2, len(costs) + 2), np.int64)
        columns[: len(self.columns)] = self.columns
        kinks[: len(self.rows)] = np.searchsorted(rows, self.rows)
        clock.poll()
        pieces = lower, upper, levelled, _jitter(len(rows)), allowed.total / mass
        weights, multipliers, n_used, n_pivots = kernels.solve(
            block, costs / (scale * mass), *pieces, columns, kinks, len(self.columns), _PORTION
        )
        # Rounding can make the method cycle, so it ends after far more pivots than it should need.
        is_cycling = self.n_pivots > 50 * (min(block.shape) + 100)
        self.n_pivots = 0 if n_pivots == 0 or is_cycling else self.n_pivots + n_pivots
        self.columns, self.rows = columns[:n_used], rows[kinks[: n_used + has_level - 1]]
        self.weights = weights / weights.sum()
        return mass * multipliers[n_limits:]

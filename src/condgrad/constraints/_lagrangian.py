"""The augmented Lagrangian of a problem's constraints, over working sets of its families."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from condgrad._kernels.constraints import add_penalty
from condgrad._points import EPSILON
from condgrad._support import clock
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Array
from condgrad.constraints._blocks import DrawnRows, IndexedRows, RowSource
from condgrad.constraints._rows import Rows
from condgrad.constraints._smoothing import SmoothPenalty

# The size of a working set past which its idle rows are let go.
_ROOMY = 1_000_000


@dataclass(frozen=True)
class Block:
    """Rows with their multipliers. For a family they are its working set, at `indices`."""

    rows: Rows
    multipliers: Array
    weights: Array
    indices: Array | None = None

    def pushed(self, x: Array, rho: float) -> tuple[Array, Array, Array]:
        """Return ``A @ x``, the next multipliers, and the allowed values they are normal to."""
        values, weights = self.rows.apply(x), rho * self.weights
        shifted = values + self.multipliers / weights
        nearest = self.rows.nearest(shifted)
        return values, weights * (shifted - nearest), nearest


@dataclass(frozen=True)
class Duals:
    """Multipliers y, such that ``<A.T @ y, v> <= support`` for every feasible v.

    `gradient` is ``A.T @ y``. `price` is what the iterate's violations are worth at y.
    `multipliers` is -y, block by block, which has the sign of a slope of the optimum.
    """

    gradient: Array
    support: float
    price: float
    multipliers: list[Array]


class Lagrangian(Resumable):
    """The terms ``rho / 2 * dist(A @ x + y / rho, K)^2``, each row with a weight.

    By default rows count as if they had unit length, and the weights of a working set fall as its
    spectral norm grows. A `penalty` supplies its own weights instead.
    """

    _saved = declare("rows_read", penalty_parameter="rho")

    def __init__(
        self, constraints: Sequence[RowSource], rho: float, penalty: SmoothPenalty | None = None
    ) -> None:
        self.constraints, self.rho, self.penalty = constraints, rho, penalty
        self.blocks = [self._block(at, np.zeros(0, int)) for at in range(len(constraints))]
        self.rows_read = 0

    def _block(self, at: int, indices: Array) -> Block:
        given = self.constraints[at]
        is_family = isinstance(given, IndexedRows)
        if isinstance(given, IndexedRows):
            rows = given.take(indices) if len(indices) else Rows(given.sample.A[:0], 0, 0)
        else:
            rows = given.sample if isinstance(given, DrawnRows) else given
        if self.penalty:
            weights = self.penalty.weights(at, rows)
        else:
            weights = 1 / (rows.squared_norms * (rows.crowding if is_family else 1.0))
        return Block(rows, np.zeros(rows.count), weights, indices if is_family else None)

    def add_to(self, gradient: Array, x: Array) -> float:
        """Add the terms' gradient at `x` to `gradient`, and return their value."""
        total = 0.0
        for block in self.blocks:
            clock.poll()
            rows = block.rows
            self.rows_read += rows.count
            if rows.data is not None and rows.is_separable:
                data, indices, indptr = rows.data.arrays
                terms = rows.lower, rows.upper, block.multipliers, block.weights
                total += add_penalty(data, indices, indptr, *terms, self.rho, x, gradient)
                continue
            pushed = block.pushed(x, self.rho)[1]
            gradient += rows.adjoint(pushed)
            total += (pushed**2 - block.multipliers**2) @ (0.5 / block.weights) / self.rho
        return total

    def duals(self, x: Array) -> Duals:
        """Return the multipliers that `update` would move to."""
        gradient, support, price = np.zeros(len(x)), 0.0, 0.0
        multipliers = []
        for block in self.blocks:
            values, pushed, nearest = block.pushed(x, self.rho)
            multipliers.append(-pushed)
            gradient += block.rows.adjoint(pushed)
            support += float(pushed @ nearest + 4 * EPSILON * np.abs(pushed) @ np.abs(nearest))
            if block.rows.project is not None and pushed.any():
                # A large rho magnifies the projection's rounding, which turns the normal.
                weight = self.rho * block.weights.max()
                support += 4 * EPSILON * weight * float(nearest @ nearest)
            price += abs(float(pushed @ (values - block.rows.nearest(values))))
        return Duals(gradient, support, price, multipliers)

    def update(self, x: Array, rate: float = 1.0) -> None:
        """Move the multipliers by a share of the method of multipliers' step."""
        for block in self.blocks:
            pushed = block.pushed(x, self.rho)[1]
            block.multipliers[:] = rate * pushed + (1 - rate) * block.multipliers

    def scan(
        self,
        x: Array,
        sizes: Array | None,
        admit: int = 0,
        known: Sequence[tuple[float, float]] = (),
    ) -> float:
        """Return the largest miss of any constraint, given the entries' `sizes`; 0 without those.

        Each family's working set takes in up to `admit` of the most violated rows outside it, and
        lets go of the idle rows that have most room to spare. `known` holds the blocks'
        own infeasibilities, if they have just been computed.
        """
        worst = 0.0
        for at, (given, block) in enumerate(zip(self.constraints, self.blocks, strict=True)):
            if block.indices is None:
                self.rows_read += block.rows.count
                if sizes is not None:
                    miss, _ = known[at] if known else block.rows.infeasibility(x, sizes)
                    worst = max(worst, miss)
                continue
            assert isinstance(given, IndexedRows)
            self.rows_read += given.count
            newcomers, miss = _most_violated(given, x, sizes, block.indices, admit)
            worst = max(worst, miss)
            if admit:
                self.blocks[at] = self._renewed(at, x, newcomers)
        return worst

    def _renewed(self, at: int, x: Array, newcomers: Array) -> Block:
        old = self.blocks[at]
        assert old.indices is not None
        values = old.rows.apply(x)
        room = np.minimum(values - old.rows.lower, old.rows.upper - values)
        room /= np.sqrt(old.rows.squared_norms)
        room[old.multipliers != 0] = -np.inf
        # Idle rows keep the iterate from wandering back, so as many stay as memory allows.
        most = max(_ROOMY - len(newcomers), int((room < 0).sum()))
        stays = np.argpartition(room, most)[:most] if most < len(room) else slice(None)
        indices = np.sort(np.concatenate([old.indices[stays], newcomers]))
        block = self._block(at, indices)
        block.multipliers[np.searchsorted(indices, old.indices[stays])] = old.multipliers[stays]
        return block

    def save_state(self) -> Saved:
        blocks = [
            {"multipliers": each.multipliers, "indices": each.indices} for each in self.blocks
        ]
        return super().save_state() | {"blocks": blocks}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        for at, block in enumerate(saved["blocks"]):
            if block["indices"] is not None:
                self.blocks[at] = self._block(at, block["indices"])
            self.blocks[at].multipliers[:] = block["multipliers"]


def _most_violated(
    family: IndexedRows, x: Array, entry_sizes: Array | None, known: Array, count: int
) -> tuple[Array, float]:
    """Return the worst rows outside the sorted `known`, and the largest miss of all."""
    indices, distances = [np.zeros(0, int)], [np.zeros(0)]
    miss = bar = 0.0

    def keep_worst() -> float:
        found, sizes = np.concatenate(indices), np.concatenate(distances)
        worst = np.argpartition(-sizes, count)[:count] if len(found) > count else slice(None)
        indices[:], distances[:] = [found[worst]], [sizes[worst]]
        return float(distances[0].min()) if len(found) > count else bar

    for found, sizes in family.violated(x):
        if len(found) and entry_sizes is not None:
            miss = max(miss, family.infeasibility(found, sizes, x, entry_sizes))
        if count:
            found, sizes = found[sizes > bar], sizes[sizes > bar]
            is_new = np.searchsorted(known, found) == np.searchsorted(known, found, "right")
            indices.append(found[is_new])
            distances.append(sizes[is_new])
            bar = keep_worst() if sum(map(len, indices)) > 2 * count else bar
    keep_worst()
    return indices[0], miss

"""Constraints as a smooth penalty that can be sampled."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from condgrad._support.types import Array
from condgrad.constraints._blocks import DrawnRows, IndexedRows, RowSource
from condgrad.constraints._rows import Rows

# Some rows, and the indices of those that are meant; None means them all.
Selection: TypeAlias = tuple[Rows, Array | None]
# A selection from each block, or None for a block that is taken whole.
RowBatch: TypeAlias = Sequence[Selection | None]


class SmoothPenalty:
    """The sum of ``balance * dist(A[i] @ x, K[i])^2 / 2`` over all rows.

    With `rescales`, rows have unit length, and each block's balance gives it curvature 1.
    Without, it is the plain mean over the rows. A stream's check batch stands for its rows.
    """

    def __init__(self, blocks: Sequence[RowSource], rescales: bool) -> None:
        self.blocks, self.rescales = blocks, rescales
        samples = [block if isinstance(block, Rows) else block.sample for block in blocks]
        self.counts = [
            block.count or rows.count for block, rows in zip(blocks, samples, strict=True)
        ]
        self.balances = [
            1 / (1 + (rows.crowding - 1) * count / rows.count) if rescales else 1 / sum(self.counts)
            for rows, count in zip(samples, self.counts, strict=True)
        ]

    def allow_for_sampling(self, size: int) -> None:
        """Shift weight away from the blocks that a batch of `size` rows estimates poorly.

        Each drawn row stands for ``count / size`` rows, which adds as much to a batch's curvature.
        """
        shares = [
            1 / (1 + balance * max(count / size - 1, 0)) if _is_separable(block) else 1.0
            for block, count, balance in zip(self.blocks, self.counts, self.balances, strict=True)
        ]
        self.balances = list(np.multiply(self.balances, shares) / max(shares))

    def weights(self, at: int, rows: Rows, chosen: Array | None = None) -> Array:
        """Return the weights of some rows of a block."""
        norms = rows.squared_norms if chosen is None else rows.squared_norms[chosen]
        return self.balances[at] / (norms if self.rescales else np.ones(len(norms)))

    def draw(self, rng: np.random.Generator, size: int) -> RowBatch:
        """Return `size` uniform rows from each block; None for a block that is taken whole."""
        batch: list[Selection | None] = []
        for block in self.blocks:
            if isinstance(block, DrawnRows):
                batch.append((block.draw(rng, size), None))
            elif block.count <= size or not _is_separable(block):
                batch.append(None)
            else:
                chosen = rng.integers(block.count, size=size)
                batch.append(
                    (block.take(chosen), None)
                    if isinstance(block, IndexedRows)
                    else (block, chosen)
                )
        return batch

    def gradient(self, x: Array, batch: RowBatch | None = None) -> tuple[Array, int]:
        """Return the gradient, or a batch's unbiased estimate of it, and the rows read."""
        total, read = np.zeros(len(x)), 0
        for at, block in enumerate(self.blocks):
            drawn = batch[at] if batch else None
            size = _size(drawn) if drawn else self.counts[at]
            parts: Iterable[Selection]
            if drawn or not isinstance(block, IndexedRows):
                parts = [drawn or _whole(block)]
            else:
                parts = ((block.take(found), None) for found, _ in block.violated(x) if len(found))
            for rows, chosen in parts:
                pushes = rows.excess(x, chosen) * self.weights(at, rows, chosen)
                total += rows.adjoint(pushes * (self.counts[at] / size), chosen)
            read += size
        return total, read

    def probe(self, rng: np.random.Generator, size: int) -> Iterator[tuple[Rows, Array, Array]]:
        """Yield for each block a sample, weights that scale it up, and the main direction."""
        for at, (block, drawn) in enumerate(zip(self.blocks, self.draw(rng, size), strict=True)):
            rows, chosen = drawn or _whole(block)
            weights = self.weights(at, rows, chosen)
            if chosen is not None:
                rows = Rows(rows.A[chosen], rows.lower[chosen], rows.upper[chosen])
            direction = (block if isinstance(block, Rows) else block.sample).main_direction
            yield rows, weights * (self.counts[at] / rows.count), direction


def _is_separable(block: RowSource) -> bool:
    return not isinstance(block, Rows) or block.is_separable


def _size(selection: Selection) -> int:
    rows, chosen = selection
    return rows.count if chosen is None else len(chosen)


def _whole(block: RowSource) -> Selection:
    if isinstance(block, IndexedRows):
        return block.take(np.arange(block.count)), None
    return block if isinstance(block, Rows) else block.sample, None

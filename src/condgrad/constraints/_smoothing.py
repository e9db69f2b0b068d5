"""Constraints as a smooth penalty that can be sampled."""

from typing import Any

import numpy as np

from condgrad._support.types import Array
from condgrad.constraints._blocks import DrawnRows, IndexedRows
from condgrad.constraints._rows import Rows


class SmoothPenalty:
    """The sum of ``balance * dist(A[i] @ x, K[i])^2 / 2`` over all rows.

    With `rescales`, rows have unit length, and each block's balance gives it curvature 1.
    Without, it is the plain mean over the rows. A stream's check batch stands for its rows.
    """

    def __init__(self, blocks: list[Any], rescales: bool) -> None:
        self.blocks, self.rescales = blocks, rescales
        samples = [block if isinstance(block, Rows) else block.sample for block in blocks]
        self.counts = [
            block.count or rows.count for block, rows in zip(blocks, samples, strict=True)
        ]
        self.balances = [
            1 / (1 + (rows.crowding - 1) * count / rows.count) if rescales else 1 / sum(self.counts)
            for rows, count in zip(samples, self.counts, strict=True)
        ]

    def weights(self, at: int, rows: Rows, chosen: Array | None = None) -> Array:
        """Return the weights of some rows of a block."""
        norms = rows.squared_norms if chosen is None else rows.squared_norms[chosen]
        return self.balances[at] / (norms if self.rescales else np.ones(len(norms)))

    def draw(self, rng: np.random.Generator, size: int) -> list[Any]:
        """Return `size` uniform rows from each block; None for a block that is taken whole."""
        batch: list[Any] = []
        for block in self.blocks:
            if isinstance(block, DrawnRows):
                batch.append((block.draw(rng, size), None))
            elif block.count <= size or not getattr(block, "is_separable", True):
                batch.append(None)
            else:
                chosen = rng.integers(block.count, size=size)
                batch.append(
                    (block.take(chosen), None)
                    if isinstance(block, IndexedRows)
                    else (block, chosen)
                )
        return batch

    def gradient(self, x: Array, batch: list[Any] | None = None) -> tuple[Array, int]:
        """Return the gradient, or a batch's unbiased estimate of it, and the rows read."""
        total, read = np.zeros(len(x)), 0
        for at, block in enumerate(self.blocks):
            drawn = batch and batch[at]
            size = (
                (drawn[0].count if drawn[1] is None else len(drawn[1]))
                if drawn
                else self.counts[at]
            )
            if drawn or not isinstance(block, IndexedRows):
                parts: Any = [drawn or (block, None)]
            else:
                parts = ((block.take(found), None) for found, _ in block.violated(x) if len(found))
            for rows, chosen in parts:
                pushes = rows.excess(x, chosen) * self.weights(at, rows, chosen)
                total += rows.adjoint(pushes * (self.counts[at] / size), chosen)
            read += size
        return total, read

"""The Cartesian product of sets."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._support import checks
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Point, Shape
from condgrad.sets._base import ConvexSet, as_array, as_set
from condgrad.sets._parametrisations import Chart, ProductChart


class Product(ConvexSet):
    """One set for each block of the variable. The LMO acts block by block.

    Parameters
    ----------
    sets : sequence of sets
    shapes : sequence of int or tuple
        The shape of each block. The blocks lie end to end in the flattened variable.

    Examples
    --------
    >>> Product([Simplex(), NuclearBall(2)], shapes=[3, (4, 5)])  # 23 entries in all
    """

    _takes_complex = False

    def __init__(self, sets: Sequence[Any], shapes: Sequence[int | Shape]) -> None:
        self.sets = tuple(map(as_set, sets))
        self.shapes = tuple(map(checks.shape, shapes))
        if not self.sets or len(self.sets) != len(self.shapes):
            raise ValueError(f"got {len(self.sets)} sets and {len(self.shapes)} shapes")
        for factor, shape in zip(self.sets, self.shapes, strict=True):
            factor.check_shape(shape)
        self._ends = np.cumsum([math.prod(shape) for shape in self.shapes])

    def check_shape(self, shape: Shape) -> None:
        if math.prod(shape) != self._ends[-1]:
            raise ValueError(
                f"the blocks have {self._ends[-1]} entries, but the variable has shape {shape}"
            )

    def split(self, x: ArrayLike) -> list[Array]:
        """Return the blocks of `x`, each in its own shape."""
        x = as_array(x)
        self.check_shape(x.shape)
        blocks = np.split(x.ravel(), self._ends[:-1])
        return [block.reshape(shape) for block, shape in zip(blocks, self.shapes, strict=True)]

    def _by_block(self, maps: Iterable[Callable[..., Point]], x: Any, *options: float) -> Array:
        pairs = zip(maps, self.split(x), strict=True)
        return _join([apply(block, *options) for apply, block in pairs], np.shape(x))

    def lmo(self, g: ArrayLike) -> Point:
        return self._by_block((factor.lmo for factor in self.sets), g)

    def _oracle(self) -> Callable[[Point], Point]:
        return _BlockOracle(self, [factor._oracle() for factor in self.sets])

    def start(self, shape: Shape) -> Point:
        pairs = zip(self.sets, self.shapes, strict=True)
        return _join([factor.start(block) for factor, block in pairs], shape)

    def violation(self, x: Array) -> float:
        pairs = zip(self.sets, self.split(x), strict=True)
        return max(factor.violation(block) for factor, block in pairs)

    def _quick_violation(self, x: Point) -> float:
        pairs = zip(self.sets, self.split(x), strict=True)
        return max(factor._quick_violation(block) for factor, block in pairs)

    def _extent(self, shape: Shape) -> Array:
        pairs = zip(self.sets, self.shapes, strict=True)
        return _join([np.full(block, factor._extent(block)) for factor, block in pairs], shape)

    def _offers(self, method: str) -> bool:
        return super()._offers(method) and (
            method == "start" or all(factor._offers(method) for factor in self.sets)
        )

    def _project(self, x: Array) -> Array:
        return self._by_block((factor._project for factor in self.sets), x)

    def _lmo_with_l1(self, g: Array, strength: float) -> Point:
        return self._by_block((factor._lmo_with_l1 for factor in self.sets), g, strength)

    def _chart(self, x: Point, gradient: Point) -> Chart:
        blocks = self.split(x)
        triples = zip(self.sets, blocks, self.split(gradient), strict=True)
        return ProductChart([factor._chart(*at) for factor, *at in triples], blocks, x)


@dataclass
class _BlockOracle(Resumable):
    _saved = declare(blocks="oracles")

    product: Product
    oracles: list[Callable[[Point], Point]]

    def __call__(self, g: Point) -> Point:
        return self.product._by_block(self.oracles, g)

    @property
    def error(self) -> float:
        return float(sum(getattr(oracle, "error", 0.0) for oracle in self.oracles))


def _join(blocks: list[Point], shape: Shape) -> Array:
    return np.concatenate([np.asarray(block, float).ravel() for block in blocks]).reshape(shape)

"""The Cartesian product of sets."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from condgrad._points.vertices import LmoAnswer, dense
from condgrad._support import checks
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import (
    BudgetBox,
    FaceOracle,
    GroupForm,
    Parametrisation,
    Parametrised,
    Projectable,
    Shrinkable,
    offers,
)
from condgrad.sets._base import (
    ConvexSet,
    as_array,
    as_set,
    extent,
    form_of,
    lmo_for_run,
    quick_violation,
)
from condgrad.sets._parametrisations import ProductParametrisation


class Product(ConvexSet):
    """The Cartesian product of sets, with one set for each block of the variable.

    Use it when parts of the variable have different constraints. The LMO calls that of each set on
    its own block, and `split` takes a solution apart.

    Parameters
    ----------
    sets : sequence of sets
        The set of each block.
    shapes : sequence of int or tuple
        The shape of each block. The blocks lie end to end in the flattened variable.

    Examples
    --------
    >>> Product([Simplex(), NuclearBall(2)], shapes=[3, (4, 5)])  # 23 entries in all
    """

    _takes_complex = False

    def __init__(self, sets: Sequence[Any], shapes: Sequence[int | Shape]) -> None:
        self.sets: tuple[Any, ...] = tuple(map(as_set, sets))
        self.shapes = tuple(map(checks.shape, shapes))
        if not self.sets or len(self.sets) != len(self.shapes):
            raise ValueError(f"got {len(self.sets)} sets and {len(self.shapes)} shapes")
        for factor, shape in zip(self.sets, self.shapes, strict=True):
            factor.check_shape(shape)
        self._ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        needs = {"project": Projectable, "lmo_with_l1": Shrinkable, "parametrise": Parametrised}
        needs |= {"lmo_in_face": FaceOracle, "longest_step": FaceOracle}
        for name, protocol in needs.items():
            if not all(offers(factor, protocol) for factor in self.sets):
                setattr(self, name, None)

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

    def _by_block(
        self, maps: Iterable[Callable[..., LmoAnswer]], x: ArrayLike, *options: float
    ) -> Array:
        pairs = zip(maps, self.split(x), strict=True)
        return _join([apply(block, *options) for apply, block in pairs], np.shape(x))

    def lmo(self, g: ArrayLike) -> Array:
        return self._by_block((factor.lmo for factor in self.sets), g)

    def warm_lmo(self) -> Callable[[Array], Array]:
        return _BlockOracle(self, [lmo_for_run(factor) for factor in self.sets])

    def start(self, shape: Shape) -> Array:
        pairs = zip(self.sets, self.shapes, strict=True)
        return _join([factor.start(block) for factor, block in pairs], shape)

    def violation(self, x: Array) -> float:
        pairs = zip(self.sets, self.split(x), strict=True)
        return float(max(factor.violation(block) for factor, block in pairs))

    def _quick_violation(self, x: Array) -> float:
        pairs = zip(self.sets, self.split(x), strict=True)
        return max(quick_violation(factor, block) for factor, block in pairs)

    def _extent(self, shape: Shape) -> Array:
        pairs = zip(self.sets, self.shapes, strict=True)
        return _join([np.full(block, extent(factor, block)) for factor, block in pairs], shape)

    def project(self, x: Array) -> Array:
        return self._by_block((factor.project for factor in self.sets), x)

    def lmo_with_l1(self, g: Array, strength: float) -> Array:
        return self._by_block((factor.lmo_with_l1 for factor in self.sets), g, strength)

    def lmo_in_face(self, g: Array, x: Array) -> Array:
        triples = zip(self.sets, self.split(g), self.split(x), strict=True)
        return _join([factor.lmo_in_face(*blocks) for factor, *blocks in triples], x.shape)

    def longest_step(self, x: Array, direction: Array) -> float:
        triples = zip(self.sets, self.split(x), self.split(direction), strict=True)
        return float(min(factor.longest_step(*blocks) for factor, *blocks in triples))

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        blocks = self.split(x)
        triples = zip(self.sets, blocks, self.split(gradient), strict=True)
        return ProductParametrisation(
            [factor.parametrise(*at) for factor, *at in triples], blocks, x
        )


def has_sparse_blocks(domain: ConvexSet) -> bool:
    """Tell whether a set is a product of boxes, simplices, l1 balls and group balls."""
    return isinstance(domain, Product) and all(
        isinstance(form_of(factor, shape), BudgetBox | GroupForm)
        for factor, shape in zip(domain.sets, domain.shapes, strict=True)
    )


@dataclass
class _BlockOracle(Resumable):
    _saved = declare(blocks="oracles")

    product: Product
    oracles: list[Callable[[Array], LmoAnswer]]

    def __call__(self, g: Array) -> Array:
        return self.product._by_block(self.oracles, g)

    @property
    def error(self) -> float:
        return float(sum(getattr(oracle, "error", 0.0) for oracle in self.oracles))


def _join(blocks: list[LmoAnswer], shape: Shape) -> Array:
    return np.concatenate(
        [dense(block).astype(float, copy=False).ravel() for block in blocks]
    ).reshape(shape)

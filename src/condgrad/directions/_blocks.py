"""Steps on one block of a product of sets."""

from typing import cast

import numpy as np

from condgrad._core import Oracle, Problem, checked_point
from condgrad._points import dense
from condgrad._support import checks, clock
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.directions._base import Direction
from condgrad.sets._base import lmo_for_run
from condgrad.sets._own import blocks_of
from condgrad.sets._product import Product
from condgrad.steps._base import Segment, StepRule


class BlockCoordinate(Direction):
    """Move one block of a `sets.Product` towards its own LMO's answer, and leave the others.

    A step calls the LMO of that block alone, and each block gets a step size of its own. Use it
    where those calls cost more than the gradient. With n blocks in random order, the paper's
    schedule is ``steps.OpenLoop(lambda t: 2 * n / (t + 2 * n))``, and a line search does as well.

    Parameters
    ----------
    order : {"random", "cyclic"}, default "random"
        Whether each step draws its block uniformly, or the blocks take turns.

    References
    ----------
    Lacoste-Julien, Jaggi, Schmidt and Pletscher (2013), "Block-Coordinate Frank-Wolfe Optimization
    for Structural SVMs".

    Beck, Pauwels and Sabach (2015), "The Cyclic Block Conditional Gradient Method for Convex
    Optimization Problems".
    """

    _saved = declare(lmos="_lmos")

    def __init__(self, *, order: str = "random") -> None:
        self.order = checks.choice("order", order, ["random", "cyclic"])

    @property
    def is_lazy(self) -> bool:
        return True

    def missing(self, problem: Problem) -> str | None:
        if not isinstance(blocks_of(problem.structure.domain), Product):
            return "a set made of blocks, as sets.Product gives it"
        return "a problem without a penalty" if problem.penalty else None

    def start(self, oracle: Oracle, x: Point) -> None:
        product = cast(Product, blocks_of(oracle.problem.structure.domain))
        self._lmos, self._shapes = list(map(lmo_for_run, product.sets)), product.shapes
        self._starts = np.cumsum([0, *map(np.prod, product.shapes)])

    def next_point(self, oracle: Oracle, x: Point, gradient: Point, rule: StepRule) -> Point:
        count = len(self._lmos)
        block = oracle.iteration % count if self.order == "cyclic" else oracle.rng.integers(count)
        entries, vertex = slice(*self._starts[block : block + 2]), cast(Array, x).flatten()
        clock.poll()
        oracle.counts["lmo_calls"] += 1
        slopes = cast(Array, gradient).ravel()[entries].reshape(self._shapes[block])
        vertex[entries] = dense(self._lmos[block](slopes)).ravel()
        checked = checked_point("the LMO", vertex.reshape(x.shape), oracle.objective)
        segment = Segment.towards(oracle, x, gradient, checked)
        return segment.end(rule.size(oracle, segment))

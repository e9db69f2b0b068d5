"""Directions that can take weight away from an atom, and so converge linearly on polytopes."""

from abc import abstractmethod
from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._points.active_set import ActiveSet
from condgrad._points.low_rank import LowRank
from condgrad._points.vertices import SparseVertex
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.directions._base import Direction
from condgrad.steps._base import Segment, StepRule


class _Reweighing(Direction):
    """A move of weight among the atoms met so far. The start is the first atom."""

    _saved = declare(atoms="_atoms")

    def missing(self, problem: Problem) -> str | None:
        return "a variable that is held as an array" if problem.structure.pattern else None

    def start(self, oracle: Oracle, x: Point) -> None:
        self._atoms = ActiveSet(cast(Array, x), oracle.penalty(x))

    @abstractmethod
    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        """Return the atom that gains weight and the one that loses it; None is the iterate."""

    def next_point(self, oracle: Oracle, x: Point, gradient: Point, rule: StepRule) -> Point:
        # The active set keeps a vertex in its structure, but a subclass's `move` expects an array.
        lmo = oracle.vertex if type(self).move is _Reweighing.move else oracle.lmo
        return self.move(oracle, x, gradient, lmo(gradient), rule)

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        atoms = self._atoms
        new = atoms.include(cast("Array | SparseVertex | LowRank", vertex), oracle.penalty(vertex))
        weights, scores = atoms.weights, atoms.scores(cast(Array, gradient))
        gaining, losing = self._ends(
            scores, new, int(np.where(weights > 0, scores, -np.inf).argmax())
        )
        change = self._mix(gaining) - self._mix(losing)
        shrinking = change < 0
        longest = float((weights[shrinking] / -change[shrinking]).min()) if shrinking.any() else 0.0
        segment = Segment(oracle, x, gradient, atoms.combine(change), longest, atoms.costs @ change)
        size = segment.within_domain(rule.size(oracle, segment))
        atoms.reweigh(weights + size * change)
        if oracle.iteration % 64 == 63 or size > 1:  # before rounding parts x from its weights
            return atoms.combine(atoms.weights)
        return segment.end(size)

    def _mix(self, position: int | None) -> Array:
        weights = self._atoms.weights
        return weights if position is None else np.eye(1, len(weights), position)[0]


class Away(_Reweighing):
    """Move towards the LMO's answer or away from the worst active atom, whichever is steeper.

    The iterate is kept as a convex combination of atoms, which are the start and the vertices met
    so far. The direction is ``vertex - x`` or ``x - worst``, where `worst` is the atom in use with
    the largest product with the gradient. Use it on a polytope, where plain steps zigzag towards
    an optimum on a face: with a line search it converges linearly if f is strongly convex.

    References
    ----------
    Lacoste-Julien and Jaggi (2015), "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        here = self._atoms.weights @ scores
        return (new, None) if here - scores[new] >= scores[worst] - here else (None, worst)


class Pairwise(_Reweighing):
    """Move weight from the worst active atom to the LMO's answer.

    The direction is ``vertex - worst``, with the atoms of `Away`, and the size is at most the worst
    atom's weight. It too converges linearly on a polytope, and is often the faster of the two.

    References
    ----------
    Lacoste-Julien and Jaggi (2015), "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        return new, worst


class BlendedPairwise(_Reweighing):
    """Move weight between two active atoms, unless a plain step is steeper.

    The direction is ``best - worst`` among the atoms in use, as `Away` keeps them, or else
    ``vertex - x``. A new vertex enters only by a plain step, so use it on a polytope when the
    answer should be a mixture of few vertices.

    References
    ----------
    Tsuji, Tanaka and Pokutta (2022), "Pairwise Conditional Gradients without Swap Steps and Sparser
    Kernel Herding".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        weights = self._atoms.weights
        best = int(np.where(weights > 0, scores, np.inf).argmin())
        is_local = scores[worst] - scores[best] >= weights @ scores - scores[new]
        return (best, worst) if is_local else (new, None)

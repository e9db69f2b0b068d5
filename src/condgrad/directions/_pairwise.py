"""Directions that can take weight away from an atom, and so converge linearly on polytopes."""

from abc import abstractmethod
from typing import cast

import numpy as np

from condgrad._core import Oracle
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._points import LowRank, SparseVertex
from condgrad._support.types import Array, Point
from condgrad.directions._base import CACHED, MayBeLazy
from condgrad.steps._base import Segment, StepRule


class _Reweighing(MayBeLazy):
    """A move of weight among the atoms met so far. The start is the first atom."""

    @abstractmethod
    def _change(self, scores: Array, new: int) -> Array:
        """Return the change of weights, given each atom's cost and the atom that may gain."""

    def next_point(self, oracle: Oracle, x: Point, gradient: Point, rule: StepRule) -> Point:
        if not self.lazy:
            # The active set keeps a vertex's structure, but a subclass's `move` expects an array.
            lmo = oracle.vertex if type(self).move is _Reweighing.move else oracle.lmo
            return self.move(oracle, x, gradient, lmo(gradient), rule)
        if (change := self._local_change(self._atoms.scores(cast(Array, gradient)))) is not None:
            return self._follow(oracle, x, gradient, change, rule)
        vertex = self._call_lmo(oracle, x, gradient)
        return 1.0 * x if vertex is None else self.move(oracle, x, gradient, vertex, rule)

    def _local_change(self, scores: Array) -> Array | None:
        """Return a change among the known atoms, if one promises enough."""
        change = self._change(scores, int(scores.argmin()))
        return change if self._gap.is_met_by(-float(scores @ change)) else None

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        atoms = self._atoms
        new = atoms.include(cast("Array | SparseVertex | LowRank", vertex), oracle.penalty(vertex))
        change = self._change(atoms.scores(cast(Array, gradient)), new)
        return self._follow(oracle, x, gradient, change, rule)

    def _follow(
        self, oracle: Oracle, x: Point, gradient: Point, change: Array, rule: StepRule
    ) -> Point:
        atoms, weights, shrinking = self._atoms, self._atoms.weights, change < 0
        longest = float((weights[shrinking] / -change[shrinking]).min()) if shrinking.any() else 0.0
        direction, penalty_slope = atoms.combine(change), float(atoms.costs @ change)
        segment = Segment(oracle, x, gradient, direction, longest, penalty_slope)
        size = segment.within_domain(self._size(oracle, segment, rule))
        atoms.reweigh(weights + size * change, CACHED if self.lazy else 0)
        if oracle.iteration % 64 == 63 or size > 1:  # before rounding parts x from its weights
            return atoms.combine(atoms.weights)
        return segment.end(size)

    def _size(self, oracle: Oracle, segment: Segment, rule: StepRule) -> float:
        return rule.size(oracle, segment)

    def _extremes(self, scores: Array) -> tuple[int, int]:
        """Return the best and the worst of the atoms in use."""
        in_use = np.flatnonzero(self._atoms.weights > 0)
        return in_use[scores[in_use].argmin()], in_use[scores[in_use].argmax()]

    def _shift(self, gaining: int | None, losing: int | None) -> Array:
        """Return the change that moves weight from one atom to another; None is the iterate."""
        weights = self._atoms.weights
        ends = (
            weights if at is None else np.eye(1, len(weights), at)[0] for at in (gaining, losing)
        )
        return np.subtract(*ends)


class Away(_Reweighing):
    """Move towards the LMO's answer or away from the worst active atom, whichever is steeper.

    The iterate is kept as a convex combination of atoms, which are the start and the vertices met
    so far. The direction is ``vertex - x`` or ``x - worst``, where `worst` is the atom in use with
    the largest product with the gradient. Use it on a polytope, where plain steps zigzag towards
    an optimum on a face: with a line search it converges linearly if f is strongly convex.

    Parameters
    ----------
    lazy : bool, default False
        Call the LMO only when no step among the known vertices promises enough; see `Plain`.

    References
    ----------
    Lacoste-Julien and Jaggi (2015), "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _change(self, scores: Array, new: int) -> Array:
        here, worst = self._atoms.weights @ scores, self._extremes(scores)[1]
        is_forward = here - scores[new] >= scores[worst] - here
        return self._shift(new, None) if is_forward else self._shift(None, worst)


class Pairwise(_Reweighing):
    """Move weight from the worst active atom to the LMO's answer.

    The direction is ``vertex - worst``, with the atoms of `Away`, and the size is at most the worst
    atom's weight. It too converges linearly on a polytope, and is often the faster of the two.

    Parameters
    ----------
    lazy : bool, default False
        Call the LMO only when no step among the known vertices promises enough; see `Plain`.

    References
    ----------
    Lacoste-Julien and Jaggi (2015), "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _change(self, scores: Array, new: int) -> Array:
        return self._shift(new, self._extremes(scores)[1])


class BlendedPairwise(_Reweighing):
    """Move weight between two active atoms, unless a plain step is steeper.

    The direction is ``best - worst`` among the atoms in use, as `Away` keeps them, or else
    ``vertex - x``. A new vertex enters only by a plain step, so use it on a polytope when the
    answer should be a mixture of few vertices.

    Parameters
    ----------
    lazy : bool, default False
        Call the LMO only when no step among the known vertices promises enough; see `Plain`.

    References
    ----------
    Tsuji, Tanaka and Pokutta (2022), "Pairwise Conditional Gradients without Swap Steps and Sparser
    Kernel Herding".
    """

    def _change(self, scores: Array, new: int) -> Array:
        best, worst = self._extremes(scores)
        is_local = scores[worst] - scores[best] >= self._atoms.weights @ scores - scores[new]
        return self._shift(best, worst) if is_local else self._shift(new, None)


class Blended(_Reweighing):
    """Take gradient steps on the weights of the atoms in use, and lazy plain steps to find more.

    While the best and the worst atom in use differ by the estimate of the gap, the weights move
    against ``c - mean(c)``, where c holds the atoms' products with the gradient. They go right to
    the edge of the simplex, which drops an atom, if that lowers the objective. Use it on a
    polytope with a costly LMO, when the answer should be a mixture of few vertices.

    References
    ----------
    Braun, Pokutta, Tu and Wright (2019), "Blended Conditional Gradients: the unconditioning of
    conditional gradients".
    """

    def __init__(self) -> None:
        super().__init__(lazy=True)

    def _local_change(self, scores: Array) -> Array | None:
        best, worst = self._extremes(scores)
        self._is_descent = scores[worst] - scores[best] >= self._gap.value and best != worst
        if not self._is_descent:
            return super()._local_change(scores)
        in_use = self._atoms.weights > 0
        change = np.where(in_use, scores[best] - scores, 0.0) / (scores[worst] - scores[best])
        return change - in_use * change[in_use].mean()

    def _change(self, scores: Array, new: int) -> Array:
        return self._shift(new, None)

    def _size(self, oracle: Oracle, segment: Segment, rule: StepRule) -> float:
        if self._is_descent:
            value = segment.value(0.0)
            change = segment.value(segment.longest) - value
            if change < 0 and not lost_in_rounding(value, change):
                return segment.longest
        return rule.size(oracle, segment)

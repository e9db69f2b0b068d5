"""Directions that can take weight away from an atom, and so converge linearly on polytopes."""

from abc import abstractmethod

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._points.active_set import ActiveSet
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
        self._atoms = ActiveSet(x, oracle.penalty(x))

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
        new = atoms.include(vertex, oracle.penalty(vertex))
        weights, scores = atoms.weights, atoms.scores(gradient)
        gaining, losing = self._ends(
            scores, new, int(np.where(weights > 0, scores, -np.inf).argmax())
        )
        change = self._mix(gaining) - self._mix(losing)
        shrinking = change < 0
        longest = float((weights[shrinking] / -change[shrinking]).min()) if shrinking.any() else 0.0
        segment = Segment(oracle, x, gradient, atoms.combine(change), longest, atoms.costs @ change)
        size = rule.size(oracle, segment)
        atoms.reweigh(weights + size * change)
        if oracle.iteration % 64 == 63 or size > 1:  # before rounding parts x from its weights
            return atoms.combine(atoms.weights)
        return segment.end(size)

    def _mix(self, position: int | None) -> Array:
        weights = self._atoms.weights
        return weights if position is None else np.eye(1, len(weights), position)[0]


class Away(_Reweighing):
    """Towards the LMO's answer or away from the worst active atom, whichever is steeper.

    References
    ----------
    Lacoste-Julien and Jaggi, "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        here = self._atoms.weights @ scores
        return (new, None) if here - scores[new] >= scores[worst] - here else (None, worst)


class Pairwise(_Reweighing):
    """Move weight from the worst active atom to the LMO's answer.

    References
    ----------
    Lacoste-Julien and Jaggi, "On the Global Linear Convergence of Frank-Wolfe Optimization
    Variants".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        return new, worst


class BlendedPairwise(_Reweighing):
    """Move weight between two active atoms, unless a plain step is steeper. It keeps few atoms.

    References
    ----------
    Tsuji, Tanaka and Pokutta, "Pairwise Conditional Gradients without Swap Steps and Sparser
    Kernel Herding".
    """

    def _ends(self, scores: Array, new: int, worst: int) -> tuple[int | None, int | None]:
        weights = self._atoms.weights
        best = int(np.where(weights > 0, scores, np.inf).argmin())
        is_local = scores[worst] - scores[best] >= weights @ scores - scores[new]
        return (best, worst) if is_local else (new, None)

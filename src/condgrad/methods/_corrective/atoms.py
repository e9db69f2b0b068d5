"""Corrective steps for any objective and any LMO, on a quasi-Newton model."""

from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.result import Status
from condgrad._linalg.lbfgs import CurvatureMemory
from condgrad._linalg.quadratic_program import StepRegion, minimise_quadratic
from condgrad._points.active_set import ActiveSet
from condgrad._points.algebra import flatten, inner
from condgrad._points.low_rank import LowRank
from condgrad._points.vertices import SparseVertex, as_point
from condgrad._support.resumable import declare
from condgrad._support.types import Array
from condgrad.methods._base import LinearisedState, search
from condgrad.steps._base import Segment

# The model's cost grows with the cube of the atoms; past this many, the lightest are merged.
_MOST_ATOMS = 600


class AtomState(LinearisedState[Array]):
    """The iterate's atoms, their inner products, and a memory of the curvature."""

    _saved = declare("atoms", "gram", "memory")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.atoms = ActiveSet(x, oracle.penalty(x))
        self.gram = np.full((1, 1), inner(x, x))
        self._forget()

    def _forget(self) -> None:
        size = len(flatten(self.x))
        self.memory = CurvatureMemory(size, min(max(10**6 // size, 5), 30))

    def step(self) -> None:
        oracle, atoms, x, gradient = self.oracle, self.atoms, self.x, self.gradient
        new = self._include(self.vertex, oracle.penalty(self.vertex))
        has_model = self.memory.n_seen > 0
        change = (
            self._model_step() if has_model else np.eye(1, len(self.gram), new)[0] - atoms.weights
        )
        segment = Segment(
            oracle, x, gradient, atoms.combine(change), 1.0, float(atoms.costs @ change)
        )
        size = search(segment)
        self.ending = Status.STALLED if size == 0 and not has_model else None
        if size == 0:
            self._forget()
        self._reweigh(atoms.weights + size * change)
        if len(self.gram) > _MOST_ATOMS:
            self._merge_lightest()
        self.move_to(cast(Array, segment.end(size)))
        self.memory.add(flatten(self.x - x), flatten(self.gradient - gradient))

    def _include(self, atom: Array | SparseVertex | LowRank, cost: float) -> int:
        position = self.atoms.include(atom, cost)
        if position == len(self.gram):
            self.gram = np.pad(self.gram, (0, 1))
            self.gram[-1] = self.gram[:, -1] = self.atoms.products(
                flatten(cast(Array, as_point(atom)))
            )
        return position

    def _reweigh(self, weights: Array) -> None:
        kept = self.atoms.reweigh(weights)
        self.gram = self.gram[np.ix_(kept, kept)]

    def _merge_lightest(self) -> None:
        atoms = self.atoms
        light = atoms.weights * (atoms.weights <= np.median(atoms.weights))
        total = light.sum()
        position = self._include(atoms.combine(light / total), atoms.costs @ light / total)
        weights = atoms.weights.copy()
        weights[: len(light)] -= light
        weights[position] += total
        self._reweigh(weights)

    def _model_step(self) -> Array:
        """Return the change of weights that minimises the model over the simplex."""
        atoms, weights = self.atoms, self.atoms.weights
        hessian = self.memory.restrict(self.gram, atoms.products(self.memory.used.T))
        # The changes sum to zero, so the model is the same with the atoms measured from x, and
        # with any constant added. Both keep it well conditioned wherever the set lies.
        at_x = hessian @ weights
        rounding = 1e-14 * np.abs(hessian).max()
        hessian += weights @ at_x - at_x - at_x[:, None]
        hessian += np.abs(hessian.diagonal()).mean() + rounding * np.eye(len(weights))
        scores = atoms.scores(self.gradient)
        region = StepRegion(-weights, np.full(len(weights), 2.0), np.ones(len(weights)), 0.0, True)
        change = minimise_quadratic(hessian, scores - weights @ scores, region, 0.0)
        if not abs(change.sum()) < 1e-3:  # rounding has left the model indefinite
            return np.zeros(len(weights))
        return change - change.sum() * (weights + change) / (1 + change.sum())

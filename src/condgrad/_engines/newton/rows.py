"""Newton steps on a polytope that is given by its rows."""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Structure
from condgrad._engines.newton.model import Newton, Settings
from condgrad._linalg.interior_point import minimise_on_polyhedron
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._support.types import Array
from condgrad.protocols import PolytopeForm, SecondOrder, offers
from condgrad.sets._polytopes import polyhedron_of


def can_wait(structure: Structure) -> bool:
    """Tell whether a set is a polytope on which a few vertices should be tried before any model.

    A quasi-Newton model must be solved some tens of times, and each solve costs several LMO calls.
    """
    if not isinstance(form := structure.form, PolytopeForm):
        return False
    return len(form.lower) > Settings.most_dense or not offers(structure.objective, SecondOrder)


def patience(structure: Structure) -> float:
    """Return the vertices that a tenfold fall of the gap may take, before a model is quicker."""
    form = structure.form
    is_affordable = isinstance(form, PolytopeForm) and len(form.lower) <= Settings.most_dense
    return Settings.patience if is_affordable else math.inf


class OnRows(Newton):
    """Each model is a quadratic program, which an interior-point method solves."""

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.set = polyhedron_of(cast(PolytopeForm, oracle.problem.structure.form))
        self.damping = 1e-3  # the barrier picks among equal optima, and a solve costs much

    def model_move(self, x: Array, gradient: Array) -> Array:
        hessian, size = self.hessian(np.arange(len(x)), formed=True), len(x)
        if isinstance(hessian, HessianOperator):
            hessian = np.array([hessian.product(unit) for unit in np.eye(len(hessian.diagonal))])
        if len(hessian) > size:  # minimise over the intercepts
            mixed = hessian[size:, :size]
            solved = np.linalg.lstsq(hessian[size:, size:], mixed)[0]
            hessian = hessian[:size, :size] - mixed.T @ solved
        return minimise_on_polyhedron(self.set, hessian, gradient, x) - x

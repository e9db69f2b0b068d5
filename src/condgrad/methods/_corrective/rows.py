"""Newton steps on a polytope that is given by its rows."""

from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._linalg.interior_point import minimise_on_polyhedron
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._support.types import Array
from condgrad.methods._corrective.newton import NewtonState
from condgrad.protocols import PolytopeForm, SecondOrder, offers
from condgrad.sets._polytopes import polyhedron_of


def is_small_polytope(problem: Problem) -> bool:
    """Tell whether a dense model over all the variables of a polytope is affordable."""
    form = problem.structure.form
    # Quasi-Newton steps are many, so each must be cheaper.
    most = 2000 if offers(problem.structure.objective, SecondOrder) else 600
    return isinstance(form, PolytopeForm) and len(form.lower) <= most


class RowState(NewtonState):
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
            hessian = (
                hessian[:size, :size] - mixed.T @ np.linalg.lstsq(hessian[size:, size:], mixed)[0]
            )
        return minimise_on_polyhedron(self.set, hessian, gradient, x) - x

"""Newton steps on a polytope that is given by its rows."""

from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.structure import Structure
from condgrad._engines.newton.model import Newton, Settings
from condgrad._linalg.interior_point import minimise_on_polyhedron
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._support.types import Array
from condgrad.protocols import PolytopeForm, SecondOrder, offers
from condgrad.sets._polytopes import polyhedron_of


def is_too_large(structure: Structure) -> bool:
    """Tell whether a set is a polytope, with too many variables for a dense model over them all."""
    is_exact = offers(structure.objective, SecondOrder)
    most = Settings.most_dense if is_exact else Settings.most_dense_by_secants
    return isinstance(structure.form, PolytopeForm) and len(structure.form.lower) > most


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
            hessian = (
                hessian[:size, :size] - mixed.T @ np.linalg.lstsq(hessian[size:, size:], mixed)[0]
            )
        return minimise_on_polyhedron(self.set, hessian, gradient, x) - x

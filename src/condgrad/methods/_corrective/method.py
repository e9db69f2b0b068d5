"""Corrective Frank-Wolfe: after each LMO call, re-optimise over everything met so far."""

from typing import cast

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.types import Array, Point
from condgrad.methods._base import LinearisedState, Method
from condgrad.methods._corrective.atoms import AtomState
from condgrad.methods._corrective.coordinates import CoordinateState, works_by_coordinates


class Corrective(Method):
    """Add the best atoms, minimise a quadratic model over all active ones, and search the line.

    An atom is a point of the set, and the iterate is a convex combination of the active ones. Use
    this method for an accurate answer to a smooth problem whose full gradient is affordable.

    With a built-in objective on an l1 ball, a simplex or a box, the atoms are coordinates, many
    join at each pass, and the model is Newton's. Otherwise the model is a limited-memory BFGS
    estimate, so that any objective and any LMO will do.

    References
    ----------
    Holloway (1974), "An extension of the Frank and Wolfe method of feasible directions".

    Liu, Cevher and Tran-Dinh (2022), "A Newton Frank-Wolfe Method for Constrained Self-Concordant
    Minimization".
    """

    name = "corrective"
    max_idle_checks = 50
    is_accurate = True

    def missing(self, problem: Problem) -> str | None:
        return (
            "a variable that is held as an array"
            if problem.structure.pattern
            else super().missing(problem)
        )

    def init(self, oracle: Oracle, x: Point) -> LinearisedState[Array]:
        kind = CoordinateState if works_by_coordinates(oracle.problem) else AtomState
        return kind(oracle, cast(Array, x))

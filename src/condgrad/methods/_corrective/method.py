"""Corrective Frank-Wolfe: after each LMO call, re-optimise over everything met so far."""

from typing import cast

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.types import Array, Point
from condgrad.methods._base import LinearisedState, Method
from condgrad.methods._corrective.atoms import AtomState
from condgrad.methods._corrective.coordinates import CoordinateState
from condgrad.methods._corrective.groups import GroupState
from condgrad.methods._corrective.newton import NewtonState
from condgrad.methods._corrective.projected import ProjectedState, suits_projections
from condgrad.methods._corrective.rows import RowState, is_small_polytope
from condgrad.penalties import strengths_of
from condgrad.protocols import BudgetBox, GroupForm


class Corrective(Method):
    """Add the best atoms, minimise a quadratic model over all active ones, and search the line.

    An atom is a point of the set, and the iterate is a convex combination of the active ones. Use
    this method for an accurate answer to a smooth problem whose full gradient is affordable.

    On an l1 ball, a simplex, a box or a group ball the atoms are coordinates or groups, and many
    join at each pass. A small `sets.Polytope` is taken whole. The model is then Newton's if the
    objective has a Hessian, and a quasi-Newton estimate otherwise. On any other set the atoms are
    the LMO's answers, and the model is measured along each, so that any LMO will do.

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
        general = ProjectedState if suits_projections(oracle.problem) else AtomState
        return (newton_state(oracle.problem) or general)(oracle, cast(Array, x))


def newton_state(problem: Problem) -> type[NewtonState] | None:
    """Return the state that can minimise a quadratic model over this set and penalty, if any."""
    form, strengths = problem.structure.form, strengths_of(problem.structure.penalty)
    if problem.objective.dtype is complex or strengths is None:
        return None
    if isinstance(form, BudgetBox):
        return CoordinateState
    if strengths[0] > 0:
        return None
    if is_small_polytope(problem):
        return RowState
    return GroupState if isinstance(form, GroupForm) else None

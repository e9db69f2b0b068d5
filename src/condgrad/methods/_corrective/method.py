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
from condgrad.methods._corrective.rows import MOST_VARIABLES, RowState
from condgrad.penalties import strengths_of
from condgrad.protocols import BudgetBox, GroupForm, PolytopeForm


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
        return (newton_state(oracle.problem) or AtomState)(oracle, cast(Array, x))


def newton_state(problem: Problem) -> type[NewtonState] | None:
    """Return the state that can minimise a quadratic model over this set and penalty, if any."""
    form, strengths = problem.structure.form, strengths_of(problem.penalty)
    if problem.objective.dtype is complex or strengths is None:
        return None
    if isinstance(form, BudgetBox):
        return CoordinateState
    if strengths[0] > 0:
        return None
    if isinstance(form, PolytopeForm) and len(form.lower) <= MOST_VARIABLES:
        return RowState
    return GroupState if isinstance(form, GroupForm) else None

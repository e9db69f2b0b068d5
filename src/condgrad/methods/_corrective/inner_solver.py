"""The solver of the smooth subproblems of the methods of multipliers."""

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.types import Array, Point
from condgrad.methods._base import LinearisedState
from condgrad.methods._corrective.method import Corrective, newton_state
from condgrad.methods._corrective.refined import Refined, RefinedState
from condgrad.sets._product import has_sparse_blocks


def prefers_refined(problem: Problem) -> bool:
    """Tell whether `refined` is the quicker of the two exact methods for a smooth problem."""
    if has_sparse_blocks(problem.structure.domain):  # whose zeros a smooth map would only tend to
        return False
    return newton_state(problem) is None and Refined().missing(problem) is None


def inner_solver(oracle: Oracle, x: Point) -> RefinedState | LinearisedState[Array]:
    """Return a state that can `resume` after its objective has changed."""
    if prefers_refined(oracle.problem):
        return RefinedState(oracle, x)
    return Corrective().init(oracle, x)

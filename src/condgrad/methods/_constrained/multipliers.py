"""The method that "auto" takes under constraints."""

import math

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.types import Point
from condgrad.methods._base import ConstrainedMethod, State
from condgrad.methods._constrained.rounds import NestedState
from condgrad.methods._constrained.semidefinite import FactorState


class Multipliers(ConstrainedMethod):
    """The method of multipliers, with Frank-Wolfe steps and local refinement inside.

    A semidefinite program is refined on a thin factor of its variable, whose rank grows as the
    LMO finds new directions. Families of constraints enter through a working set of the violated
    ones. The run stops on the dual bound of its multipliers.

    References
    ----------
    Burer and Monteiro (2003), "A nonlinear programming algorithm for solving semidefinite programs
    via low-rank factorization".
    Journee, Bach, Absil and Sepulchre (2010), "Low-rank optimization on the cone of positive
    semidefinite matrices".
    """

    name = "multipliers"
    max_idle_checks = 60
    is_accurate = True

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 100_000, None

    def next_check(self, state: State) -> tuple[float, float]:
        return math.inf, math.inf  # the state asks for one at the end of each round

    def init(self, oracle: Oracle, x: Point) -> State:
        structure = oracle.problem.structure
        is_factored = structure.is_semidefinite and not structure.layout.is_complex
        return (FactorState if is_factored else NestedState)(oracle, x)

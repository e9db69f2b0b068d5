"""The statement of a problem: an objective, a set, and any penalty and constraints."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from condgrad._core.structure import Structure, structure_of
from condgrad._points import LowRank
from condgrad._support.own import unwrapped
from condgrad._support.types import Array
from condgrad.constraints._kinds import Constraint
from condgrad.objectives._base import Objective
from condgrad.penalties import Penalty
from condgrad.sets._base import ConvexSet, as_set


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """The problem of minimising ``objective(x) + penalty(x)`` over the x in `domain`.

    Make one to pass to `solve`, `Solver` or `compare`. It checks at once that its parts fit each
    other. It can serve any number of runs, each of which takes the parts as they are when it
    begins. The set is reached through its linear minimisation oracle (LMO), which returns the v in
    it with the least ``<g, v>``. An objective that is stated as a maximum, such as a submodular
    one, is maximised.

    Parameters
    ----------
    objective : Objective
        One of `condgrad.objectives`; wrap a function of your own in `objectives.Function`.
    domain : set
        One of `condgrad.sets`, or any object with an ``lmo`` method.
    penalty : Penalty, optional
        A convex term that the LMO handles.
    constraints : constraint or sequence of constraints, optional
        Further linear constraints, from `condgrad.constraints`.
    """

    objective: Objective
    domain: ConvexSet
    penalty: Penalty | None
    constraints: tuple[Constraint, ...]

    def __init__(
        self,
        objective: Objective,
        domain: Any,
        *,
        penalty: Penalty | None = None,
        constraints: Constraint | Sequence[Constraint] | None = None,
    ) -> None:
        listed = constraints if isinstance(constraints, Sequence) else [constraints]
        given, domain = tuple(each for each in listed if each is not None), as_set(domain)
        if not isinstance(objective, Objective):
            raise TypeError(
                f"objective must come from condgrad.objectives, got {objective!r}; "
                "wrap a function of your own in objectives.Function"
            )
        if not (penalty is None or isinstance(penalty, Penalty)):
            raise TypeError(f"penalty must come from condgrad.penalties, got {penalty!r}")
        for each in given:
            if not isinstance(each, Constraint):
                raise TypeError(f"constraints must come from condgrad.constraints, got {each!r}")
        vars(self).update(objective=objective, domain=domain, constraints=given)
        self._adopt(structure_of(objective, domain, penalty, given))

    def _adopt(self, structure: Structure) -> None:
        vars(self).update(penalty=unwrapped(structure.penalty), structure=structure)

    @cached_property  # which `_adopt` fills in
    def structure(self) -> Structure:
        """What kind of problem this is, for a method that must decide whether it applies.

        Its flags are ``is_composite``, ``is_submodular``, ``is_endless`` (the samples or the
        constraints have no end) and ``is_estimated`` (no exact value and gradient exist).
        """
        return structure_of(self.objective, self.domain, self.penalty, self.constraints)

    def _caveat(self, x: Array | LowRank, is_infeasible: bool = False) -> str | None:
        return None


def renewed(problem: Problem, structure: Structure | None = None) -> Problem:
    """Return a problem as its parts are now, since their attributes may have been assigned to."""
    if structure is None and problem.structure.is_current:
        return problem
    other = copy.copy(problem)
    other._adopt(structure or structure_of(*problem.structure.given))
    return other


def caveat(problem: Problem, x: Array | LowRank, is_infeasible: bool = False) -> str | None:
    """Return what a user must know before trusting the answer `x`, if anything."""
    return problem._caveat(x, is_infeasible)

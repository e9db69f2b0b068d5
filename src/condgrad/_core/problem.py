"""What is asked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from condgrad import objectives, sets
from condgrad._points.algebra import norm
from condgrad._points.layout import Layout, UpperLayout, flat_indices
from condgrad._points.structured import Pattern
from condgrad._support.types import Array
from condgrad.constraints._kinds import Constraint, Linear
from condgrad.objectives._base import Objective
from condgrad.objectives._submodular import Utility
from condgrad.penalties import Penalty
from condgrad.sets._base import ConvexSet, as_set
from condgrad.sets._iterative import LARGEST_DIRECT

# The most entries of a variable that is held as an array.
MOST_ENTRIES = 400_000_000


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """The problem of minimising ``objective(x) + penalty(x)`` over the x in `domain`.

    Parameters
    ----------
    objective : Objective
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

    # How the variable's entries are held, and the constraints over those entries.
    _layout: Layout = field(repr=False)
    _blocks: list[Any] = field(repr=False)

    def __init__(
        self,
        objective: Objective,
        domain: Any,
        *,
        penalty: Penalty | None = None,
        constraints: Constraint | Sequence[Constraint] | None = None,
    ) -> None:
        listed = constraints if isinstance(constraints, Sequence) else [constraints]
        given = tuple(each for each in listed if each is not None)
        vars(self).update(
            objective=objective, domain=as_set(domain), penalty=penalty, constraints=given
        )
        if isinstance(objective, objectives.Composite) and objective._penalty:
            if penalty is not None:
                raise ValueError("give a penalty to the problem or to the outer function, not both")
            vars(self)["penalty"] = objective._lifted_penalty(self.domain)
        self._check_parts()
        layout = self._choose_layout()
        vars(self).update(_layout=layout, _blocks=[each._laid_out(layout) for each in given])

    def _check_parts(self) -> None:
        objective, domain, penalty = self.objective, self.domain, self.penalty
        if not isinstance(objective, Objective):
            raise TypeError(
                f"objective must come from condgrad.objectives, got {objective!r}; "
                "wrap a function of your own in objectives.Function"
            )
        domain.check_shape(objective.shape)
        if objective.dtype is complex and (self.constraints or not domain._takes_complex):
            culprit = "a constraint" if self.constraints else domain
            raise ValueError(f"{culprit} holds real points only, but the variable is complex")
        if penalty is not None:
            if not isinstance(penalty, Penalty):
                raise TypeError(f"penalty must come from condgrad.penalties, got {penalty!r}")
            penalty._check(domain)
        for each in self.constraints:
            if not isinstance(each, Constraint):
                raise TypeError(f"constraints must come from condgrad.constraints, got {each!r}")
        if objective._is_submodular and (penalty or self.constraints):
            raise ValueError("a submodular objective takes neither a penalty nor constraints")
        if isinstance(objective, Utility) and not isinstance(domain, sets.Matroid):
            raise ValueError(
                f"a set function needs a matroid, such as UniformMatroid(k), not {domain}"
            )
        if self.constraints and not objective._is_smooth:
            raise ValueError(
                "constraints need a smooth objective; use a Polytope or an ExactPenalty"
            )
        if objective._pattern and (
            penalty or self.constraints or type(domain) is not sets.NuclearBall
        ):
            raise ValueError("a completion objective works on a NuclearBall, with nothing added")

    def _choose_layout(self) -> Layout:
        objective, shape = self.objective, self.objective.shape
        if (
            type(objective) is objectives.Linear
            and type(self.domain) is sets.Spectrahedron
            and self.penalty is None
            and shape[0] > LARGEST_DIRECT
            and sparse.issparse(objective._slope)
            and all(type(c) is Linear and sparse.issparse(c._rows.A) for c in self.constraints)
        ):
            touched = [flat_indices(objective._slope)]
            touched += [each._rows.A.indices for each in self.constraints if type(each) is Linear]
            if sum(map(len, touched)) < shape[0] ** 2 / 5:
                return UpperLayout(shape[0], touched)
        if math.prod(shape) > MOST_ENTRIES and not objective._pattern:
            raise ValueError(
                f"a dense variable of shape {shape} is beyond the limit of {MOST_ENTRIES:,} entries"
            )
        return Layout(shape)

    @property
    def _pattern(self) -> Pattern | None:
        """The entries that matter, if the variable is held in factors."""
        return self.objective._pattern or self._layout.pattern

    @property
    def _is_endless(self) -> bool:
        """Whether the samples or the constraints have no end."""
        return self.objective.n_samples is None or any(c.count is None for c in self.constraints)

    @property
    def _calls_user(self) -> bool:
        """Whether the objective is the user's own code."""
        parts = (getattr(self.objective, name, self.objective) for name in ("inner", "_wrapped"))
        return any(
            hasattr(part, "_fun") or not type(part).__module__.startswith("condgrad.")
            for part in parts
        )

    @property
    def _has_long_operations(self) -> bool:
        """Whether one call of NumPy or LAPACK on the variable can outlast a time limit's grace."""
        is_built_in = type(self.domain).__module__ != ConvexSet.__module__ and not self._calls_user
        is_built_in &= type(self.domain).__module__.startswith("condgrad.")
        return is_built_in and not self._pattern and math.prod(self.objective.shape) >= 500_000

    @property
    def _is_estimated(self) -> bool:
        return self._is_endless or not self.objective._has_gradient

    @property
    def _default_tol(self) -> float:
        return 1e-3 if self.constraints else 1e-4 if self._pattern else 1e-6

    def _objective_for_run(self, rng: np.random.Generator) -> Objective:
        if isinstance(self.objective, objectives.Linear):
            return self.objective._laid_out(self._layout)
        if isinstance(self.objective, objectives.Composite):
            return self.objective._on(self.domain, rng)
        return self.objective._for_run(rng)

    def _sizes(self, x: Any) -> Array:
        """Return a size for each entry of an iterate, by which constraints' terms are measured.

        An entry that vanishes at the optimum needs a floor, and gets a small share of a typical
        entry or of its own range. In a semidefinite matrix the diagonal sets the sizes.
        """
        layout, shape = self._layout, self.objective.shape
        entries, extent = layout.entries(x), self.domain._extent(shape)
        if isinstance(self.domain, sets.Spectrahedron):
            diagonal = np.abs(entries[layout.diagonal()])
            return layout.outer(np.sqrt(diagonal + 1e-2 * diagonal.mean() + 1e-9 * extent))
        extent = np.broadcast_to(extent, shape).reshape(-1)
        typical = norm(x) / math.sqrt(len(entries))
        floor = np.where(extent > 0, np.clip(typical, 1e-7 * extent, extent), typical)
        return np.abs(entries) + 1e-2 * floor

    def _caveat(self, x: Any, is_infeasible: bool = False) -> str | None:
        """Return what a user must know before trusting the answer `x`, if anything."""
        return None

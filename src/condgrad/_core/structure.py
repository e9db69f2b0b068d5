"""What follows from a problem's parts: its kind, and how its variable is held."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from condgrad._models.regression import regression_of
from condgrad._points.algebra import EPSILON, norm
from condgrad._points.layout import ComplexLayout, Layout, UpperLayout, flat_indices
from condgrad._points.structured import Pattern, Structured
from condgrad._support.types import Array, Point, SparseMatrix
from condgrad.constraints._blocks import DrawnRows
from condgrad.constraints._kinds import (
    Constraint,
    is_complex,
    laid_out,
    multipliers_of,
    touched_entries,
)
from condgrad.inner._user import OwnMap
from condgrad.objectives._base import Factored, Objective, Restricted, for_run
from condgrad.objectives._composite import Composite, Composition, split
from condgrad.objectives._linear_function import LaidOut
from condgrad.objectives._precision import epsilon_of
from condgrad.objectives._submodular import Negated, SetFunction, Submodular, calls_user
from condgrad.objectives._utilities import Utility
from condgrad.outer import Regularised
from condgrad.penalties import Penalty, strengths_of
from condgrad.protocols import (
    LinearFunction,
    NuclearForm,
    Sampled,
    SemidefiniteForm,
    StandardForm,
    Streamed,
    offers,
)
from condgrad.sets._base import ConvexSet, extent, form_of, takes_complex
from condgrad.sets._iterative import LARGEST_DIRECT
from condgrad.sets._matroids import Matroid

# The most entries of a variable that is held as an array.
MOST_ENTRIES = 400_000_000


class Structure:
    """The facts about a problem that methods decide by. Making it checks that the parts fit.

    Attributes
    ----------
    objective : Objective
        What the solvers see; for a composite, its `Composition`.
    layout : Layout
        How the variable's entries are held.
    pattern : Pattern or None
        The entries that matter, if the variable is held in factors.
    blocks : list
        The constraints over the layout's entries.
    """

    def __init__(
        self,
        objective: Objective,
        domain: ConvexSet,
        penalty: Penalty | None,
        constraints: tuple[Constraint, ...],
    ) -> None:
        self.objective, self.domain, self.penalty = objective, domain, penalty
        self.constraints = constraints
        self.pattern: Pattern | None = None
        self.is_composite = isinstance(objective, Composite)
        self.is_set_function = isinstance(objective, SetFunction | Utility)
        self.is_submodular = self.is_set_function or isinstance(objective, Submodular)
        self.is_endless = objective.n_samples is None or any(c.count is None for c in constraints)
        self.is_estimated = self.is_endless or not objective.has_gradient
        self.calls_user = calls_user(objective)
        if isinstance(objective, Composite):
            if penalty is not None and isinstance(objective.outer, Regularised):
                raise ValueError("give a penalty to the problem or to the outer function, not both")
            composition, lifted = split(objective, domain)
            self.objective, self.penalty = composition, penalty or lifted
            self.pattern = composition.inner.pattern
            self.calls_user |= isinstance(composition.inner, OwnMap)
        elif self.is_linear and any(map(is_complex, constraints)):
            self.objective = copy.copy(objective)  # real costs do not make the variable real
            self.objective.dtype = complex
        elif offers(objective, Factored):
            self.pattern = objective.entries_that_matter()
        self.may_be_infinite = not (self.is_submodular or self.is_composite) and (
            self.calls_user or offers(objective, Restricted)
        )
        self._check(constraints)
        self.layout = self._choose_layout(constraints)
        self.pattern = self.pattern or self.layout.pattern
        self.blocks = [
            laid_out(each, self.layout, isinstance(self.form, SemidefiniteForm))
            for each in constraints
        ]
        self.n_rows = sum(
            each.sample.count if isinstance(each, DrawnRows) else each.count for each in self.blocks
        )

    def _check(self, constraints: tuple[Constraint, ...]) -> None:
        objective, domain, penalty = self.objective, self.domain, self.penalty
        domain.check_shape(objective.shape)
        if objective.dtype is complex and not takes_complex(domain):
            raise ValueError(f"{domain} holds real points only, but the variable is complex")
        if penalty and not penalty.works_on(domain):
            raise ValueError(
                f"{penalty} has no closed-form oracle on {domain}; "
                "give your own as penalties.Penalty(fun, lmo)"
            )
        if self.is_submodular and (penalty or constraints):
            raise ValueError("a submodular objective takes neither a penalty nor constraints")
        if self.is_set_function and not isinstance(domain, Matroid):
            raise ValueError(
                f"a set function needs a matroid, such as UniformMatroid(k), not {domain}"
            )
        if constraints and self.is_composite:
            raise ValueError(
                "constraints need a smooth objective; use a Polytope or an ExactPenalty"
            )
        if self.pattern and (penalty or constraints or not isinstance(self.form, NuclearForm)):
            raise ValueError("a completion objective works on a NuclearBall, with nothing added")

    def _choose_layout(self, constraints: tuple[Constraint, ...]) -> Layout:
        objective, shape = self.objective, self.objective.shape
        if constraints and objective.dtype is complex:
            return ComplexLayout(shape)
        if self.is_semidefinite and offers(objective, LinearFunction) and shape[0] > LARGEST_DIRECT:
            cost = objective.linear_coefficients()
            touched = [flat_indices(cast(SparseMatrix, cost)) if sparse.issparse(cost) else None]
            touched += map(touched_entries, constraints)
            known = [each for each in touched if each is not None]
            if len(known) == len(touched) and sum(map(len, known)) < shape[0] ** 2 / 5:
                return UpperLayout(shape[0], known)
        if math.prod(shape) > MOST_ENTRIES and not self.pattern:
            raise ValueError(
                f"a dense variable of shape {shape} is beyond the limit of {MOST_ENTRIES:,} entries"
            )
        return Layout(shape)

    @cached_property
    def form(self) -> StandardForm | None:
        """The set's standard form, if it has one."""
        return form_of(self.domain, self.objective.shape)

    @property
    def is_linear(self) -> bool:
        """Whether the objective is a linear function."""
        return offers(self.objective, LinearFunction, like="value")

    @property
    def is_semidefinite(self) -> bool:
        """Whether this is a linear function over positive semidefinite matrices."""
        return self.is_linear and self.penalty is None and isinstance(self.form, SemidefiniteForm)

    @property
    def is_bounded(self) -> bool:
        """Whether the set has an LMO, as all do but the cone of a program with no trace bound."""
        return not (isinstance(self.form, SemidefiniteForm) and self.form.trace == math.inf)

    @property
    def is_nonnegative(self) -> bool:
        """Whether the objective and its penalty are known never to be negative."""
        objective = self.objective
        if strengths_of(self.penalty) is None:
            return False
        if isinstance(objective, Composition):
            return objective.is_nonnegative
        return (model := regression_of(objective)) is not None and model.is_nonnegative

    @property
    def is_sampled(self) -> bool:
        """Whether batches of the objective's samples can be drawn."""
        objective = self.objective
        is_drawn = objective.n_samples is not None or offers(objective, Streamed)
        return is_drawn and offers(objective, Sampled)

    @property
    def has_long_operations(self) -> bool:
        """Whether one call of NumPy or LAPACK on the variable can outlast a time limit's grace."""
        home = type(self.domain).__module__
        is_built_in = home.startswith("condgrad.") and home != ConvexSet.__module__
        is_large = not self.pattern and math.prod(self.objective.shape) >= 500_000
        return is_large and is_built_in and not self.calls_user

    @property
    def epsilon(self) -> float:
        """The machine epsilon in which the objective is computed."""
        return epsilon_of(self.objective)

    @property
    def default_tol(self) -> float:
        """The tolerance of a run that is given none."""
        if self.blocks or (self.pattern and self.is_composite):
            return 1e-3
        return 1e-4 if self.pattern or self.epsilon > EPSILON else 1e-6

    def objective_for_run(self, rng: np.random.Generator) -> Objective:
        """Return the function that one run minimises."""
        objective, maximised = self.objective, self.objective.maximised
        if offers(objective, LinearFunction) and (self.is_linear or maximised):
            linear = LaidOut(objective.linear_coefficients(), self.layout, maximised)
            linear.dtype = self.objective.dtype
            return linear
        own = for_run(self.objective, rng)
        return Negated(own) if self.is_submodular else own

    def compressed(self, x: Point) -> Point:
        """Return an iterate in fewer terms, if it is held in factors."""
        if not self.pattern:
            return x
        return cast(Structured, x).compressed(self.layout.pattern is not None)

    def multipliers(self, by_block: Sequence[Array]) -> tuple[Array | None, ...]:
        """Return the multipliers of the blocks as those of the constraints that were given."""
        return tuple(map(multipliers_of, self.constraints, self.blocks, by_block))

    def sizes(self, x: Point) -> Array:
        """Return a size for each entry of an iterate, by which constraints' terms are measured.

        An entry that vanishes at the optimum needs a floor, and gets a small share of a typical
        entry or of its own range. In a semidefinite matrix the diagonal sets the sizes.
        """
        layout, entries = self.layout, self.layout.entries(x)
        if isinstance(self.form, SemidefiniteForm):
            diagonal = np.abs(entries[layout.diagonal()])
            least = 1e-9 * self.form.trace if self.is_bounded else 0.0
            return layout.outer(np.sqrt(diagonal + 1e-2 * diagonal.mean() + least))
        ranges = np.broadcast_to(extent(self.domain, layout.shape), layout.shape).reshape(-1)
        ranges = ranges.repeat(2) if layout.is_complex else ranges
        typical = norm(x) / math.sqrt(len(entries))
        floor = np.where(ranges > 0, np.clip(typical, 1e-7 * ranges, ranges), typical)
        return np.abs(entries) + 1e-2 * floor

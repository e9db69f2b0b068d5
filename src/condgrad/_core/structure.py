"""What follows from a problem's parts: its kind, and how its variable is held."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy import sparse

from condgrad._core.parts import calls_user, has_built_in_base, has_code, parts_of
from condgrad._core.sizes import Sizes
from condgrad._core.trials import Trials
from condgrad._points import EPSILON, Pattern, Structured
from condgrad._points.layout import ComplexLayout, Layout, UpperLayout, flat_indices
from condgrad._regression.regression import DEFINING, regression_of
from condgrad._support.own import check_settings, overrides, settings_of
from condgrad._support.types import Array, Point, Shape, SparseMatrix
from condgrad.constraints._blocks import DrawnRows
from condgrad.constraints._kinds import (
    Constraint,
    is_complex,
    laid_out,
    multipliers_of,
    touched_entries,
)
from condgrad.inner._base import map_of, sources_of
from condgrad.objectives._base import Factored, Objective, Patterned, epsilon_of, for_run
from condgrad.objectives._composite import Composite, Composition, split
from condgrad.objectives._linear_function import LaidOut
from condgrad.objectives._own import Negated, OwnObjective, seen_objective
from condgrad.objectives._submodular import SetFunction, Submodular, within
from condgrad.objectives._utilities import Utility
from condgrad.outer import Outer, Regularised
from condgrad.penalties import Penalty, seen_penalty, strengths_of
from condgrad.protocols import (
    LinearFunction,
    NuclearForm,
    Sampled,
    SemidefiniteForm,
    StandardForm,
    Streamed,
    offers,
)
from condgrad.sets._base import ConvexSet, form_of, takes_complex
from condgrad.sets._iterative import LARGEST_DIRECT
from condgrad.sets._matroids import Matroid
from condgrad.sets._own import seen_matroid, seen_set

# The most entries of a variable that is held as an array.
MOST_ENTRIES = 400_000_000


class Structure:
    """The facts about a problem that methods decide by. Making it checks that the parts fit.

    The solvers reach the parts through it alone. A part that a user wrote is held as a view, which
    calls it on copies and hides any shortcut that was inherited from above an override. Those are
    kept if the parts are `trusted`, which is for a problem that nothing could solve without them.

    Attributes
    ----------
    objective : Objective
        What the solvers see; for a composite, its `Composition`.
    domain, penalty
        Likewise.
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
        is_trusted: bool = False,
    ) -> None:
        self.given, self.is_trusted = (objective, domain, penalty, constraints), is_trusted
        self.constraints, self.parts = constraints, parts_of(objective, domain, penalty)
        for part in (*self.parts, *constraints):
            check_settings(part)
        self._settings = list(map(settings_of, self.parts))
        self.is_composite = isinstance(objective, Composite)
        self.is_set_function = isinstance(objective, SetFunction | Utility)
        self.is_submodular = self.is_set_function or isinstance(objective, Submodular)
        self.pattern = _pattern_of(objective)
        self._see_parts(objective, domain, penalty)
        self.is_endless = objective.n_samples is None or any(c.count is None for c in constraints)
        self.is_estimated = self.is_endless or not objective.has_gradient
        self.calls_user = any(map(calls_user, self.parts))
        self.may_be_infinite = not (self.is_submodular or self.is_composite) and (
            calls_user(objective) or objective._has_a_domain
        )
        self._check(constraints)
        self._try_inherited(objective)
        self.layout = self._choose_layout(constraints)
        self.pattern = self.pattern or self.layout.pattern
        is_symmetric = bool(constraints) and isinstance(self.form, SemidefiniteForm)
        self.blocks = [laid_out(each, self.layout, is_symmetric) for each in constraints]
        held = (each.sample if isinstance(each, DrawnRows) else each for each in self.blocks)
        self.n_rows = sum(each.count for each in held)
        plain = () if self.has_code else (*self.parts, *constraints)
        self._attributes = [(each, dict(vars(each))) for each in plain]

    def _see_parts(self, objective: Objective, domain: ConvexSet, penalty: Penalty | None) -> None:
        see = partial(seen_penalty, domain=domain, is_trusted=self.is_trusted)
        self.penalty = penalty and see(penalty)
        if self.is_set_function and isinstance(domain, Matroid):
            self.objective = objective
            self.domain = cast(ConvexSet, seen_matroid(domain, *objective.shape))
            return
        self.domain = seen_set(domain, _shape_of(objective), self.is_trusted)
        if isinstance(objective, Composite):
            if penalty is not None and isinstance(objective.outer, Regularised):
                raise ValueError("give a penalty to the problem or to the outer function, not both")
            if objective.maximised:
                raise ValueError(
                    "a composite objective is convex in its inner map, and is minimised"
                )
            self.objective, lifted = split(objective, self.domain, see)
            self.penalty = self.penalty or lifted
            return
        self.objective = seen_objective(within(objective), self.is_trusted)
        if hasattr(self.objective, "_epsilon") and self.has_long_operations:
            # A framework's calls pass no shield, and a run this large may be on another thread.
            self.objective = OwnObjective(within(objective), self.is_trusted)
        if self.is_linear and any(map(is_complex, self.constraints)):
            self.objective = copy.copy(self.objective)  # real costs do not make the variable real
            self.objective.dtype = complex
        if objective.maximised and not (self.is_linear or self.is_submodular):
            self.objective = Negated(self.objective)

    def _try_inherited(self, given: Objective) -> None:
        """Refuse an override that nothing follows, and drop a claim that it has made untrue."""
        if self.is_composite:
            sources = sources_of(cast(Composite, given).inner)
            ignored = [part for part in sources if overrides(part, "value")]
            for part in ([given] if overrides(given, "value") else ignored) * (not self.is_trusted):
                raise ValueError(
                    f"{type(part).__name__} overrides value, but its derivatives are not known; "
                    "write the function as an outer.Outer of an inner.Function"
                )
        if self.is_composite or self.is_estimated or self.pattern or not has_built_in_base(given):
            return
        trials = Trials(self.domain, self.objective, None)
        is_half = overrides(given, "value") and not overrides(given, "gradient", "evaluation_at")
        if is_half and not trials.gradient_fits(given):
            raise ValueError(
                f"{type(given).__name__} overrides value, so it must override gradient too"
            )
        is_doubted = overrides(given, *DEFINING) or (given.maximised and not calls_user(given))
        if is_doubted and self.objective.convex and not self.is_linear and not self.is_submodular:
            self.objective.convex = trials.seems_convex(self.objective) or None

    def _identity(self) -> dict[str, object]:
        return {}  # it follows from the parts

    @cached_property
    def has_code(self) -> bool:
        """Whether any part or constraint calls a function or a class that a user wrote."""
        return self.calls_user or any(map(has_code, (*self.parts, *self.constraints)))

    @property
    def is_outdated(self) -> bool:
        """Whether an attribute of a part has been assigned to since."""
        pairs = zip(self._settings, map(settings_of, self.parts), strict=True)
        return any(old is not new for pair in pairs for old, new in zip(*pair, strict=True))

    @property
    def is_current(self) -> bool:
        """Whether no part can have changed since, by an assignment or within a public array."""
        return bool(self._attributes) and all(_still_has(*each) for each in self._attributes)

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
        is_completion = self.pattern and (self.is_composite or offers(objective, Factored))
        if is_completion and (penalty or constraints or not isinstance(self.form, NuclearForm)):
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
        return offers(self.objective, LinearFunction)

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
        if strengths_of(self.penalty) is None or self.is_trusted:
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
        return not self.pattern and math.prod(self.objective.shape) >= 500_000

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
        if offers(given := self.objective, LinearFunction) and not self.is_submodular:
            linear = LaidOut(given.linear_coefficients(), self.layout, self.objective.maximised)
            linear.dtype = self.objective.dtype
            return linear
        own = for_run(self.objective, rng)
        return Negated(own) if self.is_submodular else own

    def compressed(self, x: Point) -> Point:
        """Return an iterate in fewer terms, if it is held in factors."""
        if not self.pattern:
            return x
        return cast(Structured, x).compressed(isinstance(self.form, SemidefiniteForm))

    def multipliers(self, by_block: Sequence[Array]) -> tuple[Array | None, ...]:
        """Return the multipliers of the blocks as those of the constraints that were given."""
        return tuple(map(multipliers_of, self.constraints, self.blocks, by_block))

    @cached_property
    def sizes(self) -> Sizes:
        """The size of each entry of an iterate, by which constraints' terms are measured."""
        return Sizes(self.layout, self.domain, self.blocks)


def structure_of(
    objective: Objective,
    domain: ConvexSet,
    penalty: Penalty | None,
    constraints: tuple[Constraint, ...],
) -> Structure:
    """Return the structure of some parts, with those trusted only if they are refused otherwise."""
    try:
        return Structure(objective, domain, penalty, constraints)
    except ValueError:
        if (structure := trusted(objective, domain, penalty, constraints)) is None:
            raise
        return structure


def trusted(
    objective: Objective,
    domain: ConvexSet,
    penalty: Penalty | None,
    constraints: tuple[Constraint, ...],
) -> Structure | None:
    """Return the structure with every inherited shortcut, if no override changes its function.

    An override that only counts or logs its calls then costs a user no method and no penalty.
    """
    parts = parts_of(objective, domain, penalty)
    if not any(overrides(part, "lmo", *DEFINING) for part in parts):
        return None
    try:
        structure = Structure(objective, domain, penalty, constraints, is_trusted=True)
    except ValueError:
        return None
    trials = Trials(structure.domain, structure.objective, structure.pattern)
    return structure if trials.agree(p for p in parts if not isinstance(p, Outer)) else None


def _still_has(part: object, then: dict[str, object]) -> bool:
    now = vars(part)
    public = (value for name, value in now.items() if not name.startswith("_"))
    is_same = now.keys() == then.keys() and all(now[name] is then[name] for name in now)
    return is_same and not any(isinstance(value, np.ndarray | list | dict) for value in public)


def _pattern_of(objective: Objective) -> Pattern | None:
    if isinstance(objective, Composite):
        return map_of(objective.inner).pattern
    return objective.entries_that_matter() if offers(objective, Patterned) else None


def _shape_of(objective: Objective) -> Shape:
    return (objective.inner if isinstance(objective, Composite) else objective).shape

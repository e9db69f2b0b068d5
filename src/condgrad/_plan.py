"""The choice of an engine for a problem: one ordered table, in which the first row that fits wins.

An engine is an algorithm that "auto" can run. A row says what its engine needs, when it pays, and
why. Engines are grouped in families, whose names `solve` accepts too. Where no exact value or
gradient exists there is no engine, and the row names a published method.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

from condgrad._core import Oracle, Structure
from condgrad._engines import multilevel, projected
from condgrad._engines.atoms import FullyCorrective
from condgrad._engines.base import Engine, Smooth
from condgrad._engines.composite import interior, simplex
from condgrad._engines.composite.saddle import Saddle, SaddleEngine
from condgrad._engines.composite.smoothing import Smoothing
from condgrad._engines.greedy.polished import PolishedGreedy
from condgrad._engines.multipliers import Multipliers
from condgrad._engines.newton import rows
from condgrad._engines.newton.coordinates import OnCoordinates
from condgrad._engines.newton.groups import OnGroups
from condgrad._engines.newton.model import Newton
from condgrad._engines.refined import Refined
from condgrad._engines.relay import Relay
from condgrad._engines.sdp import engine as sdp
from condgrad._support.own import overrides
from condgrad._support.types import Array, Point
from condgrad.objectives._composite import Composition
from condgrad.outer._duals import Pieces
from condgrad.penalties import strengths_of
from condgrad.protocols import (
    BudgetBox,
    GroupForm,
    HessianProducts,
    Parametrised,
    PolytopeForm,
    Projectable,
    SecondOrder,
    SemidefiniteForm,
    Subsampled,
    offers,
)
from condgrad.sets._own import own_sets
from condgrad.sets._product import has_sparse_blocks


class Need(NamedTuple):
    """Something that a problem must have, and the protocol by which a user's `part` gives it."""

    what: str
    holds: Callable[[Structure], object]
    part: str = ""
    protocol: str = ""


class Row(NamedTuple):
    """An engine. "auto" passes over one that does not `suit`, and its family over one that `loses`.

    Both are estimates of work. The second may be costly, so it waits until the run has begun.
    Where no estimate can tell, `then` names an engine to go on with, and gives the steps within
    which the gap must fall tenfold to prevent that.
    """

    engine: str
    family: str
    start: Callable[[Oracle, Any], Engine[Point]] | None  # None for a published method
    needs: tuple[Need, ...]
    reason: str
    suits: Callable[[Structure], object] = lambda _: True
    loses: Callable[[Structure], object] = lambda _: False
    then: tuple[str, Callable[[Structure], float]] | None = None


def _is_smooth(s: Structure) -> bool:
    return not (s.is_submodular or s.is_composite or s.constraints)


def _has_newton_form(s: Structure) -> bool:
    kinds = BudgetBox | GroupForm | PolytopeForm if SMOOTH_PENALTY.holds(s) else BudgetBox
    return isinstance(s.form, kinds) and s.objective.dtype is float


def _has_map(s: Structure) -> bool:
    is_unfit = s.objective.dtype is complex and isinstance(s.form, BudgetBox)
    has_factors = bool(s.pattern) or isinstance(s.form, SemidefiniteForm)
    return has_factors or (not is_unfit and offers(s.domain, Parametrised))


SET_FUNCTION = Need("a set function", lambda s: s.is_set_function)
SUBMODULAR = Need("a submodular objective", lambda s: s.is_submodular)
COMPOSITE = Need("a Composite objective", lambda s: s.is_composite)
CONSTRAINED = Need("a problem with constraints", lambda s: s.constraints)
SMOOTH = Need("a smooth objective", _is_smooth)
ENDLESS = Need("samples without end", lambda s: s.is_endless)
FINITE = Need("an end to the samples and constraints", lambda s: not s.is_endless)
FULL_PASS = Need("a full pass over the data, which an expectation does not have", FINITE.holds)
GRADIENT = Need("a gradient", lambda s: s.objective.has_gradient)
EXACT = SMOOTH, FULL_PASS, GRADIENT
ARRAY = Need("a variable that is held as an array", lambda s: not s.pattern)
DENSE_LAYOUT = ARRAY._replace(holds=lambda s: not s.layout.pattern)
NO_PENALTY = Need("a problem without a penalty", lambda s: not s.penalty)
ELASTIC_NET = Need("an elastic net", lambda s: strengths_of(s.penalty), "penalty", "ElasticNet")
SMOOTH_PENALTY = Need("a smooth penalty", lambda s: (strengths_of(s.penalty) or [1])[0] == 0)
AFFINE = Need("an affine inner map", lambda s: simplex.is_plain(s) and _composite(s).is_affine)
PIECES = Need(
    "a piecewise linear outer function",
    lambda s: isinstance(_composite(s).dual, Pieces),
    *("outer function", "PiecewiseLinear"),
)
POLYTOPE = Need(
    "a polytope's rows", lambda s: isinstance(s.form, PolytopeForm), "set", "StandardSet"
)
SDP = Need(
    "a linear objective on a Spectrahedron, with constraints that are matrices", sdp.is_explicit
)
SUBSAMPLED = Need(
    "an objective that can be subsampled, such as a built-in model",
    lambda s: not s.pattern and offers(s.objective, Subsampled),
    *("objective", "Subsampled"),
)
NEWTON_FORM = Need("a box, a group ball or a polytope", _has_newton_form, "set", "StandardSet")
MAP = Need(
    "a smooth map onto the set, which {domain} does not have", _has_map, "set", "Parametrised"
)
PROJECTION = Need("a projection", lambda s: offers(s.domain, Projectable), "set", "Projectable")


def _composite(s: Structure) -> Composition:
    return cast(Composition, s.objective)


def start_smooth(oracle: Oracle, x: Point) -> Smooth[Point]:
    """Start the engine for a smooth subproblem of another engine."""
    structure = oracle.problem.structure
    family = next(
        row.family for row in _SMOOTH_ROWS if _fits(row, structure) and row.suits(structure)
    )
    return cast(Smooth[Point], start(family, oracle, x))


def saddle_for(oracle: Oracle) -> Saddle:
    """Return the generalised LMO for the linearisations of a composite objective."""
    s = oracle.problem.structure
    is_linear = PIECES.holds(s) and simplex.is_plain(s) and not simplex.crawls(s)
    return simplex.Simplex(oracle) if is_linear else Smoothing(oracle, start_smooth)


def _newton(oracle: Oracle, x: Array) -> Engine[Point]:
    form = oracle.problem.structure.form
    if isinstance(form, PolytopeForm):
        return rows.OnRows(oracle, x)
    return OnGroups(oracle, x) if isinstance(form, GroupForm) else OnCoordinates(oracle, x)


def _is_curved(s: Structure) -> bool:
    # A smooth map would only tend to the zeros of a sparse solution.
    return not (_fits(_NEWTON, s) or has_sparse_blocks(s.domain))


def _has_many_rows(s: Structure) -> bool:
    # Newton steps on a few entries of a vector take so few passes that a sample cannot save any.
    is_vector = len(s.objective.shape) == 1 and offers(s.objective, SecondOrder)
    return multilevel.has_many_rows(s) and not (is_vector and not (MAP.holds(s) and _is_curved(s)))


def _published(name: str, *needs: Need, reason: str) -> Row:
    return Row(name, name, None, needs, reason)


TABLE = (
    Row(
        "greedy-polished",
        "greedy-polished",
        PolishedGreedy,
        (SET_FUNCTION,),
        "greedy choices and swaps maximise a set function, with a bound",
    ),
    _published("greedy-one-sample", SUBMODULAR, reason="the objective is submodular and smooth"),
    _published("hybrid-storm", COMPOSITE, ENDLESS, reason="the inner map can only be sampled"),
    Row(
        "lp-interior-point",
        "composite-corrective",
        lambda oracle, x: SaddleEngine(oracle, x, interior.Interior(oracle)),
        (COMPOSITE, FINITE, AFFINE, PIECES, POLYTOPE, NO_PENALTY),
        "it is a linear program whose solution will use many variables, or lacks bounds",
        loses=interior.loses_to_simplex,
    ),
    Row(
        "lp-simplex",
        "composite-corrective",
        lambda oracle, x: SaddleEngine(oracle, x, simplex.Simplex(oracle)),
        (COMPOSITE, FINITE, AFFINE, PIECES),
        "it is a linear program over the set's vertices, of which the solution needs few",
        loses=simplex.crawls,
    ),
    Row(
        "smoothing",
        "composite-corrective",
        lambda oracle, x: SaddleEngine(oracle, x, Smoothing(oracle, start_smooth)),
        (COMPOSITE, FINITE),
        "any outer function can be smoothed, and its multipliers mend the error",
    ),
    Row(
        "interior-point",
        "semidefinite",
        partial(sdp.Semidefinite, route="interior-point"),
        (CONSTRAINED, SDP),
        "the semidefinite program is small enough for steps on dense blocks",
        suits=sdp.has_few_rows,
        loses=sdp.prefers_factors,
    ),
    Row(
        "factored-newton",
        "semidefinite",
        partial(sdp.Semidefinite, route="factored-newton"),
        (CONSTRAINED, SDP),
        "steps on thin factors of the semidefinite matrix should take less work than dense ones",
        suits=sdp.has_few_rows,
    ),
    _published("h-1sfw", CONSTRAINED, ENDLESS, reason="the samples or constraints have no end"),
    Row(
        "multipliers",
        "multipliers",
        partial(Multipliers, start_smooth=start_smooth),
        (CONSTRAINED, FINITE, GRADIENT),
        "an augmented Lagrangian takes constraints of any kind",
    ),
    _published(
        "fw",
        Need("a sparse cost", lambda s: s.layout.pattern),
        reason="one eigenvector minimises a linear function of a semidefinite matrix",
    ),
    _published("one-sample", ENDLESS, reason="the objective can only be sampled"),
    _published(
        "zoja",
        Need("no gradient", lambda s: not s.objective.has_gradient),
        reason="the objective is known by its values alone",
    ),
    Row(
        "multilevel",
        "multilevel",
        partial(multilevel.Multilevel, start_smooth=start_smooth),
        (SUBSAMPLED, *EXACT),
        "there are so many rows that a sample of them shows the curvature",
        suits=_has_many_rows,
    ),
    Row(
        "refined",
        "refined",
        Refined,
        (DENSE_LAYOUT, MAP, SMOOTH_PENALTY, *EXACT),
        "the set is curved, and quasi-Newton steps can follow a smooth map onto it",
        suits=_is_curved,
    ),
    _NEWTON := Row(
        "newton",
        "corrective",
        _newton,
        (ARRAY, *EXACT, ELASTIC_NET, NEWTON_FORM),
        "a quadratic model can be minimised over this set, on the entries that are in use",
        loses=rows.can_wait,
    ),
    Row(
        "projected-gradient",
        "corrective",
        projected.ProjectedGradient,
        (ARRAY, *EXACT, SMOOTH_PENALTY, PROJECTION),
        "a projection finds a whole face at once, where the LMO adds one vertex at a time",
        loses=projected.is_needless,
        then=("fully-corrective", projected.patience),
    ),
    Row(
        "fully-corrective",
        "corrective",
        FullyCorrective,
        (ARRAY, *EXACT),
        "it needs only the set's LMO, and makes the most of every vertex that this returns",
        then=("newton", rows.patience),
    ),
)
_MARKS = {"newton": Newton.mark, "fully-corrective": FullyCorrective.mark}
_SMOOTH_ROWS = [row for row in TABLE if row.family in ("refined", "corrective")]


def _unmet(row: Row, structure: Structure) -> Iterator[Need]:
    return (need for need in row.needs if not need.holds(structure))


def _fits(row: Row, structure: Structure) -> bool:
    return next(_unmet(row, structure), None) is None


def _rows_of(name: str) -> list[Row]:
    return [row for row in TABLE if row.family == name] or [r for r in TABLE if r.engine == name]


def family_for(structure: Structure) -> str:
    """Return the family or the published method that "auto" stands for."""
    fitting = (row for row in TABLE if _fits(row, structure) and row.suits(structure))
    return next(fitting, TABLE[-1]).family


def lack(name: str, structure: Structure) -> str | None:
    """Name what a family or an engine needs and a problem does not have, if anything."""
    need = next(_unmet(_rows_of(name)[-1], structure), None)
    return need and need.what.format(domain=structure.domain)


def row_for(name: str, structure: Structure) -> Row:
    """Return the engine that a family runs on a problem. Its last one is the most general."""
    *special, general = _rows_of(name)
    return next((r for r in special if _fits(r, structure) and not r.loses(structure)), general)


def start(name: str, oracle: Oracle, x: Point) -> Engine[Point]:
    """Start the engine that a family runs on the oracle's problem."""
    structure = oracle.problem.structure
    engine = _started(row := row_for(name, structure), oracle, x)
    if not (successor := _successor(row, structure)):
        return engine
    second, patience = successor
    return Relay(engine, partial(_started, second), _MARKS[second.engine], patience)


def _started(row: Row, oracle: Oracle, x: Point) -> Any:
    assert row.start is not None
    engine = row.start(oracle, x)
    engine.name = row.engine
    return engine


def _successor(row: Row, structure: Structure) -> tuple[Row, float] | None:
    if row.then is None:
        return None
    name, patience = row.then[0], row.then[1](structure)
    second = next(each for each in TABLE if each.engine == name)
    return (second, patience) if patience < math.inf and _fits(second, structure) else None


@dataclass(frozen=True, repr=False)
class Plan:
    """What `solve` will run on a problem, and why. `plan` returns one, and it prints as text.

    Attributes
    ----------
    engine : str
        The algorithm that the run begins with, as in `Result.engine`.
    method : str
        The family of that engine, which `solve` also accepts by name.
    reason : str
        Why it was chosen.
    advice : tuple of str
        What your own parts could offer, from `condgrad.protocols`, to be solved sooner.
    """

    engine: str
    method: str
    reason: str
    advice: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = f"engine: {self.engine}", f"reason: {self.reason}"
        return "\n".join([*lines, *(f"faster: {each}" for each in self.advice)])


def plan_of(structure: Structure) -> Plan:
    """Return the plan for a problem that "auto" accepts."""
    row = row_for(family_for(structure), structure)
    reason = row.reason
    if successor := _successor(row, structure):
        reason += f'; "{successor[0].engine}" takes over if progress is slow'
    return Plan(row.engine, row.family, reason, tuple(_advice(row, structure)))


def _advice(chosen: Row, s: Structure) -> Iterator[str]:
    """Name each earlier engine that is out of reach only for want of one protocol."""
    is_own = {
        "objective": s.calls_user,
        "set": own_sets(s.domain),
        "penalty": s.penalty,
        "outer function": s.is_composite and any(overrides(p, "subgradient") for p in s.parts),
    }
    for row in TABLE[: TABLE.index(chosen)]:
        unmet = _unmet(row, s)
        need = next(unmet, None)
        if need and is_own.get(need.part) and next(unmet, None) is None and row.suits(s):
            yield f'"{row.engine}", if the {need.part} can offer protocols.{need.protocol}'
    has_hessian = offers(s.objective, SecondOrder) or offers(s.objective, HessianProducts)
    if chosen in _SMOOTH_ROWS and s.calls_user and not has_hessian:
        yield "fewer steps, if the objective can offer protocols.SecondOrder or HessianProducts"
    if chosen.engine == "zoja":
        yield "a certified answer, if the objective has a gradient"

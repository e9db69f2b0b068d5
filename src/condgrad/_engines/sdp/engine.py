"""What drives the two engines for a linear semidefinite program, in `factored` and `interior`.

The program is to minimise ``<C, X>`` over semidefinite X, under linear rows, with or without a
bound on the trace. Either engine is a `Route` that makes candidates. This file proves bounds and
rays from those, and changes from the factors to dense blocks if the factors are slow.
"""

import math
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from condgrad._core import Oracle, Status, Structure
from condgrad._core.certificate import Certificate, constrained_gap
from condgrad._engines.base import SelfChecking
from condgrad._engines.sdp import proofs
from condgrad._engines.sdp.factored import FactoredNewton, first_rank, product_work
from condgrad._engines.sdp.interior import InteriorPoint, expected_work
from condgrad._engines.sdp.manifold import Roles
from condgrad._engines.sdp.program import Program, Route, explicit_rows
from condgrad._linalg.spectral import root_factor
from condgrad._points import published
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.constraints._rows import Rows


class Settings:
    """The constants of the choice between the engines, and of the proofs."""

    usual_products = 1500  # with the Hessian, in a whole run on factors
    bearable_work = 1e12  # a minute of dense steps, which are surer without a bound on the trace
    factors_share = 0.7  # of the dense steps' work, that the factors get before those take over
    most_coefficients = 10_000_000  # beyond, a copy of the rows costs more than Newton steps save
    most_leverage = 1e-2  # a miss times its growth, which is 0.1 if only growth meets the rows


def is_explicit(structure: Structure) -> bool:
    """Tell whether a problem is a semidefinite program whose constraints are all matrices."""
    return structure.is_semidefinite and bool(explicit_rows(structure))


def has_few_rows(structure: Structure) -> bool:
    """Tell whether all the rows can be held, with a slack for each inequality."""
    side, blocks = structure.layout.shape[0], cast("list[Rows]", structure.blocks)
    n_inequalities = sum(int((rows.lower < rows.upper).sum()) for rows in blocks)
    return not structure.is_bounded or (
        n_inequalities <= max(4 * side, 100)
        and structure.n_rows <= max(side**2, 100)
        and sum(rows.data.n_entries for rows in blocks if rows.data) <= Settings.most_coefficients
    )


_FORMS: WeakKeyDictionary[Structure, tuple[Program, Roles]] = WeakKeyDictionary()


def _standard_form(structure: Structure) -> tuple[Program, Roles]:
    """Return the program, which the plan and the run share."""
    if structure not in _FORMS:
        program = Program(structure)
        _FORMS[structure] = program, Roles(program)
    return _FORMS[structure]


def _usual_work(program: Program, roles: Roles) -> float:
    return Settings.usual_products * product_work(program, roles, first_rank(program))


def prefers_factors(structure: Structure) -> bool:
    """Tell whether steps on thin factors should take less work than those on dense blocks."""
    program, roles = _standard_form(structure)
    if len(roles.nulls):  # which leave no interior, and cost dense blocks their last digits
        return True
    bearable = Settings.bearable_work if program.trace == math.inf else 0.0
    return expected_work(program) > max(_usual_work(program, roles), bearable)


def certify_without_bound(checker: Oracle, x: Point) -> Certificate:
    """Check any point, of which no bound follows without multipliers."""
    return Certificate(x, checker.value(x), math.inf, None, _infeasibility(checker, x))


class Semidefinite(SelfChecking[Point]):
    """A route, with the best that has been proved from its candidates.

    Sometimes the question is only whether there is a feasible point: a `ray` that improves the cost
    needs one to show an unbounded program, and a run that stalls far from its rows may have none.
    The route then starts again and `seeks_feasibility`, with the trace as its cost.
    """

    mark = "routes"
    _saved = declare(
        *("bound", "y", "refutation", "ray", "seeks_feasibility", "routes", "allowance", "route"),
        units="program.units",
    )

    def __init__(self, oracle: Oracle, x: Point, route: str) -> None:
        super().__init__(oracle, x)
        self.program, self.roles = program, roles = _standard_form(oracle.problem.structure)
        if route == InteriorPoint.name and expected_work(program) == math.inf:
            raise ValueError("the program is too large for interior-point; 'auto' would work")
        self.bound, self.y = -math.inf, np.zeros(len(program.b))
        self.refutation: Array | None = None
        self.ray: Point | None = None
        self.seeks_feasibility = False
        self.routes: list[str] = []
        self.seed = int(oracle.rng.integers(2**63))
        # The work after which the interior-point method takes over.
        least = 3 * _usual_work(program, roles) if len(roles.nulls) else 0.0
        self.allowance = max(Settings.factors_share * expected_work(program), least)
        self._begin(route)
        self.bound, self.y = proofs.dual_bound(
            program, self.y, self.route.factors, math.inf, self._rng()
        )

    def keep_to_route(self) -> None:
        """Never change to the other engine, because a user has asked for this one by name."""
        self.allowance = math.inf

    def _begin(self, name: str) -> None:
        program = self.program.least_trace() if self.seeks_feasibility else self.program
        self.route: Route
        if name == InteriorPoint.name:
            self.route, self.allowance = InteriorPoint(program, self.oracle.tol), math.inf
        else:
            is_given = self.oracle.has_own_start and not self.seeks_feasibility
            start = program.factors_of(root_factor(published(self.x))) if is_given else None
            self.route = FactoredNewton(program, self.roles, self.oracle, start)
        self.routes += [name] * (name not in self.routes)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.oracle.iteration])

    @property
    def _factors(self) -> list[Array]:
        """Those of the answer. Without right sides that is zero, unless there is a ray."""
        return [each * self.program.b.any() for each in self.route.factors]

    def step(self) -> None:
        if self.ending:
            return
        route, oracle = self.route, self.oracle
        route.step()
        oracle.counts["constraint_rows"] += oracle.problem.structure.n_rows
        self.has_news = route.has_news
        if self.ray is not None or not self.seeks_feasibility:
            self.x = self.program.point(self._factors)
        if route.has_news or route.has_stalled:
            self._examine()
        if route is not self.route:
            return
        is_near = route.error <= 30 * oracle.tol * abs(oracle.value(self.x))
        is_spent = route.work > (1 + is_near) * self.allowance
        if is_spent or (route.has_stalled and self.allowance < math.inf):
            self._begin(InteriorPoint.name)
        elif route.has_stalled and not self.seeks_feasibility and self._may_be_infeasible():
            self.seeks_feasibility = True
            self._begin(route.name)
        elif route.has_stalled:
            self.ending = Status.STALLED

    def _may_be_infeasible(self) -> bool:
        return self.bound == -math.inf or _infeasibility(self.oracle, self.x) > 1

    def _examine(self) -> None:
        """Prove what can be proved from the route's candidates."""
        program, route, rng = self.program, self.route, self._rng()
        fun = self.oracle.value(self.x)
        if not self.seeks_feasibility:
            self.oracle.counts["lmo_calls"] += 1
            # A tight check is paid for only when it might end the run.
            wanted = self.oracle.tol * abs(fun)
            accuracy = 0.3 * wanted if route.error < 10 * wanted else min(route.error, abs(fun))
            if isinstance(route, InteriorPoint):  # whose dual matrix is usually definite
                accuracy = 0.01 * accuracy
            bound, y = proofs.dual_bound(program, route.y, self._factors, accuracy, rng)
            if bound > self.bound:
                self.bound, self.y = bound, y
        has_overtaken = program.b @ route.y > fun + 0.5 * abs(fun)
        if has_overtaken or route.has_stalled or self.bound == -math.inf:
            for y in (route.y, route.drift):
                if self.refutation is None:
                    self.refutation = proofs.infeasibility_ray(program, y, route.factors, rng)
        may_be_unbounded = self.bound == -math.inf and not self.seeks_feasibility
        if may_be_unbounded and (ray := proofs.improving_ray(program, route.factors, route.y)):
            self.ray, self.seeks_feasibility = program.point(ray, is_ray=True), True
            self._begin(route.name)
            self.x = program.point(self._factors)

    def certify(self, checker: Oracle) -> Certificate:
        x, structure = self.x, checker.problem.structure
        fun, infeasibility = checker.value(x), _infeasibility(checker, x)
        if self.refutation is not None:
            proof = structure.multipliers(self.program.multipliers(self.refutation))
            return Certificate(x, fun, math.inf, None, infeasibility, None, False, True, proof)
        if self.bound == -math.inf:
            is_feasible = self.ray is not None and self._meets_the_rows(infeasibility)
            ray = self.ray if is_feasible else None
            return Certificate(x, fun, math.inf, None, infeasibility, ray=ray)
        multipliers, entries = self.program.multipliers(self.y), structure.layout.entries(x)
        blocks = zip(cast("list[Rows]", structure.blocks), multipliers, strict=True)
        price = sum(abs(float(y @ rows.excess(entries))) for rows, y in blocks)
        gap = constrained_gap(fun, self.bound, price)
        if infeasibility <= checker.tol and self._runs_off(infeasibility):
            gap = math.inf
        given = structure.multipliers(multipliers)
        return Certificate(x, fun, gap, self.bound, infeasibility, multipliers=given)

    def _forget_bounds(self) -> None:
        program, factors, rng = self.program, self.route.factors, self._rng()
        accuracy = 0.1 * self.oracle.tol * abs(self.bound)
        if self.bound > -math.inf:
            self.bound, self.y = proofs.dual_bound(program, self.y, factors, accuracy, rng)
        if self.refutation is not None:
            self.refutation = proofs.infeasibility_ray(program, self.refutation, factors, rng)
        if self.ray is not None:  # which the first route will find again, if it is one
            self.ray, self.seeks_feasibility, self.ending = None, False, None
            self._begin(self.routes[0])

    def _runs_off(self, infeasibility: float) -> bool:
        """Tell whether the point may owe its small miss to its size, with no feasible point near.

        ``X[0, 0] = 0`` rules out ``X[0, 1] = 1``, yet a miss of e allows it if ``X[1, 1] = 1 / e``.
        """
        growth = self.oracle.problem.structure.sizes.growth(self.x)
        return growth > 1 and infeasibility * growth > Settings.most_leverage

    def _meets_the_rows(self, infeasibility: float) -> bool:
        """Tell whether the point of least trace is feasible, and not merely too large to tell."""
        route, tol = self.route, self.oracle.tol
        trace = sum(np.vdot(factor, factor) for factor in route.factors)
        is_settled = route.error <= 0.1 * trace or not self.program.b.any()
        is_settled = is_settled and not self._runs_off(infeasibility)
        return is_settled and infeasibility <= (max(tol, 1e-6) if route.has_stalled else 1e-6)

    @property
    def title(self) -> str:
        return ", then ".join(self.routes)

    def load_state(self, saved: Saved) -> None:
        units = saved.get("units", np.ones(self.program.side))
        if (units != self.program.units).any():  # the stored route is in those
            self.program = Program(self.oracle.problem.structure, units)
            self.roles = Roles(self.program)
        self.seeks_feasibility = saved.get("seeks_feasibility", False)
        self._begin(saved["routes"][-1])
        super().load_state(saved)


def _infeasibility(checker: Oracle, x: Point) -> float:
    structure = checker.problem.structure
    entries, sizes = structure.layout.entries(x), structure.sizes(x)
    checker.counts["constraint_rows"] += structure.n_rows
    blocks = cast("list[Rows]", structure.blocks)
    return max(rows.infeasibility(entries, sizes)[0] for rows in blocks)

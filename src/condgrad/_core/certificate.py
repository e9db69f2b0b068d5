"""What has been checked about a point."""

import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from condgrad._core.answers import CheckedVertex
from condgrad._core.oracle import Oracle
from condgrad._points import EPSILON, as_point, inner, norm
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Point
from condgrad.constraints._lagrangian import Duals, Lagrangian
from condgrad.objectives._base import InexactTangent
from condgrad.protocols import SemidefiniteForm, offers

# The LMO's answer, and how far its cost can be from the least.
_Answer: TypeAlias = tuple[CheckedVertex, float]
_Multipliers: TypeAlias = tuple[Array | None, ...] | None


@dataclass(frozen=True, slots=True)
class Certificate:
    """What has been checked about a point, from all the data unless `estimated`.

    `Solver.certify` returns one, and so does the `certify` of a method's state. For a smooth
    objective with gradient g at x, the gap is the largest ``<g, x - v>`` over the points v of the
    set. If the objective is convex, the optimum is then at least ``bound = fun - gap``.

    Attributes
    ----------
    x, fun, gap, bound, infeasibility, intercept, estimated
        As in `Result`. Within a method, `fun` and `bound` are those of the function that is
        minimised; `Solver.certify` gives them the problem's own sign.
    refutes : bool
        Whether the check has proved that no point of the set meets the constraints.
    multipliers, ray
        As in `Result`. A `ray` proves that the problem is unbounded.
    """

    x: Point
    fun: float
    gap: float
    bound: float | None
    infeasibility: float = 0.0
    intercept: float | Array | None = None
    estimated: bool = False
    refutes: bool = False
    multipliers: _Multipliers = None
    ray: Point | None = None


def signed(multipliers: _Multipliers, sign: float) -> _Multipliers:
    """Return a certificate's multipliers with the problem's own sign."""
    return multipliers and tuple(None if y is None else sign * y + 0.0 for y in multipliers)


def certify(oracle: Oracle, x: Point, answer: _Answer | None = None) -> Certificate:
    """Compute the Frank-Wolfe gap at `x`; `answer` is the LMO's there with its error, if known.

    By convexity ``f(y) + h(y) >= f(x) + <g, y - x> + h(y)``, and the LMO minimises the right-hand
    side over the set. So the optimum is at least ``f(x) + h(x) - gap``.
    """
    structure = oracle.problem.structure
    if oracle.problem.constraints:
        return LagrangianBound.scanned(oracle, x, Lagrangian(structure.blocks, 1e-12)).certificate()
    fun = oracle.value(x) + oracle.penalty(x)
    gap = minorant_gap(oracle, x, fun, answer)
    estimated = structure.is_estimated
    bound = fun - gap if oracle.problem.structure.objective.convex and not estimated else None
    return Certificate(x, fun, gap, bound, 0.0, oracle.evaluate(x).intercept, estimated)


def _corrected(oracle: Oracle, x: Point) -> tuple[float, Point] | None:
    """Return how far a minorant lies below the tangent, and its gradient; None if that is one."""
    oracle.gradient(x)
    at = oracle.evaluate(x)
    if at.intercept is None or not offers(at, InexactTangent) or not (corrected := at.minorant()):
        return None
    oracle.counts["sample_gradients"] += oracle.pass_size
    return corrected


def minorant_gap(oracle: Oracle, x: Point, fun: float, answer: _Answer | None) -> float:
    """Return the objective's gap, with the error of any inner minimisation included."""
    corrected = _corrected(oracle, x)
    drop, gradient = corrected or (0.0, oracle.gradient(x))
    answer = None if corrected else answer
    return max(drop + frank_wolfe_gap(oracle, x, gradient, fun, answer), 0.0)


def frank_wolfe_gap(
    oracle: Oracle, x: Point, gradient: Point, fun: float, answer: _Answer | None = None
) -> float:
    """Return the gap of a function with this gradient and about this value at `x`."""
    if oracle.linear.lanczos:  # whose vertex may fall short; this bound includes by how much
        level, rounding = inner(gradient, x), 0.02 * max(oracle.tol, 1e-10) * abs(fun)
        lowest = oracle.lower_bound(
            gradient, lambda low, high: high - low <= 0.1 * (level - high) + rounding
        )
        return max(level - lowest, 0.0)
    vertex, error = answer or (oracle.lmo(gradient), oracle.linear.error)
    gap = oracle.gap(x, gradient, vertex) + error
    if gap < 0:
        point = as_point(vertex)
        size = norm(gradient) * (norm(x) + norm(point)) + abs(oracle.penalty(x)) + abs(fun)
        if gap < -1e-7 * size:
            raise OracleError(
                f"the LMO's answer at iteration {oracle.iteration} is worse than the iterate "
                f"({inner(gradient, point):.6g} against {inner(gradient, x):.6g}): either the "
                "start is outside the set, or the LMO does not minimise <g, v>"
            )
    return max(gap, 0.0)


def constrained_gap(fun: float, bound: float, price: float) -> float:
    """Return the gap of a point whose violations are worth `price` at the multipliers.

    An infeasible point can beat the optimum, so the gap also covers the cost of mending it. That is
    the price at first order, and twice that where no interior exists.
    """
    return max(abs(fun - bound), fun + 2 * price - bound, 2 * price)


def _eigenvalue_error(oracle: Oracle, *parts: Point) -> float:
    """Return what a spectrahedron's LMO can lose, as large entries drown the small eigenvalues."""
    form = oracle.problem.structure.form
    if not isinstance(form, SemidefiniteForm):
        return 0.0
    return 4 * EPSILON * sum(map(norm, parts)) * form.trace


class LagrangianBound:
    """The check of a point under constraints, by the multipliers that a Lagrangian gives there.

    Every feasible v has ``f(v) >= f(v) + <normal, v> - support``, and the Frank-Wolfe gap of the
    right-hand side, `stationarity`, bounds its minimum over the set.
    """

    def __init__(
        self, oracle: Oracle, x: Point, lagrangian: Lagrangian, infeasibility: float
    ) -> None:
        layout = oracle.problem.structure.layout
        self.oracle, self.x, self.infeasibility = oracle, x, infeasibility
        self.duals: Duals = lagrangian.duals(layout.entries(x))
        self.fun = oracle.value(x) + oracle.penalty(x)
        self.normal = layout.point(self.duals.gradient)
        drop, gradient = _corrected(oracle, x) or (0.0, oracle.gradient(x))
        self.gradient = gradient + self.normal
        self.surplus = inner(self.normal, x) - self.duals.support
        self.stationarity = drop + frank_wolfe_gap(oracle, x, self.gradient, self.fun)
        # Far out in a loose set, the bound is the difference of much larger numbers.
        self.terms = float(np.abs(self.duals.gradient) @ np.abs(layout.entries(x)))
        self.stationarity += 4 * EPSILON * (abs(self.fun) + self.terms)
        self.stationarity += _eigenvalue_error(oracle, gradient, self.normal)
        self.bound = self.fun + self.surplus - self.stationarity

    @classmethod
    def scanned(cls, checker: Oracle, x: Point, lagrangian: Lagrangian, admit: int = 0) -> Self:
        """Check a point against every row, at the checker's cost; see `Lagrangian.scan`."""
        structure, read = checker.problem.structure, lagrangian.rows_read
        infeasibility = lagrangian.scan(structure.layout.entries(x), structure.sizes(x), admit)
        checker.counts["constraint_rows"] += lagrangian.rows_read - read
        lagrangian.rows_read = read
        return cls(checker, x, lagrangian, infeasibility)

    def certificate(
        self, known_bound: float = -math.inf, its_multipliers: list[Array] | None = None
    ) -> Certificate:
        """Return the certificate, with a bound found earlier if that is better."""
        structure, refutes = self.oracle.problem.structure, self._refutes()
        has_bound = bool(structure.objective.convex) and not structure.is_estimated
        bound = max(self.bound, known_bound) if has_bound else self.bound
        earlier = its_multipliers if bound > self.bound and not refutes else None
        gap = constrained_gap(self.fun, bound, self.duals.price)
        found = self.x, self.fun, gap, bound if has_bound else None, self.infeasibility
        intercept = self.oracle.evaluate(self.x).intercept
        multipliers = structure.multipliers(earlier or self.duals.multipliers)
        return Certificate(*found, intercept, structure.is_estimated, refutes, multipliers)

    def _refutes(self) -> bool:
        """Tell whether ``<normal, v> > support`` on the whole set, as in Farkas's lemma."""
        support = self.duals.support
        level = support + 1e-9 * (abs(support) + self.terms)
        level += _eigenvalue_error(self.oracle, self.normal)
        if self.surplus + support <= level:
            return False
        least = self.oracle.lower_bound(self.normal, lambda low, high: low > level or high <= level)
        return least > level

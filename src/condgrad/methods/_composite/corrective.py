"""The certificate and the exact solver for a non-smooth function of a smooth map."""

import math
from typing import cast

from condgrad._core.answers import checked_number
from condgrad._core.certificate import Certificate, frank_wolfe_gap
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._support.errors import UnboundedSetError
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Matrix, Point
from condgrad.inner._affine import MatrixMap
from condgrad.methods._base import Method, State
from condgrad.methods._composite.interior import Interior, suits_interior
from condgrad.methods._composite.saddle import Proximal, Saddle, saddle_for
from condgrad.objectives._composite import Composition, linearise


def _certificate(
    oracle: Oracle, x: Point, fun: float, bound: float, intercept: float | None = None
) -> Certificate:
    problem, gap = oracle.problem, max(fun - bound, 0.0)
    has_bound = problem.structure.objective.convex and not problem.structure.is_estimated
    return Certificate(
        x,
        fun,
        gap,
        fun - gap if has_bound else None,
        0.0,
        intercept,
        problem.structure.is_estimated,
    )


def exact_model(oracle: Oracle, x: Point) -> tuple[Composition, Array]:
    """Return the problem with its inner map linearised at `x`, and the map's values there."""
    composite = oracle.objective
    oracle.counts["function_values"] += 1
    at = linearise(composite.inner, x, composite.dual.touching)
    if composite.is_affine:
        return composite, at.values
    oracle.counts["sample_gradients"] += oracle.pass_size
    tangent = MatrixMap.through(cast(Array, x), at.values, checked_jacobian(at.jacobian()))
    return composite.of(tangent), at.values


def checked_jacobian(jacobian: Matrix) -> Matrix:
    """Return a Jacobian, or raise if it is not finite."""
    checked_number("the Jacobian", cast(Array, jacobian).sum())
    return jacobian


class CompositeMethod(Method):
    """A method for `objectives.Composite`."""

    _kinds = frozenset({"composite"})

    def missing(self, problem: Problem) -> str | None:
        return "a Composite objective" if not problem.structure.is_composite else None

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        try:
            return certify_composite(checker, x, 0)
        except UnboundedSetError:
            return Certificate(x, checker.value(x) + checker.penalty(x), math.inf, None)


def certify_composite(
    checker: Oracle, x: Point, most_steps: int, saddle: Saddle | None = None
) -> Certificate:
    """Return the generalised Frank-Wolfe gap at `x`, with the oracle's own error included."""
    if most_steps == 0:  # one minorant gives a valid gap, though a loose one
        saddle = Proximal(checker)
        saddle.pose(checker.objective, x)
        return _certificate(checker, x, saddle.fun, saddle.bound, saddle.intercept)
    model, values = exact_model(checker, x)
    saddle = saddle or saddle_for(checker, model, True)
    saddle.solve(model, x, 0.01, most_steps)
    return _certificate(checker, x, model.value_from(x, values) + checker.penalty(x), saddle.bound)


class CompositeCorrective(CompositeMethod):
    """An exact solver for finite data.

    A piecewise linear function of an affine map is a linear program. It is solved by a simplex
    method over working sets of the set's vertices and of the rows near their kinks; or, where the
    solution will use most of a polytope's variables, as with short sales, by an interior-point
    method. Anything else takes the method of multipliers, with `corrective` or `refined` steps
    inside.
    """

    name = "composite-corrective"
    max_idle_checks = 300
    is_accurate = True

    def missing(self, problem: Problem) -> str | None:
        return super().missing(problem) or (
            "an end to the samples" if problem.structure.is_endless else None
        )

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 50_000, None

    def next_check(self, state: State) -> tuple[float, float]:
        return math.inf, math.inf  # the state asks for one whenever its bound is new

    def init(self, oracle: Oracle, x: Point) -> State:
        return _SaddleState(oracle, x)


class _SaddleState(State):
    _saved = declare("saddle")

    is_always_checkable = True

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        self.saddle = saddle_for(oracle, oracle.objective, False)
        if suits_interior(oracle, self.saddle):
            self.saddle = Interior(oracle, self.saddle)
        self.saddle.pose(oracle.objective, x)

    def step(self) -> None:
        self.has_news = self.saddle.step()
        self.x, self.ending = self.saddle.x, Status.STALLED if self.saddle.is_stuck else None

    def _forget_bounds(self) -> None:
        self.saddle.forget_bounds()
        self.ending, self.has_news = None, False

    def certify(self, checker: Oracle) -> Certificate:
        saddle, composite = self.saddle, checker.objective
        if saddle.fun < math.inf and saddle.bound > -math.inf:
            return _certificate(checker, saddle.x, saddle.fun, saddle.bound, saddle.intercept)
        if composite.inner.has_intercept or composite.regulariser:
            return certify_composite(checker, self.x, 0)
        at = composite.inner.at(self.x)
        gradient = at.vjp(composite.dual.touching(at.values).slope)
        fun = composite.dual.value(at.values) + checker.penalty(self.x)
        try:
            gap = frank_wolfe_gap(checker, self.x, gradient, fun)
        except UnboundedSetError:
            return Certificate(self.x, fun, math.inf, None, ray=saddle.ray)
        return _certificate(checker, self.x, fun, fun - gap)

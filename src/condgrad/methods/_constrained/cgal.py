"""The conditional gradient augmented Lagrangian method."""

import math

import numpy as np

from condgrad._core import Certificate, LagrangianBound, Method, Oracle, Problem, State
from condgrad._engines.multipliers import natural_rho
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.constraints._smoothing import SmoothPenalty
from condgrad.steps._base import Segment


class ConstrainedMethod(Method):
    """A method for problems with `constraints`."""

    _kinds = frozenset({"constraints"})

    def missing(self, problem: Problem) -> str | None:
        if not problem.constraints:
            return "a problem with constraints"
        if problem.structure.is_endless:
            return "an end to the samples and constraints"
        return super().missing(problem)


class CGAL(ConstrainedMethod):
    """One plain step on the augmented Lagrangian, then one step of its multipliers.

    At step k the size is ``2 / (k + 1)``, and the penalty parameter rho is
    ``sqrt(k + 1) / smoothing``. The multipliers move at the rate ``1 / smoothing``, or slower while
    that would undo the step's progress. A family's multipliers are stored only where they are not
    zero. Use it as a baseline that reads every constraint and calls the LMO once at each step.

    Parameters
    ----------
    smoothing : float, optional
        The inverse of the paper's lambda_0, for the mean over the rows as they were given. By
        default the rows are rescaled, and it is set from the gradient and the width of the set.

    References
    ----------
    Yurtsever, Fercoq and Cevher (2019), "A Conditional-Gradient-Based Augmented Lagrangian
    Framework".
    """

    def __init__(self, *, smoothing: float | None = None) -> None:
        self.smoothing = checks.optional(checks.positive, "smoothing", smoothing)

    def next_check(self, state: State) -> tuple[float, float]:
        return math.ceil(1.1 * state.oracle.iteration) + 10, math.inf

    def init(self, oracle: Oracle, x: Point) -> State:
        penalty = SmoothPenalty(oracle.problem.structure.blocks, self.smoothing is None)
        rho = 1 / self.smoothing if self.smoothing else natural_rho(oracle, x)
        return _CGALState(oracle, x, Lagrangian(penalty.blocks, rho, penalty))


class _CGALState(State):
    _saved = declare("lagrangian", "first", "squared_diameter")

    is_always_checkable = True

    def __init__(self, oracle: Oracle, x: Point, lagrangian: Lagrangian) -> None:
        super().__init__(oracle, x)
        self.lagrangian, self.first = lagrangian, lagrangian.rho
        self.layout = oracle.problem.structure.layout
        self.squared_diameter = 0.0
        self._admit_violated()

    def _admit_violated(self) -> None:
        lagrangian = self.lagrangian
        if any(block.indices is not None for block in lagrangian.blocks):
            lagrangian.scan(self.layout.entries(self.x), None, admit=10**6)
        self.oracle.counts["constraint_rows"] += lagrangian.rows_read
        lagrangian.rows_read = 0

    def step(self) -> None:
        oracle, lagrangian, k = self.oracle, self.lagrangian, self.oracle.iteration + 1
        size, lagrangian.rho = 2 / (k + 1), self.first * math.sqrt(k + 1)
        push = np.zeros(self.layout.size)
        lagrangian.add_to(push, self.layout.entries(self.x))
        gradient = oracle.gradient(self.x) + self.layout.point(push)
        segment = Segment.towards(oracle, self.x, gradient, oracle.lmo(gradient))
        if k <= 10:
            self.squared_diameter = max(self.squared_diameter, segment.squared_length)
        self.x = segment.end(size)
        self._admit_violated()

        entries, lagrangian.rho = self.layout.entries(self.x), self.first * math.sqrt(k + 2)
        blocks, rho = lagrangian.blocks, lagrangian.rho
        moves = ((b.pushed(entries, rho)[1] - b.multipliers, b.weights) for b in blocks)
        residual = sum(move**2 @ (1 / weights) for move, weights in moves) / rho**2
        allowed = 0.5 * size**2 * self.squared_diameter / residual if residual > 0 else math.inf
        lagrangian.update(entries, min(self.first / lagrangian.rho, allowed))

    def certify(self, checker: Oracle) -> Certificate:
        return LagrangianBound.scanned(checker, self.x, self.lagrangian).certificate()

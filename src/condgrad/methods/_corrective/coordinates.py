"""Corrective steps by Newton's method on a working set of coordinates."""

from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._linalg.quadratic_program import HessianOperator, StepRegion, minimise_quadratic
from condgrad._support.resumable import declare
from condgrad._support.types import Array
from condgrad.methods._base import LinearisedState, search
from condgrad.penalties import strengths_of
from condgrad.protocols import BudgetBox, SecondOrder, Subsampled, offers
from condgrad.steps._base import Segment

# This many coordinates may always join at once; beyond that, the support at most doubles.
_FEWEST_NEWCOMERS = 20
# The first step solves on one row in this many, if that leaves enough of them.
_THINNING, _FEWEST_ROWS = 10, 500


def works_by_coordinates(problem: Problem) -> bool:
    """Tell whether the objective has a Hessian, and set and penalty go entry by entry."""
    return (
        problem.objective.dtype is float
        and offers(problem.objective, SecondOrder)
        and strengths_of(problem.penalty) is not None
        and isinstance(problem.structure.form, BudgetBox)
    )


class CoordinateState(LinearisedState[Array]):
    """Newton steps on the support and on the coordinates that promise most.

    Within a step each coordinate keeps its sign, which makes ``sum(|x|)`` linear.
    """

    _saved = declare("damping", "first_gap", "max_products")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.box = box = cast(BudgetBox, oracle.problem.structure.form)
        self.l1, self.l2 = cast(tuple[float, float], strengths_of(oracle.problem.penalty))
        self.has_kinks = box.budget < np.inf or self.l1 > 0
        self.never_rise = np.flatnonzero(box.upper <= 0)
        self.never_fall = np.flatnonzero(box.lower >= 0)
        self.max_products = 60  # grows to the products that conjugate gradients turn out to need
        self.damping = 1.0
        self.first_gap = oracle.gap(x, self.gradient, self.vertex)

    def step(self) -> None:
        segment = self._coarse_segment() if self.oracle.iteration == 0 else None
        if segment is None or (size := search(segment)) == 0:
            segment = self._newton_segment()
            size = search(segment)
        self.damping = min(max(self.damping * (0.1 if size == 1 else 10), 1e-9), 1.0)
        if size == 0:
            segment = Segment.towards(self.oracle, self.x, self.gradient, self.vertex)
            size = search(segment)
        self.ending = Status.STALLED if size == 0 else None
        self.move_to(cast(Array, segment.end(size)))

    def _coarse_segment(self) -> Segment | None:
        """Head for a rough solution on a sample of the rows, which saves most full passes."""
        oracle, problem = self.oracle, self.oracle.problem
        model = problem.objective
        if (model.n_samples or 0) < _THINNING * _FEWEST_ROWS or not offers(model, Subsampled):
            return None
        if (thin := model.subsample(_THINNING)) is None:
            return None
        helper = Oracle(Problem(thin, problem.domain, penalty=problem.penalty), thin, oracle.rng)
        coarse = CoordinateState(helper, self.x)
        # Past a certain accuracy or support, it would only be fitting the sample's noise.
        while helper.iteration < 12 and not coarse.ending:
            coarse.step()
            helper.iteration += 1
            if coarse.progress < 0.005 or 20 * np.count_nonzero(coarse.x) > thin.n_samples:
                break
        for name, count in helper.counts.items():
            oracle.counts[name] += count
        return Segment.towards(oracle, self.x, self.gradient, coarse.x)

    @property
    def progress(self) -> float:
        """The gap as a share of the first one."""
        return abs(self.oracle.gap(self.x, self.gradient, self.vertex) / (self.first_gap or 1.0))

    def _newton_segment(self) -> Segment:
        oracle, box, x = self.oracle, self.box, self.x.ravel()
        gradient = self.gradient.ravel() + self.l2 * x
        slack = box.budget - np.abs(x).sum()
        working, signs = self._working_set(x, gradient, slack)
        direction = np.zeros(len(x))
        if len(working):
            here, lower, upper = x[working], box.lower[working], box.upper[working]
            if self.has_kinks:
                lower = np.where(signs > 0, np.maximum(lower, 0.0), lower)
                upper = np.where(signs < 0, np.minimum(upper, 0.0), upper)
            cost = signs if box.budget < np.inf else np.zeros(len(working))
            region = StepRegion(
                np.minimum(lower - here, 0.0),
                np.maximum(upper - here, 0.0),
                cost,
                slack if box.budget < np.inf else 0.0,
                box.spend_all,
            )
            step = self._newton_step(working, gradient[working] + self.l1 * signs, region)
            direction[working] = self._on_budget(np.clip(here + step, lower, upper)) - here
        return _PenalisedSegment(
            oracle, self.x, self.gradient, direction.reshape(self.x.shape), self.l1, self.l2
        )

    def _working_set(self, x: Array, gradient: Array, slack: float) -> tuple[Array, Array]:
        """Return the support and the most promising other coordinates, with their signs."""
        box = self.box
        if not self.has_kinks:
            can_move = np.where(gradient > 0, x > box.lower, x < box.upper)
            working = np.flatnonzero(can_move | ((box.lower < x) & (x < box.upper)))
            return working, np.zeros(len(working))
        support = np.flatnonzero(x != 0)
        # What a unit of the budget earns on each coordinate, and what it earns now.
        earnings = np.abs(gradient)
        earnings[self.never_rise] = gradient[self.never_rise]
        earnings[self.never_fall] = -gradient[self.never_fall]
        earnings[support] = -np.inf
        price = -np.inf if box.spend_all else self.l1
        if len(support) and slack <= 1e-9 * box.budget < np.inf:
            held = x[support]
            earned = -gradient[support] * np.sign(held)
            stakes = np.abs(held) * ((box.lower[support] < held) & (held < box.upper[support]))
            price = max(price, earned @ stakes / stakes.sum() if stakes.any() else earned.min())
        newcomers = np.flatnonzero(earnings > price)
        newcomers = newcomers[box.lower[newcomers] < box.upper[newcomers]]
        if len(newcomers) > (room := max(_FEWEST_NEWCOMERS, len(support))):
            newcomers = newcomers[np.argpartition(earnings[newcomers], -room)[-room:]]
        working = np.sort(np.concatenate([support, newcomers]))
        rises = (box.lower[working] >= 0) | ((gradient[working] < 0) & (box.upper[working] > 0))
        return working, np.where(x[working] == 0, 2.0 * rises - 1, np.sign(x[working]))

    def _newton_step(self, working: Array, gradient: Array, region: StepRegion) -> Array:
        oracle = self.oracle
        hessian: Array | HessianOperator = oracle.objective.hessian_block(
            oracle.evaluate(self.x), working, self.damping, self.max_products
        )
        diagonal = hessian.diagonal if isinstance(hessian, HessianOperator) else hessian.diagonal()
        n_intercepts = len(diagonal) - len(working)
        # Where the optimum is not unique, damping keeps rounding from choosing among the optima.
        ridge = 1e-6 * self.damping * diagonal
        ridge[: len(working)] += self.l2
        if isinstance(hessian, HessianOperator):
            bare = hessian.product

            def product(vector: Array) -> Array:
                oracle.counts["hessian_products"] += 1
                return bare(vector) + ridge * vector

            hessian = HessianOperator(hessian.diagonal + ridge, product)
        else:
            oracle.counts["hessian_products"] += len(hessian)
            hessian.flat[:: len(hessian) + 1] += ridge
        forcing = min(max(self.progress**0.5, 0.01), 0.1)
        gradient = np.append(gradient, np.zeros(n_intercepts))
        before = oracle.counts["hessian_products"]
        step = minimise_quadratic(hessian, gradient, region.with_free(n_intercepts), forcing)
        self.max_products = max(self.max_products, 3 * (oracle.counts["hessian_products"] - before))
        return step[: len(working)]

    def _on_budget(self, target: Array) -> Array:
        """Undo the rounding that an ill-conditioned model leaves in the budget."""
        box, spent = self.box, np.abs(target).sum()
        if spent > box.budget or (box.spend_all and spent > 0):
            return target * (box.budget / spent)
        return target


class _PenalisedSegment(Segment):
    """A segment along which no sign changes, so the penalty is known exactly: a parabola."""

    def __init__(
        self, oracle: Oracle, x: Array, gradient: Array, direction: Array, l1: float, l2: float
    ) -> None:
        slope = l1 * np.vdot(np.sign(2 * x + direction), direction) + l2 * np.vdot(x, direction)
        super().__init__(oracle, x, gradient, direction, 1.0, slope)
        self._bend = l2 * self.squared_length

    def value(self, size: float) -> float:
        return super().value(size) + 0.5 * self._bend * size**2

    def slope(self, size: float) -> float:
        return super().slope(size) + self._bend * size

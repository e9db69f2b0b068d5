"""Steps to the minimum of a quadratic model over the set, whatever the set's shape."""

import math
from abc import abstractmethod
from typing import cast

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._linalg.quadratic_program import (
    HessianOperator,
    StepRegion,
    diagonal_of,
    minimise_quadratic,
)
from condgrad._linalg.secant_model import SecantModel
from condgrad._support.resumable import declare
from condgrad._support.types import Array
from condgrad.methods._base import LinearisedState, search
from condgrad.penalties import strengths_of
from condgrad.protocols import HessianProducts, SecondOrder, Subsampled, offers
from condgrad.steps._base import Segment

# The first step solves on one row in this many, if that leaves enough of them.
_THINNING, _FEWEST_ROWS = 10, 500
# A quasi-Newton model of up to this many variables is formed, and minimised exactly.
_MOST_FORMED = 150
# The Hessian products that one step may take.
_MOST_PRODUCTS = 50


class NewtonState(LinearisedState[Array]):
    """Minimise a quadratic model over the set, and search the line to that point.

    The model's Hessian is the objective's if that is `SecondOrder`, and else a quasi-Newton
    estimate. A subclass knows how to minimise such a model over one kind of set.
    """

    _saved = declare("damping", "first_gap", "max_products", "secants")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.l1, self.l2 = cast(tuple[float, float], strengths_of(oracle.problem.structure.penalty))
        self.secants = None if offers(oracle.objective, SecondOrder) else SecantModel(x.size)
        self.max_products = 60  # grows to the products that conjugate gradients turn out to need
        self.damping = 1.0
        self.first_gap = oracle.gap(x, self.gradient, self.vertex)

    @abstractmethod
    def model_move(self, x: Array, gradient: Array) -> Array:
        """Return the move from a flat point to the model's minimum, given the gradient there.

        That gradient includes the penalty's squared term.
        """

    def step(self) -> None:
        oracle, x, gradient = self.oracle, self.x, self.gradient
        segment = self._coarse_segment() if oracle.iteration == 0 else None
        if segment is None or (size := search(segment)) == 0:
            segment = self._newton_segment()
            size = search(segment)
        self.damping = min(max(self.damping * (0.1 if size == 1 else 10), 1e-9), 1.0)
        if size == 0:
            segment = Segment.towards(oracle, x, gradient, self.vertex)
            size = search(segment)
            if self.secants:
                self.secants.forget()
        self.ending = Status.STALLED if size == 0 else None
        self.move_to(cast(Array, segment.end(size)))
        if self.secants:
            self.secants.add((self.x - x).ravel(), (self.gradient - gradient).ravel())

    @property
    def progress(self) -> float:
        """The gap as a share of the first one."""
        return abs(self.oracle.gap(self.x, self.gradient, self.vertex) / (self.first_gap or 1.0))

    @property
    def forcing(self) -> float:
        """The factor by which an inexact solve of the model must shrink its gradient."""
        return min(max(self.progress**0.5, 0.01), 0.1)

    def _coarse_segment(self) -> Segment | None:
        """Head for a rough solution on a sample of the rows, which saves most full passes."""
        oracle, problem = self.oracle, self.oracle.problem
        model = problem.structure.objective
        if (model.n_samples or 0) < _THINNING * _FEWEST_ROWS or not offers(model, Subsampled):
            return None
        if (thin := model.subsample(_THINNING)) is None:
            return None
        helper = Oracle(
            Problem(thin, problem.structure.domain, penalty=problem.structure.penalty),
            thin,
            oracle.rng,
        )
        coarse = type(self)(helper, self.x)
        # Past a certain accuracy or support, it would only be fitting the sample's noise.
        while helper.iteration < 12 and not coarse.ending:
            coarse.step()
            helper.iteration += 1
            if coarse.progress < 0.005 or 20 * np.count_nonzero(coarse.x) > thin.n_samples:
                break
        for name, count in helper.counts.items():
            oracle.counts[name] += count
        return Segment.towards(oracle, self.x, self.gradient, coarse.x)

    def _newton_segment(self) -> Segment:
        oracle, x = self.oracle, self.x.ravel()
        gradient = self.gradient.ravel() + self.l2 * x if self.l2 else self.gradient.ravel()
        if self.secants and offers(oracle.objective, HessianProducts):
            move = self._move_by_products(self.secants, x, gradient)
        else:
            move = self._move(x, gradient)
        direction = move.reshape(self.x.shape)
        return _PenalisedSegment(oracle, self.x, self.gradient, direction, self.l1, self.l2)

    def _move(self, x: Array, gradient: Array) -> Array:
        if self.secants and not self.secants.is_ready:
            return np.ravel(self.vertex) - x
        return self.model_move(x, gradient)

    def _move_by_products(self, secants: SecantModel, x: Array, gradient: Array) -> Array:
        """Minimise Newton's model by quasi-Newton steps, each with an exact search by one product.

        On a face this is the method of conjugate gradients. Unlike that, it keeps what it has
        learnt of the Hessian for the next model.
        """
        point, gained = x, 0.0
        for _ in range(_MOST_PRODUCTS):
            move = self._move(point, gradient)
            descent = -gradient @ move - self.l1 * _l1_change(point, move)
            if descent <= 0.1 * self.forcing * gained:
                break
            change = self.oracle.hessian_product(self.x, move.reshape(self.x.shape)).ravel()
            secants.add(move, change)
            change = change + self.l2 * move
            size = descent / bend if (bend := move @ change) > descent else 1.0
            point, gradient = point + size * move, gradient + size * change
            gained += size * descent
            if bend <= 0:
                break
        return point - x

    def hessian(self, coordinates: Array, *, formed: bool = False) -> Array | HessianOperator:
        """Return the model's Hessian over sorted coordinates, and then over any intercepts."""
        oracle, count = self.oracle, len(coordinates)
        if self.secants:
            hessian = self.secants.block(coordinates, formed=formed or count <= _MOST_FORMED)
        else:
            hessian = oracle.objective.hessian_block(
                oracle.evaluate(self.x),
                coordinates,
                self.damping,
                math.inf if formed else self.max_products,
            )
        diagonal = diagonal_of(hessian)
        # Where the optimum is not unique, damping keeps rounding from choosing among the optima.
        ridge, price = 1e-6 * self.damping * diagonal, 0 if self.secants else 1
        ridge[:count] += self.l2
        if not isinstance(hessian, HessianOperator):
            oracle.counts["hessian_products"] += price * len(hessian)
            hessian.flat[:: len(hessian) + 1] += ridge
            return hessian
        bare = hessian.product

        def product(vector: Array) -> Array:
            oracle.counts["hessian_products"] += price
            return bare(vector) + ridge * vector

        return HessianOperator(diagonal + ridge, product)

    def minimise(
        self, hessian: Array | HessianOperator, gradient: Array, region: StepRegion
    ) -> Array:
        """Return the model's best step in a region, followed by that of any intercepts."""
        counts = self.oracle.counts
        size = len(diagonal_of(hessian))
        n_intercepts, before = size - len(gradient), counts["hessian_products"]
        gradient = np.append(gradient, np.zeros(n_intercepts))
        step = minimise_quadratic(hessian, gradient, region.with_free(n_intercepts), self.forcing)
        self.max_products = max(self.max_products, 3 * (counts["hessian_products"] - before))
        return step


def _l1_change(x: Array, move: Array) -> float:
    """Return ``sum(|x + move|) - sum(|x|)``, without cancellation where no sign changes."""
    signs = np.sign(x + move)
    return float(np.vdot(signs, move) + np.vdot(signs - np.sign(x), x))


class _PenalisedSegment(Segment):
    """A segment on which the squared penalty is known exactly, and the l1 norm by its chord."""

    def __init__(
        self, oracle: Oracle, x: Array, gradient: Array, direction: Array, l1: float, l2: float
    ) -> None:
        slope = (l1 and l1 * _l1_change(x, direction)) + (l2 and l2 * float(np.vdot(x, direction)))
        super().__init__(oracle, x, gradient, direction, 1.0, slope)
        self._bend = l2 and l2 * self.squared_length

    def value(self, size: float) -> float:
        return super().value(size) + 0.5 * self._bend * size**2

    def slope(self, size: float) -> float:
        return super().slope(size) + self._bend * size

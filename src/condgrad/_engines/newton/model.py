"""The engine "newton": steps to the minimum of a quadratic model over the set.

Problem
    A smooth objective, with any elastic net, on a box with a budget (which covers simplices and
    l1 balls), a group ball, or a polytope that is given by its rows.
Iteration
    Choose a working set: the entries in use, and those whose gradients promise most. Minimise a
    quadratic model over them, and search the line. The model is Newton's if the objective has a
    Hessian, and a quasi-Newton estimate otherwise.
Cost
    About one gradient a step, and a factorisation or conjugate gradients on the working set.
Source
    Liu, Cevher and Tran-Dinh (2022), "A Newton Frank-Wolfe Method for Constrained Self-Concordant
    Minimization".
"""

import math
from abc import abstractmethod
from typing import cast

import numpy as np

from condgrad._core import Oracle, Status
from condgrad._engines.base import Linearised, StartSmooth, search
from condgrad._engines.warm_up import solved_on_sample
from condgrad._linalg.quadratic_program import (
    HessianOperator,
    StepRegion,
    diagonal_of,
    minimise_quadratic,
)
from condgrad._linalg.secant_model import SecantModel
from condgrad._support.resumable import declare
from condgrad._support.types import Array
from condgrad.penalties import strengths_of
from condgrad.protocols import HessianProducts, SecondOrder, Subsampled, offers
from condgrad.steps._base import Segment


class Settings:
    """The engine's constants."""

    # The first step heads for a solution on one row in `thinning`, if that leaves `fewest_rows`.
    # Its steps then cost about one pass in all.
    thinning, fewest_rows, warm_up_steps = 10, 500, 12
    most_formed = 150  # variables of a quasi-Newton model, up to which a factorisation is cheap
    most_products = 50  # with the Hessian in one step, after which a fresh model gains more
    first_products = 60  # the guess at what conjugate gradients need, until they have run
    loosest_forcing, tightest_forcing = 0.1, 0.01  # more accuracy than this buys no fewer steps
    # Damping falls tenfold after a whole step, and rises as much otherwise, as in Marquardt's rule.
    damping_factor, least_damping = 10, 1e-9
    ridge = 1e-6  # times the damping: enough to keep rounding from choosing among equal optima
    fewest_newcomers = 20  # entries that may always join; beyond that, the support at most doubles
    spent = 1e-9  # the share of a budget that is left when it counts as used up
    most_dense = 4000  # variables of a polytope, for a dense Hessian of 128 MB
    patience = 10  # LMO calls on a polytope, which cost about as much as two solves of a model


class Newton(Linearised):
    """The iteration. A subclass knows how to minimise the model over one kind of set."""

    mark = "damping"
    _saved = declare("damping", "first_gap", "max_products", "secants")

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.l1, self.l2 = cast(tuple[float, float], strengths_of(oracle.problem.structure.penalty))
        self.secants = None if offers(oracle.objective, SecondOrder) else SecantModel(x.size)
        self.max_products = Settings.first_products
        self.damping = 1.0
        self.first_gap = oracle.gap(x, self.gradient, self.vertex)

    @abstractmethod
    def model_move(self, x: Array, gradient: Array) -> Array:
        """Return the move from a flat point to the model's minimum, given the gradient there.

        That gradient includes the penalty's squared term.
        """

    def step(self) -> None:
        oracle, x, gradient = self.oracle, self.x, self.gradient
        segment = self._towards_a_sample() if oracle.iteration == 0 else None
        if segment is None or (size := search(segment)) == 0:
            segment = self._newton_segment()
            size = search(segment)
        factor = 1 / Settings.damping_factor if size == 1 else Settings.damping_factor
        self.damping = min(max(self.damping * factor, Settings.least_damping), 1.0)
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
    def forcing(self) -> float:
        """The factor by which an inexact solve of the model must shrink its gradient."""
        progress = abs(self.oracle.gap(self.x, self.gradient, self.vertex) / (self.first_gap or 1))
        return min(max(progress**0.5, Settings.tightest_forcing), Settings.loosest_forcing)

    def _towards_a_sample(self) -> Segment | None:
        oracle = self.oracle
        is_long = oracle.pass_size >= Settings.thinning * Settings.fewest_rows
        if oracle.is_nested or not (is_long and offers(oracle.objective, Subsampled)):
            return None
        start = cast(StartSmooth, type(self))
        rough = solved_on_sample(oracle, self.x, Settings.thinning, start, Settings.warm_up_steps)
        return Segment.towards(oracle, self.x, self.gradient, rough)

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
        for _ in range(Settings.most_products):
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
            formed = formed or count <= Settings.most_formed
            hessian = self.secants.block(coordinates, formed=formed)
        else:
            at, most = oracle.evaluate(self.x), math.inf if formed else self.max_products
            hessian = oracle.objective.hessian_block(at, coordinates, self.damping, most)
        diagonal = diagonal_of(hessian)
        ridge, price = Settings.ridge * self.damping * diagonal, 0 if self.secants else 1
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

"""The engine "refined": Frank-Wolfe steps, with quasi-Newton steps on a smooth map between them.

Problem
    A smooth objective, with any squared penalty, on a set that is the image of a smooth map: a
    product of factors for the nuclear ball and the spectrahedron, a rescaling for an lp ball.
Iteration
    A round is one Frank-Wolfe step, and then L-BFGS steps in the map's parameters, so every iterate
    is feasible with no projection. The LMO gives the way out of any stationary point that the map
    adds. Each round is twice as long as the last.
Cost
    About one gradient a step, and one decomposition a round.
Source
    Laue (2012), "A Hybrid Algorithm for Convex Semidefinite Optimization"; Zhang, Yu and Schuurmans
    (2012), "Accelerated Training for Matrix-norm Regularization: A Boosting Approach".
"""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Status
from condgrad._engines.ball_newton import ball_newton, suits_ball_newton
from condgrad._engines.base import Smooth, search
from condgrad._linalg.equilibration import equilibrated_diagonal
from condgrad._linalg.lbfgs import Descent
from condgrad._support.errors import OutsideDomainError
from condgrad._support.resumable import Saved, declare, saved_form
from condgrad._support.types import AnyPoint, Array, Point
from condgrad.objectives._base import Factored
from condgrad.penalties import strengths_of
from condgrad.protocols import (
    HessianProducts,
    NuclearForm,
    Parametrisation,
    Parametrised,
    Preconditioned,
    SecondOrder,
    SemidefiniteForm,
    offers,
)
from condgrad.sets._parametrisations import SpectrahedronParametrisation
from condgrad.steps._base import Segment


class Settings:
    """The engine's constants."""

    first_round = 5  # steps, doubled before use: early maps are soon outdated
    slow_round = 80  # rounds grow this long only if the problem is ill-conditioned
    most_between_checks = 40  # by the Lanczos method, one of which costs some ten steps
    steps_per_sweep = 10  # of equilibration by Hessian products, which take 3 products each
    measuring_sweeps = 7  # by differences; each halves the logarithm of the error
    reach = 1e-7  # of such a difference: about the root of the machine epsilon


class Refined(Smooth[Point]):
    """Rounds of quasi-Newton steps, each longer than the last and on a new parametrisation."""

    _saved = declare(
        "round_length", "steps_left", "has_moved", "is_nested", "diagonal", mapped="latest"
    )
    mark = "has_moved"

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        self.l2 = cast(tuple[float, float], strengths_of(oracle.problem.structure.penalty))[1]
        self.round_length, self.is_nested = Settings.first_round, False
        self.steps_left, self.diagonal = 0, cast("Array | None", None)
        self.has_moved = True
        self.parametrisation: Parametrisation | None = None
        self.descent: Descent | None = None
        # The last z that was mapped, and its point.
        self.latest: tuple[Array, Point] | tuple[None, None]

    def step(self) -> None:
        if self.steps_left and self.descent and self.descent.step(self._value, self._gradient):
            self.steps_left -= 1
            self.x, self.has_moved = self._point(self.descent.z), True
        else:
            self._begin_round()

    def resume(self, n_steps: int) -> None:
        self.round_length, self.steps_left, self.has_moved, self.ending = n_steps, 0, True, None
        self.is_nested = True  # and its rounds too many to repay measuring the scales

    def next_check(self) -> tuple[float, float]:
        if not self.oracle.linear.lanczos:
            return super().next_check()
        wait = min(self.steps_left + 1, Settings.most_between_checks)  # tightest at a round's end
        return self.oracle.iteration + wait, math.inf

    def _begin_round(self) -> None:
        oracle = self.oracle
        # They can be large, and new ones are about to be built.
        self.descent = self.parametrisation = None
        if self.round_length >= Settings.slow_round and suits_ball_newton(oracle.problem):
            self.x = ball_newton(oracle, cast(Array, self.x), self.l2)
        gradient = oracle.gradient(self.x)
        segment = Segment.towards(oracle, self.x, gradient, oracle.lmo(gradient))
        size = search(segment)
        self.ending = None if size or self.has_moved else Status.STALLED
        self.has_moved = False
        self.x = x = segment.end(size)
        gradient = self._penalised_gradient(x)
        self.parametrisation, self.latest = self._parametrise(x, gradient), (None, None)
        diagonal = self._hessian_diagonal(x)
        curvature = self.parametrisation.curvature(cast(Array, x), cast(Array, gradient), diagonal)
        if curvature is None and self.round_length >= Settings.slow_round and not self.is_nested:
            curvature = self._measured_curvature(self.parametrisation.start)
        self.descent = Descent(self.parametrisation.start, self._value, self._gradient, curvature)
        longest = self.parametrisation.longest_round
        self.steps_left = self.round_length = min(2 * self.round_length, longest)

    def _hessian_diagonal(self, x: Point) -> Array | None:
        """Return the scales of the variable, if the objective knows its Hessian."""
        oracle, objective = self.oracle, self.oracle.objective
        if offers(objective, SecondOrder) and offers(objective, Preconditioned):
            return objective.hessian_diagonal(oracle.evaluate(x)) + self.l2
        if not offers(objective, HessianProducts) or not isinstance(x, np.ndarray):
            return None
        if x.dtype != float:
            return None
        is_slow = self.round_length >= Settings.slow_round
        self.diagonal = equilibrated_diagonal(
            lambda vector: oracle.hessian_product(x, vector.reshape(x.shape)).ravel(),
            np.ones(x.size) if self.diagonal is None else self.diagonal,
            2 if is_slow else 1 + self.round_length // Settings.steps_per_sweep,
            oracle.rng,
        )
        return self.diagonal.reshape(x.shape) + self.l2

    def _measured_curvature(self, z: Array) -> Array | None:
        """Return the scales of z by differences of gradients, which never leave the set."""
        gradient, reach = self._gradient(z), Settings.reach * (np.abs(z).max() or 1.0)

        def product(vector: Array) -> Array:
            spacing = reach / np.abs(vector).max()
            return (self._gradient(z + spacing * vector) - gradient) / spacing

        try:
            return equilibrated_diagonal(
                product, np.ones(len(z)), Settings.measuring_sweeps, self.oracle.rng
            )
        except OutsideDomainError:
            return None

    def _parametrise(self, x: Point, gradient: Point) -> Parametrisation:
        objective, structure = self.oracle.objective, self.oracle.problem.structure
        form, domain = structure.form, structure.domain
        if structure.pattern and isinstance(form, NuclearForm):
            return cast(Factored, objective).parametrise_ball(form.radius, x, gradient)
        if offers(domain, Parametrised) and not structure.pattern:
            return domain.parametrise(cast(Array, x), cast(Array, gradient))
        return SpectrahedronParametrisation(cast(SemidefiniteForm, form), x, gradient)

    def _point(self, z: Array) -> Point:
        mapped, x = self.latest
        if x is None or mapped is not z:
            assert self.parametrisation is not None
            x = self.parametrisation.point(z)
            self.latest = z, x
        return x

    def _penalised_gradient(self, x: AnyPoint) -> AnyPoint:
        gradient = self.oracle.gradient(x)
        return gradient + self.l2 * x if self.l2 else gradient

    def _value(self, z: Array) -> float:
        x = self._point(z)
        try:
            return self.oracle.value(x) + self.oracle.penalty(x)
        except OutsideDomainError:
            return math.inf

    def _gradient(self, z: Array) -> Array:
        assert self.parametrisation is not None
        x = cast(Array, self._point(z))
        return self.parametrisation.pull_back(z, x, self._penalised_gradient(x))

    def save_state(self) -> Saved:
        parts = {"map": self.parametrisation, "descent": self.descent}
        return super().save_state() | {name: saved_form(part) for name, part in parts.items()}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        if saved["descent"] is not None:
            self.parametrisation = self._parametrise(self.x, self._penalised_gradient(self.x))
            self.parametrisation.load_state(saved["map"])
            self.descent = Descent.resumed(saved["descent"])

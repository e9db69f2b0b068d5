"""A dense interior-point method for linear and convex quadratic programs.

Mehrotra (1992), "On the Implementation of a Primal-Dual Interior Point Method". The matrices that
reach it are dense, which a solver built on sparse factorisations cannot make use of.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from condgrad._linalg.polyhedron import Polyhedron
from condgrad._support import clock
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Matrix

# A variable without bounds is held back as if it had distant ones, by this share of the barrier.
_PROXIMAL = 0.01
# The share of the way to the nearest bound that a step may go.
_TO_BOUNDARY = 0.995
# Above this density, dense products form the normal equations sooner than sparse ones.
_DENSE = 0.05
_MOST_STEPS = 60


class Variables(NamedTuple):
    """Some variables' bounds, which may be infinite, and a start strictly between those."""

    lower: Array
    upper: Array
    start: Array


class InteriorPoint(Resumable):
    """Finds the saddle point of ``costs @ x + x @ hessian @ x / 2 + q @ (matrix @ x + offsets)``.

    That is least in the primal variables x and most in the dual ones q, each between its bounds.
    The slopes of both must then be balanced by the multipliers of those bounds, and Mehrotra's
    predictor and corrector steps lead there. A step costs one Cholesky factorisation, on the
    shorter side of the matrix if there is no Hessian.

    Attributes
    ----------
    z : ndarray
        The primal variables, and then the dual ones.
    error : float
        The sum of the products of slacks and multipliers, or the largest imbalance if that is more.
    """

    _saved = declare("z", "slacks", "prices", "error")

    def __init__(
        self,
        matrix: Matrix,
        costs: Array,
        offsets: Array,
        variables: list[Variables],
        hessian: Array | None = None,
    ) -> None:
        self.matrix, self.costs, self.offsets, self.hessian = matrix, costs, offsets, hessian
        lower, upper, self.z = map(np.concatenate, zip(*variables, strict=True))
        has_lower, has_upper = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.bounded = np.append(has_lower, has_upper)
        self.signs = np.repeat([1.0, -1.0], [len(has_lower), len(has_upper)])
        ends = np.append(lower[has_lower], upper[has_upper])
        self.slacks = self.signs * (self.z[self.bounded] - ends)
        slopes, near = self._slopes()[self.bounded], np.minimum(self.slacks, 1.0)
        mean = np.abs(slopes) @ near / max(len(slopes), 1) or 1.0
        self.prices = (np.maximum(self.signs * slopes, 0.0) * near + mean) / self.slacks
        self.error = np.inf

    def _slopes(self) -> Array:
        x, q = np.split(self.z, [len(self.costs)])
        costs = self.costs if self.hessian is None else self.costs + self.hessian @ x
        return np.append(costs + self.matrix.T @ q, -self.offsets - self.matrix @ x)

    def _summed(self, by_bound: Array) -> Array:
        return np.bincount(self.bounded, by_bound, len(self.z))

    def step(self) -> None:
        """Take a step, or raise LinAlgError if rounding allows no more."""
        slacks, prices, signs, size = self.slacks, self.prices, self.signs, len(self.costs)
        slopes, products = self._slopes(), slacks * prices
        mean, targets = products.mean() if len(slacks) else 1e-6, np.zeros(len(slacks))
        exact = self._summed(prices / slacks)
        weights = np.where(exact > 0, exact, _PROXIMAL * mean)
        is_tall = len(self.offsets) > size or self.hessian is not None
        tall: Any = self.matrix if is_tall else -1.0 * self.matrix.T
        short, long = (slice(size), slice(size, None))[:: 1 if is_tall else -1]
        scaled = tall * weights[long, None] ** -0.5
        normal = scaled.T @ scaled
        normal = normal.toarray() if sparse.issparse(normal) else normal
        normal += 0.0 if self.hessian is None else self.hessian
        normal.flat[:: len(normal) + 1] = normal.diagonal() * (1 + 1e-15) + weights[short]
        factor = linalg.cho_factor(normal.T, overwrite_a=True, check_finite=False)

        def solve(force: Array) -> Array:
            move, pushed = np.empty(len(force)), force[long] / weights[long]
            move[short] = linalg.cho_solve(factor, force[short] - pushed @ tall, check_finite=False)
            move[long] = pushed + tall @ move[short] / weights[long]
            return move

        for is_corrector in (False, True):
            move = solve(force := self._summed(signs * targets / slacks) - slopes)
            if is_corrector:  # which is refined once, for the weights span many powers of ten
                force -= exact * move
                force[short] -= move[long] @ tall
                force[short] -= 0.0 if self.hessian is None else self.hessian @ move[short]
                force[long] += tall @ move[short]
                move += solve(force)
            slack_move = signs * move[self.bounded]
            price_move = (targets - prices * slack_move) / slacks - prices
            closing = np.append(-slack_move / slacks, -price_move / prices).max(initial=1e-300)
            length = min((_TO_BOUNDARY if is_corrector else 1.0) / closing, 1.0)
            reached = slacks + length * slack_move, prices + length * price_move
            centring = (reached[0] @ reached[1] / (products.sum() or 1.0)) ** 3
            targets = centring * mean - slack_move * price_move
        if not np.isfinite(move).all():
            raise linalg.LinAlgError
        self.z, (self.slacks, self.prices) = self.z + length * move, reached
        imbalance = np.abs(self._slopes() - self._summed(signs * self.prices)).max()
        self.error = max(float(self.slacks @ self.prices), imbalance)


class ScaledPolyhedron:
    """A polyhedron in the variables u of ``x = origin + widths * u``, as `InteriorPoint` takes it.

    Each finite side of a row is one row of ``matrix @ u + offsets <= 0``, of unit length, and has a
    dual variable. That of an equation is free.
    """

    def __init__(self, given: Polyhedron, origin: Array, widths: Array) -> None:
        self.given, self.origin, self.widths = given, origin, widths * (given.lower < given.upper)
        is_equation = given.row_lower == given.row_upper
        below = np.flatnonzero(given.row_upper < np.inf)
        above = np.flatnonzero((given.row_lower > -np.inf) & ~is_equation)
        self.rows = np.append(below, above)
        self.is_equation, rows = is_equation[self.rows], given.rows[self.rows]
        is_dense = rows.nnz > _DENSE * len(self.rows) * len(origin)
        matrix = (rows.toarray() if is_dense else rows) * self.widths
        lengths = np.sqrt((matrix**2).sum(axis=1))
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.scales = signs / np.where(lengths, lengths, 1)
        ends = np.append(given.row_upper[below], given.row_lower[above])
        self.matrix = matrix * self.scales[:, None]
        self.matrix = self.matrix if is_dense else self.matrix.tocsr()
        # A row of fixed variables holds already, and is given room so that it has an interior.
        self.offsets = np.where(lengths, (rows @ origin - ends) * self.scales, self.is_equation - 1)
        free = np.where(self.is_equation, -np.inf, 0.0)
        self.duals = Variables(free, np.full(len(free), np.inf), 1.0 - self.is_equation)

    def variables(self, margin: float) -> Variables:
        """Return the bounds of u, and a start that keeps a share of its range from them."""
        given, is_fixed = self.given, self.widths == 0
        ends = np.array([given.lower, given.upper]) - self.origin
        lower, upper = np.where(is_fixed, [[0.0], [1.0]], ends / (self.widths + is_fixed))
        room = margin * np.minimum(upper - lower, 1.0)
        return Variables(lower, upper, np.clip(0.0, lower + room, upper - room))

    def points(self, u: Array, nearly: float) -> tuple[Array, Array]:
        """Return x with the entries that are `nearly` at a bound put on it, and x as it is.

        An iterate only tends to its bounds, but an answer should lie on them.
        """
        given = self.given
        plain = np.clip(self.origin + u * self.widths, given.lower, given.upper)
        on_bounds = plain.copy()
        for end in (given.lower, given.upper):
            np.copyto(on_bounds, end, where=np.abs(plain - end) < nearly * self.widths)
        return on_bounds, plain

    def multipliers(self, duals: Array) -> Array:
        """Return the multiplier of each of the given rows."""
        return np.bincount(self.rows, duals * self.scales, len(self.given.row_upper))


def minimise_on_polyhedron(given: Polyhedron, hessian: Array, gradient: Array, x: Array) -> Array:
    """Return the point v with the least ``gradient @ d + d @ hessian @ d / 2``, for d = v - x.

    `x` must be in the polyhedron. If the method fails, it is returned.
    """
    scaled = ScaledPolyhedron(given, x, given.units)
    widths, size = scaled.widths, len(x)
    if (steepest := np.abs(gradient * widths).max()) == 0:
        return x
    program = InteriorPoint(
        scaled.matrix,
        gradient * widths / steepest,
        scaled.offsets,
        [scaled.variables(0.1), scaled.duals],
        hessian * np.outer(widths, widths / steepest) + 1e-12 * np.eye(size),
    )
    best, least_error = program.z, np.inf
    for _ in range(_MOST_STEPS):
        clock.poll()
        try:
            program.step()
        except linalg.LinAlgError:
            break
        # The imbalance soon reaches its rounding, but the barrier must fall far below the decrease.
        error = max(program.slacks @ program.prices, 1e-4 * program.error)
        if error < least_error:
            best, least_error = program.z, error
        is_small = error < max(-1e-12 * program.costs @ best[:size], 1e-18)
        if is_small or least_error < min(error, 1e-12):
            break
    return next((v for v in scaled.points(best[:size], 1e-11) if given.violation(v) <= 2e-10), x)

"""A dense interior-point method for a linear program in the form of a game between two boxes."""

import numpy as np
from scipy import linalg

from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array


class BoxGame(Resumable):
    """Finds the saddle point of ``costs @ x + q @ (matrix @ x + offsets)``, least in x, most in q.

    The pair ``z = (x, q)`` lies between `lower` and `upper`. Each player's slopes must then be
    balanced by the multipliers of its bounds, and Mehrotra's predictor and corrector steps lead
    there. A step costs one Cholesky factorisation on the shorter side of the matrix.

    Attributes
    ----------
    error : float
        The sum of the products of slacks and multipliers, or the largest imbalance if that is more.
    """

    _saved = declare("z", "slacks", "prices", "error")

    def __init__(
        self, matrix: Array, costs: Array, offsets: Array, lower: Array, upper: Array, start: Array
    ) -> None:
        self.matrix, self.costs, self.offsets, self.z = matrix, costs, offsets, start
        has_lower, has_upper = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.bounded = np.append(has_lower, has_upper)
        self.signs = np.repeat([1.0, -1.0], [len(has_lower), len(has_upper)])
        ends = np.append(lower[has_lower], upper[has_upper])
        self.slacks = self.signs * (start[self.bounded] - ends)
        slopes = self._slopes()[self.bounded]
        mean = np.abs(slopes) @ self.slacks / max(len(slopes), 1) or 1.0
        self.prices, self.error = np.maximum(self.signs * slopes, 0.0) + mean / self.slacks, np.inf

    def _slopes(self) -> Array:
        x, q = np.split(self.z, [len(self.costs)])
        return np.append(self.costs + q @ self.matrix, -self.offsets - self.matrix @ x)

    def _summed(self, by_bound: Array) -> Array:
        return np.bincount(self.bounded, by_bound, len(self.z))

    def step(self) -> None:
        """Take a step, or raise LinAlgError if rounding allows no more."""
        slacks, prices, signs, size = self.slacks, self.prices, self.signs, len(self.costs)
        slopes, products = self._slopes(), slacks * prices
        mean, targets = products.mean() if len(slacks) else 1e-6, np.zeros(len(slacks))
        exact = self._summed(prices / slacks)
        # A variable without bounds is held back as if it had distant ones.
        weights = np.where(exact > 0, exact, 0.01 * mean)
        is_tall = len(self.offsets) > size
        tall = self.matrix if is_tall else -self.matrix.T
        short, long = (slice(size), slice(size, None))[:: 1 if is_tall else -1]
        scaled = tall / np.sqrt(weights[long, None])
        normal = scaled.T @ scaled
        normal.flat[:: len(normal) + 1] = normal.diagonal() * (1 + 1e-15) + weights[short]
        factor = linalg.cho_factor(normal, overwrite_a=True, check_finite=False)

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
                force[long] += tall @ move[short]
                move += solve(force)
            slack_move = signs * move[self.bounded]
            price_move = (targets - prices * slack_move) / slacks - prices
            closing = np.append(-slack_move / slacks, -price_move / prices).max(initial=1e-300)
            length = min((0.995 if is_corrector else 1.0) / closing, 1.0)
            reached = slacks + length * slack_move, prices + length * price_move
            centring = (reached[0] @ reached[1] / (products.sum() or 1.0)) ** 3
            targets = centring * mean - slack_move * price_move
        if not np.isfinite(move).all():
            raise linalg.LinAlgError
        self.z, (self.slacks, self.prices) = self.z + length * move, reached
        imbalance = np.abs(self._slopes() - self._summed(signs * self.prices)).max()
        self.error = max(float(self.slacks @ self.prices), imbalance)

"""A BFGS estimate of a Hessian that learns the variables' units, for use on a few of them."""

import numpy as np
from scipy.linalg import lapack

from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array

# The weight that a pair loses in the diagonal with each new one.
_FORGETTING = 0.95
# A variable counts as having moved at least this share of what is usual, in squares.
_LEAST_MOTION = 0.03


class SecantModel(Resumable):
    """The last few steps s and changes in gradient y, as BFGS updates of a diagonal matrix.

    That diagonal is ``sqrt(sum(y^2) / sum(s^2))`` over the pairs, entry by entry, so it follows any
    change of a variable's unit. Steps are expected to be sparse: a block costs time in proportion
    to the variables that the remembered steps have moved.

    The updates are in the compact form of Byrd, Nocedal and Schnabel (1994), "Representations of
    quasi-Newton matrices and their use in limited memory methods".
    """

    _saved = declare("pairs", "mixed", "squares", "diagonal", "last_moved", "n_seen")

    def __init__(self, size: int) -> None:
        self.capacity = 100 if size <= 300 else min(max(3_000_000 // size, 5), 40)
        # Each pair is scaled so that s @ y = 1, and lives in one slot of the last axis.
        self.pairs = np.zeros((2, size, self.capacity))
        self.mixed = np.zeros((self.capacity, self.capacity))  # s @ y, where s is the later one
        self.squares, self.diagonal = np.zeros((2, size)), np.zeros(size)
        self.last_moved = np.full(size, -1)
        self.n_seen = 0

    def forget(self) -> None:
        """Drop the pairs, and keep the diagonal that they have taught."""
        self.n_seen, self.last_moved[:], self.mixed[:] = 0, -1, 0.0

    @property
    def is_ready(self) -> bool:
        """Whether any curvature has been seen."""
        return bool(self.n_seen or self.diagonal.any())

    def add(self, step: Array, change: Array) -> None:
        """Remember a pair, unless it shows no positive curvature."""
        moved = np.flatnonzero(step)
        terms = step[moved] * change[moved]
        if not (bend := terms.sum()) > 1e-12 * np.abs(terms).sum():
            return
        slot, pair = self.n_seen % self.capacity, np.array([step, change]) / np.sqrt(bend)
        self.mixed[slot] = pair[0, moved] @ self.pairs[1, moved]
        self.mixed[slot, self.n_seen :] = self.mixed[:, slot] = 0.0
        self.pairs[:, :, slot], self.last_moved[moved] = pair, self.n_seen
        self.n_seen += 1

        motion, response = self.squares = _FORGETTING * self.squares + pair * pair
        usual = (motion[moved] * response[moved]).mean()
        diagonal = response / np.sqrt(motion * response + _LEAST_MOTION * usual)
        # A variable that has not moved may not have responded either, if the function is separable.
        # Too high a guess costs it one short step, and too low a one would spoil the whole step.
        guess = np.median(diagonal[moved]) or 1e-30 * diagonal.max()
        diagonal = np.maximum(diagonal, np.where(motion > 0, 1e-30 * diagonal.max(), guess))
        # Its scale is the geometric mean of Barzilai and Borwein's two.
        (s, y), here = pair[:, moved], diagonal[moved]
        self.diagonal = diagonal * np.sqrt((y @ (y / here)) / (s @ (s * here)))

    def block(self, coordinates: Array, *, formed: bool) -> Array | HessianOperator:
        """Return the estimate over some sorted coordinates. It must be `is_ready`."""
        count, diagonal = min(self.n_seen, self.capacity), self.diagonal[coordinates]
        steps, changes = self.pairs[:, :, :count]
        moved = np.flatnonzero(self.last_moved >= self.n_seen - count)
        scaled = steps[moved] * np.sqrt(self.diagonal[moved, None])
        mixed = self.mixed[:count, :count]
        middle = scaled.T @ scaled + mixed @ mixed.T
        middle.flat[:: count + 1] *= 1 + 1e-13
        factor, has_failed = lapack.dpotrf(middle)
        if has_failed or count == 0:
            gained = lost = np.zeros((len(coordinates), 0))
        else:
            gained = changes[coordinates]
            lost = steps[coordinates] * diagonal[:, None] + gained @ mixed.T
            lost = lost @ lapack.dtrtri(factor)[0]
        both, signs = np.hstack([gained, lost]), np.repeat([1.0, -1.0], gained.shape[1])
        if formed:
            return np.diag(diagonal * (1 + 1e-12)) + (both * signs) @ both.T
        return HessianOperator(
            np.maximum(diagonal + (both * both) @ signs, 1e-12 * diagonal),
            lambda vector: diagonal * vector + both @ (signs * (vector @ both)),
        )

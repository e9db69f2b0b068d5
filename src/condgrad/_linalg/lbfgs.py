"""Limited-memory BFGS in compact form, so that applying it takes two matrix products.

Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices and their use in limited
memory methods". This inverse form serves steps without constraints. A step within a box needs
blocks of the Hessian itself, which `secant_model` gives.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from condgrad._linalg.line_search import backtrack
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Array


class CurvatureMemory(Resumable):
    """The last few steps and the changes in gradient that they caused."""

    _saved = declare("pairs", "products", "n_seen")

    def __init__(self, size: int, capacity: int) -> None:
        # Slot i holds a step in row 2i and its change in row 2i + 1.
        self.pairs = np.zeros((2 * capacity, size))
        self.products = np.zeros((2 * capacity, 2 * capacity))
        self.n_seen = 0

    def add(self, step: Array, change: Array) -> None:
        """Remember a pair, unless it shows no positive curvature."""
        bend = step @ change
        if not bend > 1e-12 * np.sqrt((step @ step) * (change @ change)):
            return
        row = 2 * self.n_seen % len(self.pairs)
        slot = slice(row, row + 2)
        np.divide(step, np.sqrt(bend), out=self.pairs[row])
        np.divide(change, np.sqrt(bend), out=self.pairs[row + 1])
        self.n_seen += 1
        used = self.used
        fresh = self.pairs[slot] @ used.T
        self.products[slot, : len(used)], self.products[: len(used), slot] = fresh, fresh.T

    @property
    def used(self) -> Array:
        """The rows that hold a pair."""
        return self.pairs[: 2 * self.n_seen]

    def _blocks(self) -> tuple[Array, Array, Array]:
        """Return the rows of the steps and of the changes, oldest first, and their products."""
        capacity = len(self.pairs) // 2
        steps = 2 * (np.arange(max(self.n_seen - capacity, 0), self.n_seen) % capacity)
        return steps, steps + 1, self.products[steps][:, steps + 1]

    def solve(self, gradient: Array) -> Array:
        """Return the inverse Hessian estimate times `gradient`. There must be a pair."""
        steps, changes, mixed = self._blocks()
        change_products = self.products[changes][:, changes]
        scale = 1 / change_products[-1, -1]
        overlaps = self.used @ gradient
        first = blas.dtrsv(mixed, overlaps[steps])  # which reads the upper triangle alone
        mix = np.empty(len(overlaps))
        mix[changes] = -scale * first
        rest = first + scale * (change_products @ first - overlaps[changes])
        mix[steps] = blas.dtrsv(mixed, rest, trans=True)
        return np.asarray(scale * gradient + mix @ self.used)


class Descent(Resumable):
    """The L-BFGS method, one step at a time.

    `curvature` estimates the Hessian's diagonal. The memory lives in variables scaled by it.
    """

    _saved = declare("z", "value", "gradient", "scales", "memory")

    def __init__(
        self,
        z: Array,
        value_at: Callable[[Array], float],
        gradient_at: Callable[[Array], Array],
        curvature: Array | None = None,
    ) -> None:
        self.scales: Array | float = 1.0
        if curvature is not None and curvature.max() > 0:
            self.scales = np.sqrt(curvature.max() / np.maximum(curvature, 1e-24 * curvature.max()))
        self.z, self.value, self.gradient = z, value_at(z), self.scales * gradient_at(z)
        self.memory = CurvatureMemory(len(z), min(max(400_000 // len(z), 4), 30))

    def step(
        self, value_at: Callable[[Array], float], gradient_at: Callable[[Array], Array]
    ) -> bool:
        """Take a step, and tell whether one was found."""
        steepness = np.linalg.norm(self.gradient)
        if steepness == 0:
            return False
        if self.memory.n_seen:
            direction = -self.memory.solve(self.gradient)
        else:
            reach = 0.1 * (np.linalg.norm(self.z / self.scales) or 1)
            direction = self.gradient * (-reach / steepness)
        move = self.scales * direction
        trials: dict[float, Array] = {}

        def trial(length: float) -> Array:
            if length not in trials:
                trials.clear()
                trials[length] = self.z + length * move
            return trials[length]

        length = backtrack(
            lambda length: value_at(trial(length)),
            lambda length: float(gradient_at(trial(length)) @ move),
            self.value,
            float(self.gradient @ direction),
        )
        if length == 0:
            return False
        z = trial(length)
        value, gradient = value_at(z), self.scales * gradient_at(z)
        self.memory.add(length * direction, gradient - self.gradient)
        self.z, self.value, self.gradient = z, value, gradient
        return True

    @classmethod
    def resumed(cls, saved: Saved) -> "Descent":
        """Return the descent that was saved."""
        descent = cls(saved["z"], lambda z: 0.0, np.zeros_like)
        descent.load_state(saved)
        return descent

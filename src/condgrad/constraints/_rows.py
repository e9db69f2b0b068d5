"""A block of constraints that is at hand, as a matrix or an operator."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from condgrad._kernels.constraints import relative_misses
from condgrad._linalg.data import DataMatrix
from condgrad._support import clock
from condgrad._support.own import safely
from condgrad._support.types import Array, ArrayLike
from condgrad.protocols import BudgetBox
from condgrad.sets._base import ConvexSet, form_of


class Rows:
    """The constraints ``lower <= A @ x <= upper``, or ``A @ x`` in the set of a projection."""

    def __init__(
        self,
        A: Any,
        lower: ArrayLike,
        upper: ArrayLike,
        project: Callable[[Array], Array] | None = None,
    ) -> None:
        self.A, self.project = A, project
        self.count: int = A.shape[0]
        self.data = None if hasattr(A, "rmatvec") else DataMatrix(A)
        self.lower = np.full(self.count, lower, float)
        self.upper = np.full(self.count, upper, float)
        # Whether each row can be taken on its own.
        self.is_separable = self.data is not None and project is None

    def apply(self, x: Array, rows: Array | None = None) -> Array:
        """Return ``A[rows] @ x``."""
        clock.poll()
        return safely(self.A.matvec, x) if self.data is None else self.data.dot(x, rows)

    def adjoint(self, y: Array, rows: Array | None = None) -> Array:
        """Return ``y @ A[rows]``."""
        clock.poll()
        return safely(self.A.rmatvec, y) if self.data is None else self.data.combine(y, rows)

    def nearest(self, z: Array, rows: Array | None = None) -> Array:
        """Return the allowed values that are nearest to `z`."""
        clock.poll()
        if self.project is not None:
            return self.project(z)
        chosen = slice(None) if rows is None else rows
        return np.minimum(np.maximum(z, self.lower[chosen]), self.upper[chosen])

    def excess(self, x: Array, rows: Array | None = None) -> Array:
        """Return by how much ``A[rows] @ x`` misses."""
        z = self.apply(x, rows)
        return z - self.nearest(z, rows)

    @cached_property
    def squared_norms(self) -> Array:
        """Each row's squared length, or 1 for 0. Rows that scale together share the mean."""
        if self.data is None:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (8, self.A.shape[1]))
            squares = np.mean([self.apply(probe) ** 2 for probe in probes], axis=0)
        else:
            squares = self.data.squared_row_norms()
        if not self.is_separable:
            squares = np.full(self.count, squares.mean())
        return np.where(squares > 0, squares, 1.0)

    @cached_property
    def crowding(self) -> float:
        """The squared spectral norm once every row has unit length; 1 for orthogonal rows."""
        vector = np.random.default_rng(0).standard_normal(self.count)
        lengths, largest = np.sqrt(self.squared_norms), 1.0
        for _ in range(6):
            vector = self.apply(self.adjoint(vector / lengths)) / lengths
            largest = float(np.linalg.norm(vector))
            vector /= largest or 1.0
        return max(largest, 1.0)

    @cached_property
    def main_direction(self) -> Array:
        """A unit vector near the leading right singular vector of the rows at unit length."""
        vector = np.random.default_rng(0).standard_normal(self.A.shape[1])
        for _ in range(4):
            vector = self.adjoint(self.apply(vector) / self.squared_norms)
            vector = vector / (np.linalg.norm(vector) or 1.0)
        return vector

    def infeasibility(self, x: Array, sizes: Array) -> tuple[float, float]:
        """Return the largest violation and their root mean square, each in its row's own units.

        `sizes` are those of the entries of `x`. The rows of a cone or a ball count as one.
        """
        values = self.apply(x)
        nearest, data = self.nearest(values), self.data
        target = getattr(self.project, "__self__", None)
        form = form_of(target, (self.count,)) if isinstance(target, ConvexSet) else None
        is_joint = self.project and not (isinstance(form, BudgetBox) and form.budget == np.inf)
        if data is None or is_joint:  # random signs estimate the norms of the terms
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, len(sizes)))
            terms = np.sqrt(np.mean([self.apply(sizes * each) ** 2 for each in signs], axis=0))
            if is_joint:
                excess, nearest, terms = (
                    np.array([np.linalg.norm(each)]) for each in (values - nearest, nearest, terms)
                )
                values = nearest + excess
            data, sizes = DataMatrix(terms[:, None]), np.ones(1)
        worst, squares = relative_misses(*data.arrays, sizes, values, nearest)
        return worst, math.sqrt(squares / max(len(values), 1))

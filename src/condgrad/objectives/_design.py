"""The D and A criteria of optimal design."""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import linalg

from condgrad._support.resumable import Saved
from condgrad._support.types import Array
from condgrad.objectives._base import SharedWork, Updated
from condgrad.protocols import Evaluation, HessianOperator
from condgrad.sets._base import ConvexSet
from condgrad.sets._boxes import Simplex

# Rank-one updates gather rounding, so the inverse is computed afresh after this many.
_MOST_UPDATES = 50


class Design(SharedWork):
    """A criterion of the information matrix ``M(w) = points.T @ diag(w) @ points``.

    The points are held as ``basis @ root``, with orthonormal columns in `basis`, so that their
    units and correlations cost no accuracy. With N the inverse of the information matrix of
    `basis`, D is ``log det N + offset`` and A is ``trace(unmix @ N @ unmix.T)``.
    """

    convex = _is_opaque = _has_a_domain = True

    def __init__(self, points: Array, criterion: str) -> None:
        self.criterion, self.shape = criterion, points.shape[:1]
        units = np.abs(points).max(axis=0)
        basis, root = np.linalg.qr(points / np.where(units > 0, units, 1.0))
        values = np.linalg.svd(root, compute_uv=False)
        if (rank := np.count_nonzero(values > 1e-12 * values[0])) < points.shape[1]:
            raise ValueError(
                f"the points span only {rank} of their {points.shape[1]} dimensions, so no design "
                "can tell all the coefficients apart"
            )
        self.basis, root = np.ascontiguousarray(basis), root * units
        self.offset = -2 * float(np.log(np.abs(root.diagonal())).sum())
        self.unmix = linalg.solve_triangular(root, np.eye(len(root))) if criterion == "A" else None

    def evaluation_at(self, x: Array) -> "DesignAt":
        return DesignAt(self, x)

    def default_start(self, domain: ConvexSet) -> Array:
        """Return equal weights on a few points that span a large volume, by pivoted QR."""
        if not isinstance(domain, Simplex):
            return np.asarray(domain.start(self.shape))
        chosen = linalg.qr(self.basis.T, mode="r", pivoting=True)[1][: self.basis.shape[1]]
        return np.bincount(chosen, minlength=self.shape[0]) * (domain.total / len(chosen))

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        assert isinstance(at, DesignAt)
        rows = self.basis[coordinates]
        solved = rows @ at.inverse
        left, right = (solved, rows) if self.unmix is None else (solved @ self.unmix.T,) * 2
        factor = 1.0 if self.unmix is None else 2.0
        if len(rows) <= max(400, min(5 * math.sqrt(max_products) * rows.shape[1], 2500)):
            return factor * (solved @ rows.T) * (left @ right.T)

        def product(weights: Array) -> Array:
            return factor * _row_dots(solved @ ((rows.T * weights) @ right), left)

        return HessianOperator(factor * _row_dots(solved, rows) * _row_dots(left, right), product)

    def _identity(self) -> dict[str, object]:
        return {"criterion": self.criterion, "sizes": _row_dots(self.basis, self.basis)}


class DesignAt(Updated):
    """A criterion at some weights. It is infinite where the information matrix is singular."""

    objective: Design
    x: Array
    n_updates = 0

    def __init__(self, objective: Design, x: Array) -> None:
        super().__init__(objective, x)
        used = np.flatnonzero(x)
        rows = objective.basis[used]
        information = (rows.T * x[used]) @ rows
        factor, has_failed = linalg.lapack.dpotrf(information)
        if has_failed or factor.diagonal().min() ** 2 <= 1e-13 * information.diagonal().max():
            self.value, self.gradient = math.inf, np.full(x.shape, -math.inf)
            return
        root = linalg.lapack.dtrtri(factor)[0]
        self.inverse: Array = root @ root.T
        if objective.unmix is None:
            self.value = objective.offset - 2 * float(np.log(factor.diagonal()).sum())
        else:
            self.value = float(np.sum((objective.unmix @ root) ** 2))

    @cached_property
    def gradient(self) -> Array:
        basis, unmix = self.objective.basis, self.objective.unmix
        if unmix is None:
            return -_row_dots(basis @ self.inverse, basis)
        solved = basis @ (self.inverse @ unmix.T)
        return -_row_dots(solved, solved)

    def save_state(self) -> Saved:
        known = ("inverse", "value", "gradient", "n_updates")
        return {name: vars(self)[name] for name in known if name in vars(self)}

    def load_state(self, saved: Saved) -> None:
        vars(self).update(saved)

    def updated(self, x: Array) -> "DesignAt | None":
        """Reach `x` by the Sherman-Morrison formula, at a cost linear in the dimension.

        That needs `x` to be a multiple of these weights but for one or two entries, as it is after
        a plain, an away or a pairwise step.
        """
        used = np.flatnonzero(self.x)
        if (
            self.value == math.inf
            or self.n_updates >= _MOST_UPDATES
            or "gradient" not in vars(self)
        ):
            return None
        scale = np.sort(x[used] / self.x[used])[len(used) // 2]
        changes = x - scale * self.x
        changed = np.flatnonzero(np.abs(changes) > 1e-15 * np.abs(x))
        if len(changed) > 2 or not 0.5 < scale < 2:
            return None
        basis, unmix, other = self.objective.basis, self.objective.unmix, copy.copy(self)
        other.x, other.n_updates, other.inverse = x, self.n_updates + 1, self.inverse / scale
        if unmix is None:
            other.value = self.value - len(other.inverse) * math.log(scale)
            other.gradient = self.gradient / scale
        else:
            other.value, other.gradient = self.value / scale, self.gradient / scale**2
        for point in changed[np.argsort(-changes[changed])]:
            solved = other.inverse @ basis[point]
            growth = changes[point] * (solved @ basis[point])  # of the determinant
            if not -0.5 < growth < 1:
                return None
            weight, overlaps = changes[point] / (1 + growth), basis @ solved
            if unmix is None:
                other.value -= math.log1p(growth)
                other.gradient = other.gradient + weight * overlaps**2
            else:
                mixed = unmix @ solved
                crossed, square = basis @ (other.inverse @ (mixed @ unmix)), mixed @ mixed
                other.value -= weight * square
                other.gradient = other.gradient + weight * overlaps * (
                    2 * crossed - weight * square * overlaps
                )
            other.inverse = other.inverse - weight * np.outer(solved, solved)
        return other


def _row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)

"""A system of linear inequalities, and the checks of what a solver says about it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from condgrad._points import EPSILON
from condgrad._support.types import Array, SparseMatrix


class Polyhedron:
    """The points with ``row_lower <= rows @ x <= row_upper`` and ``lower <= x <= upper``."""

    def __init__(
        self, rows: SparseMatrix, row_lower: Array, row_upper: Array, lower: Array, upper: Array
    ) -> None:
        self.rows = rows.copy()
        self.rows.eliminate_zeros()
        self.sizes = abs(self.rows)
        self.row_lower, self.row_upper = row_lower, row_upper
        self.lower, self.upper = lower, upper

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """Bounds on the variables, tightened by what each row implies given the others' bounds."""
        limits = np.append(self.row_upper, -self.row_lower)
        is_finite = np.isfinite(limits)
        faces = sparse.vstack([self.rows, -self.rows], format="csr")[is_finite].tocoo()
        (face, column), entry, limits = faces.coords, faces.data, limits[is_finite]
        lower, upper, rises = self.lower.copy(), self.upper.copy(), entry > 0
        for _ in range(6):
            before = upper - lower
            least = entry * np.where(rises, lower[column], upper[column])
            is_open = np.isinf(least)
            least[is_open] = 0.0
            total, size, n_open = (
                np.bincount(face, each, len(limits)) for each in (least, np.abs(least), is_open)
            )
            room = (limits - total + 1e-13 * (size + np.abs(limits)))[face] + least
            implied = np.where(n_open[face] > is_open, np.inf, room) / entry
            np.minimum.at(upper, column[rises], implied[rises])
            np.maximum.at(lower, column[~rises], implied[~rises])
            if not (upper - lower < 0.5 * before).any():
                break
        return lower, upper

    @cached_property
    def reach(self) -> Array:
        """How large each variable can be, as far as `box` tells."""
        return np.maximum(np.abs(self.box[0]), np.abs(self.box[1]))

    @cached_property
    def units(self) -> Array:
        """A typical size for each variable, which follows any change of its unit.

        It is the variable's reach, unless that is far above the size at which the variable's
        terms balance the right sides: a bound may be a mere stand-in for infinity.
        """
        is_bounded = np.isfinite(self.reach) & (self.reach > 0)
        logs, sides = self._equilibrated()
        if len(sides):
            logs += np.median(sides)
        elif is_bounded.any():
            logs += np.median(np.log(self.reach[is_bounded]) - logs[is_bounded])
        balanced = np.exp(logs)
        is_loose = (self.reach > 30 * balanced) & (self.sizes.sum(axis=0) > 0) & (len(sides) > 0)
        return np.where(is_bounded, np.where(is_loose, 30 * balanced, self.reach), balanced)

    def without_loose_bounds(self) -> "Polyhedron":
        """Return the polyhedron with infinity for each bound that seems a mere stand-in for it."""
        is_near = np.abs([self.lower, self.upper]) <= self.units
        ends = np.where(
            is_near | (self.lower == self.upper), [self.lower, self.upper], [[-np.inf], [np.inf]]
        )
        if np.array_equal(ends, [self.lower, self.upper]):
            return self
        wider = Polyhedron(self.rows, self.row_lower, self.row_upper, *ends)
        wider.units = self.units
        return wider

    def _equilibrated(self) -> tuple[Array, Array]:
        """Return the logs of the column scales that bring the entries nearest to 1.

        The logs of the nonzero right sides, under the matching row scales, come second. See Curtis
        and Reid (1972), "On the automatic scaling of matrices for Gaussian elimination".
        """
        sides = np.abs(np.where(np.isfinite(self.row_upper), self.row_upper, self.row_lower))
        entries = sparse.hstack([self.sizes, sparse.csr_array(sides[:, None])], format="csr")
        pattern = entries.sign()
        entries.data = np.log(entries.data)
        by_row, by_column = entries.sum(axis=1), entries.sum(axis=0)
        in_row, in_column = (np.maximum(pattern.sum(axis=axis), 1) for axis in (1, 0))
        columns = np.zeros(entries.shape[1])
        for _ in range(100):
            rows = -(by_row + pattern @ columns) / in_row
            earlier, columns = columns, -(by_column + rows @ pattern) / in_column
            if np.abs(columns - earlier).max() < 0.01:
                break
        return columns[:-1], np.log(sides[sides > 0]) + rows[sides > 0]

    def violation(self, x: Array) -> float:
        """Return the largest miss of a row or a bound, each relative to its own terms."""
        # Steps towards distant vertices leave some rounding in every entry.
        floor = self.units * max(1.0, 1e-5 * (np.abs(x) / self.units).max())
        sizes, values = np.maximum(np.abs(x), floor), self.rows @ x
        terms = self.sizes @ floor
        excess = np.maximum(values - self.row_upper, self.row_lower - values)
        outside = np.maximum(x - self.upper, self.lower - x) / sizes
        return float(max((excess / np.maximum(terms, 1e-300)).max(), outside.max(), 0.0))

    def dual_bound(
        self, cost: Array, multipliers: Array, doubt: Array | float = 0.0
    ) -> tuple[float, Array]:
        """Return b and r such that ``cost @ x >= b + r @ x`` on the set, for any multipliers.

        r is zero but on variables that lack a bound, and `doubt` is the rounding in the cost. See
        Neumaier and Shcherbina (2004), "Safe bounds in linear and mixed-integer linear
        programming".
        """
        sides = np.where(multipliers > 0, self.row_lower, self.row_upper)
        multipliers = np.where(np.isfinite(sides), multipliers, 0.0)
        reduced = cost - multipliers @ self.rows
        # What is left of an exact cancellation would be magnified by a loose bound.
        rounding = doubt + 16 * EPSILON * (np.abs(cost) + np.abs(multipliers) @ self.sizes)
        ends = np.where(reduced > 0, *self.box)
        reduced[(np.abs(reduced) <= rounding) & (np.abs(ends) > 10 * self.units)] = 0.0
        is_held, is_used = np.isfinite(ends), multipliers != 0
        bound = multipliers[is_used] @ sides[is_used] + reduced[is_held] @ ends[is_held]
        return float(bound), np.where(is_held, 0.0, reduced)

    def is_refuted_by(self, multipliers: Array) -> bool:
        """Tell whether a combination of the rows proves the set empty, as in Farkas's lemma."""
        bound, rest = self.dual_bound(np.zeros(len(self.lower)), multipliers)
        size = np.abs(multipliers) @ self.sizes @ self.units
        return bool(bound > 1e-13 * size + 1e3 * np.abs(rest) @ self.units)

    def receding(self, direction: Array) -> Array | None:
        """Return a ray of the set near a direction, by mending the rows that it slightly leaves."""
        ray, used = direction.copy(), np.flatnonzero(direction)
        rates = self.rows @ ray
        is_left = np.isfinite(np.where(rates > 0, self.row_upper, self.row_lower))
        rows = self.rows[is_left | (self.row_lower == self.row_upper)][:, used].toarray()
        ray[used] -= np.linalg.lstsq(rows, rows @ ray[used])[0]
        return ray if self.recedes_along(ray) else None

    def recedes_along(self, ray: Array) -> bool:
        """Tell whether one can move along a ray for ever without leaving the set."""
        ends = self.row_lower, self.row_upper, self.lower, self.upper
        cone = Polyhedron(self.rows, *(np.where(np.isfinite(each), 0.0, each) for each in ends))
        cone.units = self.units
        length = (np.abs(ray) / self.units).max()
        return bool(length > 0 and cone.violation(ray / length) <= 1e-9)

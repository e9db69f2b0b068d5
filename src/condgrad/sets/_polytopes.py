"""Polytopes whose LMO is a search or a combinatorial problem."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._linalg import doubly_stochastic
from condgrad._linalg.linear_program import LinearProgram
from condgrad._linalg.polyhedron import Polyhedron
from condgrad._points import SparseVertex
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import PolytopeForm
from condgrad.sets._base import ConvexSet, as_array, require_matrix
from condgrad.sets._boxes import Box


class Birkhoff(ConvexSet):
    """The nonnegative square matrices whose rows and columns all sum to 1.

    These doubly stochastic matrices are the usual relaxation of matching and ordering problems. The
    vertices are the permutation matrices, so the LMO solves an assignment problem, in time cubic in
    the side.
    """

    _takes_complex = False

    def check_shape(self, shape: Shape) -> None:
        require_matrix(self, shape, square=True)

    def lmo(self, g: ArrayLike) -> SparseVertex:
        from scipy.optimize import linear_sum_assignment  # slow to load

        g = as_array(g)
        self.check_shape(g.shape)
        rows, columns = linear_sum_assignment(g)
        return SparseVertex(g.shape, rows * len(g) + columns, 1.0)

    def project(self, x: Array) -> Array:
        return doubly_stochastic.project(x)

    def lmo_in_face(self, g: Array, x: Array) -> SparseVertex:
        return self.lmo(np.where(x > 1e-15, g, np.inf))

    def longest_step(self, x: Array, direction: Array) -> float:
        return float((x[direction < 0] / -direction[direction < 0]).min(initial=np.inf))

    def start(self, shape: Shape) -> Array:
        return np.full(shape, 1 / shape[0])

    def violation(self, x: Array) -> float:
        sums = np.concatenate([x.sum(axis=0), x.sum(axis=1)])
        return float(max(-x.min(), np.abs(sums - 1).max()))

    def _extent(self, shape: Shape) -> float:
        return 1.0

    def lmo_with_l1(self, g: Array, strength: float) -> SparseVertex:
        return self.lmo(g)  # the l1 norm is constant here


class ConvexHull(ConvexSet):
    """The convex hull of finitely many given points.

    Use it to find the best mixture of some candidates. The LMO takes the inner product of g with
    every point, and returns the point for which it is least.

    Parameters
    ----------
    points : array_like
        The points, stacked along the first axis.
    """

    _takes_complex = False

    def __init__(self, points: ArrayLike) -> None:
        self.points = checks.array("points", points).copy()
        if self.points.ndim < 2 or self.points.size == 0:
            raise ValueError(f"points must hold one point per row, got shape {self.points.shape}")

    @property
    def _rows(self) -> Array:
        return np.reshape(self.points, (len(self.points), -1))

    def check_shape(self, shape: Shape) -> None:
        if shape != self.points.shape[1:]:
            raise ValueError(
                f"the points have shape {self.points.shape[1:]}, but the variable has shape {shape}"
            )

    def lmo(self, g: ArrayLike) -> Array:
        g = as_array(g)
        self.check_shape(g.shape)
        return self.points[(self._rows @ g.ravel()).argmin()].copy()

    def start(self, shape: Shape) -> Array:
        return self.points.mean(axis=0)

    def violation(self, x: Array) -> float:
        from scipy.optimize import nnls  # slow to load

        units = self._extent(x.shape).ravel()
        offsets = ((self._rows - x.ravel()) / np.where(units > 0, units, 1.0)).T
        system = np.vstack([offsets, np.ones(len(self._rows))])
        return float(nnls(system, np.append(np.zeros(x.size), 1.0), maxiter=50 * len(system.T))[1])

    def _quick_violation(self, x: Array) -> float:
        if self._rows.size * min(self._rows.shape) <= 1e8:
            return self.violation(x)
        return Box(self.points.min(axis=0), self.points.max(axis=0)).violation(x)

    def _extent(self, shape: Shape) -> Array:
        return np.abs(self.points).max(axis=0)


class Polytope(ConvexSet):
    """The bounded set ``A_ub @ x <= b_ub, A_eq @ x = b_eq, lower <= x <= upper``.

    Use it for linear constraints that no other set describes; a set with a closed-form LMO is much
    faster.

    The LMO is a linear program. HiGHS solves it, and within a run starts from the last basis. Its
    vertex is checked against every row, and its multipliers bound its error, which enters the gap.
    Rows and variables may have any units. A matrix variable is flattened row by row.

    Parameters
    ----------
    A_ub, A_eq : array_like or sparse matrix, optional
        The rows of the inequalities and of the equations. At least one must be given.
    b_ub, b_eq : array_like, optional
        Their right-hand sides.
    lower, upper : float or array_like, optional
        By default a variable is free, not nonnegative as in `scipy.optimize.linprog`.
    """

    _takes_complex = False

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        *,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        blocks, row_lower, row_upper = [], [], []
        for kind, matrix, sides in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
            if (matrix is None) != (sides is None):
                raise ValueError(f"A_{kind} and b_{kind} must be given together")
            if matrix is not None:
                blocks.append(sparse.csr_array(checks.matrix(f"A_{kind}", matrix)))
                row_upper.append(checks.array(f"b_{kind}", sides).ravel())
                row_lower.append(row_upper[-1] - (np.inf if kind == "ub" else 0.0))
                if len(row_upper[-1]) != blocks[-1].shape[0]:
                    raise ValueError(f"b_{kind} must have one entry for each row of A_{kind}")
        if len({block.shape[1] for block in blocks}) != 1:
            raise ValueError("give A_ub or A_eq, or both with the same number of columns")
        self._rows = sparse.vstack(blocks, format="csr")
        self._row_lower, self._row_upper = np.concatenate(row_lower), np.concatenate(row_upper)
        self._size = self._rows.shape[1]
        self._lower = checks.bounds("lower", lower, self._size)
        self._upper = checks.bounds("upper", upper, self._size)
        is_possible = (self._lower <= self._upper) & (self._lower < np.inf)
        if not (is_possible := is_possible & (self._upper > -np.inf)).all():
            at = is_possible.argmin()
            raise ValueError(
                f"the set is empty: variable {at} must lie between {self._lower[at]} and "
                f"{self._upper[at]}"
            )
        self.start((self._size,))  # refuses an empty set at once

    @cached_property
    def _polyhedron(self) -> Polyhedron:
        return Polyhedron(self._rows, self._row_lower, self._row_upper, self._lower, self._upper)

    @cached_property
    def _vertex(self) -> Array:
        """Any vertex, but not one at the bounds that stand for infinity if that can be helped."""
        polyhedron, nothing = self._polyhedron, np.zeros(self._size)
        near = LinearProgram(polyhedron.without_loose_bounds())(nothing)
        is_inside = (self._lower <= near).all() and (near <= self._upper).all()
        return near if is_inside else LinearProgram(polyhedron)(nothing)

    def check_shape(self, shape: Shape) -> None:
        if np.prod(shape) != self._size:
            raise ValueError(
                f"the polytope has {self._size} variables, but the variable has shape {shape}"
            )

    def lmo(self, g: ArrayLike) -> Array:
        g = as_array(g)
        self.check_shape(g.shape)
        return self.warm_lmo()(g)

    def warm_lmo(self) -> Callable[[Array], Array]:
        return LinearProgram(self._polyhedron)

    def standard_form(self, shape: Shape) -> PolytopeForm:
        return PolytopeForm(self._rows, self._row_lower, self._row_upper, self._lower, self._upper)

    def start(self, shape: Shape) -> Array:
        return self._vertex.reshape(shape).copy()

    def violation(self, x: Array) -> float:
        return self._polyhedron.violation(x.ravel())

    def _extent(self, shape: Shape) -> Array:
        return self._polyhedron.units.reshape(shape)

    def __repr__(self) -> str:
        return f"Polytope(<{self._rows.shape[0]} constraints on {self._size} variables>)"

    def _identity(self) -> dict[str, object]:
        return {
            "rows": self._rows,
            "row_lower": self._row_lower,
            "row_upper": self._row_upper,
            "lower": self._lower,
            "upper": self._upper,
        }


def polyhedron_of(form: PolytopeForm) -> Polyhedron:
    """Return a polytope with the means to check points and multipliers against it."""
    bounds = form.row_lower, form.row_upper, form.lower, form.upper
    return Polyhedron(sparse.csr_array(form.rows), *(np.asarray(each, float) for each in bounds))

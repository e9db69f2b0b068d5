"""Polytopes whose vertices are sparse and signed."""

import math

import numpy as np

from condgrad._linalg import budget_box
from condgrad._points import SparseVertex
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import BudgetBox, Parametrisation
from condgrad.sets._base import AbsoluteNormBall, as_array, require_matrix
from condgrad.sets._parametrisations import GroupParametrisation


class L1Ball(AbsoluteNormBall):
    """The ball ``sum(|x|) <= radius``, which makes solutions sparse.

    It is the constraint of the lasso. Each step adds at most one nonzero entry.

    The LMO is ``-radius * sign(g[j])`` at the entry j where ``|g|`` is largest, and 0 elsewhere.

    Parameters
    ----------
    radius : float
        The largest norm that is allowed.
    """

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        index = np.abs(g).argmax()
        return SparseVertex(g.shape, index, -self.radius * np.sign(g.flat[index]))

    def norm(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def project(self, x: Array) -> Array:
        return np.sign(x) * budget_box.project_to_simplex(np.abs(x), self.radius, at_most=True)

    def standard_form(self, shape: Shape) -> BudgetBox:
        reach = np.full(math.prod(shape), self.radius)
        return BudgetBox(-reach, reach, self.radius)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return GroupParametrisation(self.radius, np.arange(x.size), np.abs(x).ravel(), x, gradient)


class KSparsePolytope(AbsoluteNormBall):
    """The convex hull of the vectors with at most k nonzero entries, each at most `radius` in size.

    Equivalently, ``max(|x|) <= radius`` and ``sum(|x|) <= k * radius``. Use it for sparse solutions
    in which no single entry dominates. The LMO is ``-radius * sign(g)`` at the k entries where
    ``|g|`` is largest, and 0 elsewhere.

    Parameters
    ----------
    radius : float
        The largest size of an entry.
    k : int
        The number of nonzero entries in a vertex.
    """

    def __init__(self, radius: float, k: int) -> None:
        super().__init__(radius)
        self.k = checks.count("k", k)

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        k = min(self.k, g.size)
        indices = np.sort(np.argpartition(-np.abs(g).ravel(), k - 1)[:k])
        return SparseVertex(g.shape, indices, -self.radius * np.sign(g.flat[indices]))

    def norm(self, x: Array) -> float:
        sizes = np.abs(x)
        return float(max(sizes.max(), sizes.sum() / self.k))

    def project(self, x: Array) -> Array:
        sizes = budget_box.project(np.abs(x), 0.0, self.radius, self.k * self.radius, at_most=True)
        return np.asarray(np.sign(x) * sizes)

    def standard_form(self, shape: Shape) -> BudgetBox:
        reach = np.full(math.prod(shape), self.radius)
        return BudgetBox(-reach, reach, self.k * self.radius)


class ColumnL1Ball(AbsoluteNormBall):
    """The matrices with ``sum(|x[:, j]|) <= radius`` in every column j.

    Use it to give each column a sparsity budget of its own. The LMO is that of `L1Ball` in each
    column, so a vertex has one nonzero entry per column.

    Parameters
    ----------
    radius : float
        The largest l1 norm of a column.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe", Appendix
    A.1.
    """

    def check_shape(self, shape: Shape) -> None:
        require_matrix(self, shape)

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        self.check_shape(g.shape)
        indices = np.abs(g).argmax(axis=0) * g.shape[1] + np.arange(g.shape[1])
        return SparseVertex(g.shape, indices, -self.radius * np.sign(g.flat[indices]))

    def norm(self, x: Array) -> float:
        return float(np.abs(x).sum(axis=0).max())

    def project(self, x: Array) -> Array:
        sizes = np.abs(x)
        below = sizes - sizes.max(axis=0)  # which stays exact when x is far larger than the ball
        sums = np.cumsum(np.sort(below, axis=0)[::-1], axis=0)
        levels = ((sums - self.radius) / np.arange(1, len(x) + 1)[:, None]).max(axis=0)
        is_inside = sizes.sum(axis=0) <= self.radius
        return np.where(is_inside, x, np.sign(x) * np.maximum(below - levels, 0.0))

"""Balls of vector norms with a curved boundary."""

import math
from typing import Any, cast

import numpy as np

from condgrad._linalg.budget_box import project_to_simplex
from condgrad._points import SparseVertex
from condgrad._points.algebra import p_norm
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import BudgetBox, GroupForm, LpForm, Parametrisation
from condgrad.sets._base import AbsoluteNormBall, as_array, require_broadcast
from condgrad.sets._boxes import MaxNormBall
from condgrad.sets._parametrisations import GroupParametrisation, LpParametrisation
from condgrad.sets._sparse import L1Ball


class LpBall(AbsoluteNormBall):
    """The ball ``sum(|x|^p) <= radius^p``.

    As p rises from 1, solutions go from sparse to evenly spread. For a finite p above 1 the
    boundary is curved, and every point on it is extreme.

    With ``1/p + 1/q = 1``, the LMO is ``-radius * sign(g) * (|g| / ||g||_q)^(q - 1)``.

    Parameters
    ----------
    radius : float
        The largest norm that is allowed.
    p : float
        The order of the norm, from 1 to infinity, both included.
    """

    def __init__(self, radius: float, p: float) -> None:
        super().__init__(radius)
        self.p = math.inf if p == math.inf else checks.number("p", p)
        if self.p < 1:
            raise ValueError(f"p must be at least 1 for the ball to be convex, got {p}")

    @property
    def _polytope(self) -> L1Ball | MaxNormBall | None:
        if 1 < self.p < math.inf:
            return None
        return L1Ball(self.radius) if self.p == 1 else MaxNormBall(self.radius)

    def lmo(self, g: ArrayLike) -> Array | SparseVertex:
        if self._polytope:
            return self._polytope.lmo(g)
        g = as_array(g)
        sizes = np.abs(g)
        if (largest := sizes.max()) == 0:
            return np.zeros_like(g)
        sizes /= largest
        powers = sizes ** (1 / (self.p - 1))
        return np.sign(g) * powers * (-self.radius / np.vdot(powers, sizes) ** (1 / self.p))

    def norm(self, x: Array) -> float:
        return p_norm(x, self.p)

    def standard_form(self, shape: Shape) -> BudgetBox | LpForm:
        return (
            self._polytope.standard_form(shape) if self._polytope else LpForm(self.radius, self.p)
        )

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        if self._polytope:
            return self._polytope.parametrise(x, gradient)
        return LpParametrisation(self.radius, self.p, x)


class L2Ball(LpBall):
    """The Euclidean ball ``||x||_2 <= radius``. The LMO is ``-radius * g / ||g||_2``.

    It is the constraint of ridge regression, which shrinks a solution without making it sparse. For
    a matrix the norm is the Frobenius norm.

    Parameters
    ----------
    radius : float
        The largest norm that is allowed.
    """

    def __init__(self, radius: float) -> None:
        super().__init__(radius, 2)

    def project(self, x: Array) -> Array:
        length = self.norm(x)
        return x if length <= self.radius else x * (self.radius / length)

    def __repr__(self) -> str:
        return f"L2Ball(radius={self.radius})"


class GroupL1Ball(AbsoluteNormBall):
    """The ball ``sum over groups of ||x[group]||_2 <= radius``, whose vertices use one group.

    It is the constraint of the group lasso, which keeps or drops whole groups of entries. The LMO
    is ``-radius * g[group] / ||g[group]||_2`` on the group where that norm is largest, and 0
    elsewhere.

    Parameters
    ----------
    radius : float
        The largest norm that is allowed.
    groups : array_like
        A label for each entry of the variable, or an array that broadcasts to its shape: with
        one label per feature, a multinomial model keeps or drops a feature for all classes.

    References
    ----------
    Yuan and Lin (2006), "Model Selection and Estimation in Regression with Grouped Variables".
    """

    _takes_complex = False

    def __init__(self, radius: float, groups: ArrayLike) -> None:
        super().__init__(radius)
        self.groups = cast(Array, groups)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, _numbered(value) if name == "groups" else value)

    def check_shape(self, shape: Shape) -> None:
        require_broadcast("groups (one label for each entry)", self.groups, shape)

    def _labels(self, shape: Shape) -> Array:
        self.check_shape(shape)
        return np.broadcast_to(self.groups, shape).ravel()

    def _norms(self, x: Array) -> Array:
        scale = np.abs(x).max() or 1.0
        return np.asarray(
            scale * np.sqrt(np.bincount(self._labels(x.shape), (x.ravel() / scale) ** 2))
        )

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        norms = self._norms(g)
        best = norms.argmax()
        members = np.flatnonzero(self._labels(g.shape) == best)
        return SparseVertex(g.shape, members, -self.radius * (g.flat[members] / (norms[best] or 1)))

    def norm(self, x: Array) -> float:
        return float(self._norms(x).sum())

    def project(self, x: Array) -> Array:
        norms = self._norms(x)
        shrunk = project_to_simplex(norms, self.radius, at_most=True)
        return np.asarray(x * (shrunk / np.where(norms > 0, norms, 1.0))[self.groups])

    def standard_form(self, shape: Shape) -> GroupForm:
        return GroupForm(self.radius, self._labels(shape))

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return GroupParametrisation(self.radius, self._labels(x.shape), self._norms(x), x, gradient)


def _numbered(groups: ArrayLike) -> Array:
    """Return the labels as numbers from 0, in their sorted order."""
    checks.unmasked("groups", groups)
    try:
        labels = np.asarray(groups)
    except ValueError:
        raise ValueError("groups must give one label for each entry of the variable") from None
    if labels.dtype == int and labels.size and 0 <= labels.min() <= labels.max() <= labels.size:
        return (np.cumsum(np.bincount(labels.ravel()) > 0) - 1)[labels]  # with no sort
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)

"""Boxes, and boxes whose entries have a fixed sum."""

import math
from abc import abstractmethod

import numpy as np

from condgrad._linalg import budget_box
from condgrad._points import EPSILON, SparseVertex
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import BudgetBox, Parametrisation
from condgrad.sets._base import AbsoluteNormBall, ConvexSet, as_array, require_broadcast
from condgrad.sets._parametrisations import BoxParametrisation, SimplexParametrisation


class _Bounded(ConvexSet):
    """A box, with or without a fixed sum. On a face, some entries are held at a bound."""

    @abstractmethod
    def standard_form(self, shape: Shape) -> BudgetBox: ...

    def lmo_in_face(self, g: Array, x: Array) -> Array:
        box, flat = self.standard_form(x.shape), x.ravel()
        rounding = 4 * EPSILON * np.maximum(np.abs(box.lower), np.abs(box.upper))
        lower = np.where(flat >= box.upper - rounding, box.upper, box.lower)
        upper = np.where(flat <= box.lower + rounding, box.lower, box.upper)
        if not box.spend_all:
            return np.where(g.ravel() > 0, lower, upper).reshape(x.shape)
        free = np.flatnonzero(lower < upper)
        order = free[np.argsort(g.flat[free], kind="stable")]
        lower[order] += _filled((upper - lower)[order], box.budget - lower.sum())
        return lower.reshape(x.shape)

    def longest_step(self, x: Array, direction: Array) -> float:
        box, moving = self.standard_form(x.shape), np.flatnonzero(direction)
        rates = direction.flat[moving]
        ends = np.where(rates > 0, box.upper[moving], box.lower[moving])
        # Under a fixed sum, two vertices can differ in an entry by rounding alone.
        is_real = np.abs(rates) > 64 * EPSILON * (box.budget if box.spend_all else 0.0)
        return max(float(((ends - x.flat[moving]) / rates)[is_real].min(initial=np.inf)), 0.0)


def _filled(caps: Array, total: float) -> Array:
    """Return the amounts when entries are filled to their caps in turn, until `total` is spent."""
    return np.clip(total - np.append(0.0, np.cumsum(caps))[:-1], 0.0, caps)


class Box(_Bounded):
    """The box ``lower <= x <= upper``, which bounds each entry on its own.

    The LMO takes `lower` where g is positive, and `upper` elsewhere.

    Parameters
    ----------
    lower, upper : float or array_like
        Finite bounds that broadcast to the variable's shape.
    """

    _takes_complex = False

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = checks.array("lower", lower).copy()
        self.upper = checks.array("upper", upper).copy()
        try:
            crossed = np.flatnonzero(self.lower > self.upper)
        except ValueError:
            message = f"lower has shape {self.lower.shape}, but upper has shape {self.upper.shape}"
            raise ValueError(message) from None
        if len(crossed):
            raise ValueError(f"the box is empty: lower is above upper at index {crossed[0]}")

    def check_shape(self, shape: Shape) -> None:
        require_broadcast("lower", self.lower, shape)
        require_broadcast("upper", self.upper, shape)

    def lmo(self, g: ArrayLike) -> Array:
        return np.where(as_array(g) > 0, self.lower, self.upper)

    def start(self, shape: Shape) -> Array:
        return self.project(np.zeros(shape))

    def violation(self, x: Array) -> float:
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        return float((np.abs(x - self.project(x)) / sizes).max())

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def lmo_with_l1(self, g: Array, strength: float) -> Array:
        return np.where(np.abs(g) > strength, self.lmo(g), self.start(g.shape))

    def standard_form(self, shape: Shape) -> BudgetBox:
        lower, upper = (np.broadcast_to(end, shape).ravel() for end in (self.lower, self.upper))
        return BudgetBox(lower, upper)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return BoxParametrisation(self.lower, self.upper, x)


class MaxNormBall(AbsoluteNormBall):
    """The ball ``max(|x|) <= radius``, which bounds the size of every entry.

    The LMO is ``-radius * sign(g)``. Unlike a `Box`, the ball also holds complex points.

    Parameters
    ----------
    radius : float
        The largest size of an entry.
    """

    def lmo(self, g: ArrayLike) -> Array:
        return -self.radius * np.sign(as_array(g))

    def norm(self, x: Array) -> float:
        return float(np.abs(x).max())

    def project(self, x: Array) -> Array:
        return np.asarray(np.sign(x) * np.minimum(np.abs(x), self.radius))

    def standard_form(self, shape: Shape) -> BudgetBox:
        return Box(-self.radius, self.radius).standard_form(shape)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return Box(-self.radius, self.radius).parametrise(x, gradient)


class Simplex(_Bounded):
    """The simplex ``x >= 0, sum(x) = total``.

    Use it for probabilities, mixture weights and portfolios without short sales. The LMO puts all
    of `total` on the entry where g is least.

    Parameters
    ----------
    total : float, default 1
        The sum of the entries.
    """

    _takes_complex = False

    def __init__(self, total: float = 1) -> None:
        self.total = checks.nonnegative("total", total)

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        return SparseVertex(g.shape, g.argmin(), self.total)

    def start(self, shape: Shape) -> Array:
        return np.full(shape, self.total / math.prod(shape))

    def violation(self, x: Array) -> float:
        return float(max(-x.min(), abs(x.sum() - self.total)) / (self.total or 1.0))

    def project(self, x: Array) -> Array:
        return budget_box.project_to_simplex(x, self.total)

    def lmo_with_l1(self, g: Array, strength: float) -> SparseVertex:
        return self.lmo(g)  # the l1 norm is constant here

    def standard_form(self, shape: Shape) -> BudgetBox:
        size = math.prod(shape)
        return BudgetBox(np.zeros(size), np.full(size, self.total), self.total, spend_all=True)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return SimplexParametrisation(self.total, x)


class CappedSimplex(_Bounded):
    """The set ``0 <= x <= caps, sum(x) = total``.

    Use it in place of `Simplex` when no entry may take too large a share. The LMO fills the entries
    up to their caps, in increasing order of g, until `total` is spent.

    Parameters
    ----------
    caps : float or array_like
        One upper bound for all entries, or one for each.
    total : float, default 1
        The sum of the entries. The caps must sum to at least as much.
    """

    _takes_complex = False

    def __init__(self, caps: ArrayLike, total: float = 1) -> None:
        self.caps = checks.array("caps", caps).copy()
        self.total = checks.nonnegative("total", total)
        if self.caps.min() < 0:
            raise ValueError(f"caps must not be negative, got {self.caps.min()}")
        if self.caps.size > 1:
            self.check_shape(self.caps.shape)

    def check_shape(self, shape: Shape) -> None:
        self._flat_caps(shape)

    def _flat_caps(self, shape: Shape) -> Array:
        require_broadcast("caps", self.caps, shape)
        caps = np.broadcast_to(self.caps, shape).ravel()
        if caps.sum() < self.total * (1 - 1e-12):
            raise ValueError(
                f"the set is empty: the caps sum to {caps.sum():g}, below the total {self.total:g}"
            )
        return caps

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        order = np.argsort(g, axis=None, kind="stable")
        amounts = _filled(self._flat_caps(g.shape)[order], self.total)
        return SparseVertex(g.shape, order[amounts > 0], amounts[amounts > 0])

    def start(self, shape: Shape) -> Array:
        caps = self._flat_caps(shape)
        return (caps * min(self.total / (caps.sum() or 1.0), 1.0)).reshape(shape)

    def violation(self, x: Array) -> float:
        overflow = float((x - self.caps).max()) / (self.total or 1.0)
        return max(Simplex(self.total).violation(x), overflow)

    def project(self, x: Array) -> Array:
        return budget_box.project(x, 0.0, self.caps, self.total)

    def lmo_with_l1(self, g: Array, strength: float) -> SparseVertex:
        return self.lmo(g)  # the l1 norm is constant here

    def standard_form(self, shape: Shape) -> BudgetBox:
        caps = self._flat_caps(shape)
        return BudgetBox(np.zeros(len(caps)), caps, self.total, spend_all=True)

"""What every set offers, and what some sets add for the faster methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from condgrad._points.low_rank import LowRank
from condgrad._support import checks
from condgrad._support.types import Array, Point, Shape
from condgrad.sets._iterative import IterativeOracle
from condgrad.sets._parametrisations import Chart

# How far outside a set a point may lie, relative to the set's size, and count as inside.
ROUNDING = 1e-9


@dataclass(frozen=True)
class BudgetBox:
    """The vectors with ``lower <= x <= upper`` and ``sum(|x|) <= budget``.

    With `spend_all` the sum equals the budget, and `lower` is not negative.
    """

    lower: Array
    upper: Array
    budget: float = np.inf
    spend_all: bool = False


@dataclass(frozen=True)
class Frame:
    """The mixtures of the rows of `vertices` whose weights have ``limits @ w <= 0``."""

    vertices: Array
    limits: Array = field(default_factory=lambda: np.zeros((0, 0)))


# The most entries of a variable for which a frame is worth forming.
LARGEST_FRAME = 500


class ConvexSet(ABC):
    """A compact convex set. Only `lmo` must be written."""

    _takes_complex: ClassVar[bool] = True

    @abstractmethod
    def lmo(self, g: ArrayLike) -> Point:
        """Return a point v of the set that minimises the real part of ``<g, v>``.

        ``np.asarray(v)`` has the shape of `g`.
        """

    def start(self, shape: Shape) -> Point:
        """Return the point that a run starts from by default."""
        return self.lmo(np.ones(shape))

    def violation(self, x: Array) -> float:
        """Return how far `x` is outside the set, relative to the set's size; 0 if unknown."""
        return 0.0

    def contains(self, x: ArrayLike) -> bool:
        """Tell whether `x` is in the set, up to rounding."""
        return (
            self.violation(
                x if isinstance(x, LowRank) and self._offers("_iterative_oracle") else as_array(x)
            )
            <= ROUNDING
        )

    def check_shape(self, shape: Shape) -> None:  # noqa: B027
        """Raise ValueError if the set holds no variable of this shape."""

    def _quick_violation(self, x: Point) -> float:
        """Return `violation` or, where that would cost as much as a run, a weaker test."""
        return self.violation(x)

    def _furthest_inside(self, inside: Point, outside: Point) -> Point:
        """Return the point of the set that lies furthest along a segment, by bisection."""
        low, high = 0.0, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            is_inside = self._quick_violation(inside + middle * (outside - inside)) <= 1e-12
            low, high = (middle, high) if is_inside else (low, middle)
        return inside + low * (outside - inside)

    def _extent(self, shape: Shape) -> Array | float:
        """Return about how large each entry can be; 0 if that is not known."""
        return 0.0

    def _oracle(self) -> Callable[[Point], Point]:
        """Return the LMO for one run. It may remember its last answer, to start from it.

        If it is inexact, its attribute `error` bounds the excess cost of its last answer.
        """
        return self.lmo

    def _iterative_oracle(self, rng: np.random.Generator) -> IterativeOracle:
        """Return a quick, inexact LMO for large matrices, which can also bound its error."""
        raise NotImplementedError

    def _factored_start(self, shape: Shape) -> LowRank:
        """Return the default start of a variable that is held in factors."""
        return LowRank(np.zeros((shape[0], 0)), np.zeros((shape[1], 0)))

    def _frame(self, shape: Shape) -> Frame | None:
        """Describe the set by a few vertices, if it can be."""
        return None

    def _budget_box(self, shape: Shape) -> BudgetBox | None:
        """Describe the set coordinate by coordinate, if it can be."""
        return None

    def _chart(self, x: Point, gradient: Point) -> Chart:
        """Return a smooth map onto the set whose start is at or near `x`."""
        raise NotImplementedError

    def _project(self, x: Array) -> Array:
        """Return the nearest point of the set, where a closed form gives it."""
        raise NotImplementedError

    def _lmo_with_l1(self, g: Array, strength: float) -> Point:
        """Minimise ``<g, v> + strength * sum(|v|)``, where a closed form does it."""
        raise NotImplementedError

    def _offers(self, method: str) -> bool:
        """Tell whether the set has its own version of one of the optional methods."""
        return getattr(getattr(self, method), "__func__", None) is not getattr(ConvexSet, method)

    def __repr__(self) -> str:
        options = (
            f"{name}=<array of shape {value.shape}>"
            if getattr(value, "ndim", 0)
            else f"{name}={value}"
            for name, value in vars(self).items()
            if not name.startswith("_") and value is not None
        )
        return f"{type(self).__name__}({', '.join(options)})"


class NormBall(ConvexSet):
    """The points whose norm is at most `radius`."""

    def __init__(self, radius: float) -> None:
        self.radius = checks.nonnegative("radius", radius)

    @abstractmethod
    def norm(self, x: Array) -> float:
        """Return the norm that defines the ball."""

    def start(self, shape: Shape) -> Point:
        return np.zeros(shape)

    def violation(self, x: Array) -> float:
        return max(self.norm(x) - self.radius, 0.0) / (self.radius or 1.0)

    def _extent(self, shape: Shape) -> float:
        return self.radius


class AbsoluteNormBall(NormBall):
    """The ball of a norm that depends only on the sizes of the entries."""

    def _lmo_with_l1(self, g: Array, strength: float) -> Point:
        shrunk = np.sign(g) * np.maximum(np.abs(g) - strength, 0.0)
        return np.where(shrunk == 0, 0.0, self.lmo(shrunk))


class _UserSet(ConvexSet):
    """Any object with an `lmo` method, and whichever other public methods it has."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped
        for name in ("start", "violation", "check_shape"):
            if callable(getattr(wrapped, name, None)):
                setattr(self, name, getattr(wrapped, name))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._wrapped, name)

    def lmo(self, g: ArrayLike) -> Point:
        return self._wrapped.lmo(g)

    def __repr__(self) -> str:
        return type(self._wrapped).__name__

    def _identity(self) -> dict[str, object]:
        return {"kind": type(self._wrapped).__name__}


def as_set(domain: Any) -> ConvexSet:
    """Return `domain` as a `ConvexSet`."""
    if isinstance(domain, type) or not callable(getattr(domain, "lmo", None)):
        raise TypeError(f"a set is an object with an lmo method, such as L1Ball(1); got {domain!r}")
    return domain if isinstance(domain, ConvexSet) else _UserSet(domain)


def as_array(g: Any) -> Array:
    """Return a gradient or a point as a dense array of float64 or complex128."""
    if not isinstance(g, np.ndarray):
        g = np.asarray(g.toarray() if sparse.issparse(g) else g)
    return np.asarray(g, complex if g.dtype.kind == "c" else float)


def require_matrix(domain: ConvexSet, shape: Shape, *, square: bool = False) -> None:
    """Raise ValueError unless `shape` is that of a matrix, and a square one if asked."""
    if len(shape) != 2 or (square and shape[0] != shape[1]):
        kind = "square matrices" if square else "matrices"
        raise ValueError(f"{domain} holds {kind}, but the variable has shape {shape}")


def require_broadcast(name: str, values: Array, shape: Shape) -> None:
    """Raise ValueError unless `values` broadcasts to `shape`."""
    try:
        np.broadcast_to(values, shape)
    except ValueError:
        message = f"{name} has shape {values.shape}, but the variable has shape {shape}"
        raise ValueError(message) from None

"""The base classes of sets, and the functions through which the solvers use a set."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeGuard, cast

import numpy as np
from scipy import sparse

from condgrad._points import LowRank
from condgrad._points.vertices import LmoAnswer, dense
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import (
    BudgetBox,
    NuclearForm,
    PolytopeForm,
    SemidefiniteForm,
    StandardForm,
    StandardSet,
    WarmStarted,
    offers,
)

# How far outside a set a point may lie, relative to the set's size, and count as inside.
ROUNDING = 1e-9


class ConvexSet(ABC):
    """The base class of compact convex sets, which are known by their linear minimisation.

    Derive from it to define a set of your own. Only `lmo`, the linear minimisation oracle
    ``argmin <g, v>`` over the points v of the set, must be written. Override `violation` so that
    starts and results are checked against the set, and `start` to choose where runs begin. The
    methods described in `condgrad.protocols` open faster routes.
    """

    _takes_complex: ClassVar[bool] = True

    @abstractmethod
    def lmo(self, g: Array) -> LmoAnswer:
        """Return a point v of the set that minimises the real part of ``<g, v>``.

        The point has the shape of `g`. It may be an array, a SciPy sparse array, a `LowRank` or a
        `protocols.Vertex`; the last three save time and memory on large problems.
        """

    def start(self, shape: Shape) -> LmoAnswer:
        """Return the point that a run starts from by default."""
        return self.lmo(np.ones(shape))

    def violation(self, x: Array) -> float:
        """Return how far `x` is outside the set, relative to the set's size; 0 if unknown."""
        return 0.0

    def contains(self, x: ArrayLike | LowRank) -> bool:
        """Tell whether `x` is in the set, up to rounding."""
        takes_factors = isinstance(x, LowRank) and is_factored(form_of(self, x.shape))
        return self.violation(cast(Array, x) if takes_factors else as_array(x)) <= ROUNDING

    def check_shape(self, shape: Shape) -> None:  # noqa: B027
        """Raise ValueError if the set holds no variable of this shape."""

    def _quick_violation(self, x: Array) -> float:
        return self.violation(x)

    def _extent(self, shape: Shape) -> Array | float:
        form = form_of(self, shape)
        if isinstance(form, BudgetBox):
            return np.maximum(np.abs(form.lower), np.abs(form.upper)).reshape(shape)
        if form is None or isinstance(form, PolytopeForm):
            return 0.0
        return form.trace if isinstance(form, SemidefiniteForm) else form.radius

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

    def start(self, shape: Shape) -> Array:
        return np.zeros(shape)

    def violation(self, x: Array) -> float:
        return max(self.norm(x) - self.radius, 0.0) / (self.radius or 1.0)

    def _extent(self, shape: Shape) -> float:
        return self.radius


class AbsoluteNormBall(NormBall):
    """The ball of a norm that depends only on the sizes of the entries."""

    def lmo_with_l1(self, g: Array, strength: float) -> Array:
        shrunk = np.sign(g) * np.maximum(np.abs(g) - strength, 0.0)
        return np.where(shrunk == 0, 0.0, np.asarray(self.lmo(shrunk)))


class _UserSet(ConvexSet):
    """Any object with an `lmo` method, and whichever other public methods it has."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped
        for name in ("start", "violation", "check_shape"):
            if callable(getattr(wrapped, name, None)):
                setattr(self, name, getattr(wrapped, name))

    @property
    def __wrapped__(self) -> Any:
        return self._wrapped

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._wrapped, name)

    def lmo(self, g: Array) -> LmoAnswer:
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


def form_of(domain: ConvexSet, shape: Shape) -> StandardForm | None:
    """Return a set's standard form, if it has one."""
    return domain.standard_form(shape) if offers(domain, StandardSet) else None


def is_factored(form: StandardForm | None) -> TypeGuard[NuclearForm | SemidefiniteForm]:
    """Tell whether the vertices of a form have rank one."""
    return isinstance(form, NuclearForm | SemidefiniteForm)


def lmo_for_run(domain: ConvexSet) -> Callable[[Array], LmoAnswer]:
    """Return the LMO that one run calls."""
    return domain.warm_lmo() if offers(domain, WarmStarted) else domain.lmo


def quick_violation(domain: ConvexSet, x: Array | LowRank) -> float:
    """Return a set's `violation` or, where that would cost as much as a run, a weaker test."""
    # A LowRank reaches only the sets with a factored form, whose tests take it as an array.
    return domain._quick_violation(cast(Array, x))


def extent(domain: ConvexSet, shape: Shape) -> Array | float:
    """Return about how large each entry of a set's points can be; 0 if that is not known."""
    return domain._extent(shape)


def furthest_inside(domain: ConvexSet, inside: Array, outside: Array) -> Array:
    """Return the point of a set that lies furthest along a segment, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        is_inside = quick_violation(domain, inside + middle * (outside - inside)) <= 1e-12
        low, high = (middle, high) if is_inside else (low, middle)
    return inside + low * (outside - inside)


def as_array(g: Any) -> Array:
    """Return a gradient or a point as a dense array of float64 or complex128."""
    if not isinstance(g, np.ndarray):
        g = g.toarray() if sparse.issparse(g) else dense(g)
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


def takes_complex(domain: ConvexSet) -> bool:
    """Tell whether a set holds complex points too."""
    return domain._takes_complex

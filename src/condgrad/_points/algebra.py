"""The real inner product, for real and complex arrays and for structured matrices."""

import math
from collections.abc import Callable

import numpy as np

from condgrad._points.structured import Structured
from condgrad._support.types import Array, Point

EPSILON = float(np.finfo(float).eps)


def inner(a: Point, b: Point) -> float:
    """Return the real part of the inner product of two points."""
    return a.inner(b) if isinstance(a, Structured) else float(np.vdot(a, b).real)


def norm(a: Point) -> float:
    """Return the Euclidean or Frobenius norm."""
    return math.sqrt(max(inner(a, a), 0.0))


def flatten(a: Array) -> Array:
    """Return `a` as a real vector; a complex entry becomes two real ones."""
    return np.ascontiguousarray(a).reshape(-1).view(np.float64)


def unflatten(flat: Array, like: Array) -> Array:
    """Undo `flatten`."""
    return flat.view(like.dtype).reshape(like.shape)


def entrywise(reduce: Callable[[Array], Array], points: list[Point]) -> Point:
    """Reduce a stack of gradients to one; `reduce` sees real numbers only."""
    if isinstance(points[0], Structured):
        return points[0].pattern.sparse(reduce(np.array([point.entries for point in points])))
    return unflatten(reduce(np.array([flatten(point) for point in points])), points[0])


def p_norm(a: Array, p: float) -> float:
    """Return the p-norm of all entries, without overflow or underflow in the powers."""
    sizes = np.abs(a).ravel()
    largest = float(sizes.max())
    return largest * float(np.linalg.norm(sizes / largest, p)) if largest > 0 else 0.0


def published(x: Point) -> Point:
    """Return an iterate in the form that users get."""
    return x.factors if isinstance(x, Structured) else x

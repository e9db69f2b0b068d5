"""The real inner product, for real and complex arrays and for structured matrices."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad._points.low_rank import LowRank
from condgrad._points.structured import Structured
from condgrad._support.types import Array, Point

EPSILON = float(np.finfo(float).eps)


def inner(a: Point, b: Point) -> float:
    """Return the real part of the inner product of two points."""
    if isinstance(a, Structured):
        return a.inner(cast(Structured, b))
    return float(np.vdot(cast(Array, a), cast(Array, b)).real)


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
        entries = [point.entries for point in cast("list[Structured]", points)]
        return points[0].pattern.sparse(reduce(np.array(entries)))
    arrays = cast("list[Array]", points)
    return unflatten(reduce(np.array([flatten(array) for array in arrays])), arrays[0])


def p_norm(a: Array, p: float) -> float:
    """Return the p-norm of all entries, without overflow or underflow in the powers."""
    sizes = np.abs(a).ravel()
    largest = float(sizes.max())
    return largest * float(np.linalg.norm(sizes / largest, p)) if largest > 0 else 0.0


def published(x: Point) -> Array | LowRank:
    """Return an iterate in the form that users get."""
    return x.factors if isinstance(x, Structured) else cast(Array, x)

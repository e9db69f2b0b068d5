"""The answers of an LMO, in the structure that they have."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from condgrad._points.low_rank import LowRank
from condgrad._support.types import Array, Point, Shape


class Vertex(Protocol):
    """An LMO's answer with few nonzero entries, such as a path or a permutation.

    An LMO may also return an array, a SciPy sparse array, or a `LowRank`.
    """

    @property
    def shape(self) -> Shape:
        """The variable's shape."""

    def flat_entries(self) -> tuple[Array, Array]:
        """Return the distinct flat positions that may be nonzero, and the values there."""


# Whatever an LMO returns, before it has been checked.
LmoAnswer: TypeAlias = Array | LowRank | Vertex


@dataclass(frozen=True, slots=True, eq=False)
class SparseVertex:
    """An array that is zero but for `values` at the flat positions `indices`."""

    shape: Shape
    indices: Array | np.intp
    values: Array | float

    def flat_entries(self) -> tuple[Array, Array]:
        """Return the positions and the values, as vectors of one length."""
        indices = np.atleast_1d(self.indices)
        return indices, np.broadcast_to(self.values, indices.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        dense = np.zeros(self.shape, dtype or np.result_type(self.values, float))
        dense.flat[self.indices] = self.values
        return dense


def recognised(answer: Any) -> Any:
    """Return any sparse answer of an LMO as a `SparseVertex` of its own; others as they are."""
    if isinstance(answer, np.ndarray | SparseVertex):
        return answer
    if sparse.issparse(answer):
        entries = answer.tocoo(copy=True)
        entries.sum_duplicates()
        positions = np.ravel_multi_index(entries.coords, entries.shape)
        return SparseVertex(entries.shape, positions, entries.data)
    if hasattr(answer, "flat_entries"):
        return SparseVertex(tuple(answer.shape), *map(np.array, answer.flat_entries()))
    return answer


def dense(answer: Any) -> Array:
    """Return any answer of an LMO as an array."""
    return np.asarray(recognised(answer))


def as_point(vertex: Point | SparseVertex | LowRank) -> Point:
    """Return a checked vertex in the form of an iterate, for arithmetic with one."""
    return np.asarray(vertex, float) if isinstance(vertex, (SparseVertex, LowRank)) else vertex


def cost_of(answer: Any, cost: Any) -> float:
    """Return the inner product of any answer of an LMO with a dense or a sparse cost."""
    if not sparse.issparse(cost):
        return float(np.vdot(cost, dense(answer)).real)
    at = (stored := cost.tocoo()).coords
    return float(
        stored.data @ (answer.entries(*at) if isinstance(answer, LowRank) else dense(answer)[at])
    )

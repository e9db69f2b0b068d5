"""The LMOs of the spectral sets for large matrices, which see the gradient through products."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._linalg import lanczos
from condgrad._linalg.spectral import hermitian_part
from condgrad._points.low_rank import LowRank, rank_one
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Point
from condgrad.protocols import NuclearForm, SemidefiniteForm

# Up to this side, LAPACK on the dense matrix is about as fast, and exact.
LARGEST_DIRECT = 200


def products(g: Any) -> tuple[lanczos.Operator, lanczos.Operator]:
    """Return the products of an array, a sparse matrix or an operator, and of its adjoint."""
    if hasattr(g, "rmatvec"):
        return g.matvec, g.rmatvec
    return (lambda v: g @ v), (lambda v: (v.conj() @ g).conj())


def descent_of(g: Any) -> lanczos.Operator:
    """Return the product with minus the Hermitian part of a square gradient."""
    if isinstance(g, np.ndarray):
        return (-hermitian_part(g)).dot
    forward, backward = products(g)
    return lambda v: -0.5 * (forward(v) + backward(v))


class IterativeOracle(Resumable, ABC):
    """An LMO by the Lanczos method, which starts each call from its last answer."""

    _saved = declare("last", "rng")

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        self.size, self.rng = size, rng
        self.last: Array | None = None

    @abstractmethod
    def operator(self, g: Any) -> tuple[lanczos.Operator, int]:
        """Return the Hermitian operator whose top eigenvector is wanted, and its side."""

    @abstractmethod
    def _vertex(self, g: Any, value: float, vector: Array) -> LowRank:
        """Return the vertex for the top eigenpair."""

    @abstractmethod
    def _minimum(self, value: float) -> float:
        """Return the least of ``<g, v>`` over the set, given the top eigenvalue."""

    def __call__(self, g: Any, tol: float, max_steps: int = 60) -> LowRank:
        """Return a vertex that is near the best one."""
        product, side = self.operator(g)
        start = _gaussian(self.rng, side, g)
        if self.last is not None:  # with some noise, or a new top vector could stay unseen
            start = self.last + start * (0.1 / math.sqrt(side))
        values, vectors = lanczos.top_vectors(product, start, tol=tol, max_steps=max_steps)
        self.last = vectors[0]
        return self._vertex(g, values[0], self.last)

    def lower_bound(
        self, g: Point, rng: np.random.Generator, is_enough: Callable[[float, float], bool]
    ) -> float:
        """Bound the least of ``<g, v>`` from below, until ``is_enough(lower, upper)`` holds."""
        product, side = self.operator(g)

        def is_narrow(lower: float, upper: float) -> bool:
            return is_enough(self._minimum(upper), self._minimum(lower))

        return self._minimum(lanczos.upper_bound(product, _gaussian(rng, side, g), is_narrow))


def _gaussian(rng: np.random.Generator, side: int, g: Any) -> Array:
    is_complex = np.dtype(getattr(g, "dtype", float)).kind == "c"
    return rng.standard_normal(2 * side).view(complex) if is_complex else rng.standard_normal(side)


class SingularOracle(IterativeOracle):
    """The LMO of the nuclear ball. It works on the Gram matrix of the shorter side."""

    def operator(self, g: Any) -> tuple[lanczos.Operator, int]:
        outer, inner = products(g) if g.shape[0] <= g.shape[1] else products(g)[::-1]
        return (lambda v: outer(inner(v))), min(g.shape)

    def _vertex(self, g: Any, value: float, vector: Array) -> LowRank:
        is_wide = g.shape[0] <= g.shape[1]
        partner = products(g)[is_wide](vector)
        partner = partner / (np.linalg.norm(partner) or 1.0)
        return rank_one(-self.size, *((vector, partner) if is_wide else (partner, vector)))

    def _minimum(self, value: float) -> float:
        return -self.size * math.sqrt(max(value, 0.0))


class EigenOracle(IterativeOracle):
    """The LMO of the spectrahedron. It works on minus the Hermitian part of the gradient."""

    def __init__(self, size: float, at_most: bool, rng: np.random.Generator) -> None:
        super().__init__(size, rng)
        self.at_most = at_most

    def operator(self, g: Any) -> tuple[lanczos.Operator, int]:
        return descent_of(g), g.shape[0]

    def _vertex(self, g: Any, value: float, vector: Array) -> LowRank:
        return rank_one(0.0 if self.at_most and value <= 0 else self.size, vector, vector)

    def _minimum(self, value: float) -> float:
        return -self.size * (max(value, 0.0) if self.at_most else value)


def lanczos_lmo(form: NuclearForm | SemidefiniteForm, rng: np.random.Generator) -> IterativeOracle:
    """Return a quick, inexact LMO for large matrices, which can also bound its error."""
    if isinstance(form, NuclearForm):
        return SingularOracle(form.radius, rng)
    return EigenOracle(form.trace, form.at_most, rng)

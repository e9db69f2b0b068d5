"""Sets of matrices defined by their singular values or eigenvalues."""

from typing import Any

import numpy as np
from scipy import sparse

from condgrad._linalg.budget_box import project_to_simplex
from condgrad._linalg.spectral import (
    hermitian_part,
    lowest_eigenpair,
    thin_svd,
    top_singular_vectors,
)
from condgrad._points.low_rank import LowRank, rank_one
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.protocols import NuclearForm, Parametrisation, SemidefiniteForm
from condgrad.sets._base import ConvexSet, NormBall, as_array, require_matrix
from condgrad.sets._iterative import LARGEST_DIRECT, lanczos_lmo
from condgrad.sets._parametrisations import (
    NuclearParametrisation,
    SpectrahedronParametrisation,
    SpectralParametrisation,
)

# An answer is tested by a full decomposition if that takes at most about this many operations.
_MOST_TESTING_WORK = 2e7


def _is_costly(x: Array | LowRank) -> bool:
    rank = x.left.shape[1] if isinstance(x, LowRank) else min(x.shape)
    return bool(rank**2 * max(x.shape) > _MOST_TESTING_WORK)


def _trace(x: Array | LowRank) -> float:
    return float((np.sum(x.left * x.right) if isinstance(x, LowRank) else np.trace(x)).real)


class NuclearBall(NormBall):
    """The matrices whose singular values sum to at most `radius`, which makes their rank low.

    It is the usual constraint of matrix completion. Each step raises the rank by at most one.

    The LMO is ``-radius * outer(u, v)`` for the top singular vectors u and v of g, which
    may be a sparse matrix or a `LinearOperator`. On large matrices a run finds them by the Lanczos
    method, and a bound on its error enters the gap.

    Parameters
    ----------
    radius : float
        The largest sum of the singular values.

    References
    ----------
    Jaggi and Sulovsky (2010), "A Simple Algorithm for Nuclear Norm Regularized Problems".
    """

    def check_shape(self, shape: Shape) -> None:
        require_matrix(self, shape)

    def lmo(self, g: ArrayLike) -> LowRank:
        if _is_large_operator(g):
            return _by_lanczos(self, g)
        g = as_array(g)
        self.check_shape(g.shape)
        return rank_one(-self.radius, *top_singular_vectors(g))

    def norm(self, x: Array | LowRank) -> float:
        return float(x.svd()[1].sum() if isinstance(x, LowRank) else np.linalg.norm(x, "nuc"))

    def _quick_violation(self, x: Array) -> float:
        return _miss_along_one_vector(self, x) if _is_costly(x) else self.violation(x)

    def standard_form(self, shape: Shape) -> NuclearForm:
        return NuclearForm(self.radius)

    def project(self, x: Array) -> Array:
        left, values, right = thin_svd(x)
        return np.asarray(left * project_to_simplex(values, self.radius, at_most=True) @ right)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return NuclearParametrisation(self.radius, x, gradient)


class SpectralBall(NormBall):
    """The matrices whose largest singular value is at most `radius`.

    Use it to bound how far a linear map can stretch a vector. For ``g = U @ diag(s) @ V.T`` the LMO
    is ``-radius * U @ V.T``, which costs a full singular value decomposition.

    Parameters
    ----------
    radius : float
        The bound on the singular values.
    """

    def check_shape(self, shape: Shape) -> None:
        require_matrix(self, shape)

    def lmo(self, g: ArrayLike) -> Array:
        g = as_array(g)
        self.check_shape(g.shape)
        left, _, right = thin_svd(g)
        return -self.radius * left @ right

    def norm(self, x: Array) -> float:
        return float(np.linalg.norm(x, 2))

    def _quick_violation(self, x: Array) -> float:
        return _miss_along_one_vector(self, x) if _is_costly(x) else self.violation(x)

    def project(self, x: Array) -> Array:
        left, values, right = thin_svd(x)
        return np.asarray(left * np.minimum(values, self.radius) @ right)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return SpectralParametrisation(self.radius, x)


class Spectrahedron(ConvexSet):
    """The positive semidefinite matrices with a given trace.

    It is the domain of semidefinite programs and, with trace 1, of density matrices.

    The LMO is ``trace * outer(v, v)`` for the lowest eigenvector v of the symmetric part of g.
    Large matrices are handled as for `NuclearBall`.

    Parameters
    ----------
    trace : float, default 1
        The sum of the eigenvalues.
    at_most : bool, default False
        Whether a smaller trace is allowed too.

    References
    ----------
    Hazan (2008), "Sparse Approximate Solutions to Semidefinite Programs".
    """

    def __init__(self, trace: float = 1, *, at_most: bool = False) -> None:
        self.trace = checks.nonnegative("trace", trace)
        self.at_most = at_most

    def check_shape(self, shape: Shape) -> None:
        require_matrix(self, shape, square=True)

    def lmo(self, g: ArrayLike) -> LowRank:
        if _is_large_operator(g):
            return _by_lanczos(self, g)
        g = as_array(g)
        self.check_shape(g.shape)
        value, vector = lowest_eigenpair(hermitian_part(g))
        return rank_one(0.0 if self.at_most and value >= 0 else self.trace, vector, vector)

    def start(self, shape: Shape) -> Array:
        return np.diag(np.full(shape[0], 0.0 if self.at_most else self.trace / shape[0]))

    def standard_form(self, shape: Shape) -> SemidefiniteForm:
        return SemidefiniteForm(self.trace, self.at_most)

    def violation(self, x: Array) -> float:
        if isinstance(x, LowRank):  # the same matrix in a basis of its factors, with a zero beside
            basis = np.linalg.qr(np.hstack([x.left, x.right]))[0]
            x = np.pad(basis.T @ (x @ basis), (0, 1))
        excess = np.trace(x).real - self.trace
        faults = (
            np.abs(x - hermitian_part(x)).max(),
            -lowest_eigenpair(hermitian_part(x))[0],
            excess if self.at_most else abs(excess),
        )
        return float(max(faults) / (self.trace or 1.0))

    def _quick_violation(self, x: Array) -> float:
        if not _is_costly(x):
            return self.violation(x)
        excess = (_trace(x) - self.trace) / (self.trace or 1.0)
        return max(excess, 0.0) if self.at_most else abs(excess)

    def project(self, x: Array) -> Array:
        values, vectors = np.linalg.eigh(hermitian_part(x))
        values = project_to_simplex(values, self.trace, at_most=self.at_most)
        return np.asarray(vectors * values @ vectors.conj().T)

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        return SpectrahedronParametrisation(self.standard_form(x.shape), x, gradient)


class SemidefiniteCone(Spectrahedron):
    """All the positive semidefinite matrices: the domain of a program with no trace bound."""

    def __init__(self) -> None:
        self.trace, self.at_most = np.inf, True

    def lmo(self, g: ArrayLike) -> LowRank:
        raise ValueError("the semidefinite cone has no LMO; give a bound on the trace")

    def violation(self, x: Array) -> float:
        return self._within_trace_of(x).violation(x)

    def _quick_violation(self, x: Array) -> float:
        return self._within_trace_of(x)._quick_violation(x)

    def project(self, x: Array) -> Array:
        values, vectors = np.linalg.eigh(hermitian_part(x))
        return np.asarray(vectors * np.maximum(values, 0.0) @ vectors.conj().T)

    @staticmethod
    def _within_trace_of(x: Array) -> Spectrahedron:
        return Spectrahedron(abs(_trace(x)), at_most=True)


def _miss_along_one_vector(ball: NormBall, x: Array) -> float:
    """Return a lower bound on the violation, since ``|x @ v| <= radius * |v|`` in either ball."""
    stretch = np.linalg.norm(x @ np.ones(x.shape[1])) / np.sqrt(x.shape[1])
    return max(float(stretch) - ball.radius, 0.0) / (ball.radius or 1.0)


def _is_large_operator(g: Any) -> bool:
    return hasattr(g, "rmatvec") or (sparse.issparse(g) and min(g.shape) > LARGEST_DIRECT)


def _by_lanczos(domain: NuclearBall | Spectrahedron, g: Any) -> LowRank:
    domain.check_shape(g.shape)
    return lanczos_lmo(domain.standard_form(g.shape), np.random.default_rng(0))(g, 1e-10, 500)

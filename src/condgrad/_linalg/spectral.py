"""Extreme eigenvectors and singular vectors."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from condgrad._linalg import lanczos
from condgrad._points import LowRank
from condgrad._support import clock
from condgrad._support.types import Array

# Up to this side, LAPACK finds several eigenvectors sooner than the Lanczos method.
LARGEST_DIAGONALISED = 260


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the reduced singular value decomposition."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where many singular values are tiny
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def hermitian_part(matrix: Array) -> Array:
    """Return the nearest Hermitian matrix."""
    return np.asarray(0.5 * (matrix + matrix.conj().T))


def lowest_eigenpair(matrix: Array) -> tuple[float, Array]:
    """Return the least eigenvalue of a Hermitian matrix, and a unit eigenvector."""
    values, vectors = linalg.eigh(matrix, subset_by_index=(0, 0), check_finite=False)
    if len(values) == 0:  # LAPACK's bisection can come back empty on a tight cluster
        values, vectors = np.linalg.eigh(matrix)
    return float(values[0]), vectors[:, 0]


def top_singular_vectors(matrix: Array) -> tuple[Array, Array]:
    """Return unit vectors u and v that maximise the real part of ``u.conj() @ matrix @ v``."""
    if matrix.shape[0] > matrix.shape[1]:
        right, left = top_singular_vectors(matrix.conj().T)
        return left, right
    largest = np.abs(matrix).max()
    if largest == 0:
        return np.eye(1, matrix.shape[0])[0], np.eye(1, matrix.shape[1])[0]
    # Squaring costs the small singular values their accuracy, but not the top one.
    scaled = matrix / largest
    _, left = lowest_eigenpair(-(scaled @ scaled.conj().T))
    right = scaled.conj().T @ left
    return left, right / np.linalg.norm(right)


def largest_eigenvalue(product: Callable[[Array], Array], size: int) -> float:
    """Return the largest magnitude of an eigenvalue of a real symmetric operator."""
    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to load

    start = product(np.random.default_rng(0).standard_normal(size))
    if size == 1 or not start.any():
        return float(np.abs(product(np.ones(size))).max())

    def polled(vector: Array) -> Array:
        clock.poll()
        return product(vector)

    operator = LinearOperator((size, size), polled, dtype=float)
    return abs(float(eigsh(operator, 1, v0=start, tol=1e-9, return_eigenvectors=False)[0]))


def top_outside(
    matrix: Array | lanczos.Operator, basis: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return about the top eigenpairs of a Hermitian matrix, orthogonal to the basis's columns."""
    side, adjoint = len(basis), basis.conj().T.copy()

    def outside(vectors: Array) -> Array:
        return vectors - basis @ (adjoint @ vectors)

    if len(adjoint) >= side:  # so that nothing is outside
        return np.zeros(1), np.zeros((side, 1))
    if isinstance(matrix, np.ndarray) and side <= LARGEST_DIAGONALISED:
        matrix, top = outside(outside(matrix).conj().T), (side - min(count, side), side - 1)
        values, vectors = linalg.eigh(matrix, subset_by_index=top, check_finite=False)
        # LAPACK's bisection can come back empty on a tight cluster.
        return (values, vectors) if len(values) else np.linalg.eigh(matrix)
    product = matrix.dot if isinstance(matrix, np.ndarray) else matrix
    start, most = outside(rng.standard_normal(side)), 60 + 2 * count
    values, vectors = lanczos.top_vectors(
        lambda v: outside(product(outside(v))), start, tol=1e-6, max_steps=most, count=count
    )
    return values, vectors.T


def root_factor(matrix: Array | LowRank, least: float = 1e-10) -> Array:
    """Return F with orthogonal columns, such that ``F @ F.conj().T`` is a semidefinite matrix.

    Eigenvalues below the `least` share of the largest are left out.
    """
    if isinstance(matrix, LowRank):
        vectors, values, _ = matrix.svd()
        factor = vectors * np.sqrt(values)
    else:  # Cholesky's method with pivots stops at the rank, which is often far below the side
        whole = hermitian_part(np.asarray(matrix, complex if np.iscomplexobj(matrix) else float))
        (pivoted,) = linalg.get_lapack_funcs(["pstrf"], [whole])
        upper, pivots, rank, _ = pivoted(whole)
        factor = np.triu(upper[:rank]).conj().T[np.argsort(pivots)]
        values, turn = np.linalg.eigh(factor.conj().T @ factor)
        factor = factor @ turn
    return factor[:, values > least * values.max(initial=0.0)]

"""Quadratic objectives."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._linalg.spectral import largest_eigenvalue
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, SparseMatrix
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation


class Quadratic(SharedWork):
    """The function ``x @ Q @ x / 2 + c @ x + constant``.

    Use it in place of `Function` for a quadratic program: its Hessian is known, so "auto" can take
    Newton steps if it is convex.

    Parameters
    ----------
    Q : array_like or sparse matrix of shape (n, n)
        Only its symmetric part matters. It is tested for being positive semidefinite; if it is
        not, a result has no `bound`.
    c : array_like with n entries, optional
        Its shape becomes the variable's, which Q sees flattened.
    constant : float, default 0
        A number that is added to the value.
    """

    def __init__(self, Q: Any, c: ArrayLike | None = None, *, constant: float = 0.0) -> None:
        Q = checks.matrix("Q", Q)
        self._linear = np.zeros(Q.shape[0]) if c is None else checks.array("c", c).copy()
        if Q.shape != (self._linear.size,) * 2:
            raise ValueError(f"Q has shape {Q.shape}, but must be {self._linear.size} on each side")
        self._matrix = (Q + Q.T) / 2
        self._constant = checks.number("constant", constant)
        self.shape = self._linear.shape
        self.convex = _is_semidefinite(self._matrix)
        if not self.convex:
            self.hessian_block = None  # type: ignore[assignment, method-assign]

    def evaluation_at(self, x: Array) -> Evaluation:
        return _QuadraticAt(self, x)

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        block = self._matrix[np.ix_(coordinates, coordinates)]
        if len(coordinates) > (800 if max_products < 10**4 else 2500):
            return HessianOperator(block.diagonal(), block.dot)
        return block.toarray() if sparse.issparse(block) else block

    def hessian_diagonal(self, at: Evaluation) -> Array:
        return self._matrix.diagonal().reshape(self.shape)

    def lipschitz_constant(self) -> float:
        return largest_eigenvalue(self._matrix.dot, self._linear.size)

    def _identity(self) -> dict[str, object]:
        return {"Q": self._matrix, "c": self._linear, "constant": self._constant}


class _QuadraticAt(Evaluation):
    objective: Quadratic
    x: Array

    @cached_property
    def _product(self) -> Array:
        return (self.objective._matrix @ self.x.ravel()).reshape(self.x.shape)

    @cached_property
    def value(self) -> float:
        varying = np.vdot(self.x, 0.5 * self._product + self.objective._linear)
        return float(varying + self.objective._constant)

    @cached_property
    def gradient(self) -> Array:
        return self._product + self.objective._linear


def _is_semidefinite(matrix: Array | SparseMatrix) -> bool:
    """Test a symmetric matrix, allowing each diagonal entry its own rounding."""
    diagonal, row_sizes = matrix.diagonal(), abs(matrix).sum(axis=1)
    if (2 * diagonal >= row_sizes).all():  # diagonal dominance settles it at once
        return True
    if ((diagonal <= 0) & (row_sizes > 0)).any():
        return False
    allowance = 1e-12 * diagonal + (row_sizes == 0)
    try:
        if not sparse.issparse(matrix):
            np.linalg.cholesky(matrix + np.diag(allowance))
            return True
        from scipy.sparse.linalg import splu  # slow to load

        # Without row exchanges, LU is Cholesky's method and its pivots give the inertia.
        shifted = sparse.csc_array(matrix + sparse.diags_array(allowance))
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())

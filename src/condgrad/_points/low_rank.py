"""A matrix held as the product of two thin factors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from condgrad._support.types import Array, Shape


@dataclass(frozen=True, eq=False, repr=False)
class LowRank:
    """The matrix ``left @ right.T``, held as its two thin factors.

    It is the form of the solution when a matrix is too large to store, and of the vertices of the
    nuclear ball and the spectrahedron. `entries`, `svd` and ``@`` work on the factors, and
    `numpy.asarray` forms the dense matrix.

    Attributes
    ----------
    left, right : ndarray
        Both have one column for each term.
    """

    left: Array
    right: Array

    @property
    def shape(self) -> Shape:
        """The shape of the product."""
        return len(self.left), len(self.right)

    def entries(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Return the entries at pairs of indices."""
        rows, columns = np.broadcast_arrays(np.asarray(rows, int), np.asarray(columns, int))
        out = np.zeros(rows.shape, self.left.dtype)
        for left, right in zip(self.left.T, self.right.T, strict=True):
            out += left[rows] * right[columns]
        return out

    def svd(self) -> tuple[Array, Array, Array]:
        """Return ``U, s, Vt`` as `numpy.linalg.svd` does, without the zero singular values."""
        (left, first), (right, second) = _orthogonalised(self.left), _orthogonalised(self.right)
        turn, values, back = np.linalg.svd(first @ second.T, full_matrices=False)
        kept = values > 1e-14 * values.max(initial=0.0)
        return left @ turn[:, kept], values[kept], back[kept] @ right.T

    def __matmul__(self, other: Array) -> Array:
        return self.left @ (self.right.T @ other)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        is_outer = self.left.shape[1] == 1  # where broadcasting beats BLAS
        return np.asarray(self.left * self.right.T if is_outer else self.left @ self.right.T, dtype)

    def __repr__(self) -> str:
        return f"LowRank(<{len(self.left)} x {len(self.right)}, {self.left.shape[1]} terms>)"


def rank_one(weight: float, left: Array, right: Array) -> LowRank:
    """Return ``weight * outer(left, conj(right))``."""
    return LowRank(weight * left[:, None], right.conj()[:, None])


def _orthogonalised(tall: Array) -> tuple[Array, Array]:
    """Return a QR factorisation, by Cholesky twice if that is accurate: it is five times faster."""
    basis, triangle = tall, np.eye(tall.shape[1])
    try:
        for _ in range(2):
            step = np.linalg.cholesky(basis.conj().T @ basis, upper=True)
            basis, triangle = basis @ np.linalg.inv(step), step @ triangle
        if np.abs(step - np.eye(len(step))).max(initial=0.0) < 1e-6:
            return basis, triangle
    except np.linalg.LinAlgError:
        pass
    return np.linalg.qr(tall)

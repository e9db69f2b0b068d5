"""The Newton system of the interior-point method, reduced to the multipliers."""

from typing import Any

import numpy as np
from scipy import linalg

from condgrad._engines.sdp.blocks import Stack, product
from condgrad._engines.sdp.program import Program
from condgrad._kernels.semidefinite import add_schur_terms
from condgrad._support import clock
from condgrad._support.types import Array

_PANEL = 768
# The most multiplications of a QR factorisation, which a time limit cannot cut short.
_MOST_QR_WORK = 2e9
# A row that is this close to the span of the others depends on them.
_DEPENDENT = 1e-13


class Schur:
    """The matrix of the numbers ``trace(A[i] @ X @ A[j] @ Z)``, and solves with it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.shares = [_share(stack, program.A[:, stack.span]) for stack in program.stacks]

    def matrix(self, X: list[Array], Z: list[Array]) -> Array:
        """Return an array whose lower triangle is that of the matrix."""
        half = np.zeros((len(self.program.b),) * 2)
        for share, x, z in zip(self.shares, X, Z, strict=True):
            share.add(x, z, half)
        for start in range(0, len(half), _PANEL):  # in place, and only the lower triangle
            clock.poll()
            span = slice(start, start + _PANEL)
            half[start:, span] += half[span, start:].T
        return half

    def factor(self, X: list[Array], Z: list[Array]) -> bool:
        """Prepare `solve`, and tell whether that was possible.

        Dependent rows, and rounding near a degenerate solution, make the matrix singular. Then its
        diagonal is raised a little, and the caller's refinement makes up for that.
        """
        self.X, self.Z, matrix = X, Z, self.matrix(X, Z)
        diagonal = matrix.diagonal()
        raised = np.where(diagonal > 0, diagonal, 1e-30 * self.program.row_norms**2)
        for share in (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-7):
            self.root = matrix.copy()
            np.fill_diagonal(self.root, (1 + share) * raised)
            if _factor_in_place(self.root) and (self.root.diagonal() ** 2 > 5e-16 * raised).all():
                return True
        return False

    def solve(self, change: Array) -> tuple[Array, list[Array]]:
        """Return the dy and the ``dX = X @ sum(dy * A) @ Z`` that change the rows by so much."""
        dy = change
        if len(change):
            dy = linalg.cho_solve((self.root.T, False), change, check_finite=False)
        mixes = self.program.matrices(self.program.adjoint @ dy)
        return dy, [product(*each) for each in zip(self.X, mixes, self.Z, strict=True)]


class SquareRoot:
    """The same solves with twice the digits, by a QR factorisation that never forms the matrix.

    With ``X = L @ L.T`` and ``Z = R.T @ R``, it is the Gram matrix of the ``L.T @ A[i] @ R.T``.
    Where either side has no interior, its condition passes 1e16 long before the gap is small.

    Todd, Toh and Tutuncu (1998), "On the Nesterov-Todd direction in semidefinite programming".
    """

    def __init__(self, program: Program, L: list[Array], R: list[Array]) -> None:
        self.L, self.R, parts = L, R, []
        for stack, left, right in zip(program.stacks, L, R, strict=True):
            matrices = np.array([stack.matrix(row) for row in program.A[:, stack.span].toarray()])
            parts.append(product(left.mT, matrices, right.mT).reshape(len(matrices), -1))
        rows = np.hstack(parts)
        self.lengths = np.linalg.norm(rows, axis=1) + 1e-300
        Q, T, order = linalg.qr(
            rows.T / self.lengths, mode="economic", pivoting=True, check_finite=False
        )
        rank = np.count_nonzero(np.abs(T.diagonal()) > _DEPENDENT)
        self.Q, self.T, self.kept = Q[:, :rank], T[:rank, :rank], order[:rank]

    @staticmethod
    def is_affordable(program: Program) -> bool:
        """Tell whether the rows are few and small enough to be held as dense matrices."""
        count = len(program.b)
        work = sum(s.count * s.side**2 * count * (count + 2 * s.side) for s in program.stacks)
        return work <= _MOST_QR_WORK

    def solve(self, change: Array) -> tuple[Array, list[Array]]:
        """Do as `Schur.solve`, but take dX from the orthogonal factor, where nothing cancels."""
        dy, right = np.zeros(len(change)), (change / self.lengths)[self.kept]
        half = linalg.solve_triangular(self.T, right, trans="T", check_finite=False)
        dy[self.kept] = linalg.solve_triangular(self.T, half, check_finite=False)
        parts = np.split(self.Q @ half, np.cumsum([each.size for each in self.L])[:-1])
        triples = zip(self.L, parts, self.R, strict=True)
        return dy / self.lengths, [product(L, part.reshape(L.shape), R) for L, part, R in triples]


def _share(stack: Stack, rows: Any) -> "_DenseShare | _SparseShare":
    is_dense = rows.nnz > rows.shape[0] * stack.count * stack.side**2 / 8 and not stack.border.size
    return (_DenseShare if is_dense else _SparseShare)(stack, rows)


class _DenseShare:
    """The rows' matrices in one stack, as arrays."""

    def __init__(self, stack: Stack, rows: Any) -> None:
        self.matrices = np.array([stack.matrix(row) for row in rows.toarray()])

    def add(self, X: Array, Z: Array, half: Array) -> None:
        flat = self.matrices.reshape(len(half), -1)
        height = max(int(2e9 / flat.shape[1] / (len(half) + 4 * X.shape[1])), 1)
        for start in range(0, len(half), height):
            clock.poll()
            own = slice(start, start + height)
            products = product(X, self.matrices[own], Z).reshape(-1, flat.shape[1])
            half[own] += 0.5 * (products @ flat.T)


class _SparseShare:
    """The rows' entries in one stack, arranged as `add_schur_terms` takes them."""

    def __init__(self, stack: Stack, rows: Any) -> None:
        stored, side = rows.tocoo(), stack.side + stack.border.shape[1]
        first, second = stack.first[stored.col], stack.second[stored.col]
        block, places = first // side, (first % side * side + second % side).astype(np.uint32)
        keys = block * stored.shape[0] + stored.row
        _, part, lengths = np.unique(keys, return_inverse=True, return_counts=True)
        order = np.lexsort((part, -lengths[part], block))
        self.stack = stack
        self.bounds = np.flatnonzero(np.diff(part[order], prepend=-1, append=-1))
        self.ends = np.searchsorted(block[order], block[order][self.bounds[:-1]], "right")
        owners, values = stored.row[order].astype(np.int64), stored.data[order]
        self.entries = owners, first[order], second[order], places[order], values

    def add(self, X: Array, Z: Array, half: Array) -> None:
        X, Z, done = self.stack.bordered(X), self.stack.bordered(Z), 0
        while done < len(self.ends):
            clock.poll()
            done = add_schur_terms(done, 3e7, self.bounds, self.ends, *self.entries, X, Z, half)


def _factor_in_place(matrix: Array) -> bool:
    """Overwrite a lower triangle with its Cholesky factor, in panels so that time limits hold."""
    for start in range(0, len(matrix), _PANEL):
        own = slice(start, start + _PANEL)
        for top in range(start, len(matrix), _PANEL):
            clock.poll()
            rows = slice(top, top + _PANEL)
            tile = matrix[rows, own] - matrix[rows, :start] @ matrix[own, :start].T
            if top == start:
                root, failure = linalg.lapack.dpotrf(tile.T, overwrite_a=True)
                if failure:
                    return False
                matrix[own, own] = root.T
            else:
                solved = linalg.blas.dtrsm(1.0, root, tile.T, trans_a=True, overwrite_b=True)
                matrix[rows, own] = solved.T
    return True

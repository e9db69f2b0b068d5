"""Matrices that are too large to form: low rank plus sparse, with the arithmetic of arrays.

A problem that touches only some entries of its variable has a `Pattern`. Its iterates are low
rank and know their values on the pattern; its gradients are sparse on it. So the methods'
formulas, written for arrays, work unchanged and cost one pass over the pattern each.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._kernels import factors as kernels
from condgrad._kernels import rows as row_kernels
from condgrad._points.low_rank import LowRank
from condgrad._support import threads
from condgrad._support.types import Array, Shape, SparseMatrix

# Terms are merged when there are this many, and the rank is capped by this many stored numbers.
_MOST_TERMS, _MOST_NUMBERS = 32, 30_000_000


class Pattern:
    """The positions of a canonical CSR matrix."""

    def __init__(self, matrix: SparseMatrix) -> None:
        self.shape: Shape = matrix.shape
        self.size: int = matrix.nnz
        self.indices = matrix.indices.astype(np.uint32)
        self.indptr = matrix.indptr.astype(np.uint64)

    def sample(self, matrix: LowRank) -> Array:
        """Return a low-rank matrix's entries on the pattern."""
        left, right = np.ascontiguousarray(matrix.left), np.ascontiguousarray(matrix.right)
        out = np.empty(self.size)

        def task(rows: slice) -> None:
            kernels.fill_entries(self.indices, self._starts(rows), left[rows], right, out)

        list(threads.mapped(task, threads.blocks(self.indptr, 2 + left.shape[1] / 4)))
        return out

    def _starts(self, rows: slice) -> Array:
        return self.indptr[rows.start : rows.stop + 1]

    def products(self, entries: Array, left: Array, right: Array) -> Array:
        """Return ``S @ right`` above ``S.T @ left``, where S has `entries` on the pattern."""
        out = np.zeros((len(left) + len(right), left.shape[1]))

        def task(rows: slice) -> Array:
            share = np.zeros_like(right) if rows.start else out[len(left) :]
            kernels.add_products(
                entries, self.indices, self._starts(rows), left[rows], right, out[rows], share
            )
            return share

        threads.summed(
            task, threads.blocks(self.indptr, 2 + left.shape[1], overhead=right.size / 4)
        )
        return out

    def matrix(self, entries: Array) -> SparseMatrix:
        """Return the SciPy matrix with `entries` on the pattern."""
        arrays = (
            entries,
            self.indices.view(np.int32),
            self.indptr.astype(np.int32 if self.size < 2**31 else np.int64),
        )
        return sparse.csr_array(arrays, shape=self.shape)

    def low_rank(self, matrix: LowRank) -> "Structured":
        """Return a low-rank matrix as a point."""
        return Structured(self, {matrix: 1.0}, self.sample(matrix), None)

    def point(self, x: Any) -> "Structured":
        """Return a caller's matrix as a point; of a dense one, only the entries on the pattern."""
        x = x if isinstance(x, LowRank) else np.asarray(x, float)
        if x.shape != self.shape:  # compiled code would read past the end
            raise ValueError(f"x has shape {x.shape}, but the variable has shape {self.shape}")
        if isinstance(x, LowRank):
            return self.low_rank(x)
        return Structured(self, {}, x[self.matrix(np.ones(self.size)).tocoo().coords], None)

    def sparse(self, entries: Array) -> "Structured":
        """Return the sparse matrix with these entries as a point."""
        return Structured(self, {}, None, entries)


class Structured:
    """A weighted sum of low-rank `terms`, with values `sampled` on the pattern, plus `entries`.

    Terms are shared and told apart by identity, so ``x + size * (v - x)`` holds x only once.
    """

    __array_ufunc__ = None  # NumPy's scalars must leave the arithmetic to this class

    def __init__(
        self, pattern: Pattern, terms: dict[LowRank, float], sampled: Any, entries: Any
    ) -> None:
        self.pattern, self.terms, self.sampled, self.entries = pattern, terms, sampled, entries
        self.shape = pattern.shape

    def __add__(self, other: Any) -> "Structured":
        return self._plus(other, 1.0) if isinstance(other, Structured) else self._plus_zero(other)

    __radd__ = __add__

    def __sub__(self, other: "Structured") -> "Structured":
        return self._plus(other, -1.0)

    def _plus_zero(self, other: Any) -> Any:
        return self if np.isscalar(other) and other == 0 else NotImplemented

    def _plus(self, other: "Structured", sign: float) -> "Structured":
        def combined(mine: Array | None, theirs: Array | None) -> Array | None:
            if mine is None or theirs is None:
                return mine if theirs is None else sign * theirs
            return mine + theirs if sign > 0 else mine - theirs

        terms = self.terms | {
            term: self.terms.get(term, 0.0) + sign * weight for term, weight in other.terms.items()
        }
        parts = combined(self.sampled, other.sampled), combined(self.entries, other.entries)
        return Structured(self.pattern, {t: w for t, w in terms.items() if w != 0}, *parts)

    def __mul__(self, factor: float) -> "Structured":
        terms = {term: factor * weight for term, weight in self.terms.items() if factor != 0}
        parts = (None if part is None else factor * part for part in (self.sampled, self.entries))
        return Structured(self.pattern, terms, *parts)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Structured":
        return self * (1 / divisor)

    @cached_property
    def factors(self) -> LowRank:
        """The low-rank part as one product."""
        if len(self.terms) == 1 and next(iter(self.terms.values())) == 1:
            return next(iter(self.terms))
        lefts = [np.zeros((self.shape[0], 0)), *(w * term.left for term, w in self.terms.items())]
        rights = [np.zeros((self.shape[1], 0)), *(term.right for term in self.terms)]
        return LowRank(np.hstack(lefts), np.hstack(rights))

    def inner(self, other: "Structured") -> float:
        """Return the Frobenius inner product."""
        pairs = (
            (self.entries, other.entries),
            (self.entries, other.sampled),
            (self.sampled, other.entries),
        )
        total = sum(a @ b for a, b in pairs if a is not None and b is not None)
        if self.terms and other.terms:
            mine, theirs = self.factors, other.factors
            total += np.vdot(mine.left.T @ theirs.left, mine.right.T @ theirs.right)
        return float(total)

    def matvec(self, vector: Array) -> Array:
        """Return the matrix times a vector."""
        pattern, out = self.pattern, self.factors @ vector
        if self.entries is not None:
            out += row_kernels.dot(self.entries, pattern.indices, pattern.indptr, None, vector)
        return out

    def rmatvec(self, vector: Array) -> Array:
        """Return the transpose times a vector."""
        pattern, out = self.pattern, self.factors.right @ (vector @ self.factors.left)
        if self.entries is not None:
            row_kernels.combine(self.entries, pattern.indices, pattern.indptr, None, vector, out)
        return out

    def compressed(self, is_symmetric: bool) -> "Structured":
        """Return the same iterate in fewer terms, once they have piled up.

        Only when memory runs short are the smallest singular values dropped, which stays inside a
        nuclear ball. For a spectrahedron the rest is rescaled to keep the trace.
        """
        if len(self.terms) <= _MOST_TERMS:
            return self
        merged, most = self.factors, max(_MOST_NUMBERS // sum(self.shape), 2 * _MOST_TERMS)
        width = merged.left.shape[1]
        if width > min(most, 1.5 * min(self.shape)) or width % (8 * _MOST_TERMS) < _MOST_TERMS:
            left, values, right = merged.svd()
            kept = values[: most - _MOST_TERMS]
            kept = kept * (values.sum() / kept.sum() if is_symmetric and len(kept) else 1.0)
            right = left if is_symmetric else right.T
            merged = LowRank(left[:, : len(kept)] * kept, right[:, : len(kept)].copy())
        return self.pattern.low_rank(merged)

"""Constraints on a complex variable, as real rows over its real and imaginary parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._points import Layout
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.constraints._rows import Rows


class SplitRows(Rows):
    """The real parts of complex rows, and below them the imaginary parts of those `with_both`."""

    with_both: Array

    def joined(self, y: Array) -> Array:
        """Return one multiplier for each complex row. They are real if no row has both parts."""
        if not len(self.with_both):
            return y
        whole = y[: -len(self.with_both)].astype(complex)
        whole.imag[self.with_both] = y[-len(self.with_both) :]
        return whole


@dataclass(frozen=True)
class ComplexRows:
    """A complex matrix, with the imaginary parts of the values that its equations ask for."""

    A: Any
    imaginary_sides: Array

    @classmethod
    def checked(cls, A: Any, equals: Any) -> "ComplexRows":
        """Return a user's rows, checked."""
        if hasattr(A, "rmatvec"):
            raise ValueError("complex constraints must be a matrix, not an operator")
        A = A if sparse.issparse(A) else np.asarray(A)
        imaginary: Any = checks.matrix("A", A.imag)
        A = checks.matrix("A", A.real) + 1j * imaginary
        return cls(A, checks.array("equals", 0.0 if equals is None else np.imag(equals)))

    def split(self, real: Rows, layout: Layout, is_equation: bool, is_hermitian: bool) -> SplitRows:
        """Return the rows over a layout, with the bounds that `real` has on their real parts."""
        sides = np.broadcast_to(self.imaginary_sides, real.count)
        has_both = np.full(real.count, is_equation)
        if is_equation and is_hermitian:
            # A Hermitian row is real on Hermitian matrices, and so is its side, but for rounding.
            noise = 1e-12 * np.abs(real.lower) + 1e-14 * np.abs(real.lower).max()
            has_both = ~self._are_hermitian(layout.shape[0]) | (np.abs(sides) > noise)
        with_both = np.flatnonzero(has_both)
        stack = sparse.vstack if sparse.issparse(self.A) else np.vstack
        A = layout.columns(stack([self.A, -1j * self.A[with_both]]))
        lower, upper = (np.append(end, sides[with_both]) for end in (real.lower, real.upper))
        rows = SplitRows(A, lower, upper, real.project)
        rows.with_both = with_both
        return rows

    def _are_hermitian(self, side: int) -> Array:
        mirrored = self.A[:, np.arange(side * side).reshape(side, side).T.ravel()].conj()
        return abs(self.A - mirrored).sum(axis=1) <= 1e-13 * abs(self.A).sum(axis=1)

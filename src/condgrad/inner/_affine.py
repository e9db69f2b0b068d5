"""Affine inner maps."""

import copy
import math
from abc import abstractmethod
from typing import Any, Self, cast

import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._points import Pattern, Structured
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Matrix, Point, Shape, SparseMatrix
from condgrad.inner._base import Inner, InnerMap, Linearisation


class Affine(Inner):
    """The affine map ``A @ x + b``.

    Use it for residuals, or for the losses of scenarios. Any convex outer function of it is convex,
    so the result has a `bound`.

    Parameters
    ----------
    A : array_like or sparse matrix
        One column for each entry of the variable, flattened row by row. A sparse one, such as a
        selection of a matrix's entries, stays sparse.
    b : float or array_like, default 0
        One offset for all rows, or one for each.
    shape : int or tuple of int, optional
        The shape of the variable, if it is not a vector.
    """

    def __init__(self, A: Any, b: ArrayLike = 0.0, *, shape: int | Shape | None = None) -> None:
        matrix, offset = checks.matrix("A", A, keep_float32=True), checks.array("b", b)
        if offset.shape not in ((), matrix.shape[:1]):
            raise ValueError(f"A has {matrix.shape[0]} rows, but b has shape {offset.shape}")
        shape = checks.shape(matrix.shape[1] if shape is None else shape)
        if math.prod(shape) != matrix.shape[1]:
            raise ValueError(f"A has {matrix.shape[1]} columns, but the variable has shape {shape}")
        super().__init__(MatrixMap(matrix, np.full(matrix.shape[0], offset), shape))


class AffineMap(InnerMap):
    """A linear map plus `offset`."""

    convex = True
    offset: Array

    @abstractmethod
    def apply(self, x: Point) -> Array:
        """Return the linear part at `x`."""

    @abstractmethod
    def adjoint(self, slope: Array) -> Point:
        """Return the gradient of ``slope @ apply(x)``."""

    def at(self, x: Point) -> Linearisation:
        return _AffineAt(self, self.apply(x) + self.offset)

    def shifted(self, offset: Array) -> Self:
        """Return the same linear map with another offset."""
        other = copy.copy(self)
        other.offset = offset
        return other


class _AffineAt(Linearisation):
    def __init__(self, inner: AffineMap, values: Array) -> None:
        self.inner, self.values = inner, values

    def vjp(self, slope: Array) -> Point:
        return self.inner.adjoint(slope)

    def jacobian(self) -> Matrix:
        inner = cast(MatrixMap, self.inner)  # a variable held in factors has no dense Jacobian
        return inner.sign * inner.data.dense_rows(slice(0, inner.size))


class MatrixMap(AffineMap):
    """The map ``sign * matrix @ x + offset``."""

    has_hessian = True
    sign = 1.0  # lets returns serve as losses without a copy

    def __init__(self, matrix: Matrix, offset: Array, shape: Shape) -> None:
        self.data, self.offset = DataMatrix(matrix), offset
        self.shape, self.size = shape, len(offset)

    @classmethod
    def through(cls, x: Array, values: Array | float, jacobian: Matrix) -> Self:
        """Return the map with this Jacobian and these values at `x`."""
        return cls(jacobian, values - jacobian @ x.reshape(-1), x.shape)

    def apply(self, x: Point) -> Array:
        return self.data.dot(self.sign * cast(Array, x).reshape(-1))

    def adjoint(self, slope: Array) -> Point:
        rows = np.flatnonzero(slope != 0)  # often a small tail
        return self.data.combine(self.sign * slope[rows], rows).reshape(self.shape)

    def identity(self) -> dict[str, object]:
        return {"A": self.data.matrix, "b": self.offset}


class Residuals(AffineMap):
    """A large matrix minus some observations, on the observed entries."""

    pattern: Pattern

    def __init__(self, observed: SparseMatrix) -> None:
        self.pattern, self.offset = Pattern(observed), -observed.data
        self.shape, self.size = observed.shape, observed.nnz

    def apply(self, x: Point) -> Array:
        return cast(Structured, x).sampled

    def adjoint(self, slope: Array) -> Point:
        return self.pattern.sparse(slope)

    def identity(self) -> dict[str, object]:
        return {"observed": self.pattern.matrix(self.offset)}

"""Affine inner maps."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._linalg.data import DataMatrix
from condgrad._points.low_rank import LowRank
from condgrad._points.structured import Pattern
from condgrad._support import checks
from condgrad._support.types import Array, Matrix, Point, Shape
from condgrad.inner._base import Inner, Linearisation


class AffineMap(Inner):
    """A linear map plus `_offset`."""

    convex = _is_affine = True
    _offset: Array

    def _apply(self, x: Point) -> Array:
        raise NotImplementedError

    def _pull(self, slope: Array) -> Point:
        raise NotImplementedError

    def _at(self, x: Point) -> Linearisation:
        return _AffineAt(self, self._apply(x) + self._offset)

    def _shifted(self, offset: Array) -> "AffineMap":
        other = copy.copy(self)
        other._offset = offset
        return other


class _AffineAt(Linearisation):
    def __init__(self, inner: Any, values: Array) -> None:
        self.inner, self.values = inner, values

    def pull(self, slope: Array) -> Point:
        return self.inner._pull(slope)

    def jacobian(self) -> Matrix:
        return self.inner._sign * self.inner._data.dense_rows(slice(0, self.inner._size))


class Affine(AffineMap):
    """The map ``A @ x + b``.

    Parameters
    ----------
    A : array_like or sparse matrix
        One column for each entry of the variable, flattened row by row. A sparse one, such as a
        selection of a matrix's entries, stays sparse.
    b : float or array_like, default 0
    shape : int or tuple of int, optional
        The variable's, if it is not a vector.
    """

    _has_hessian = True
    _sign = 1.0  # lets returns serve as losses without a copy

    def __init__(self, A: Any, b: ArrayLike = 0.0, *, shape: int | Shape | None = None) -> None:
        matrix, offset = checks.matrix("A", A, keep_float32=True), checks.array("b", b)
        if offset.shape not in ((), matrix.shape[:1]):
            raise ValueError(f"A has {matrix.shape[0]} rows, but b has shape {offset.shape}")
        shape = checks.shape(matrix.shape[1] if shape is None else shape)
        if math.prod(shape) != matrix.shape[1]:
            raise ValueError(f"A has {matrix.shape[1]} columns, but the variable has shape {shape}")
        self._adopt(matrix, np.full(matrix.shape[0], offset), shape)

    def _adopt(self, matrix: Matrix, offset: Array, shape: Shape) -> None:
        self._data, self._offset, self.shape, self._size = (
            DataMatrix(matrix),
            offset,
            shape,
            len(offset),
        )

    @classmethod
    def _through(cls, x: Array, values: Array, jacobian: Matrix) -> "Affine":
        """Return the map with these values at `x`, from parts that are known to be sound."""
        inner = cls.__new__(cls)
        inner._adopt(jacobian, values - jacobian @ x.reshape(-1), x.shape)
        return inner

    def _apply(self, x: Point) -> Array:
        return self._data.dot(self._sign * x.reshape(-1))

    def _pull(self, slope: Array) -> Point:
        rows = np.flatnonzero(slope != 0)  # often a small tail
        return self._data.combine(self._sign * slope[rows], rows).reshape(self.shape)

    def _identity(self) -> dict[str, object]:
        return {"A": self._data.matrix, "b": self._offset}


class Residuals(AffineMap):
    """A large matrix minus some observations, on the observed entries."""

    _pattern: Pattern

    def __init__(self, observed: Matrix) -> None:
        self._pattern, self._offset = Pattern(observed), -observed.data
        self.shape, self._size = observed.shape, observed.nnz

    def value(self, x: Point) -> Array:
        places = self._pattern.matrix(self._offset).tocoo().coords
        return (
            x.entries(*places) if isinstance(x, LowRank) else np.asarray(x)[places]
        ) + self._offset

    def _apply(self, x: Point) -> Array:
        return x.sampled

    def _pull(self, slope: Array) -> Point:
        return self._pattern.sparse(slope)

    def _identity(self) -> dict[str, object]:
        return {"observed": self._pattern.matrix(self._offset)}

"""The types that all layers share."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from numpy import typing as npt
from typing_extensions import TypeAliasType

# As types with names, so that `help` prints those and not what they stand for.
Array = TypeAliasType("Array", npt.NDArray[Any])
ArrayLike = TypeAliasType("ArrayLike", npt.ArrayLike)
Shape: TypeAlias = tuple[int, ...]


class Point(Protocol):
    """An iterate or a gradient: an array, or a matrix held in factors with the same arithmetic."""

    @property
    def shape(self) -> Shape: ...
    def __add__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __mul__(self, factor: Any, /) -> Any: ...
    def __rmul__(self, factor: Any, /) -> Any: ...
    def __truediv__(self, divisor: Any, /) -> Any: ...


# For a function that returns the kind of point that it is given.
AnyPoint = TypeVar("AnyPoint", bound=Point)


class Matrix(Protocol):
    """A data matrix: a dense array or a SciPy sparse one."""

    @property
    def shape(self) -> Shape: ...
    @property
    def dtype(self) -> Any: ...
    @property
    def T(self) -> Any: ...
    def __getitem__(self, key: Any, /) -> Any: ...
    def __matmul__(self, other: Any, /) -> Any: ...
    def __add__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def copy(self) -> Any: ...
    def diagonal(self) -> Array: ...
    def reshape(self, shape: Any, /) -> Any: ...
    def astype(self, dtype: Any, /, *, copy: bool = True) -> Any: ...


class SparseMatrix(Matrix, Protocol):
    """A SciPy matrix in compressed form: by rows (CSR), unless it is said otherwise."""

    data: Array
    indices: Array
    indptr: Array

    @property
    def nnz(self) -> int: ...
    def toarray(self) -> Array: ...
    def tocoo(self) -> Any: ...
    def tocsc(self) -> Any: ...
    def sum(self, axis: int | None = None) -> Any: ...
    def __abs__(self) -> Any: ...
    def __neg__(self) -> Any: ...


class _Lazy:
    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        value = owner.__dict__[self.name] = self.compute(owner)
        return value


# A cached property without the lock that Python 3.11 takes. That one lock serves all instances, so
# besides its cost it would make runs on different threads wait for each other's gradients.
if TYPE_CHECKING:
    lazy = cached_property
else:
    lazy = _Lazy

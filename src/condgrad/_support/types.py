"""Type aliases shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# NumPy's stubs type most arithmetic as Any; the union accepts that, and still checks each use.
Array: TypeAlias = NDArray[Any] | Any
Shape: TypeAlias = tuple[int, ...]

# A dense array or a SciPy sparse matrix.
Matrix: TypeAlias = Any

# An iterate, a vertex or a gradient: an array, or a structured matrix with the same arithmetic.
Point: TypeAlias = Any

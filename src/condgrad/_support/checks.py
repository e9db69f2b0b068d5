"""Validation of what users pass in. Every error names the argument and the cause."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from condgrad._support.types import Array, Matrix, Shape

_Checked = TypeVar("_Checked")


def number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = unmasked(name, value).item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def nonnegative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is at least zero."""
    if number(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a float in (0, 1]."""
    if not 0 < number(name, value) <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, got {value}")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int of at least `least`. A whole float such as 1e4 will do."""
    if number(name, value) != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
    return int(value)


def optional(check: Callable[[str, Any], _Checked], name: str, value: Any) -> _Checked | None:
    """Apply one of the checks above, unless `value` is None."""
    return None if value is None else check(name, value)


def choice(name: str, value: str, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def shape(value: int | Shape) -> Shape:
    """Return a shape given as an int or a sequence as a tuple."""
    return tuple(count("each entry of shape", size) for size in np.atleast_1d(value).tolist())


def unmasked(name: str, values: Any) -> Any:
    """Return `values`, unless any is masked. NumPy would convert what lies under the mask."""
    if has_mask(values) and (mask := np.ma.getmaskarray(np.ma.asarray(values))).any():
        place = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
        raise ValueError(f"{name} has a masked entry{_at(place)}; fill it in, or leave it out")
    return values


def has_mask(values: Any) -> bool:
    """Tell whether `values` is a masked array, or a list with such rows or entries."""
    kinds = set(map(type, values)) if isinstance(values, list | tuple) else {type(values)}
    return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)


def array(name: str, values: Any, *, ndim: int | None = None, keep_float32: bool = False) -> Array:
    """Return `values` as a real, finite, C-ordered array, copied only if it is not one yet."""
    result = np.asarray(values.toarray() if sparse.issparse(values) else unmasked(name, values))
    if np.iscomplexobj(result):
        raise ValueError(f"{name} must be real, got complex numbers")
    try:
        result = np.asarray(result, dtype=_float_type(result, keep_float32), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}") from None
    if ndim is not None and result.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), got shape {result.shape}")
    if (flat := _first_not_finite(result.ravel())) is not None:
        place = tuple(map(int, np.unravel_index(flat, result.shape)))
        raise _not_finite(name, result.flat[flat], place)
    return result


def bounds(name: str, values: Any, size: int) -> Array:
    """Return one bound for each of `size` variables, of which any may be infinite."""
    given = np.array(unmasked(name, values), float).ravel()
    if len(given) not in (1, size):
        raise ValueError(
            f"{name} has shape {np.shape(values)}, but the variable has shape {(size,)}"
        )
    if np.isnan(given).any():
        raise ValueError(f"{name} contains NaN")
    return np.full(size, given)


def matrix(name: str, values: Any, *, keep_float32: bool = False) -> Matrix:
    """Return a finite matrix: a C-ordered array or, if it is sparse, CSR without duplicates."""
    if not sparse.issparse(values):
        result = array(name, values, ndim=2, keep_float32=keep_float32)
    else:
        if values.ndim != 2 or np.iscomplexobj(values):
            raise ValueError(f"{name} must be a real matrix, got {values!r}")
        values = values.tocsr()
        result = sparse.csr_array(values, dtype=_float_type(values, keep_float32))
        if not values.has_canonical_format:
            result = result.copy()
            result.sum_duplicates()
        if (flat := _first_not_finite(result.data)) is not None:
            row = int(np.searchsorted(result.indptr, flat, side="right")) - 1
            raise _not_finite(name, result.data[flat], (row, int(result.indices[flat])))
    if 0 in result.shape:
        raise ValueError(f"{name} is empty: its shape is {result.shape}")
    return result


def weights(name: str, values: Any, size: int) -> Array:
    """Return `size` nonnegative weights scaled to mean one; all ones for None."""
    if values is None:
        return np.ones(size)
    result = array(name, values, ndim=1)
    if len(result) != size:
        raise ValueError(f"{name} has {len(result)} entries, but there are {size} rows")
    if result.min() < 0 or result.max() == 0:
        raise ValueError(f"{name} must not be negative, nor all zero")
    return np.asarray(result / result.mean())


def labels(name: str, values: Any) -> tuple[Array, Array]:
    """Return the sorted distinct labels, and each entry's position among them."""
    values = np.asarray(unmasked(name, values))
    if values.dtype.kind == "f":
        array(name, values)
    elif values.dtype.kind == "O":
        for at, label in enumerate(values):
            if label is None or (label == label) is False or str(label) == "<NA>":
                raise ValueError(f"{name} has a missing label (None or NaN) at index {at}")
    try:
        distinct = np.unique(values)
    except TypeError:
        raise ValueError(f"{name} mixes labels that cannot be sorted, such as 1 and 'a'") from None
    return distinct, np.searchsorted(distinct, values)


def _float_type(values: Any, keep_float32: bool) -> type:
    return np.float32 if keep_float32 and values.dtype == np.float32 else np.float64


def _first_not_finite(flat: Array) -> int | None:
    block = 1 << 16  # keeps the mask in cache, and small beside the data
    for start in range(0, len(flat), block):
        finite = np.isfinite(flat[start : start + block])
        if not finite.all():
            return start + int(finite.argmin())
    return None


def _not_finite(name: str, value: float, place: Shape) -> ValueError:
    what = "NaN" if np.isnan(value) else "infinity"
    return ValueError(f"{name} contains {what}{_at(place)}")


def _at(place: Shape) -> str:
    return f" at index {place[0] if len(place) == 1 else place}" if place else ""

"""The checks of what an objective or an LMO returns."""

import cmath
import math
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import blas

from condgrad._points import LowRank, Structured
from condgrad._points.vertices import SparseVertex, recognised
from condgrad._support import checks
from condgrad._support.errors import OracleError, OutsideDomainError
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Objective

# An LMO's answer in its own structure. `as_point` makes it fit for arithmetic with an iterate.
CheckedVertex: TypeAlias = Point | SparseVertex | LowRank


_DTYPES: dict[type, object] = {kind: np.dtype(kind) for kind in (float, complex)}


def checked_number(source: str, value: Any) -> float:
    """Return a finite real number, or raise an error that names its source."""
    if not isinstance(value, float):
        if isinstance(value, tuple) and source == "the objective":
            raise OracleError(f"{source} returned a tuple; for (value, gradient), give grad=True")
        value = np.asarray(checks.unmasked(source, value))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise OracleError(f"{source} returned {value!r} in place of a real number")
        value = value.item()
    if not math.isfinite(value):
        raise _not_finite(source, math.isnan(value), is_wall=value > 0)
    return float(value)


def checked_point(source: str, values: Any, objective: Objective) -> Point:
    """Return a finite point of the variable's shape and type."""
    if type(values) is not np.ndarray or values.dtype is not _DTYPES.get(objective.dtype):
        if type(values) is Structured:
            known = values.sampled if values.entries is None else values.entries
            checked_number(source, known.sum())
            return values
        values = np.asarray(recognised(checks.unmasked(source, values)))
        if not np.can_cast(values.dtype, objective.dtype, "same_kind"):
            raise OracleError(f"{source} returned an array of {values.dtype} for a real variable")
        values = values.astype(objective.dtype)
    if values.shape != objective.shape:
        raise OracleError(f"{source} returned shape {values.shape} in place of {objective.shape}")
    # On a short vector, NumPy's dispatch would cost several times what BLAS does.
    is_sure = values.size < 1000 and objective.dtype is float and blas.dasum(values) < math.inf
    if not (is_sure or _is_finite(values)):
        raise _not_finite(source, bool(np.isnan(values).any()), is_wall=True)
    return values


def checked_vertex(answer: Any, objective: Objective) -> CheckedVertex:
    """Return an LMO's answer in its own structure if that is sound, and else as a checked array."""
    if type(answer) is np.ndarray:
        return checked_point("the LMO", answer, objective)
    answer = recognised(checks.unmasked("the LMO", answer))
    if isinstance(answer, SparseVertex | LowRank) and answer.shape == objective.shape:
        parts = (answer.left, answer.right) if isinstance(answer, LowRank) else (answer.values,)
        if objective.dtype is float and all(np.isrealobj(p) and _is_finite(p) for p in parts):
            # An LMO may reuse its arrays.
            return LowRank(*map(np.array, parts)) if isinstance(answer, LowRank) else answer
    return checked_point("the LMO", np.array(answer), objective)


def _is_finite(values: Array | float) -> bool:
    if isinstance(values, float):
        return math.isfinite(values)
    # The sum of squares is the quick test, and fails needlessly only if it overflows.
    return cmath.isfinite(np.vdot(values, values)) or bool(np.isfinite(values).all())


def _not_finite(source: str, is_nan: bool, *, is_wall: bool) -> OracleError:
    is_outside = is_wall and not is_nan and source in ("the objective", "the gradient")
    kind = OutsideDomainError if is_outside else OracleError
    return kind(f"{source} returned {'NaN' if is_nan else 'infinity'}")

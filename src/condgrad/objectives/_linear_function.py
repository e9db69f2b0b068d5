"""The linear objective of semidefinite and linear programs."""

from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._points import Layout, LowRank, inner
from condgrad._points.vertices import cost_of
from condgrad._support import checks
from condgrad._support.types import Array, Matrix, Point
from condgrad.objectives._base import Objective


class Linear(Objective):
    """The function ``<C, x> = sum(C * x)``.

    Over a `Spectrahedron`, with `constraints`, it makes a semidefinite program. If C and the
    constraints are sparse, the variable is then never formed.

    Parameters
    ----------
    C : array_like or sparse matrix
        Its shape becomes the variable's. A complex C makes the variable complex, and the value the
        real part of ``sum(conj(C) * x)``.
    maximise : bool, default False
        Whether the function is maximised instead of minimised.
    """

    convex = True

    def __init__(self, C: Any, *, maximise: bool = False) -> None:
        checked: Matrix
        if np.iscomplexobj(C):
            C = np.asanyarray(C.toarray() if sparse.issparse(C) else C)
            checked = checks.array("C", C.real) + 1j * checks.array("C", C.imag)
            self.dtype = complex
        else:
            checked = checks.matrix("C", C) if sparse.issparse(C) else checks.array("C", C)
        self._slope = checked.copy()
        self.shape, self.maximised = self._slope.shape, bool(maximise)

    def value(self, x: Array | LowRank) -> float:
        return cost_of(x, self._slope)

    def gradient(self, x: Array) -> Array:
        return self._slope

    def linear_coefficients(self) -> Matrix:
        return self._slope

    def lipschitz_constant(self) -> float:
        return 0.0

    def _identity(self) -> dict[str, object]:
        return {"C": self._slope}


class LaidOut(Objective):
    """A linear function to minimise, with its slope in a run's layout."""

    convex = True

    def __init__(self, coefficients: Matrix, layout: Layout, maximised: bool) -> None:
        entries = layout.coefficients(coefficients)
        self.slope, self.shape = layout.point(-entries if maximised else entries), layout.shape

    def value(self, x: Point) -> float:
        return inner(self.slope, x)

    def gradient(self, x: Point) -> Array:
        return cast(Array, self.slope)  # or a sparse point with the same arithmetic

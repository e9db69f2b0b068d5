"""The linear objective of semidefinite and linear programs."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._points.algebra import inner
from condgrad._points.low_rank import LowRank
from condgrad._support import checks
from condgrad._support.types import Point
from condgrad.objectives._base import Objective


class Linear(Objective):
    """The function ``<C, x> = sum(C * x)``.

    Over a `Spectrahedron`, with `constraints`, it makes a semidefinite program. If C and the
    constraints are sparse, the variable is then never formed.

    Parameters
    ----------
    C : array_like or sparse matrix
        Its shape becomes the variable's.
    maximise : bool, default False
    """

    convex = True

    def __init__(self, C: Any, *, maximise: bool = False) -> None:
        self._slope: Any = (checks.matrix if sparse.issparse(C) else checks.array)("C", C).copy()
        self.shape, self.maximised = self._slope.shape, bool(maximise)

    def value(self, x: Point) -> float:
        if not sparse.issparse(self._slope):
            return inner(self._slope, np.asarray(x) if isinstance(x, LowRank) else x)
        slope = self._slope.tocoo()
        entries = (
            x.entries(*slope.coords) if isinstance(x, LowRank) else np.asarray(x)[slope.coords]
        )
        return float(slope.data @ entries)

    def gradient(self, x: Point) -> Point:
        return self._slope

    def _laid_out(self, layout: Any) -> "Linear":
        """Return the function to minimise, with its slope in the run's layout."""
        run = copy.copy(self)
        entries = layout.coefficients(self._slope)
        run._slope = layout.point(-entries if self.maximised else entries)
        return run

    def _lipschitz(self) -> float:
        return 0.0

    def _identity(self) -> dict[str, object]:
        return {"C": self._slope}

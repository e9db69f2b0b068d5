"""A vertex with few nonzero entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from condgrad._support.types import Array, Shape


@dataclass(frozen=True, slots=True, eq=False)
class SparseAtom:
    """An array that is zero but for `values` at the flat positions `indices`."""

    shape: Shape
    indices: Any
    values: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        dense = np.zeros(self.shape, dtype or np.result_type(self.values, float))
        dense.flat[self.indices] = self.values
        return dense

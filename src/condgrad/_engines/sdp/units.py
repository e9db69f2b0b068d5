"""Units for a program's variable, in which the entries of its diagonal have about one size.

The matrices here have a row for each linear function, over the flat entries of the variable.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._support.types import Array

# Natural sizes are rough, so they say nothing unless one is off by this many powers of two.
_LEAST_OFFSET = 4


def balancing_units(rows: Any, cost: Any, natural: Array, trace: float) -> Array:
    """Return powers of two, such that the variable over ``outer(units, units)`` is balanced.

    They come from the `natural` sizes of the diagonal. A stray tiny coefficient can make those
    misleading, so they are used only if they bring each function's coefficients closer together.
    """
    side = len(natural)
    logs, prices = np.log2(np.minimum(natural, trace or math.inf)), np.full(side, np.nan)
    is_diagonal = cost.indices % (side + 1) == 0
    prices[cost.indices[is_diagonal] // side] = np.log2(np.abs(cost.data[is_diagonal]))
    # An entry that no row gives a size is taken to cost as much as the others.
    logs = np.where(np.isnan(logs), _median(logs + prices) - prices, logs)
    logs = np.nan_to_num(logs - _median(logs))
    if np.abs(logs).max() <= _LEAST_OFFSET:
        return np.ones(side)
    functions, every = sparse.vstack([rows, cost], "csr"), 2 ** np.round(logs / 2)
    outliers = np.where(np.abs(logs) > 2 * _LEAST_OFFSET, every, 1.0)
    best = min(np.ones(side), outliers, key=lambda units: _spread(in_units(functions, units)))
    is_better = _spread(in_units(functions, every)) < 0.5 * _spread(in_units(functions, best))
    return every if is_better else best


def in_units(functions: Any, units: Array) -> Any:
    """Return the functions of the variable over ``outer(units, units)``."""
    if (units == 1).all():
        return functions
    first, second = np.divmod(functions.indices, len(units))
    values = functions.data * units[first] * units[second]
    return sparse.csr_array((values, functions.indices, functions.indptr), functions.shape)


def _spread(functions: Any) -> float:
    """Return the sum of the squared logarithms of the coefficients, each over its row's typical."""
    lengths, logs = np.diff(functions.indptr), np.log(np.abs(functions.data))
    sums = np.bincount(np.repeat(np.arange(len(lengths)), lengths), logs, len(lengths))
    return float(logs @ logs - sums**2 @ (1 / np.maximum(lengths, 1)))


def _median(values: Array) -> float:
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2]) if len(known) else math.nan

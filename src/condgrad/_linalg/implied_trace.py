"""The bound that equations put on the trace of a positive semidefinite matrix."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from condgrad._points import EPSILON
from condgrad._support import clock
from condgrad._support.types import Array


class ImpliedTrace(NamedTuple):
    """A `mix` of the equations' matrices that is the identity or, with `at_most`, above it."""

    trace: float
    at_most: bool
    mix: Array


def implied_trace(rows: Any, sides: Array, on_diagonal: Array, side: int) -> ImpliedTrace | None:
    """Look for such a mix. `rows` is a CSR matrix, and `on_diagonal` marks some of its columns."""
    if on_diagonal.sum() < side:
        return None
    is_diagonal = abs(rows) @ ~on_diagonal == 0
    for chosen in (is_diagonal, np.ones(len(sides), bool)):
        if chosen.any() and (found := _identity_mix(rows[chosen], on_diagonal)) is not None:
            mix = np.zeros(len(sides))
            mix[chosen] = found
            return ImpliedTrace(max(float(f"{mix @ sides:.13g}"), 0.0), False, mix)
    signs = is_diagonal * ((rows > 0).sum(axis=1).clip(0, 1) - (rows < 0).sum(axis=1).clip(0, 1.0))
    least = (signs @ rows)[on_diagonal].min()
    if not least > 0:
        return None
    return ImpliedTrace(max(float(signs @ sides / least), 0.0), True, signs / least)


def _identity_mix(rows: Any, on_diagonal: Array) -> Array | None:
    from scipy.sparse.linalg import LinearOperator, lsqr  # slow to load

    used = np.bincount(rows.indices, minlength=len(on_diagonal)) > 0
    if not used[on_diagonal].all():
        return None
    lengths = np.sqrt(rows.power(2).sum(axis=1)) + 1e-300
    scaled = sparse.diags_array(1 / lengths) @ rows[:, used]
    system, target = scaled.T, on_diagonal[used].astype(float)

    def combined(mix: Array) -> Array:
        clock.poll()
        return system @ mix

    operator = LinearOperator(system.shape, combined, scaled.dot, dtype=float)
    mix = lsqr(operator, target, atol=1e-15, btol=1e-15, iter_lim=2000)[0]
    # A mix whose terms cancel may be the identity only by their rounding.
    errors = np.abs(system @ mix - target) + EPSILON * (abs(system) @ np.abs(mix))
    return mix / lengths if errors.sum() < 1e-12 * target.sum() else None

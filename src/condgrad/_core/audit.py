"""The last check of an answer, wherever a shortcut has stood in for a user's own methods."""

import math
from typing import cast

import numpy as np

from condgrad._core.certificate import Certificate, LagrangianBound
from condgrad._core.linear_oracle import MOST_FORMED
from condgrad._core.oracle import Oracle
from condgrad._core.structure import Structure
from condgrad._points import dense, inner, norm, published
from condgrad._support.own import safely
from condgrad._support.types import Array
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.objectives._own import Negated, OwnObjective
from condgrad.outer._base import has_own_pieces

# The relative difference between two ways to one number that rounding can explain.
_AGREEMENT = 1e-7


def contradiction(probe: Oracle, found: Certificate) -> tuple[float, str] | None:
    """Return the objective's own value and what is amiss, if own methods belie a certificate."""
    structure = probe.problem.structure
    if structure.is_submodular or found.estimated or found.gap == math.inf:
        return None
    if _has_shortcut(structure) and (amiss := _of_objective(probe, found)):
        return amiss
    is_by_form = probe.linear.is_own and structure.is_semidefinite and found.bound is not None
    if is_by_form and not _lmo_confirms(probe, found):
        return found.fun, f"the lmo of {structure.domain} does not fit its standard_form"
    return None


def _has_shortcut(structure: Structure) -> bool:
    objective = structure.objective
    objective = objective.original if isinstance(objective, Negated) else objective
    if not isinstance(objective, OwnObjective):
        is_own = structure.is_trusted or any(map(has_own_pieces, structure.parts))
        return structure.is_composite and is_own
    is_written = callable(objective.__wrapped__.value)
    return is_written and (objective.shares_work or structure.is_linear)


def _of_objective(probe: Oracle, found: Certificate) -> tuple[float, str] | None:
    structure, given = probe.problem.structure, probe.problem.objective
    x, sign = cast(Array, published(found.x)), -1.0 if given.maximised else 1.0
    x = dense(x) if math.prod(x.shape) <= MOST_FORMED else x
    probe.counts["function_values"] += 1
    fun = sign * float(safely(given.value, x))
    fun += probe.penalty(found.x) if structure.given[2] else 0.0
    slack = found.gap if found.intercept is not None else 1e-6 * found.gap
    if not abs(fun - found.fun) <= max(_AGREEMENT, 32 * structure.epsilon) * abs(fun) + slack:
        return fun, f"{type(given).__name__}.value gives another value than its other methods"
    if structure.is_composite or structure.pattern or not callable(given.gradient):
        return None
    used, own = probe.gradient(cast(Array, found.x)), sign * dense(safely(given.gradient, x))
    probe.counts["sample_gradients"] += probe.pass_size
    if norm(own - used) <= _AGREEMENT * norm(own):
        return None
    # Near a zero of the gradient, only what the difference is worth over the set tells.
    error = own - used
    move = dense(x) - dense(probe.vertex(error, penalised=False))
    if inner(error, move) <= max(found.gap, 1e-9 * abs(fun)):
        return None
    return fun, f"{type(given).__name__}.gradient gives another one than its other methods"


def _lmo_confirms(probe: Oracle, found: Certificate) -> bool:
    """Prove a semidefinite program's bound again, from its multipliers and the set's own LMO."""
    structure, multipliers = probe.problem.structure, found.multipliers or ()
    if structure.layout.is_complex or any(y is None for y in multipliers) or not multipliers:
        return True  # such bounds were found by that LMO
    lagrangian = Lagrangian(structure.blocks, 1e-100)
    for block, y in zip(lagrangian.blocks, multipliers, strict=True):
        block.multipliers[:] = -cast(Array, y)
    proved = LagrangianBound(probe, found.x, lagrangian, found.infeasibility).bound
    return bool(proved >= cast(float, found.bound) - _AGREEMENT * np.abs([proved, found.fun]).max())

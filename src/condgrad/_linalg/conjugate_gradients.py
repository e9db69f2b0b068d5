"""The conjugate gradient method, cut short as an inexact Newton step needs it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from condgrad._support import clock
from condgrad._support.types import Array

# Rounding has spoilt the conjugacy long before, and the next Newton step begins afresh.
_MOST_PRODUCTS = 500


def truncated_cg(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    gradient: Array,
    radius: float = math.inf,
    share: float = 0.0,
    *,
    goal: float = 0.0,
    is_enough: Callable[[Array, Array, float], bool] | None = None,
) -> tuple[Array, float, float]:
    """Lower a quadratic within a radius, until its gradient has shrunk to a share of the first.

    It also ends once the gradient's squared norm is at most `goal`, or `is_enough` says so of the
    move, the last step's change in the gradient, and the decrease. It returns the move, the
    decrease, and the move's length. Norms are those of the preconditioner, which may also project
    its argument onto a subspace, in place.

    Steihaug (1983), "The conjugate gradient method and trust regions in large scale optimization".
    """
    move, residual = np.zeros(len(gradient)), -gradient
    direction = precondition(residual)
    energy = float(residual @ direction)
    goal = max(goal, share**2 * energy)
    square, overlap, reach, decrease = 0.0, 0.0, energy, 0.0
    for _ in range(_MOST_PRODUCTS):
        if not energy > goal:
            break
        clock.poll()
        bent = product(direction)
        curvature = float(direction @ bent)
        edge = (math.sqrt(overlap**2 + reach * max(radius**2 - square, 0.0)) - overlap) / reach
        if (size := min(energy / curvature, edge) if curvature > 0 else edge) == math.inf:
            break
        blas.daxpy(direction, move, a=size)
        decrease += size * (energy - 0.5 * size * curvature)
        square += size * (2 * overlap + size * reach)
        if size == edge or (is_enough and is_enough(move, size * bent, decrease)):
            break
        scaled = precondition(blas.daxpy(bent, residual, a=-size))
        turn = (fresh := float(residual @ scaled)) / energy
        direction, energy = blas.daxpy(direction, scaled, a=turn), fresh
        overlap, reach = turn * (overlap + size * reach), energy + turn**2 * reach
    return move, decrease, math.sqrt(square)

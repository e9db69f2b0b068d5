"""The conjugate gradient method for a Newton step within a trust region."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from condgrad._support import clock
from condgrad._support.types import Array

_MOST_PRODUCTS = 500


def truncated_cg(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    gradient: Array,
    radius: float,
    share: float,
) -> tuple[Array, float, float]:
    """Lower a quadratic within a radius, until its gradient has shrunk to a share of the first.

    Returns the move, the decrease, and the move's length in the preconditioner's norm. That
    function may also project its argument onto a subspace, in place.

    Steihaug (1983), "The conjugate gradient method and trust regions in large scale optimization".
    """
    move, residual = np.zeros(len(gradient)), -gradient
    direction = precondition(residual)
    energy = first = float(residual @ direction)
    square, overlap, reach, decrease = 0.0, 0.0, energy, 0.0
    for _ in range(_MOST_PRODUCTS):
        if not energy > share**2 * first:
            break
        clock.poll()
        bent = product(direction)
        curvature = float(direction @ bent)
        edge = (math.sqrt(overlap**2 + reach * max(radius**2 - square, 0.0)) - overlap) / reach
        size = min(energy / curvature, edge) if curvature > 0 else edge
        blas.daxpy(direction, move, a=size)
        decrease += size * (energy - 0.5 * size * curvature)
        square += size * (2 * overlap + size * reach)
        if size == edge:
            break
        scaled = precondition(blas.daxpy(bent, residual, a=-size))
        turn = (fresh := float(residual @ scaled)) / energy
        direction, energy = blas.daxpy(direction, scaled, a=turn), fresh
        overlap, reach = turn * (overlap + size * reach), energy + turn**2 * reach
    return move, decrease, math.sqrt(square)

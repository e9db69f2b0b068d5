"""A test of a gradient against its function."""

import numpy as np

from condgrad._points import inner, norm
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike
from condgrad.objectives._base import Objective


def check_gradient(objective: Objective, x: ArrayLike | None = None, *, seed: int = 0) -> float:
    """Return the relative error of an objective's gradient.

    Along a few random directions d, ``<gradient, d>`` is compared with the central difference
    ``(f(x + t d) - f(x - t d)) / (2 t)``, at whichever of several lengths t agrees best.

    Parameters
    ----------
    objective : Objective
        The function whose gradient is in doubt.
    x : array_like, optional
        Where to check; by default at a random point of about unit length.
    seed : int, default 0
        The seed of the random point and directions.

    Returns
    -------
    float
        Below 1e-6 for a right gradient, and usually above 1e-2 for a wrong one.
    """
    rng = np.random.default_rng(seed)

    def direction() -> Array:
        real, imaginary = rng.standard_normal((2, *objective.shape))
        drawn = real + 1j * imaginary if objective.dtype is complex else real
        return drawn / norm(drawn)

    point = direction() if x is None else np.asarray(checks.unmasked("x", x), objective.dtype)
    gradient = objective.gradient(point)
    if np.shape(gradient) != objective.shape:
        raise ValueError(f"the gradient has shape {np.shape(gradient)}, not {objective.shape}")
    directions = [direction() for _ in range(5)]
    claimed = np.array([inner(gradient, d) for d in directions])
    errors = []
    for length in (norm(point) or 1.0) * np.logspace(-8, -2, 4):
        ahead = np.array([objective.value(point + length * d) for d in directions])
        behind = np.array([objective.value(point - length * d) for d in directions])
        measured = (ahead - behind) / (2 * length)
        errors.append(norm(measured - claimed) / (max(norm(measured), norm(claimed)) or 1.0))
    return float(np.fmin.reduce(errors))

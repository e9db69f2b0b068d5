"""Minimising a convex loss over its intercepts, and paying for what that leaves undone."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from condgrad._linalg.line_search import backtrack
from condgrad._points import EPSILON, inner
from condgrad._support import clock
from condgrad._support.types import Array, Point

# The value, the gradient and the Hessian at some intercepts.
Terms: TypeAlias = tuple[float, Array, Array]

# One number, or one for each class.
Intercept: TypeAlias = float | Array

# A slope this small beside the terms that sum to it is no worse than the gradient's own rounding.
_NEGLIGIBLE = 1e-14


def best_intercepts(terms_at: Callable[[float, Array], Terms], start: Array, reach: float) -> Array:
    """Minimise over the intercepts, given ``terms_at(factor on the predictions, intercepts)``.

    Several intercepts are those of classes, which matter only up to a shift; they sum to zero.
    `reach` is about the spread of the predictions.
    """
    is_sharp = len(start) > 1 and reach > 100
    found, is_done = _newton(partial(terms_at, 1.0), start, reach, 15 if is_sharp else 100)
    if is_sharp and not is_done:
        # With large margins the loss is nearly piecewise linear, and Newton's method is lost.
        # Shrunken predictions make it smooth, and each solution is a good start for the next.
        n_stages = int(np.log(reach / 10) / np.log(4)) + 1
        found = start / 4.0 ** (n_stages + 1)
        for stage in range(n_stages, -1, -1):
            found, _ = _newton(partial(terms_at, 4.0**-stage), 4 * found, 100.0, 60)
    return found - found.mean() if len(start) > 1 else found


def _newton(
    terms_at: Callable[[Array], Terms], start: Array, reach: float, most_steps: int
) -> tuple[Array, bool]:
    """Take steps not much longer than `reach`, and tell whether they have converged."""
    intercepts, terms = start, terms_at(start)
    for _ in range(most_steps):
        clock.poll()
        value, gradient, hessian = terms
        ridge = np.abs(gradient).max() / reach * np.eye(len(start))
        move = -np.linalg.lstsq(hessian + ridge, gradient)[0]
        move -= move.mean() if len(move) > 1 else 0.0
        size = 1 + np.abs(intercepts).max()
        if np.abs(move).max() <= min(1e-9 * size, 1e-7 + 1e-14 * size):
            return intercepts + move, True  # Newton's next move would be lost in rounding
        length, terms = _search(terms_at, intercepts, move, value, gradient @ move)
        if length == 0:
            break
        intercepts = intercepts + length * move
    return intercepts, False


def _search(
    terms_at: Callable[[Array], Terms], start: Array, move: Array, value: float, slope: float
) -> tuple[float, Terms]:
    """Return a step length with sufficient decrease, and the terms there."""
    tried = cache(lambda length: terms_at(start + length * move))
    length = backtrack(lambda t: tried(t)[0], lambda t: float(tried(t)[1] @ move), value, slope)
    return length, tried(length)


def level_minorant(at: Any) -> tuple[float, Point] | None:
    """Mix the tangent at an evaluation with a second one, so that the intercepts' slopes cancel.

    A tangent that slopes along a free intercept bounds nothing, however slight the slope. Return
    how far the mixture lies below the first tangent at ``at.x``, and its gradient; or None if the
    tangent is level already.
    """
    slope, size = at.intercept_slope()
    if np.abs(slope).max() <= _NEGLIGIBLE * size:
        return None
    if np.ndim(slope):
        return _mixed_with_constant_model(at, slope, size)
    shift = -np.sign(slope) * (4 * EPSILON * abs(at.intercept) or EPSILON * size)
    while abs(shift) < 1e150:
        other = at.shifted(shift)
        if (opposite := other.intercept_slope()[0]) * np.sign(slope) <= 0:
            height = other.tangent_value - opposite * shift
            return _mixed(at, slope / (slope - opposite), height, other.gradient)
        shift *= 16
    raise ValueError("the objective falls for ever along the intercept")


def _mixed_with_constant_model(at: Any, slope: Array, size: float) -> tuple[float, Point]:
    """Cancel the slopes by a model without features, whose slopes are its chances' excess."""
    frequencies = at.objective.frequencies
    is_seen = frequencies > 0
    if np.abs(slope[~is_seen]).sum() > _NEGLIGIBLE * size:
        return at.value, 0 * at.gradient  # a loss is never negative
    ratio = 2 * (np.abs(slope[is_seen]) / frequencies[is_seen]).max()
    intercepts = np.log(np.where(is_seen, frequencies - slope / ratio, 1e-300))
    other = at.objective.evaluation_at(np.zeros_like(at.x), intercepts)
    height = other.value + inner(other.gradient, at.x)
    height += other.intercept_slope()[0] @ (at.intercept - intercepts)
    return _mixed(at, ratio / (1 + ratio), height, other.gradient)


def _mixed(at: Any, share: float, height: float, gradient: Point) -> tuple[float, Point]:
    drop = share * (at.tangent_value - height)
    return float(drop), (1 - share) * at.gradient + share * gradient

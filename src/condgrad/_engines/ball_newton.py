"""Newton steps inside an lp ball, which `refined` takes once its rounds have proved slow.

They seldom save time, but on raw columns of very different sizes nothing else converges.
"""

import math
from typing import cast

import numpy as np
from scipy import linalg

from condgrad._core import Oracle, Problem
from condgrad._engines.base import search
from condgrad._points.algebra import p_norm
from condgrad._support.types import Array
from condgrad.protocols import LpForm, SecondOrder, offers
from condgrad.steps._base import Segment


class Settings:
    """The constants of these steps."""

    most_entries = 500  # each step factorises a dense Hessian once for each bisection
    most_steps, first_damping = 10, 1e-3  # a few will do, since quasi-Newton steps follow
    price_range, bisections = (1e-30, 1e6), 40  # in units of the curvature; enough for ten digits


def suits_ball_newton(problem: Problem) -> bool:
    """Tell whether the problem is a small model with a Hessian, in a smooth lp ball."""
    objective = problem.structure.objective
    return (
        math.prod(objective.shape) <= Settings.most_entries
        and objective.dtype is float
        and offers(objective, SecondOrder)
        and problem.structure.is_sampled
        and isinstance(problem.structure.form, LpForm)
    )


def ball_newton(oracle: Oracle, x: Array, l2: float) -> Array:
    """Return the point after a few damped Newton steps; `l2` is the squared penalty's strength."""
    ball, damping = oracle.problem.structure.form, Settings.first_damping
    assert isinstance(ball, LpForm)
    for _ in range(Settings.most_steps):
        at = oracle.evaluate(x)
        hessian = oracle.objective.hessian_block(at, np.arange(x.size), damping, 10**9)
        if not isinstance(hessian, np.ndarray):
            break
        oracle.counts["hessian_products"] += len(hessian)
        gradient = oracle.gradient(x)
        hessian[np.diag_indices(x.size)] += l2
        target = _target(ball, x.ravel(), (gradient + l2 * x).ravel(), hessian)
        segment = Segment.towards(oracle, x, gradient, target.reshape(x.shape))
        if (size := search(segment)) == 0:
            break
        x = cast(Array, segment.end(size))
        damping = min(damping * (0.1 if size == 1 else 10), 1.0)
    return x


def _target(ball: LpForm, x: Array, gradient: Array, hessian: Array) -> Array:
    """Return the Newton point of ``f + price * sum(|x|^p) / p`` at the least price that fits.

    For p = 2 it minimises the quadratic model over the ball. Any rows of `hessian` past the size
    of `x` belong to intercepts.
    """
    sizes = np.maximum(np.abs(x), 1e-6 * ball.radius) / ball.radius
    weights = np.pad(sizes ** (ball.p - 2), (0, len(hessian) - len(x)))
    gradient, padded = (np.pad(each, (0, len(hessian) - len(x))) for each in (gradient, x))
    # Cholesky's method is blind to the columns' scales, which an eigendecomposition is not.
    hessian = hessian + np.diag(1e-12 * hessian.diagonal())

    def point(price: float) -> Array | None:
        try:
            factor = linalg.cho_factor(hessian + np.diag(price * max(ball.p - 1, 1) * weights))
        except linalg.LinAlgError:
            return None
        moved = x - linalg.cho_solve(factor, gradient + price * weights * padded)[: len(x)]
        return moved if p_norm(moved, ball.p) <= ball.radius else None

    best, steepest = x, hessian.diagonal().max() + np.abs(gradient).max() / ball.radius
    low, high = (steepest * end for end in Settings.price_range)
    for _ in range(Settings.bisections):
        price = math.sqrt(low) * math.sqrt(high)
        if (moved := point(price)) is None:
            low = price
        else:
            best, high = moved, price
    return best

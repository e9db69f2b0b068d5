"""What a certificate must allow for when its objective is computed in less than double precision.

The type alone does not tell the error, since a sum may cancel. So the objective is evaluated at a
few points so close together that it is a parabola there, and what the parabola misses is rounding
(More and Wild, 2011, "Estimating Computational Noise").
"""

import dataclasses
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad._core.answers import checked_point
from condgrad._core.certificate import Certificate
from condgrad._core.oracle import Oracle
from condgrad._points import EPSILON, as_point, inner
from condgrad._support.errors import OracleError
from condgrad._support.types import Array
from condgrad.objectives._composite import Composition

# Where the points lie along the move. Even spacing could fall into step with the rounding.
_PLACES = np.array([0.0, 0.13, 0.29, 0.41, 0.58, 0.71, 0.87, 1.0])
_PARABOLAS = np.vander(_PLACES, 3)
_LEFT_OVER = np.eye(len(_PLACES)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)
# How many times the largest error that was seen is allowed for.
_MARGIN = 4


def with_rounding(found: Certificate, epsilon: float, probe: Callable[[], Oracle]) -> Certificate:
    """Return a certificate with the objective's rounding added to its gap; in float64, itself.

    `probe` returns a fresh oracle, so the same point always gets the same allowance.
    """
    if epsilon <= EPSILON or found.estimated or found.gap == math.inf:
        return found
    allowance = _allowance(probe(), cast(Array, found.x), epsilon)
    bound = None if found.bound is None else found.bound - allowance
    return dataclasses.replace(found, gap=found.gap + allowance, bound=bound)


def _allowance(oracle: Oracle, x: Array, epsilon: float) -> float:
    """Return how far rounding may have moved the lowest point of the tangent at `x`."""
    objective = oracle.objective
    outer = objective.dual if isinstance(objective, Composition) else None
    slope = outer.touching(objective.inner.at(x).values).slope if outer else None

    def evaluate(point: Array) -> tuple[Array, Array]:
        if slope is None:
            return np.array([oracle.value(point)]), oracle.gradient(point)
        oracle.counts["sample_gradients"] += oracle.pass_size
        at = objective.inner.at(point)
        return at.values, cast(Array, checked_point("the Jacobian", at.vjp(slope), objective))

    def vertex(gradient: Array) -> Array:
        return cast(Array, as_point(oracle.vertex(gradient, penalised=False)))

    def effect(values: Array, error: Array) -> float:
        if outer is None:
            return abs(error[0])
        return max(abs(outer.value(values + e) - outer.value(values)) for e in (error, -error))

    values, gradient = here = evaluate(x)
    best = vertex(gradient)
    # Even without cancellation, the last digit of each number is in doubt.
    least = effect(values, epsilon * values) + epsilon * inner(abs(gradient), abs(x) + abs(best))
    # Moving each entry by a share of itself keeps its sign and minds its units.
    move = x * oracle.rng.uniform(-1, 1, x.shape) if x.any() else best
    for reach in 3 * math.sqrt(epsilon), 100 * epsilon:
        try:
            seen = [here, *(evaluate(x + reach * place * move) for place in _PLACES[1:])]
        except OracleError:  # the domain ends nearby
            continue
        in_values, in_gradients = (_errors(np.array(each)) for each in zip(*seen, strict=True))
        if np.isfinite(in_values).all():
            lift = max(effect(values, error) for error in in_values)
            tilt = max(inner(error, x - vertex(error)) for error in in_gradients)
            return float(least + _MARGIN * (lift + max(tilt, 0.0)))
    return float(_MARGIN * least)


def _errors(samples: Array) -> Array:
    return np.tensordot(_LEFT_OVER, samples - samples[0], 1)

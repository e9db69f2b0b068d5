"""A measurement of the objective along the first direction, from which defaults are set."""

import math
from typing import NamedTuple

from condgrad._core import Oracle
from condgrad._points import inner
from condgrad._support.types import Point
from condgrad.steps._base import Segment

_REACH = 1e-5  # how far along the segment the second gradient is taken


class Probe(NamedTuple):
    """The segment from a point to its LMO's answer, as two gradients show it.

    Attributes
    ----------
    length : float
    slope : float
        The objective's rate of descent for each unit of length.
    overshoot : float
        How many times longer the segment is than the step to the minimum of the objective's
        quadratic model along it. It is 1 if that minimum lies at the far end or beyond.
    gradient_norm : float
    """

    length: float
    slope: float
    overshoot: float
    gradient_norm: float


def probe(oracle: Oracle, x: Point, batch_size: int) -> Probe | None:
    """Measure the first segment on one batch, or on all the data if `batch_size` is 0.

    Return None if the segment does not descend.
    """
    sampler = oracle.sampler
    batch = oracle.draw(batch_size, x) if batch_size else None
    gradient = oracle.gradient(x) if batch is None else oracle.batch_gradient(x, batch)
    segment = Segment.towards(oracle, x, gradient, oracle.lmo(gradient))
    length, descent = math.sqrt(segment.squared_length), segment.descent
    if length == 0 or descent <= 0:
        return None
    near = segment.point(_REACH)
    if batch is None:
        change = oracle.gradient(near) - gradient
    else:
        fresh = oracle.batch_gradient(near, batch)
        change = sampler.gradient_change(sampler.snapshot(x), near, batch, fresh, oracle.rng)
    bend = abs(inner(change, segment.direction)) / _REACH
    gradient_norm = math.sqrt(inner(gradient, gradient))
    return Probe(length, descent / length, max(bend / descent, 1.0), gradient_norm)

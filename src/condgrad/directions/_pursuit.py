"""Matching pursuit of the negative gradient by directions to vertices."""

import math
from collections.abc import Callable

import numpy as np

from condgrad._core import Oracle, Problem
from condgrad._kernels import vertices
from condgrad._points import inner, norm
from condgrad._support.types import AnyPoint, Point
from condgrad.protocols import BudgetBox


def ball_or_simplex(problem: Problem) -> tuple[float, bool] | None:
    """Return the size of a real l1 ball or a simplex, and whether it is the ball."""
    box = problem.structure.form
    if not isinstance(box, BudgetBox):
        return None
    is_whole = (box.upper >= box.budget).all() and (
        not box.lower.any() if box.spend_all else (box.lower <= -box.budget).all()
    )
    is_real = problem.objective.dtype is not complex
    return (float(box.budget), not box.spend_all) if is_whole and is_real else None


class Pursuer:
    """The pursuit for one run: compiled on an l1 ball or a simplex, and otherwise by the LMO."""

    _is_shared = True  # it holds nothing that a checkpoint needs

    def __init__(self, problem: Problem, max_rounds: int, min_gain: float) -> None:
        self.max_rounds, self.min_gain = max_rounds, min_gain
        self.form = ball_or_simplex(problem)
        self.work = vertices.workspace(math.prod(problem.objective.shape) if self.form else 0)

    def pursue(
        self, oracle: Oracle, x: Point, gradient: Point, candidate: Point
    ) -> tuple[Point | None, int]:
        """Return a convex combination of directions to vertices, and the number of rounds.

        The combination is None if no direction descends. `candidate` is the direction to the LMO's
        answer to the gradient, so the first round has been paid for.
        """
        if not (self.form and isinstance(x, np.ndarray) and isinstance(gradient, np.ndarray)):
            return pursue_by_lmo(oracle.lmo, x, gradient, candidate, self.max_rounds, self.min_gain)
        (radius, signed), aim = self.form, np.empty(x.size)
        slopes, entries = (np.ascontiguousarray(each, float).reshape(-1) for each in (gradient, x))
        is_found, rounds = vertices.pursue(
            slopes, entries, signed, radius, self.max_rounds, self.min_gain, aim, self.work
        )
        oracle.counts["lmo_calls"] += rounds - 1
        return aim.reshape(x.shape) if is_found else None, rounds


def pursue_by_lmo(
    lmo: Callable[[AnyPoint], AnyPoint],
    x: AnyPoint,
    gradient: AnyPoint,
    candidate: AnyPoint,
    max_rounds: int,
    min_gain: float,
) -> tuple[AnyPoint | None, int]:
    """Do what `Pursuer.pursue` does, on any set and for any kind of point."""
    aim, residual = 0.0 * candidate, gradient
    total, alignment, steepness = 0.0, -1.0, norm(gradient)
    negligible = vertices.SAME_POINT * inner(x, x)
    for done in range(max_rounds):
        if done:
            candidate = lmo(residual) - x
        gap = -inner(residual, candidate)
        # The paper may also shorten the aim. That cannot change its angle, so it ends the loop.
        if gap <= 0 or (done and inner(residual, aim) > gap * norm(aim)):
            break
        if (square := inner(candidate, candidate)) <= negligible:
            break
        weight = gap / square
        trial = aim + weight * candidate
        cosine = -inner(gradient, trial) / (steepness * norm(trial) or math.inf)
        if cosine - alignment < min_gain:
            break
        aim, residual, alignment, total = trial, gradient + trial, cosine, total + weight
    return aim / total if total else None, done + 1


def matching_size(size: float, plain_length: float, boosted_length: float) -> float | None:
    """Return the size of a boosted step as long as a plain one; None if it would pass its end."""
    distance = size * plain_length
    return distance / boosted_length if distance < boosted_length else None

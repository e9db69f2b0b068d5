"""The boosted direction."""

import math
from typing import Any

from condgrad._core.compiled import Pursuit
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._kernels.vertices import SAME_POINT
from condgrad._points.algebra import inner, norm
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.directions._base import Direction
from condgrad.steps._base import Segment, StepRule


class Boosted(Direction):
    """Mix several vertices, by matching pursuit, into a direction close to the negative gradient.

    Under a schedule, the boosted step is as long as the plain one would have been. If that would
    leave the set, the plain step is taken. With `gradients.SAG` on a model, lengths are those of
    the changes in the predictions, as in the paper's equation (68).

    ``result.info`` has `boosting_percentage` and `lmo_calls_per_step`.

    Parameters
    ----------
    max_rounds : int, default 10000
        The most LMO calls in a step. The paper uses 5 where each is a singular value problem.
    min_gain : float, default 1e-4
        The least gain in the cosine with the negative gradient for which a round is kept.

    References
    ----------
    Combettes and Pokutta, "Boosting Frank-Wolfe by Chasing Gradients".
    Nandhan, Khademi and Silveti-Falls, "Boosted Stochastic Frank-Wolfe", Algorithm BSFW (Full).
    """

    _saved = declare(n_steps="_n_steps", n_boosted="_n_boosted", n_rounds="_n_rounds")

    def __init__(self, *, max_rounds: int = 10_000, min_gain: float = 1e-4) -> None:
        self.max_rounds = checks.count("max_rounds", max_rounds)
        self.min_gain = checks.fraction("min_gain", min_gain)
        self._n_steps = self._n_boosted = self._n_rounds = 0
        self._in_predictions = False

    def missing(self, problem: Problem) -> str | None:
        return None if problem.penalty is None else "a problem without a penalty"

    def pair_with(self, estimator: Any) -> None:
        self._in_predictions = estimator.measures_in_predictions

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        self._n_steps += 1
        plain = Segment(oracle, x, gradient, vertex - x)
        direction = self._pursue(oracle, x, gradient, plain.direction)
        if direction is None:
            return plain.end(rule.size(oracle, plain))
        boosted = Segment(oracle, x, gradient, direction)
        if rule.is_schedule:
            size = rule.size(oracle, plain)
            length = oracle.sampler.terms.prediction_norm if self._in_predictions else norm
            distance, reach = size * length(plain.direction), length(direction)
            if distance >= reach:
                return plain.end(size)
            size = distance / reach
        else:
            size = rule.size(oracle, boosted)
        self._n_boosted += 1
        return boosted.end(size)

    def _pursue(self, oracle: Oracle, x: Point, gradient: Point, candidate: Point) -> Point:
        """Return a convex combination of directions to vertices, or None if none descends."""
        aim, residual = 0.0 * candidate, gradient
        total, alignment, steepness = 0.0, -1.0, norm(gradient)
        negligible = SAME_POINT * inner(x, x)
        for done in range(self.max_rounds):
            self._n_rounds += 1
            if done:
                candidate = oracle.lmo(residual) - x
            pull = -inner(residual, candidate)
            # The paper may also shorten the aim. That cannot change its angle, so it ends the loop.
            if pull <= 0 or (done and inner(residual, aim) > pull * norm(aim)):
                break
            if (square := inner(candidate, candidate)) <= negligible:
                break
            weight = pull / square
            trial = aim + weight * candidate
            cosine = -inner(gradient, trial) / (steepness * norm(trial) or math.inf)
            if cosine - alignment < self.min_gain:
                break
            aim, residual, alignment, total = trial, gradient + trial, cosine, total + weight
        return aim / total if total else None

    def info(self) -> dict[str, float]:
        steps = max(self._n_steps, 1)
        return {
            "boosting_percentage": 100 * self._n_boosted / steps,
            "lmo_calls_per_step": self._n_rounds / steps,
        }

    def _compiled_form(self) -> Pursuit:
        return Pursuit(self.max_rounds, self.min_gain, self._in_predictions, self._count)

    def _count(self, n_steps: int, n_rounds: int, n_boosted: int) -> None:
        self._n_steps += n_steps
        self._n_rounds += n_rounds
        self._n_boosted += n_boosted

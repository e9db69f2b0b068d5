"""The boosted direction."""

from typing import Any

from condgrad._core.compiled import Pursuit
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._points.algebra import norm
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Point
from condgrad.directions._base import Direction
from condgrad.directions._pursuit import Pursuer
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

    def start(self, oracle: Oracle, x: Point) -> None:
        self._pursuer = Pursuer(oracle.problem, self.max_rounds, self.min_gain)

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        self._n_steps += 1
        plain = Segment(oracle, x, gradient, vertex - x)
        direction, rounds = self._pursuer.pursue(oracle, x, gradient, plain.direction)
        self._n_rounds += rounds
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

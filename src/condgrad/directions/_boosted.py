"""The boosted direction."""

from typing import Any

from condgrad._core import Oracle, Problem
from condgrad._core.part import Pursuit
from condgrad._kernels.vertices import rescaled
from condgrad._points import inner, norm
from condgrad._support import checks
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Point
from condgrad.directions._base import Direction
from condgrad.directions._pursuit import Pursuer, matching_size
from condgrad.steps._base import Segment, StepRule


class Boosted(Direction):
    """Mix several vertices, by matching pursuit, into a direction close to the negative gradient.

    Use it where an LMO call costs far less than a gradient. Each round of the pursuit asks the LMO
    about the part of the gradient that is still unmatched, and adds the direction to that vertex.
    On an l1 ball or a simplex the rounds are compiled, and each reads only a few of the entries.

    Under a schedule ``eta``, the step along the mixture d has the size
    ``scale * eta * |vertex - x| / |d|``, so it is as long as a plain step of size ``scale * eta``.
    If it would go beyond d, that plain step is taken. With `gradients.SAG` on a model, lengths
    are those of the changes in the predictions, as in the paper's equation (68).

    ``result.info`` has `boosting_percentage` and `lmo_calls_per_step`.

    Parameters
    ----------
    max_rounds : int, default 10000
        The most LMO calls in a step. The paper uses 5 where each is a singular value problem.
    min_gain : float, default 1e-4
        The least gain in the cosine with the negative gradient for which a round is kept.
    adaptive : bool, optional
        Whether the scale follows the slopes. If q is the slope along the last step at its end,
        divided by that at its start, the scale is multiplied by ``exp(clip(q + 0.2, -1, 1) / 2)``.
        It rises above 1 only as far as ``scale * eta = 2 / (t + 2)``. By default this is done for
        estimators that draw batches, except `gradients.SAG` and those with momentum, whose slopes
        lag behind. False gives the paper's steps, with a scale of 1. Its theorems cover only
        those, but in a run of a few passes they overshoot on a large set and crawl on a small one.

    References
    ----------
    Combettes and Pokutta (2020), "Boosting Frank-Wolfe by Chasing Gradients".

    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", Algorithm BSFW (Full).
    """

    _saved = declare(
        n_steps="_n_steps",
        n_boosted="_n_boosted",
        n_rounds="_n_rounds",
        is_adaptive="_is_adaptive",
        scale="_scale",
        last_direction="_last_direction",
        last_slope="_last_slope",
    )

    def __init__(
        self, *, max_rounds: int = 10_000, min_gain: float = 1e-4, adaptive: bool | None = None
    ) -> None:
        self.max_rounds = checks.count("max_rounds", max_rounds)
        self.min_gain = checks.fraction("min_gain", min_gain)
        if adaptive not in (None, True, False):
            raise ValueError(f"adaptive must be True, False or None, got {adaptive!r}")
        self.adaptive = None if adaptive is None else bool(adaptive)
        self._n_steps = self._n_boosted = self._n_rounds = 0
        self._in_predictions, self._is_adaptive = False, bool(adaptive)
        self._scale, self._last_slope = 1.0, 0.0
        self._last_direction: Point | None = None
        self._pursuer: Pursuer | None = None

    def missing(self, problem: Problem) -> str | None:
        return None if problem.penalty is None else "a problem without a penalty"

    def pair_with(self, estimator: Any) -> None:
        self._in_predictions = estimator.measures_in_predictions
        if self.adaptive is None:
            lags = estimator.has_momentum or estimator.measures_in_predictions
            self._is_adaptive = estimator.samples_per_step > 0 and not lags

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        self._pursuer = self._pursuer or Pursuer(oracle.problem, self.max_rounds, self.min_gain)
        plain = Segment(oracle, x, gradient, vertex - x)
        direction, rounds = self._pursuer.pursue(oracle, x, gradient, plain.direction)
        boosted = None if direction is None else Segment(oracle, x, gradient, direction)
        segment = boosted or plain
        if not rule.is_schedule:
            size = rule.size(oracle, segment)
        else:
            size = self._scaled(rule.size(oracle, plain), gradient, oracle.iteration)
            if boosted:
                length = oracle.sampler.terms.prediction_norm if self._in_predictions else norm
                matched = matching_size(size, length(plain.direction), length(boosted.direction))
                segment, size = (plain, size) if matched is None else (boosted, matched)
            if self._is_adaptive and (descent := segment.descent) > 0:
                self._last_direction, self._last_slope = segment.direction, -descent
        self._count(1, rounds, int(segment is boosted))
        return segment.end(size)

    def _scaled(self, size: float, gradient: Point, iteration: int) -> float:
        """Return a scheduled size times the scale, once that has learnt from the last step."""
        if self._last_direction is not None:
            ratio = inner(gradient, self._last_direction) / self._last_slope
            self._scale, self._last_direction = rescaled(self._scale, ratio, size, iteration), None
        return min(self._scale * size, 1.0)

    def info(self) -> dict[str, float]:
        steps = max(self._n_steps, 1)
        return {
            "boosting_percentage": 100 * self._n_boosted / steps,
            "lmo_calls_per_step": self._n_rounds / steps,
        }

    def load_state(self, saved: Saved) -> None:
        # A record without the entry is of a run that took the paper's steps.
        super().load_state({"is_adaptive": False} | saved)

    def _compiled_form(self) -> Pursuit:
        return Pursuit(self.max_rounds, self.min_gain, self._in_predictions, self._count)

    def _count(self, n_steps: int, n_rounds: int, n_boosted: int) -> None:
        self._n_steps += n_steps
        self._n_rounds += n_rounds
        self._n_boosted += n_boosted


def is_adaptive(direction: Direction) -> bool:
    """Tell whether a started direction scales its scheduled steps by the slopes that it meets."""
    return isinstance(direction, Boosted) and direction._is_adaptive

"""The bridge from a method's parts to the compiled loop that takes the same steps."""

import math
from typing import Any

import numpy as np

from condgrad import directions, gradients, sets, steps
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._kernels import sampled_loop as loop
from condgrad._support import clock
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Point
from condgrad.gradients._control import Table
from condgrad.methods._classic.states import EstimatedState
from condgrad.objectives._linear import LinearModel
from condgrad.steps._schedules import tabulate

# Exact types only: a subclass may change any formula.
_ESTIMATORS = (
    gradients.Minibatch,
    gradients.HeavyBall,
    gradients.OneSample,
    gradients.SPIDER,
    gradients.SARAH,
    gradients.SAG,
    gradients.SAGA,
)
_KEPT = "x", "previous", "estimate", "scalars"  # the loop's own state
_MOST_DRAWN = 1 << 15  # samples for one call of the loop


def is_compiled(problem: Problem, estimator: Any, direction: Any, rule: Any) -> bool:
    """Tell whether the compiled loop covers this problem and these parts."""
    return (
        isinstance(problem.objective, LinearModel)
        and type(problem.domain) in (sets.L1Ball, sets.Simplex)
        and problem.penalty is None
        and type(estimator) in _ESTIMATORS
        and type(direction) in (directions.Plain, directions.Boosted)
        and type(rule) in (steps.OpenLoop, steps.Matched, steps.ALFCG)
    )


class CompiledState(EstimatedState):
    """The parts still own their settings and their restarts; the loop does the rest."""

    def __init__(self, oracle: Oracle, x: Point, estimator: Any, direction: Any, rule: Any) -> None:
        super().__init__(oracle, x, estimator, direction, rule)
        model: Any = oracle.problem.objective
        domain: Any = oracle.problem.domain
        signed, boosts = isinstance(domain, sets.L1Ball), isinstance(direction, directions.Boosted)
        self.settings = loop.Settings(
            model._loss,
            model._width,
            signed,
            domain.radius if signed else domain.total,
            isinstance(estimator, Table),
            estimator._corrects,
            direction.max_rounds if boosts else 0,
            direction.min_gain if boosts else 0.0,
            boosts and direction._in_predictions,
        )
        ledger = getattr(rule, "_ledger", np.zeros(0))
        # A shortlist pays only where a step touches few of the features.
        touched = estimator._size * model._data.n_entries / model.n_samples
        if isinstance(
            estimator, gradients.SAGA
        ):  # whose every batch goes on the list and off again
            touched *= 3
        has_shortlist = (
            model._data.is_sparse and 4 * touched < x.size and not (boosts or len(ledger))
        )
        gram = model._small_gram if self.settings.in_predictions else None
        scalars = np.zeros(loop.N_SCALARS)
        scalars[[loop.X_SCALE, loop.PREVIOUS_SCALE, loop.ESTIMATE_SCALE]] = 1.0
        scalars[loop.LAST_MOVED] = -1
        self.vectors = loop.Vectors(
            targets=model._targets,
            weights=model._weights,
            x=x.copy(),
            previous=x.copy(),
            estimate=np.zeros(x.size),
            table=getattr(estimator, "_table", np.zeros(0)),
            scalars=scalars,
            ledger=ledger,
            shortlist=np.zeros(x.size + 1 if has_shortlist else 0, np.uint32),
            listed=np.zeros(x.size, bool),
            batch_targets=np.zeros(estimator._size),
            changes=np.zeros(estimator._size),
            earlier=np.zeros(estimator._size),
            aim=np.zeros(x.size),
            spare=np.zeros(x.size),
            gram=np.zeros((0, 0)) if gram is None else gram,
        )

    def advance(self, n_steps: int) -> None:
        oracle, scalars = self.oracle, self.vectors.scalars
        estimator: Any = self.estimator
        last = oracle.iteration + n_steps
        while oracle.iteration < last:
            self.refit_intercept()
            if oracle.iteration >= estimator._restart_at:
                self.vectors.estimate[:] = estimator.estimate(oracle, self.x)
                scalars[loop.ESTIMATE_SCALE] = 1.0
                batches = np.zeros((1, 0), np.uint64)
            else:
                batches = self._draw(int(min(last, estimator._restart_at)) - oracle.iteration)
            scalars[loop.INTERCEPT] = oracle._intercept or 0.0
            self._run(batches)
            if oracle.epochs >= oracle._pause_at or clock.is_up():
                break

    def _draw(self, most_steps: int) -> Array:
        """Draw, and pay for, the batches up to the next thing that the loop cannot do."""
        oracle = self.oracle
        estimator: Any = self.estimator
        size, cost = estimator._size, estimator._size * estimator._gradients_per_sample
        samples = (min(oracle._pause_at, self.refit_at) - oracle.epochs) * oracle._pass_size
        n_steps = max(math.ceil(min(most_steps, _MOST_DRAWN / size, samples / cost - 1e-6)), 1)
        oracle._counts["sample_gradients"] += n_steps * cost
        return oracle._draw_indices(n_steps, size).view(np.uint64).reshape(n_steps, size)

    def _run(self, batches: Array) -> None:
        oracle, vectors, n_steps = self.oracle, self.vectors, len(batches)
        estimator: Any = self.estimator
        rule: Any = self.rule
        first, adapts = oracle.iteration, len(vectors.ledger) > 0
        sizes = np.zeros(n_steps) if adapts else tabulate(rule.schedule, first, n_steps)
        from_ledger = adapts and rule.momentum
        momenta = sizes * np.nan if from_ledger else tabulate(estimator._weight, first, n_steps)
        data, indices, indptr = oracle._objective._data.arrays
        loop.run(data, indices, indptr, self.settings, vectors, batches, sizes, momenta)

        oracle.iteration += n_steps
        oracle._array("the gradient", vectors.estimate)
        calls, boosted = map(int, vectors.scalars[loop.LMO_CALLS :])
        vectors.scalars[loop.LMO_CALLS :] = 0
        oracle._counts["lmo_calls"] += calls
        if isinstance(self.direction, directions.Boosted):
            self.direction._n_steps += n_steps
            self.direction._n_rounds += calls
            self.direction._n_boosted += boosted
        self.x = vectors.scalars[loop.X_SCALE] * vectors.x

    def save_state(self) -> Saved:
        return super().save_state() | {
            "loop": {name: getattr(self.vectors, name) for name in _KEPT}
        }

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        table = getattr(self.estimator, "_table", self.vectors.table)
        ledger = getattr(self.rule, "_ledger", self.vectors.ledger)
        self.vectors = self.vectors._replace(table=table, ledger=ledger, **saved["loop"])

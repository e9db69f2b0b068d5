"""The bridge from a method's parts to the compiled loop that takes the same steps."""

import math
from typing import cast

import numpy as np

from condgrad._core import Oracle, Problem, checked_point
from condgrad._core.part import Compilable, Update, compiled_form
from condgrad._kernels import sampled_loop as loop
from condgrad._kernels.vertices import workspace
from condgrad._regression.regression import regression_of
from condgrad._regression.scalar import CompiledRegression
from condgrad._support import clock
from condgrad._support.resumable import Saved
from condgrad._support.types import Array
from condgrad.directions import Direction
from condgrad.directions._boosted import is_adaptive
from condgrad.directions._pursuit import ball_or_simplex
from condgrad.gradients import Estimator
from condgrad.methods._classic.states import EstimatedState
from condgrad.protocols import offers
from condgrad.steps import StepRule
from condgrad.steps._schedules import tabulate

_KEPT = "x", "previous", "estimate", "scalars", "aim", "scaling"  # the loop's own state
_MOST_DRAWN = 1 << 15  # samples for one call of the loop


def is_compiled(
    problem: Problem, estimator: Estimator, direction: Direction, rule: StepRule
) -> bool:
    """Tell whether the compiled loop covers this problem and these parts."""
    parts = {"estimate": estimator, "move": direction, "size": rule}
    return (
        isinstance(regression_of(problem.structure.objective), CompiledRegression)
        and problem.penalty is None
        and not direction.is_lazy
        and all(offers(part, Compilable, like=name) for name, part in parts.items())
        and ball_or_simplex(problem) is not None
    )


class CompiledState(EstimatedState[Array]):
    """A run whose steps the compiled loop takes. The parts keep their settings and restarts."""

    def __init__(
        self, oracle: Oracle, x: Array, estimator: Estimator, direction: Direction, rule: StepRule
    ) -> None:
        super().__init__(oracle, x, estimator, direction, rule)
        self.model = model = cast(CompiledRegression, regression_of(oracle.objective))
        radius, signed = cast(tuple[float, bool], ball_or_simplex(oracle.problem))
        update, self.pursuit, self.sizes = map(compiled_form, (estimator, direction, rule))
        has_table, size = update.table is not None, update.batch_size
        posed = model.loss, model.width, signed, float(radius)
        boosting = *self.pursuit[:3], is_adaptive(direction)
        self.settings = loop.Settings(*posed, has_table, update.corrects, *boosting)
        # A shortlist pays only where a step touches few of the features. SAGA's every batch goes on
        # the list and off again.
        touched = size * model.data.n_entries / model.n_samples
        touched *= 3 if has_table and update.corrects else 1
        is_plain = not (self.pursuit.max_rounds or len(self.sizes.ledger))
        has_shortlist = model.data.is_sparse and 4 * touched < x.size and is_plain
        gram = model.small_gram if self.settings.in_predictions else None
        scalars = np.zeros(loop.N_SCALARS)
        scalars[[loop.X_SCALE, loop.PREVIOUS_SCALE, loop.ESTIMATE_SCALE]] = 1.0
        scalars[loop.LAST_MOVED] = -1
        self.vectors = loop.Vectors(
            targets=model.targets,
            weights=model.weights,
            x=x.copy(),
            previous=x.copy(),
            estimate=np.zeros(x.size),
            table=update.table if has_table else np.zeros(0),
            scalars=scalars,
            ledger=self.sizes.ledger,
            shortlist=np.zeros(x.size + 1 if has_shortlist else 0, np.uint32),
            listed=np.zeros(x.size, bool),
            batch_targets=np.zeros(size),
            changes=np.zeros(size),
            earlier=np.zeros(size),
            aim=np.zeros(x.size if self.pursuit.max_rounds else 0),
            scaling=np.array([1.0, 0.0]),
            spare=np.zeros(x.size),
            work=workspace(x.size if self.pursuit.max_rounds else 0),
            gram=np.zeros((0, 0)) if gram is None else gram,
        )

    def advance(self, n_steps: int) -> None:
        oracle, scalars = self.oracle, self.vectors.scalars
        last = oracle.iteration + n_steps
        while oracle.iteration < last:
            self.refit_intercept()
            update: Update = compiled_form(self.estimator)
            if oracle.iteration >= update.restart_at:
                self.vectors.estimate[:] = self.estimator.estimate(oracle, self.x)
                scalars[loop.ESTIMATE_SCALE] = 1.0
                batches = np.zeros((1, 0), np.uint64)
            else:
                batches = self._draw(update, int(min(last, update.restart_at)) - oracle.iteration)
            scalars[loop.INTERCEPT] = oracle.sampler.intercept or 0.0
            self._run(update, batches)
            if oracle.epochs >= self.pause_at or clock.is_up():
                break

    def _draw(self, update: Update, most_steps: int) -> Array:
        """Draw, and pay for, the batches up to the next thing that the loop cannot do."""
        oracle, size = self.oracle, update.batch_size
        cost = size * update.gradients_per_sample
        samples = (min(self.pause_at, self.refit_at) - oracle.epochs) * oracle.pass_size
        n_steps = max(math.ceil(min(most_steps, _MOST_DRAWN / size, samples / cost - 1e-6)), 1)
        oracle.counts["sample_gradients"] += int(n_steps * cost)
        return oracle.sampler.draw_indices(n_steps, size).view(np.uint64).reshape(n_steps, size)

    def _run(self, update: Update, batches: Array) -> None:
        oracle, vectors, n_steps = self.oracle, self.vectors, len(batches)
        first, (schedule, _, sets_momentum) = oracle.iteration, self.sizes
        sizes = np.zeros(n_steps) if schedule is None else tabulate(schedule, first, n_steps)
        momenta = sizes * np.nan if sets_momentum else tabulate(update.weight, first, n_steps)
        loop.run(*self.model.data.arrays, self.settings, vectors, batches, sizes, momenta, first)
        oracle.iteration += n_steps
        checked_point("the gradient", vectors.estimate, oracle.objective)
        calls, boosted = map(int, vectors.scalars[loop.LMO_CALLS :])
        vectors.scalars[loop.LMO_CALLS :] = 0
        oracle.counts["lmo_calls"] += calls
        self.pursuit.tally(n_steps, calls, boosted)
        self.x = vectors.scalars[loop.X_SCALE] * vectors.x

    def save_state(self) -> Saved:
        kept = {name: getattr(self.vectors, name) for name in _KEPT}
        return super().save_state() | {"loop": kept}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        table, self.sizes = compiled_form(self.estimator).table, compiled_form(self.rule)
        shared = {"table": np.zeros(0) if table is None else table, "ledger": self.sizes.ledger}
        self.vectors = self.vectors._replace(**shared, **saved["loop"])
        self.settings = self.settings._replace(is_adaptive=is_adaptive(self.direction))

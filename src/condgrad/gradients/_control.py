"""Estimators that correct a batch by what its samples gave at earlier points."""

import math

import numpy as np

from condgrad._core import Oracle, Problem
from condgrad._core.part import Update
from condgrad._core.sampler import terms_of
from condgrad._support import checks
from condgrad._support.resumable import declare
from condgrad._support.types import Array, Point
from condgrad.gradients._sampled import Sampled
from condgrad.steps._schedules import Decay, Schedule, as_schedule

_MOST_TABLE_ENTRIES = 1 << 28


class Table(Sampled):
    """An estimator that remembers each sample's last gradient, and their mean.

    For a linear model an entry of the table is only one slope for each output.
    """

    _saved = declare(table="_table", estimate="_estimate", restart_at="_restart_at")

    _needs_finite_sum = True
    _corrects = False
    _weight: Schedule = Decay(1, 1, 0)
    fill: bool

    def missing(self, problem: Problem) -> str | None:
        objective = problem.structure.objective
        entries = (objective.n_samples or 0) * math.prod(terms_of(objective).term_shape)
        too_large = f"a table of {entries:,} numbers, which is too large"
        return super().missing(problem) or (too_large if entries > _MOST_TABLE_ENTRIES else None)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        objective = oracle.problem.structure.objective
        shape = (self._n_samples, *terms_of(objective).term_shape)
        self._table: Array = np.zeros(shape, objective.dtype)
        self._estimate = oracle.sampler.zero_gradient()  # between steps, the table's mean
        self._restart_at = 0 if self.fill else math.inf
        self.forgetting_rate = self.samples_per_step / (2 * self._n_samples)

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        is_filling = oracle.iteration >= self._restart_at
        self._restart_at = math.inf
        batch = np.arange(self._n_samples) if is_filling else oracle.draw(self.samples_per_step, x)
        weight = 1.0 if is_filling else self._weight(oracle.iteration)
        remembered = self._table.take(batch, axis=0)
        change = oracle.sampler.sample_terms(x, batch) - remembered
        if weight != 1:
            change *= weight
        self._table[batch] = remembered + change
        total, mean = oracle.sampler.summed_gradients(change, batch), self._estimate
        self._estimate = mean + total / self._n_samples
        return mean + total / len(batch) if self._corrects else self._estimate

    def _compiled_form(self) -> Update:
        size, weight = self.samples_per_step, self._weight
        return Update(size, 1.0, self._corrects, weight, self._restart_at, self._table)


class SAG(Table):
    """The mean of every sample's latest gradient. It is biased, but its variance is very low.

    On a linear model, whose table is small, it usually makes the most progress for each pass.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    fill : bool, default False
        Spend the first step on a full pass; otherwise the table starts at zero.
    weight : callable or float, default 1
        How far a visit moves a sample's entry towards its new gradient. Below 1 this is momentum
        kept per sample, which is what copt calls MHK.

    References
    ----------
    Negiar, Dresdner, Tsai, El Ghaoui, Locatello, Freund and Pedregosa (2020), "Stochastic
    Frank-Wolfe for Constrained Finite-Sum Minimization".
    """

    measures_in_predictions = True

    def __init__(
        self, *, batch_size: int | None = None, fill: bool = False, weight: Schedule | float = 1.0
    ) -> None:
        super().__init__(batch_size=batch_size)
        self.fill, self.weight = fill, weight
        self._weight = as_schedule("weight", weight)


class SAGA(Table):
    """The unbiased ``mean of table + mean over the batch of (gradient - table)``.

    The table holds each sample's latest gradient. Use it on a finite sum when the estimate must
    be unbiased; `SAG` is less noisy.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    fill : bool, default True
        Spend the first step on a full pass; otherwise the table starts at zero.

    References
    ----------
    Reddi, Sra, Poczos and Smola (2016), "Stochastic Frank-Wolfe Methods for Nonconvex
    Optimization".
    """

    _corrects = True

    def __init__(self, *, batch_size: int | None = None, fill: bool = True) -> None:
        super().__init__(batch_size=batch_size)
        self.fill = fill


class _Anchored(Sampled):
    _saved = declare(anchor="_anchor", anchor_gradient="_anchor_gradient")

    _needs_finite_sum = True
    _gradients_per_sample = 2

    def _set_anchor(self, oracle: Oracle, x: Point) -> None:
        self._anchor_gradient = oracle.gradient(x)
        self._anchor = oracle.sampler.snapshot(x)

    def _corrected(self, oracle: Oracle, x: Point) -> Point:
        batch = oracle.draw(self.samples_per_step, x)
        change = oracle.sampler.gradient_change(
            self._anchor, x, batch, oracle.batch_gradient(x, batch), oracle.rng
        )
        return self._anchor_gradient + change


class SVRG(_Anchored):
    """The full gradient at an anchor, plus a batch's change in gradient since then.

    The anchor moves to the iterate at intervals. The estimate is unbiased and needs no table, so
    it suits finite sums that are too large for `SAGA`.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    period : int, optional
        Steps between anchors; by default the samples divided by `batch_size`.

    References
    ----------
    Hazan and Luo (2016), "Variance-Reduced and Projection-Free Stochastic Optimization".
    """

    _saved = declare(period="_period")

    def __init__(self, *, batch_size: int | None = None, period: int | None = None) -> None:
        super().__init__(batch_size=batch_size)
        self.period = checks.optional(checks.count, "period", period)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        self._period = self.period or self._n_samples // self.samples_per_step
        self.epochs_per_step += 1 / self._period
        self.forgetting_rate = 0.5 / self._period

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        if oracle.iteration % self._period:
            return self._corrected(oracle, x)
        self._set_anchor(oracle, x)
        return self._anchor_gradient


class LSVRG(_Anchored):
    """The estimate of `SVRG`, with an anchor that moves at random times.

    At each step the last iterate becomes the anchor with a fixed probability. Use it where `SVRG`
    would serve and the theory of `steps.Matched` should apply.

    Parameters
    ----------
    batch_size : int, optional
        As for `Minibatch`.
    probability : float, optional
        By default `batch_size` divided by the number of samples.

    References
    ----------
    Kovalev, Horvath and Richtarik (2020), "Don't Jump Through Hoops and Remove Those Loops: SVRG
    and Katyusha are Better Without the Outer Loop".
    """

    _saved = declare(previous="_previous")

    def __init__(self, *, batch_size: int | None = None, probability: float | None = None) -> None:
        super().__init__(batch_size=batch_size)
        self.probability = checks.optional(checks.fraction, "probability", probability)

    def start(self, oracle: Oracle, x: Point) -> None:
        super().start(oracle, x)
        self._probability = self.probability or self.samples_per_step / self._n_samples
        self.epochs_per_step += self._probability
        self.forgetting_rate = self._probability / 2
        self._previous: Point | None = None

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        previous, self._previous = self._previous, x
        if previous is None:
            self._set_anchor(oracle, x)
            return self._anchor_gradient
        if oracle.rng.random() < self._probability:
            self._set_anchor(oracle, previous)
        return self._corrected(oracle, x)

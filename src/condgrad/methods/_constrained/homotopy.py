"""Frank-Wolfe on a penalty that grows: HCGM, SHCGM, H-1SFW and H-SPIDER-FW."""

import copy
import math
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np

from condgrad import directions, gradients, steps
from condgrad._core import Certificate, LagrangianBound, Oracle, Problem, State, checked_point
from condgrad._core.sampler import Snapshot
from condgrad._engines.multipliers import natural_rho
from condgrad._support import checks
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Point
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.constraints._smoothing import RowBatch, SmoothPenalty
from condgrad.gradients._base import StandIn
from condgrad.gradients._recursive import Recursive
from condgrad.methods._constrained.balancing import Balance
from condgrad.methods._constrained.cgal import ConstrainedMethod
from condgrad.steps import Decay

_MOST_DRAWN = 100_000

# Samples of the objective, or None if it has none, and rows of the constraints.
Batch: TypeAlias = tuple[Any, RowBatch]


class Smoothed(StandIn, Resumable):
    """The objective plus ``penalty / smoothing``."""

    _saved = declare("smoothing")

    def __init__(self, oracle: Oracle, penalty: SmoothPenalty) -> None:
        super().__init__(oracle)
        self.penalty, self.smoothing = penalty, 1.0

    def zero_gradient(self) -> Point:
        return self.oracle.sampler.zero_gradient()

    def push(self, x: Point, rows: RowBatch | None, smoothing: float) -> Point:
        """Return the penalty's part of the gradient, over some rows or, for None, all."""
        layout = self.oracle.problem.structure.layout
        entries, read = self.penalty.gradient(layout.entries(x), rows)
        self.oracle.counts["constraint_rows"] += read
        return checked_point(
            "a constraint", layout.point(entries / smoothing), self.oracle.objective
        )

    def gradient(self, x: Point) -> Point:
        """Return the gradient over all samples and rows."""
        return self.oracle.gradient(x) + self.push(x, None, self.smoothing)

    def draw(self, size: int, x: Point | None = None) -> Batch:
        """Return a batch of samples, if the objective has any, and one of rows."""
        samples = self.oracle.draw(size, x) if self.oracle.problem.structure.is_sampled else None
        return samples, self.penalty.draw(self.oracle.rng, size)

    def batch_gradient(self, x: Point, batch: Batch, smoothing: float | None = None) -> Point:
        """Return a batch's estimate of the gradient."""
        samples, rows = batch
        own = self.oracle.gradient(x) if samples is None else self.oracle.batch_gradient(x, samples)
        return own + self.push(x, rows, smoothing or self.smoothing)

    def snapshot(self, x: Point) -> Snapshot:
        return x, self.smoothing

    def gradient_change(
        self, since: Snapshot, x: Point, batch: Batch, at_x: Point, rng: object
    ) -> Point:
        return at_x - self.batch_gradient(since[0], batch, since[1])  # with the earlier smoothing


class _DoublingSPIDER(Recursive):
    """SPIDER in rounds of 1, 2, 4, ... steps, whose batches are as large as they are long."""

    weight, _usual_weight = None, Decay(0, 1, 0)
    _corrects = True
    _restart_at = 0.0

    def _restart(self, oracle: Oracle, x: Point) -> Point:
        self.samples_per_step = length = oracle.iteration + 1
        self._restart_at += length
        if not oracle.problem.structure.is_estimated:
            return oracle.gradient(x)
        # The paper's 2 K / beta^2 samples, with beta in units of its first value.
        wanted = 2 * length * (length + 1)
        pieces = math.ceil(wanted / _MOST_DRAWN)
        draws = (oracle.draw(math.ceil(wanted / pieces), x) for _ in range(pieces))
        return reduce(add, (oracle.batch_gradient(x, batch) for batch in draws)) / pieces


class _SampledEntries(Recursive):
    """Momentum over a uniform sample of the gradient's entries, scaled to be unbiased."""

    weight, _usual_weight = None, Decay(4, 8, 2 / 3)

    def __init__(self, share: float) -> None:
        super().__init__()
        self.share = share

    def estimate(self, oracle: Oracle, x: Point) -> Point:
        layout, weight = oracle.problem.structure.layout, self._weight(oracle.iteration)
        size = math.ceil(self.share * layout.size)
        chosen, entries = oracle.rng.choice(layout.size, size, replace=False), np.zeros(layout.size)
        entries[chosen] = layout.coefficients_of(oracle.gradient(x))[chosen] * (layout.size / size)
        self._estimate = (1 - weight) * self._estimate + weight * layout.point(entries)
        return self._estimate


def _usual_batch_size(penalty: SmoothPenalty) -> int:
    return min(max(sum(penalty.counts) // 20, 10), 1000)


class Homotopy(ConstrainedMethod):
    """Plain steps on ``f + dist(A @ x, K)^2 / (2 * smoothing)``, while the smoothing falls.

    Parameters
    ----------
    smoothing : float, optional
        The papers' beta_0, for the mean over the rows as they were given. By default the rows are
        rescaled, and it is set from the size of the gradient and the width of the set.
    """

    # The schedules of the step and of the smoothing, and the default smoothing times `natural_rho`.
    _step: Decay
    _fading: Decay
    _usual_smoothing: float
    _estimator: gradients.Estimator = gradients.Exact()
    _samples_rows = False
    _gap_ratio: float  # for the `Balance` of a method that samples rows

    def __init__(self, *, smoothing: float | None = None) -> None:
        self.smoothing = checks.optional(checks.positive, "smoothing", smoothing)

    def missing(self, problem: Problem) -> str | None:
        is_sampled = self._samples_rows and problem.constraints and problem.objective.has_gradient
        return None if is_sampled else super().missing(problem)

    def next_check(self, state: State) -> tuple[float, float]:
        return math.ceil(1.25 * state.oracle.iteration) + 10, math.inf

    def _started_estimator(self, smoothed: Smoothed, x: Point) -> gradients.Estimator:
        estimator = copy.deepcopy(self._estimator)
        estimator.start(smoothed.as_oracle, x)
        return estimator

    def init(self, oracle: Oracle, x: Point) -> State:
        penalty = SmoothPenalty(oracle.problem.structure.blocks, self.smoothing is None)
        smoothed = Smoothed(oracle, penalty)
        first = self.smoothing or self._usual_smoothing / natural_rho(oracle, x)
        return _HomotopyState(self, smoothed, x, self._started_estimator(smoothed, x), first)


class _HomotopyState(State):
    _saved = declare("smoothed", "estimator", "first", "balance")

    is_always_checkable = True

    def __init__(
        self,
        method: Homotopy,
        smoothed: Smoothed,
        x: Point,
        estimator: gradients.Estimator,
        first: float,
    ) -> None:
        super().__init__(smoothed.oracle, x)
        self.smoothed, self.estimator, self.first = smoothed, estimator, first
        self.rule, self.fading = steps.OpenLoop(method._step), method._fading
        self.adds_rows = isinstance(method, SHCGM)
        smoothed.smoothing = first
        self.balance: Balance | None = None
        if method._samples_rows and method.smoothing is None:
            penalty = smoothed.penalty
            size = method.batch_size if isinstance(method, _Batched) else None
            # SPIDER's batches grow, so the usual size stands for them.
            penalty.allow_for_sampling(size or _usual_batch_size(penalty))
            is_spider = isinstance(method, SpiderHomotopy)
            self.balance = Balance(self.oracle, penalty, method._gap_ratio, noise_lasts=is_spider)

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        if self.balance and "balance" not in saved:  # the run began with fixed weights
            self.balance = None
            self.smoothed.penalty = SmoothPenalty(self.smoothed.penalty.blocks, True)

    def step(self) -> None:
        oracle, smoothed = self.oracle, self.smoothed
        smoothed.smoothing = self.first * self.fading(oracle.iteration)
        if self.balance:
            smoothed.smoothing *= self.balance.factor
        if self.adds_rows:  # SHCGM averages the objective's gradient alone
            gradient = self.estimator.estimate(oracle, self.x)
            gradient = gradient + smoothed.push(self.x, None, smoothed.smoothing)
        else:
            gradient = self.estimator.estimate(smoothed.as_oracle, self.x)
        if self.balance:
            self.balance.observe(self.x, gradient, smoothed.smoothing)
        self.x = directions.Plain().move(oracle, self.x, gradient, oracle.lmo(gradient), self.rule)

    def certify(self, checker: Oracle) -> Certificate:
        penalty, rho = self.smoothed.penalty, 1 / self.smoothed.smoothing
        lagrangian = Lagrangian(penalty.blocks, rho, penalty)
        return LagrangianBound.scanned(checker, self.x, lagrangian, admit=200_000).certificate()


class HCGM(Homotopy):
    """The homotopy method with every constraint at every step, and smoothing ``1 / sqrt(k + 1)``.

    It takes Frank-Wolfe steps of size ``2 / (k + 1)`` on ``f + dist(A @ x, K)^2 / (2 * beta)``,
    where beta is `smoothing` times that schedule. Use it as a deterministic baseline.

    Parameters
    ----------
    smoothing : float, optional
        The paper's beta_0, for the mean over the rows as they were given. By default the rows are
        rescaled, and it is set from the size of the gradient and the width of the set.

    References
    ----------
    Yurtsever, Fercoq, Locatello and Cevher (2018), "A Conditional Gradient Framework for Composite
    Convex Minimization with Applications to Semidefinite Programming".
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 2), 0.2


class _Batched(Homotopy):
    _weight: Decay

    def __init__(self, *, smoothing: float | None = None, batch_size: int | None = None) -> None:
        super().__init__(smoothing=smoothing)
        self.batch_size = checks.optional(checks.count, "batch_size", batch_size)


class SHCGM(_Batched):
    """`HCGM` with momentum over samples of the objective; the constraints are not sampled.

    At step k the size is ``9 / (k + 8)``, beta is ``smoothing / sqrt(k + 8)``, and the newest
    sample has the weight ``4 / (k + 7)^(2/3)``. Use it as a baseline when the objective is costly
    and the constraints are few.

    Parameters
    ----------
    smoothing : float, optional
        As for `HCGM`.
    batch_size : int, optional
        The samples of the objective in a step; by default the square root of their number.
    entry_share : float, optional
        Sample this share of the gradient's entries instead, which treats a linear objective as the
        sum of its terms ``C[i, j] * X[i, j]``. Vladarean, Alacaoglu, Hsieh and Cevher (2020) give
        this baseline 1% or 5% of the data. By default an objective without samples is read whole,
        since that costs less than the constraints do.

    References
    ----------
    Locatello, Yurtsever, Fercoq and Cevher (2019), "Stochastic Frank-Wolfe for Composite Convex
    Minimization".
    """

    _step, _fading, _usual_smoothing = Decay(9, 9), Decay(1, 9, 1 / 2), 0.2

    def __init__(
        self,
        *,
        smoothing: float | None = None,
        batch_size: int | None = None,
        entry_share: float | None = None,
    ) -> None:
        super().__init__(smoothing=smoothing, batch_size=batch_size)
        self.entry_share = checks.optional(checks.fraction, "entry_share", entry_share)
        if batch_size is not None and entry_share is not None:
            raise ValueError("give batch_size or entry_share, not both")

    def _started_estimator(self, smoothed: Smoothed, x: Point) -> gradients.Estimator:
        estimator: gradients.Estimator
        if self.entry_share is not None:
            estimator = _SampledEntries(self.entry_share)
        elif smoothed.oracle.problem.structure.is_sampled:
            estimator = gradients.HeavyBall(batch_size=self.batch_size)
        else:
            return gradients.Exact()
        estimator.start(smoothed.as_oracle, x)
        return estimator


class OneSampleHomotopy(_Batched):
    """H-1SFW: momentum ``3 / (k + 5)^(2/3)`` over sampled rows, smoothing ``(k + 1)^(-1/6)``.

    It takes Frank-Wolfe steps of size ``2 / (k + 1)`` on ``f + dist(A @ x, K)^2 / (2 * beta)``,
    where beta is `smoothing` times that schedule. Use it when the constraints are too many to read
    at every step, or come as a stream.

    Parameters
    ----------
    smoothing : float, optional
        The paper's beta_0, for the mean over the rows as they were given. The paper finds it by a
        sweep, since the best value varies by many powers of ten. By default the rows are rescaled,
        and beta_0 is adapted as the run goes, to balance the infeasibility against the error in
        value. The rows that are read for that count towards the budget.
    batch_size : int, optional
        The rows that each block of constraints gives in a step, by default 5% of all rows and at
        most 1,000. The paper samples from all blocks at once, and so seldom sees a small one.

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher (2020), "Conditional Gradient Methods for Stochastically
    Constrained Convex Minimization", Algorithm 1.
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 6), 0.01
    _samples_rows, _gap_ratio = True, 4.0

    def _started_estimator(self, smoothed: Smoothed, x: Point) -> gradients.Estimator:
        estimator = gradients.HeavyBall(weight=Decay(3, 6, 2 / 3))
        estimator.start(smoothed.as_oracle, x)
        estimator.samples_per_step = self.batch_size or _usual_batch_size(smoothed.penalty)
        return estimator


class SpiderHomotopy(Homotopy):
    """H-SPIDER-FW: SPIDER over sampled rows in rounds that double, smoothing ``(k + 1)^(-1/2)``.

    A round starts from all constraints or, for a stream, from a batch that grows like its square.
    Each later step corrects the gradient on as many rows as the round has steps. Use it in place of
    `OneSampleHomotopy` when LMO calls cost more than rows, since it takes fewer steps.

    Parameters
    ----------
    smoothing : float, optional
        The paper's beta_0. By default it is adapted as the run goes, as for `OneSampleHomotopy`.

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher (2020), "Conditional Gradient Methods for Stochastically
    Constrained Convex Minimization", Algorithm 2.
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 2), 0.13
    _estimator, _samples_rows = _DoublingSPIDER(), True
    _gap_ratio = 1.2

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 2**10 - 1 if problem.structure.is_estimated else 2**13 - 1, None

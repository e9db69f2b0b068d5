"""Frank-Wolfe on a penalty that stiffens: HCGM, SHCGM, H-1SFW and H-SPIDER-FW."""

import copy
import math
from typing import Any

from condgrad import directions, gradients, steps
from condgrad._core.answers import checked_point
from condgrad._core.certificate import Certificate, LagrangianBound
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.sampler import Snapshot
from condgrad._support import checks
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Point
from condgrad.constraints._lagrangian import Lagrangian
from condgrad.constraints._smoothing import SmoothPenalty
from condgrad.gradients._recursive import Recursive
from condgrad.methods._base import ConstrainedMethod, State
from condgrad.methods._constrained.rounds import natural_rho
from condgrad.steps import Decay

_MOST_DRAWN = 100_000


class Smoothed(Resumable):
    """Stands in for the oracle before an estimator, and adds ``penalty / smoothing`` to it."""

    _saved = declare("smoothing")

    def __init__(self, oracle: Oracle, penalty: SmoothPenalty) -> None:
        self.oracle, self.penalty, self.smoothing = oracle, penalty, 1.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.oracle, name)

    @property
    def sampler(self) -> "Smoothed":
        """It stands in for the sampler too."""
        return self

    def zero_gradient(self) -> Point:
        return self.oracle.sampler.zero_gradient()

    def push(self, x: Point, rows: Any, smoothing: float) -> Point:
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

    def draw(self, size: int, x: Point = None) -> tuple[Any, Any]:
        """Return a batch of samples, if the objective has any, and one of rows."""
        samples = self.oracle.draw(size, x) if self.oracle.problem.structure.is_sampled else None
        return samples, self.penalty.draw(self.oracle.rng, size)

    def batch_gradient(self, x: Point, batch: Any, smoothing: float | None = None) -> Point:
        """Return a batch's estimate of the gradient."""
        samples, rows = batch
        own = self.oracle.gradient(x) if samples is None else self.oracle.batch_gradient(x, samples)
        return own + self.push(x, rows, smoothing or self.smoothing)

    def snapshot(self, x: Point) -> Snapshot:
        return x, self.smoothing

    def gradient_change(
        self, since: Snapshot, x: Point, batch: Any, at_x: Point, rng: object
    ) -> Point:
        return at_x - self.batch_gradient(since[0], batch, since[1])  # with the earlier smoothing


class _DoublingSPIDER(Recursive):
    """SPIDER in rounds of 1, 2, 4, ... steps, whose batches are as large as they are long."""

    weight, _usual_weight = None, Decay(0, 1, 0)
    _corrects = True
    _restart_at = 0.0

    def _restart(self, oracle: Any, x: Point) -> Point:
        self.samples_per_step = length = oracle.iteration + 1
        self._restart_at += length
        if not oracle.problem.structure.is_estimated:
            return oracle.gradient(x)
        # The paper's 2 K / beta^2 samples, with beta in units of its first value.
        wanted = 2 * length * (length + 1)
        pieces = math.ceil(wanted / _MOST_DRAWN)
        draws = (oracle.draw(math.ceil(wanted / pieces), x) for _ in range(pieces))
        return sum(oracle.batch_gradient(x, batch) for batch in draws) / pieces


class Homotopy(ConstrainedMethod):
    """Plain steps on ``f + dist(A @ x, K)^2 / (2 * smoothing)``, while the smoothing falls.

    Parameters
    ----------
    smoothing : float, optional
        The papers' beta_0, for the mean over the rows as they were given. By default the rows are
        rescaled, and it is set from the size of the gradient and the width of the set.
    """

    # The schedules of the step and of the smoothing, and the default smoothing in natural units.
    _step: Decay
    _fading: Decay
    _usual_smoothing: float
    _estimator: gradients.Estimator = gradients.Exact()
    _samples_rows = False

    def __init__(self, *, smoothing: float | None = None) -> None:
        self.smoothing = checks.optional(checks.positive, "smoothing", smoothing)

    def missing(self, problem: Problem) -> str | None:
        is_sampled = self._samples_rows and problem.constraints and problem.objective.has_gradient
        return None if is_sampled else super().missing(problem)

    def next_check(self, state: State) -> tuple[float, float]:
        return math.ceil(1.25 * state.oracle.iteration) + 10, math.inf

    def _started_estimator(self, oracle: Any, x: Point) -> gradients.Estimator:
        estimator = copy.deepcopy(self._estimator)
        estimator.start(oracle, x)
        return estimator

    def init(self, oracle: Oracle, x: Point) -> State:
        smoothed = Smoothed(
            oracle, SmoothPenalty(oracle.problem.structure.blocks, self.smoothing is None)
        )
        first = self.smoothing or self._usual_smoothing / natural_rho(oracle, x)
        return _HomotopyState(self, smoothed, x, self._started_estimator(smoothed, x), first)


class _HomotopyState(State):
    _saved = declare("smoothed", "estimator", "first")

    is_always_checkable = True

    def __init__(
        self, method: Homotopy, smoothed: Smoothed, x: Point, estimator: Any, first: float
    ) -> None:
        super().__init__(smoothed.oracle, x)
        self.smoothed, self.estimator, self.first = smoothed, estimator, first
        self.rule, self.fading = steps.OpenLoop(method._step), method._fading
        self.adds_rows = isinstance(method, SHCGM)
        smoothed.smoothing = first

    def step(self) -> None:
        oracle, smoothed = self.oracle, self.smoothed
        smoothed.smoothing = self.first * self.fading(oracle.iteration)
        if self.adds_rows:  # SHCGM averages the objective's gradient alone
            gradient = self.estimator.estimate(oracle, self.x) + smoothed.push(
                self.x, None, smoothed.smoothing
            )
        else:
            gradient = self.estimator.estimate(smoothed, self.x)
        self.x = directions.Plain().move(oracle, self.x, gradient, oracle.lmo(gradient), self.rule)

    def certify(self, checker: Oracle) -> Certificate:
        penalty, rho = self.smoothed.penalty, 1 / self.smoothed.smoothing
        lagrangian = Lagrangian(penalty.blocks, rho, penalty)
        entries = checker.problem.structure.layout.entries(self.x)
        infeasibility = lagrangian.scan(
            entries, checker.problem.structure.sizes(self.x), admit=200_000
        )
        checker.counts["constraint_rows"] += lagrangian.rows_read
        return LagrangianBound(checker, self.x, lagrangian, infeasibility).certificate()


class HCGM(Homotopy):
    """The homotopy method with every constraint at every step, and smoothing ``1 / sqrt(k + 1)``.

    References
    ----------
    Yurtsever, Fercoq, Locatello and Cevher, "A Conditional Gradient Framework for Composite Convex
    Minimization with Applications to Semidefinite Programming".
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 2), 0.2


class _Batched(Homotopy):
    _weight: Decay

    def __init__(self, *, smoothing: float | None = None, batch_size: int | None = None) -> None:
        super().__init__(smoothing=smoothing)
        self.batch_size = checks.optional(checks.count, "batch_size", batch_size)


class SHCGM(_Batched):
    """`HCGM` with momentum over samples of the objective; the constraints are not sampled.

    References
    ----------
    Locatello, Yurtsever, Fercoq and Cevher, "Stochastic Frank-Wolfe for Composite Convex
    Minimization".
    """

    _step, _fading, _usual_smoothing = Decay(9, 9), Decay(1, 9, 1 / 2), 0.2

    def _started_estimator(self, oracle: Any, x: Point) -> gradients.Estimator:
        if not oracle.problem.structure.is_sampled:
            return gradients.Exact()
        estimator = gradients.HeavyBall(batch_size=self.batch_size)
        estimator.start(oracle, x)
        return estimator


class OneSampleHomotopy(_Batched):
    """H-1SFW: momentum ``3 / (k + 5)^(2/3)`` over sampled rows, smoothing ``(k + 1)^(-1/6)``.

    Each block of constraints gives `batch_size` rows, by default 5% of all rows and at most 1,000.
    The paper samples from all blocks at once, and so seldom sees a small one.

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher, "Conditional Gradient Methods for Stochastically
    Constrained Convex Minimization", Algorithm 1.
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 6), 0.03
    _samples_rows = True

    def _started_estimator(self, oracle: Any, x: Point) -> gradients.Estimator:
        estimator = gradients.HeavyBall(weight=Decay(3, 6, 2 / 3))
        estimator.start(oracle, x)
        estimator.samples_per_step = self.batch_size or min(
            max(sum(oracle.penalty.counts) // 20, 10), 1000
        )
        return estimator


class SpiderHomotopy(Homotopy):
    """H-SPIDER-FW: SPIDER over sampled rows in rounds that double, smoothing ``(k + 1)^(-1/2)``.

    A round starts from all constraints or, for a stream, from a batch that grows like its square.

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher, "Conditional Gradient Methods for Stochastically
    Constrained Convex Minimization", Algorithm 2.
    """

    _step, _fading, _usual_smoothing = Decay(2, 2), Decay(1, 2, 1 / 2), 0.4
    _estimator, _samples_rows = _DoublingSPIDER(), True

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 2**10 - 1 if problem.structure.is_estimated else 2**13 - 1, None

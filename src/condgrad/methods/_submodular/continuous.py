"""Continuous greedy, for monotone DR-submodular functions and multilinear extensions."""

import copy
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from condgrad import gradients
from condgrad._core.certificate import Certificate
from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._points.algebra import inner
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.gradients._sampled import Sampled as SampledEstimator
from condgrad.methods._base import Method, State
from condgrad.objectives._utilities import Ratings, Tally, Utility
from condgrad.protocols import Sampled, offers
from condgrad.sets import Matroid
from condgrad.steps._schedules import Decay, Schedule

_PAPER_WEIGHT, _SET_WEIGHT = Decay(1, 0), Decay(1, 0, 2 / 3)
_ROUNDINGS, _SWEEPS, _MOST_BATCH_RATINGS = 8, 2, 100_000


def ceiling(oracle: Oracle, tally: Tally, gains: Array | None = None) -> float:
    """Bound the optimum: no base can add more to a set than the sum of its items' gains."""
    matroid = cast(Matroid, oracle.problem.structure.domain)
    gains = tally.gains() if gains is None else gains
    oracle.counts["lmo_calls"] += 1
    return tally.value + float(gains[matroid.cheapest_base(-gains)].sum())


def certify_items(oracle: Oracle, tally: Tally, bound: float) -> Certificate:
    """Return the certificate of a chosen set, in the sign of the problem that is minimised."""
    x, bound = np.zeros(oracle.objective.shape), max(bound, tally.value)
    x[tally.items] = 1.0
    charge(oracle)
    return Certificate(x, -tally.value, bound - tally.value, -bound)


def charge(oracle: Oracle) -> None:
    """Count the calls that the set function has seen since the last time."""
    utility = oracle.objective.original
    oracle.counts["function_values"] += utility.n_calls
    utility.n_calls = 0


class SubmodularMethod(Method):
    """A method for `objectives.Submodular` and `objectives.SetFunction`."""

    _kinds = frozenset({"submodular"})

    def missing(self, problem: Problem) -> str | None:
        return None if problem.structure.is_submodular else "a submodular objective"

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        utility, x = checker.objective.original, cast(Array, x)
        if isinstance(utility, Utility):
            matroid = cast(Matroid, checker.problem.structure.domain)
            tally = utility.tally(matroid.cheapest_base(-x).tolist())
            return certify_items(checker, tally, ceiling(checker, tally))
        return _certify_continuous(
            checker, x if checker.problem.structure.domain.contains(x) else checker.lmo(-x)
        )


def _certify_continuous(checker: Oracle, x: Array) -> Certificate:
    """Use ``F(v) <= F(max(x, v)) <= F(x) + <gradient, v>``, here with the signs reversed."""
    fun, gradient, estimated = (
        checker.value(x),
        checker.gradient(x),
        checker.problem.structure.is_estimated,
    )
    if not estimated and gradient.max() > 1e-9 * np.abs(gradient).max():
        raise OracleError("the function is not monotone: its gradient has a negative entry")
    gap = max(-inner(gradient, checker.lmo(gradient)), 0.0)
    return Certificate(x, fun, gap, None if estimated else fun - gap, estimated=estimated)


class ContinuousGreedy(SubmodularMethod):
    """From 0, add ``v / T`` at each of T steps, where v maximises the gradient estimate.

    T is the run's `max_iter`, by default 1,000, and the run is then completed. For a set function
    the bases v are merged as they come by swap rounding, which loses nothing in expectation. Eight
    such roundings are kept. At the end each exchanges items for others in the fractional point's
    support wherever that raises its value, which the paper does not do, and the best is returned.
    A callback's `x` is the fractional point.

    Parameters
    ----------
    estimator : gradients.Estimator
        If `gradients.OneSample` has no `weight`, it gets the paper's ``1 / t``, which is
        ``steps.Decay(1, 0)``, on a smooth function, but ``t^(-2/3)`` on a set function. There a
        sampled gain jumps as x passes a draw, so the corrections are noisy, and ``1 / t`` forgets
        that noise too slowly. On ratings the default batch is a quarter of the users and at least
        256, but is cut, to no fewer than 64, if it would hold over 100,000 ratings.
    exchanges : bool, default True
        False leaves the roundings as they are, as in the paper.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe",
    Theorem 3.

    Chekuri, Vondrak and Zenklusen (2010), "Dependent Randomized Rounding via Exchange Properties
    of Combinatorial Structures".
    """

    def __init__(self, estimator: gradients.Estimator, exchanges: bool = True) -> None:
        self.estimator, self.exchanges = estimator, bool(exchanges)

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 1000, None

    def next_check(self, state: State) -> tuple[float, float]:
        assert isinstance(state, GreedyState)
        return state.oracle.iteration + math.ceil(state.horizon / 10), math.inf

    def init(self, oracle: Oracle, x: Point) -> State:
        horizon = oracle.max_iter if oracle.max_iter < math.inf else 1000
        utility, estimator = oracle.objective.original, copy.deepcopy(self.estimator)
        if isinstance(estimator, SampledEstimator) and isinstance(utility, Utility):
            estimator.batch_size = estimator.batch_size or _batch_size(utility)
        return GreedyState(oracle, x, estimator, max(int(horizon), 1), combines=self.exchanges)

    def _identity(self) -> dict[str, object]:
        return {"name": self.name, "estimator": self.estimator, "exchanges": self.exchanges}


def _batch_size(utility: Utility) -> int:
    """Return a batch in which every user comes up often, since a few may hold most of the value."""
    if not isinstance(utility, Ratings):
        return utility.usual_batch_size
    n_users, n_ratings = utility.check_size, len(utility.by_user[0])
    affordable = _MOST_BATCH_RATINGS * n_users // max(n_ratings, n_users)
    return max(min(max(n_users // 4, 256), affordable), utility.usual_batch_size)


def continuous_greedy(kind: Callable[..., gradients.Estimator]) -> Callable[..., Method]:
    """Return the builder of continuous greedy with one kind of momentum."""

    def build(
        *,
        batch_size: int | None = None,
        weight: Schedule | float | None = None,
        exchanges: bool = True,
    ) -> Method:
        return ContinuousGreedy(kind(batch_size=batch_size, weight=weight), exchanges)

    return build


def growing_greedy(
    *, batch_size: int = 1, power: float = 2.0, max_batch_size: int = 1000, exchanges: bool = True
) -> Method:
    """Build continuous greedy on ever larger batches."""
    return ContinuousGreedy(
        gradients.Growing(batch_size=batch_size, power=power, max_batch_size=max_batch_size),
        exchanges,
    )


class GreedyState(State):
    """The fractional point and, for a set function, its roundings so far.

    It starts the estimator that it is given, and so needs one of its own.
    """

    _saved = declare(
        *("horizon", "n_taken", "bound", "estimator", "vertex", "roundings"),
        *("default_weight", "combines"),
    )

    x: Array

    def __init__(
        self,
        oracle: Oracle,
        x: Point,
        estimator: gradients.Estimator,
        horizon: int,
        *,
        combines: bool,
    ) -> None:
        super().__init__(oracle, x)
        self.horizon, self.n_taken, self.bound = horizon, 0, math.inf
        self.utility = oracle.objective.original
        self.is_discrete = isinstance(self.utility, Utility)
        self.combines = combines and self.is_discrete
        self.estimator = estimator if offers(self.utility, Sampled) else gradients.Exact()
        self.default_weight: Schedule | None = None
        if isinstance(self.estimator, gradients.OneSample) and self.estimator.weight is None:
            self.default_weight = _SET_WEIGHT if self.is_discrete else _PAPER_WEIGHT
            self.estimator.weight = self.default_weight
        self.estimator.start(oracle, x)
        self.vertex = oracle.lmo(-np.ones(x.shape))
        self.roundings = [self.vertex > 0] * _ROUNDINGS if self.is_discrete else []

    def load_state(self, saved: Saved) -> None:
        # A record without these entries is of a run with the paper's weight and plain rounding.
        super().load_state(saved)
        self.combines = saved.get("combines", False)
        if isinstance(self.estimator, gradients.OneSample) and self.default_weight:
            self.default_weight = saved.get("default_weight", _PAPER_WEIGHT)
            self.estimator.weight = self.default_weight

    def _forget_bounds(self) -> None:
        self.bound = math.inf

    def step(self) -> None:
        oracle = self.oracle
        gradient = cast(Array, self.estimator.estimate(oracle, self.x))
        self.n_taken += 1
        if self.is_discrete:
            # Gains are never negative, so estimates below zero still go into a whole base.
            self.vertex = oracle.lmo(gradient - max(gradient.max(), 0.0))
            self._merge(self.vertex > 0)
            if self.combines and self.n_taken == self.horizon:
                self._combine()
            charge(oracle)
        else:
            self.vertex = oracle.lmo(gradient)
        self.x = self.x + self.vertex / self.horizon
        self.ending = Status.COMPLETED if self.n_taken >= self.horizon else None

    def _merge(self, base: Array) -> None:
        matroid = cast(Matroid, self.oracle.problem.structure.domain)
        keeps = self.oracle.rng.random((_ROUNDINGS, np.count_nonzero(base))) >= 1 / self.n_taken
        for at in np.flatnonzero(~keeps.all(axis=1)):
            self.roundings[at] = matroid.merge_bases(self.roundings[at], base, keeps[at])

    def _combine(self) -> None:
        """Let each rounding exchange its items for others in the support of x, where that gains."""
        pool = np.flatnonzero(self.x).tolist()
        improved = [self._exchanged(tally.items, pool) for tally in self.tallies()]
        self.roundings = [np.isin(np.arange(len(self.x)), items) for items in improved]

    def _exchanged(self, items: list[int], pool: list[int]) -> list[int]:
        """Give each item's place in turn to the pool's best item for it, which may be itself."""
        matroid = cast(Matroid, self.oracle.problem.structure.domain)
        for _ in range(_SWEEPS * len(items)):
            oldest, *items = items
            rivals = [oldest, *sorted(set(pool) - {oldest, *items})]
            gains = np.array(self.utility.tally(items).gains_of(rivals))
            ranked = (rivals[at] for at in np.argsort(-gains, kind="stable"))
            items.append(next(each for each in ranked if matroid.admits(items, each)))
        return items

    def tallies(self) -> list[Tally]:
        """Return the distinct roundings, the best last."""
        distinct = {each.tobytes(): each for each in self.roundings}.values()
        tallies = [self.utility.tally(np.flatnonzero(each).tolist()) for each in distinct]
        return sorted(tallies, key=lambda tally: tally.value)

    def certify(self, checker: Oracle) -> Certificate:
        if not self.is_discrete:  # the last vertex stands in for the steps not yet taken
            return _certify_continuous(
                checker, self.x + (1 - self.n_taken / self.horizon) * self.vertex
            )
        tally = self.tallies()[-1]
        self.bound = min(self.bound, ceiling(checker, tally))
        return certify_items(checker, tally, self.bound)

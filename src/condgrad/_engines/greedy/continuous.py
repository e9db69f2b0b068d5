"""Continuous greedy, for monotone DR-submodular functions and multilinear extensions."""

import math
from typing import cast

import numpy as np

from condgrad import gradients
from condgrad._core import Certificate, Oracle, State, Status
from condgrad._points import inner
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.objectives._utilities import Tally, Utility
from condgrad.protocols import Sampled, offers
from condgrad.sets import Matroid
from condgrad.steps._schedules import Decay, Schedule

_PAPER_WEIGHT, _SET_WEIGHT = Decay(1, 0), Decay(1, 0, 2 / 3)
_ROUNDINGS, _SWEEPS = 8, 2  # one rounding is good only in expectation; a third sweep seldom gains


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


def certify_subset(checker: Oracle, x: Point) -> Certificate:
    """Check any point, as the base nearest to it if the objective is a set function."""
    utility, x = checker.objective.original, cast(Array, x)
    if isinstance(utility, Utility):
        matroid = cast(Matroid, checker.problem.structure.domain)
        tally = utility.tally(matroid.cheapest_base(-x).tolist())
        return certify_items(checker, tally, ceiling(checker, tally))
    is_inside = checker.problem.structure.domain.contains(x)
    return _certify_continuous(checker, x if is_inside else checker.lmo(-x))


def _certify_continuous(checker: Oracle, x: Array) -> Certificate:
    """Use ``F(v) <= F(max(x, v)) <= F(x) + <gradient, v>``, here with the signs reversed."""
    fun, gradient = checker.value(x), checker.gradient(x)
    estimated = checker.problem.structure.is_estimated
    if not estimated and gradient.max() > 1e-9 * np.abs(gradient).max():
        raise OracleError("the function is not monotone: its gradient has a negative entry")
    gap = max(-inner(gradient, checker.lmo(gradient)), 0.0)
    return Certificate(x, fun, gap, None if estimated else fun - gap, estimated=estimated)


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
            rest = (1 - self.n_taken / self.horizon) * self.vertex
            return _certify_continuous(checker, self.x + rest)
        tally = self.tallies()[-1]
        self.bound = min(self.bound, ceiling(checker, tally))
        return certify_items(checker, tally, self.bound)

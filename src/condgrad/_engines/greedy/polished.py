"""The engine "greedy-polished": two greedy routes to a subset, each polished by swaps.

Problem
    A monotone submodular set function, to be maximised over a matroid.
Iteration
    Run lazy greedy, and then one-sample continuous greedy with its roundings. Swap items of each
    answer while that gains. Every set met gives a bound, which may prove an answer optimal.
Cost
    One pass over the gains for each swap, and a batch of them for each continuous step.
Source
    Minoux (1978), "Accelerated Greedy Algorithms for Maximizing Submodular Set Functions"; Zhang,
    Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe".
"""

import heapq
from typing import cast

import numpy as np

from condgrad import gradients
from condgrad._core import Certificate, Oracle, State, Status
from condgrad._engines.base import SelfChecking
from condgrad._engines.greedy.continuous import GreedyState, ceiling, certify_items, charge
from condgrad._support import clock
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Point
from condgrad.objectives._utilities import Ratings, Tally, Utility
from condgrad.sets import Matroid


class Settings:
    """The engine's constants."""

    horizon = 300  # continuous steps; few will do, since swaps follow
    most_swap_trials = 300  # for each route, so that swaps cost about as much as those steps
    spare_starts = 8  # from shuffled gains, for the trials that the roundings leave over


class GreedyItems(State):
    """The best base so far, and the least bound."""

    _saved = declare("bound")

    is_always_checkable = True
    unfinished: list[int] | None = None  # the items chosen in a step that was abandoned

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        self.utility: Utility = oracle.objective.original
        self.matroid = cast(Matroid, oracle.problem.structure.domain)
        empty = self.utility.tally([])
        self.first_gains = empty.gains()
        self.bound = ceiling(oracle, empty, self.first_gains)
        self.best = self.utility.tally(self.matroid.cheapest_base(-self.first_gains).tolist())
        self._offer(self.best)

    def _forget_bounds(self) -> None:
        tallies = self.utility.tally([]), self.best
        self.bound = min(ceiling(self.oracle, tally) for tally in tallies)
        charge(self.oracle)

    def _offer(self, tally: Tally) -> None:
        if tally.value >= self.best.value:
            x = np.zeros(self.x.shape)
            x[tally.items] = 1.0
            self.best, self.x = tally, x
        charge(self.oracle)

    def _lazy_greedy(self) -> Tally:
        tally = self.utility.tally([])
        try:
            self._grow(tally)
        except (clock.OutOfTime, KeyboardInterrupt):
            self.unfinished = list(tally.items)
            raise
        return tally

    def _grow(self, tally: Tally) -> None:
        chosen, admits = tally.items, self.matroid.admits
        # Items wait in order of their first gains; those that were renewed, in a heap.
        waiting = np.argsort(-self.first_gains, kind="stable")[::-1].tolist()
        renewed: list[tuple[float, int, int]] = []

        def renew(items: list[int]) -> None:
            items = [item for item in items if admits(chosen, item)]
            for item, gain in zip(items, tally.gains_of(items), strict=True):
                heapq.heappush(renewed, (-gain, item, len(chosen)))

        while (waiting or renewed) and not self.matroid.is_full(chosen):
            if not waiting or (
                renewed and renewed[0][:2] < (-self.first_gains[waiting[-1]], waiting[-1])
            ):
                _, item, size = heapq.heappop(renewed)
            elif chosen:
                renew(waiting[-tally.block_size :])
                del waiting[-tally.block_size :]
                continue
            else:
                item, size = waiting.pop(), 0
            if size < len(chosen):
                renew([item])
            elif admits(chosen, item):
                tally.add(item)

    def step(self) -> None:
        self.best = self._lazy_greedy()
        self.bound = min(self.bound, ceiling(self.oracle, self.best))
        self._offer(self.best)
        self.ending = Status.COMPLETED

    def certify(self, checker: Oracle) -> Certificate:
        if self.unfinished:  # the first gains fill it up
            costs = -self.first_gains
            costs[self.unfinished] = -np.inf
            self._offer(self.utility.tally(self.matroid.cheapest_base(costs).tolist()))
        return certify_items(checker, self.best, self.bound)

    def save_state(self) -> Saved:
        return super().save_state() | {"best": self.best.items}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.best = self.utility.tally(saved["best"])
        charge(self.oracle)


class PolishedGreedy(GreedyItems, SelfChecking[Point]):
    """Lazy greedy as its first step, and then one swap or one continuous step at a time."""

    mark = "unpolished"
    _saved = declare("continuous", "n_trials", "n_idle")

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x)
        # Swaps follow, so small batches and plain rounding will do.
        estimator = gradients.OneSample(batch_size=self.utility.usual_batch_size)
        self.continuous = GreedyState(oracle, x, estimator, Settings.horizon, combines=False)
        self.unpolished: list[Tally] = []  # the last is being worked on
        self.n_trials = self.n_idle = 0

    def step(self) -> None:
        if self.oracle.iteration == 0:
            self._polish([self._lazy_greedy()])
        elif self.unpolished:
            self._try_swap()
        else:
            self._follow_continuous()

    def _follow_continuous(self) -> None:
        oracle, route = self.oracle, self.continuous
        iteration, oracle.iteration = oracle.iteration, route.n_taken  # its schedule starts at 0
        try:
            route.step()
        finally:
            oracle.iteration = iteration
        if route.ending:
            noise = oracle.rng.random((Settings.spare_starts, len(self.first_gains)))
            bases = map(self.matroid.cheapest_base, -self.first_gains * noise)
            spares = [self.utility.tally(base.tolist()) for base in bases]
            self._polish(spares + route.tallies())

    def _polish(self, tallies: list[Tally]) -> None:
        self.unpolished, self.n_trials, self.n_idle = tallies, 0, 0
        self._offer(tallies[-1])
        self.has_news = True

    def _try_swap(self) -> None:
        """Replace the oldest item by the best one for its place, which may be itself."""
        old = self.unpolished.pop()
        if self.n_idle >= len(old.items) or self.n_trials >= Settings.most_swap_trials:
            self.n_idle = 0
            if not self.unpolished:
                self._end_stage()
            return
        tally = self.utility.tally(old.items[1:])
        gains = tally.gains()
        self.bound = min(self.bound, ceiling(self.oracle, tally, gains))
        better = np.flatnonzero(gains > gains[old.items[0]] + 1e-12 * abs(old.value))
        ranked = better[np.argsort(-gains[better], kind="stable")].tolist()
        allowed = (j for j in ranked if self.matroid.admits(tally.items, j))
        tally.add(next(allowed, old.items[0]))
        self.n_idle = self.n_idle + 1 if tally.items[-1] == old.items[0] else 0
        self.unpolished.append(tally)
        self.n_trials += 1
        self._offer(tally)

    def _end_stage(self) -> None:
        self.bound = min(self.bound, ceiling(self.oracle, self.best))
        if isinstance(self.utility, Ratings):
            self.bound = min(self.bound, self.utility.tight_bound(self.matroid, self.best))
        self.has_news, self.ending = True, self.continuous.ending
        charge(self.oracle)

    def save_state(self) -> Saved:
        return super().save_state() | {"unpolished": [tally.items for tally in self.unpolished]}

    def load_state(self, saved: Saved) -> None:
        self.unpolished = [self.utility.tally(items) for items in saved["unpolished"]]
        super().load_state(saved)

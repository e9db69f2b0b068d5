"""Two engines in turn, where only the progress of the run can tell which one suits a problem."""

import math
from collections.abc import Callable

from condgrad._core import Oracle
from condgrad._engines.base import Linearised
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array

# The gap must fall by this factor within each stretch of `patience` steps.
_FALL = 10


class Relay(Linearised):
    """Steps by a cheap engine for as long as it makes progress, and then by a thorough one.

    The patience is set so that a whole run at that pace costs about as much as one of the second
    engine. Whichever suits the problem, the other therefore wastes only a share of its time.
    """

    _saved = declare("milestone", "n_idle")

    def __init__(
        self,
        first: Linearised,
        second: Callable[[Oracle, Array], Linearised],
        mark: str,
        patience: float,
    ) -> None:
        self.oracle, self.first, self.running = first.oracle, first, first
        self.second, self.second_mark, self.patience = second, mark, patience
        self.milestone, self.n_idle = math.inf, 0
        self._follow()

    def _follow(self) -> None:
        running = self.running
        self.x, self.gradient, self.ending = running.x, running.gradient, running.ending
        self.vertex, self.vertex_error = running.vertex, running.vertex_error

    @property
    def title(self) -> str:
        names = dict.fromkeys(each.name for each in (self.first, self.running))
        return ", then ".join(names)

    def step(self) -> None:
        if self.running is self.first:
            gap = self.oracle.gap(self.x, self.gradient, self.vertex)
            self.n_idle += 1
            if gap <= self.milestone / _FALL:
                self.milestone, self.n_idle = gap, 0
            if self.n_idle > self.patience:
                self.running = self.second(self.oracle, self.x)
        self.running.step()
        self._follow()

    def resume(self, n_steps: int) -> None:
        self.running.x, self.milestone = self.x, math.inf
        self.running.resume(n_steps)
        self._follow()

    def wrote(self, saved: Saved) -> bool:
        return self.first.wrote(saved) or self.second_mark in saved

    def save_state(self) -> Saved:
        return super().save_state() | self.running.save_state()

    def load_state(self, saved: Saved) -> None:
        self.running = self.first if self.first.wrote(saved) else self.second(self.oracle, self.x)
        self.running.load_state(saved)
        super().load_state(saved)
        self._follow()

"""The search for a radius: fit on some of the data, judge on the rest, and remember every trial.

A subclass says how a radius is tried, and which radii come next.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from condgrad._core import Problem, Result, Status
from condgrad._run.solve import solve
from condgrad._support import clock, notices
from condgrad._support.errors import ConvergenceWarning
from condgrad._support.types import Array


@dataclass(frozen=True)
class Trial:
    """The fits at one radius, and the `losses` on each fold or entry that was held out."""

    fits: list[Result]
    losses: Array

    @property
    def loss(self) -> float:
        """The mean validation loss."""
        return float(self.losses.mean())


class RadiusSearch(ABC):
    """The trials so far. `status` is "completed", unless the time limit or Ctrl-C came first."""

    def __init__(self, **options: Any) -> None:
        """Take the options of every solve."""
        self.trials: dict[float, Trial] = {}
        self.status, self._options, self._end = Status.COMPLETED, options, math.inf

    @abstractmethod
    def _try(self, radius: float) -> Trial: ...

    @abstractmethod
    def _search(self) -> float:
        """Try radii, and return the one to take."""

    def best(self, time_limit: float = math.inf, known: float | None = None) -> float:
        """Return the best radius, or the best so far at the time limit; try only one if `known`."""
        self._end = clock.now() + time_limit
        try:
            if known is None:
                return self._search()
            self.at(known)
        except TimeoutError:
            self.status = Status.TIME_LIMIT
        return self.least()

    def least(self) -> float:
        """Return the least radius with the least validation loss, or 0 if none was tried."""
        return min(sorted(self.trials), key=lambda radius: self.trials[radius].loss, default=0.0)

    def tried(self, radius: float) -> Trial | None:
        """Return the trial of a radius, up to the rounding of a step there and back."""
        return next((t for at, t in self.trials.items() if math.isclose(at, radius)), None)

    def at(self, radius: float) -> Trial:
        """Return the trial of a radius, which is made unless the search has to end."""
        if (trial := self.tried(radius)) is None:
            if self.trials and clock.now() >= self._end:
                raise TimeoutError
            trial = self.trials[radius] = self._try(radius)
            if self.status != Status.COMPLETED:
                raise KeyboardInterrupt if self.status == Status.INTERRUPTED else TimeoutError
        return trial

    def _solve(self, problem: Problem, start: Array | None = None) -> Result:
        left = max(self._end - clock.now(), 0.0) if self.status == Status.COMPLETED else 0.0
        with notices.silenced(ConvergenceWarning):  # a rough fit still tells a radius's worth
            result = solve(problem, x0=start, time_limit=left, **self._options)
        if self.status == Status.COMPLETED and result.status in ("time_limit", "interrupted"):
            self.status = result.status
        return result

"""The record of a run: its checked points, the best of them, and the progress bar."""

import copy
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from condgrad._core import Certificate, Oracle
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._points import published
from condgrad._support import compiling
from condgrad._support.resumable import Resumable, Saved, declare
from condgrad._support.types import Point

_COLUMNS = [
    ("n_iter", int),
    ("fun", float),
    ("gap", float),
    ("infeasibility", float),
    ("epochs", float),
    ("lmo_calls", int),
    ("function_values", int),
    ("seconds", float),
]


class Log(Resumable):
    """The points that were checked."""

    _saved = declare(
        *("latest", "best", "tightest", "closest", "highest"),
        *("checked_at", "idle_checks", "least_gap"),
    )

    tightest: Certificate | None = None  # the feasible one with the least gap
    closest: Certificate | None = None  # the one that would meet the smallest tolerance
    highest: Certificate | None = None  # the one with the best bound

    def __init__(self, tol: float, sign: float) -> None:
        self.tol, self.sign = tol, sign  # the sign is -1 where users see a maximum
        self.rows: list[tuple[float, ...]] = []
        self.latest: Certificate
        self.best: Certificate | None = None
        self.checked_at = -1
        self.idle_checks = 0  # since the value or the gap last set a record
        self.least_gap = math.inf

    def add(self, certificate: Certificate, oracle: Oracle, seconds: float) -> None:
        """Record a check, with the work that the method has done so far."""
        best = self.best
        improves = best is None or self._merit(certificate) < self._merit(best)
        is_slight = best and lost_in_rounding(best.fun, certificate.fun - best.fun)
        # Noise alone sets a slight record now and then, for ever.
        by_gap = certificate.gap < 0.9 * self.least_gap
        self.idle_checks = 0 if (improves and not is_slight) or by_gap else self.idle_checks + 1
        self.least_gap = certificate.gap if by_gap else self.least_gap
        self.best = certificate if improves else best
        if self.tightest is None or self._merit(certificate)[::2] < self._merit(self.tightest)[::2]:
            self.tightest = certificate
        is_closer = self.closest is None or _least_tol(certificate) <= _least_tol(self.closest)
        if is_closer and oracle.problem.constraints:
            self.closest = certificate
        if _bound(certificate) > _bound(self.highest):
            self.highest = certificate
        self.latest, self.checked_at = certificate, oracle.iteration
        work = oracle.epochs, oracle.counts["lmo_calls"], oracle.counts["function_values"]
        found = self.sign * certificate.fun, certificate.gap, certificate.infeasibility
        self.rows.append((oracle.iteration, *found, *work, seconds))

    def forget(self) -> None:
        """Drop the records that the checks so far have set, and keep their history."""
        self.best = self.tightest = self.closest = self.highest = None
        self.idle_checks, self.least_gap = 0, math.inf

    def with_best_bound(self, found: Certificate) -> Certificate:
        """Return a point's certificate with the best bound of any check."""
        if self.highest is None or (bound := _bound(self.highest)) <= _bound(found):
            return found
        gap = max(found.fun - bound, 0.0)
        if found.infeasibility:  # the old gap covers the price of the violations, if it is finite
            gap = max(abs(found.fun - bound), found.gap)
        else:
            bound = found.fun - gap
        return replace(found, gap=gap, bound=bound, multipliers=self.highest.multipliers)

    def _merit(self, certificate: Certificate) -> tuple[float, ...]:
        return max(certificate.infeasibility, self.tol), certificate.fun, certificate.gap

    def most_advanced(self, default_start: Point | None) -> Certificate:
        """Return the best point under constraints, where a feasible one may be far from optimal."""
        rivals = [each for each in (self.latest, self.tightest, self.best, self.closest) if each]
        bound = max((each.bound for each in rivals if each.bound is not None), default=None)

        def distance(found: Certificate) -> float:
            gap = found.gap if bound is None else abs(found.fun - bound)
            return max(found.infeasibility, gap / (max(abs(found.fun), abs(bound or 0), gap) or 1))

        moved = [each for each in rivals if each.x is not default_start]
        return min(moved or rivals, key=distance)

    def history(self) -> np.recarray[Any, Any]:
        """Return the records."""
        return np.array(self.rows, _COLUMNS).view(np.recarray)

    def save_state(self) -> Saved:
        history = self.history()
        return super().save_state() | {"history": {at: history[at].copy() for at, _ in _COLUMNS}}

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.rows = list(zip(*(saved["history"][at].tolist() for at, _ in _COLUMNS), strict=True))


def _bound(found: Certificate | None) -> float:
    return -math.inf if found is None or found.bound is None else found.bound


def _least_tol(found: Certificate) -> float:
    size = abs(found.fun) or 1.0
    return max(found.infeasibility, min(found.gap, size) / size)


class Iterate:
    """What a callback receives. `fun` and `gap` cost a check, and only if they are read."""

    def __init__(
        self, x: Point, n_iter: int, check: Callable[[], Certificate], sign: float
    ) -> None:
        self.x = copy.deepcopy(published(x))
        self.n_iter, self._check, self._sign = n_iter, check, sign

    @cached_property
    def _certificate(self) -> Certificate:
        return self._check()

    @property
    def fun(self) -> float:
        """The objective at `x`, penalty included."""
        return self._sign * self._certificate.fun

    @property
    def gap(self) -> float:
        """The gap at `x`, as in `Result`."""
        return self._certificate.gap

    @property
    def infeasibility(self) -> float:
        """The relative violation of the constraints at `x`."""
        return self._certificate.infeasibility


class ProgressBar:
    """A bar on standard error that shows the latest value and gap."""

    def __init__(self, name: str, total: int | None) -> None:
        from tqdm.auto import tqdm  # slow to load

        self._open = ExitStack()
        self._open.enter_context(compiling.announced())
        self._bar = self._open.enter_context(tqdm(desc=name, total=total, leave=False, unit="step"))

    def show(self, n_iter: int, fun: float, gap: float) -> None:
        """Bring the bar up to date."""
        self._bar.set_postfix_str(f"fun={fun:.8g} gap={gap:.2e}", False)
        self._bar.update(n_iter - self._bar.n)

    def close(self) -> None:
        """Remove the bar."""
        self._open.close()

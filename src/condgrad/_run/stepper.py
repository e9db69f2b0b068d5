"""A method at work on a problem: its two oracles and its state."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from condgrad._core.certificate import Certificate
from condgrad._core.domain import finite_start
from condgrad._core.oracle import COUNTED, Oracle
from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._core.rounding import with_rounding
from condgrad._core.start import starting_point
from condgrad._linalg.line_search import values_rounded_to
from condgrad._persist.checkpoint import Checkpoint
from condgrad._run.budget import Budget
from condgrad._support import threads
from condgrad._support.errors import OracleError
from condgrad._support.resumable import Saved
from condgrad._support.types import Point
from condgrad.methods._base import Method, State
from condgrad.objectives._base import drawn_by, load_drawn
from condgrad.objectives._user import StreamEndedError


class Stepper:
    """Starts, advances and checks. It has no clock, and never decides to stop."""

    def __init__(
        self, problem: Problem, method: Method, budget: Budget, x0: Any, seed: int | None
    ) -> None:
        self.problem, self.method = problem, method
        self.sign = -1.0 if problem.objective.maximised else 1.0
        method_rng, check_rng = np.random.default_rng(seed).spawn(2)
        objective = problem.structure.objective_for_run(check_rng)
        # Checks have their own oracle, so they neither cost the method nor change its course.
        self.oracle = Oracle(problem, objective, method_rng)
        self.checker = Oracle(problem, objective, check_rng)
        self.oracle.max_iter, self.oracle.max_epochs = budget.max_iter, budget.max_epochs
        self.oracle.tol = self.checker.tol = budget.tol
        self.oracle.has_own_start = x0 is not None
        with self.naming_the_iteration():
            self.start = starting_point(self.checker, x0)
        self.state: State  # made by `begin` or `load`

    @property
    def has_begun(self) -> bool:
        """Whether there is a state yet. A time limit can end a run before there is."""
        return hasattr(self, "state")

    def begin(self) -> None:
        """Make the method's state at the start, or at another where the objective is finite."""
        oracle, checker, start = self.oracle, self.checker, self.start
        if self.problem.structure.may_be_infinite and isinstance(start, np.ndarray):
            if oracle.has_own_start:
                checker.value(start)  # outside the domain, a gradient would mean nothing
            else:
                self.start = finite_start(checker, start)
            oracle.memo, oracle.has_met_infinity = checker.memo, checker.has_met_infinity
        try:
            self.state = self.method.init(self.oracle, self.start)
        except StreamEndedError:
            raise ValueError(f"the stream ended before {self.method.name} could start") from None

    def advance(self, n_steps: int, pause_at: float = math.inf) -> None:
        """Take up to `n_steps` steps, and pause once the epochs reach `pause_at`."""
        self.state.pause_at = pause_at
        try:
            self.method.advance(self.state, n_steps)
        except StreamEndedError:
            self.state.ending = Status.COMPLETED

    def check(self, *, shares_work: bool = True) -> Certificate:
        """Check the current point, with what the state knows about it.

        With `shares_work`, what the check computes there is free for the method's next step.
        """
        memo = self.oracle.memo if shares_work else copy.copy(self.oracle.memo)
        self.checker.iteration, self.checker.memo = self.oracle.iteration, memo
        return self.state.certify(self.checker)

    def check_afresh(self, x: Point) -> Certificate:
        """Check a point without trusting a state that a step may have left half updated."""
        self.checker.memo = None
        return self.method.certify_point(self.checker, x)

    def probe(self) -> Oracle:
        """Return an oracle whose use leaves the run's course alone, and counts as checking."""
        probe = Oracle(self.problem, self.checker.objective, np.random.default_rng(0))
        probe.counts = self.checker.counts
        return probe

    @property
    def counts(self) -> dict[str, int]:
        """All oracle calls, those of the checks included."""
        return {key: self.oracle.counts[key] + self.checker.counts[key] for key in COUNTED}

    def with_rounding(self, found: Certificate) -> Certificate:
        """Widen a certificate by the rounding of an objective in less than double precision."""
        return with_rounding(found, self.problem.structure.epsilon, self.probe)

    @contextmanager
    def cores(self) -> Iterator[None]:
        """Set the searches' precision, and take charge of the threads unless a user's code runs."""
        structure = self.problem.structure
        in_charge = nullcontext() if structure.calls_user else threads.in_charge()
        with values_rounded_to(structure.epsilon), in_charge:
            yield

    @contextmanager
    def naming_the_iteration(self) -> Iterator[None]:
        """Add the iteration to the message of an `OracleError`."""
        try:
            yield
        except OracleError as error:
            if "iteration" not in str(error):
                error.args = (f"{error} at iteration {self.oracle.iteration}",)
            raise

    def save(self) -> Saved:
        """Return this part of a checkpoint's record."""
        return {
            "point": self.state.x,
            "algorithm": self.method.version,
            "oracle": self.oracle.save_state(),
            "checker": self.checker.save_state() | {"evaluated": None},
            "drawn": drawn_by(self.oracle.objective),
            "state": self.state.save_state(),
            "has_own_start": self.oracle.has_own_start,
        }

    def load(self, checkpoint: Checkpoint, saved: Saved, latest: Certificate) -> bool:
        """Take up a saved run, and tell whether its state fits today's algorithm.

        If it does not, the method starts anew from the stored point.
        """
        with checkpoint.reading():
            load_drawn(self.oracle.objective, saved["drawn"])
        if not self._reproduces(latest):
            raise checkpoint.foreign("problem")
        is_same = bool(saved["algorithm"] == self.method.version)
        self.oracle.has_own_start = not is_same
        if is_same:
            self.begin()
        with checkpoint.reading():
            if is_same:
                self.state.load_state(saved["state"])
            self.oracle.load_state(saved["oracle"])
            self.checker.load_state(saved["checker"])
        if not is_same:
            self.state = self.method.init(self.oracle, saved["point"])
        self.oracle.has_own_start = saved["has_own_start"]
        return is_same

    def _reproduces(self, latest: Certificate) -> bool:
        """Compare a stored value, since a user's functions differ only in what they return."""
        probe = self.probe()
        if latest.intercept is None:
            found, slack = self.method.certify_point(probe, latest.x).fun, 0.0
        else:  # which may not have been the best one
            found, slack = probe.value(latest.x) + probe.penalty(latest.x), latest.gap
        # A value of zero is all rounding, which another machine does not repeat.
        slack += 1e-12 * latest.gap if latest.gap < math.inf else 0.0
        return abs(found - latest.fun) <= 1e-9 * abs(found) + slack

"""A method at work on a problem: its two oracles and its state."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from condgrad._core import Certificate, Problem, Status
from condgrad._core.method import Method, State, has_own_code
from condgrad._core.oracle import COUNTED, Oracle, WaryOracle
from condgrad._core.rounding import with_rounding
from condgrad._core.start import finite_start, starting_point
from condgrad._linalg.line_search import values_rounded_to
from condgrad._run.budget import Budget
from condgrad._support import threads
from condgrad._support.errors import OracleError
from condgrad._support.own import copied
from condgrad._support.resumable import Saved
from condgrad._support.types import Point
from condgrad.methods._resolve import posed
from condgrad.objectives._base import drawn_by
from condgrad.objectives._user import StreamEndedError


class Stepper:
    """Starts, advances and checks. It has no clock, and never decides to stop."""

    def __init__(
        self, problem: Problem, method: Method, budget: Budget, x0: Any, seed: int | None
    ) -> None:
        self.method, self.budget = method, budget
        self._pose(problem, *np.random.default_rng(seed).spawn(2))
        self.oracle.has_own_start = x0 is not None
        with self.naming_the_iteration():
            self.start = starting_point(self.checker, x0)
        self.state: State  # made by `begin` or `load`

    def _pose(self, problem: Problem, *rngs: np.random.Generator) -> None:
        self.problem, self.sign = problem, -1.0 if problem.objective.maximised else 1.0
        objective, budget = problem.structure.objective_for_run(rngs[1]), self.budget
        # Checks have their own oracle, so they neither cost the method nor change its course.
        kind = WaryOracle if has_own_code(self.method) else Oracle
        self.oracle, self.checker = (kind(problem, objective, rng) for rng in rngs)
        self.oracle.max_iter, self.oracle.max_epochs = budget.max_iter, budget.max_epochs
        self.oracle.tol = self.checker.tol = budget.tol

    def renew(self) -> None:
        """Begin again from the current point, because a part's attribute has been assigned to."""
        before = self.oracle, self.checker
        self._pose(posed(self.problem, self.method)[0], *(each.rng for each in before))
        for new, old in zip((self.oracle, self.checker), before, strict=True):
            new.counts.update(old.counts)
            new.iteration, new.has_own_start = old.iteration, True
        self.start = self.state.x
        self.begin()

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
            self.state = self.method.init(oracle, self._lent(self.start))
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
        found = self.state.certify(self.checker)
        return found if (x := self._lent(found.x)) is found.x else replace(found, x=x)

    def _lent(self, x: Point) -> Point:
        """Return a point that a method's later steps cannot write to."""
        return copied(x) if isinstance(self.oracle, WaryOracle) else x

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

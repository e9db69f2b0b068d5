"""The one loop: it advances a method, checks its iterates, and decides when to stop."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from condgrad._core import Certificate, Oracle, Problem, Result, Status
from condgrad._core.method import Method, State, has_own_code
from condgrad._persist.checkpoint import Checkpoint
from condgrad._run.budget import Budget
from condgrad._run.conclusion import Answer, Conclusion
from condgrad._run.convergence import Convergence
from condgrad._run.monitor import Iterate, Log, ProgressBar
from condgrad._run.resumption import resume
from condgrad._run.signals import held_signals
from condgrad._run.stepper import Stepper
from condgrad._support import clock
from condgrad._support.errors import OracleError
from condgrad._support.types import Point

# The driver takes control back about this often, in seconds, to look at the clock.
_SLICE = 0.05
# Seconds past the time limit at which work is abandoned: a step, a check within the loop, and the
# last check. A check settles for a looser bound a little before that.
_STEP_GRACE, _CHECK_GRACE, _LAST_GRACE, _HASTE = 0.2, 0.4, 0.7, 0.25

_Value = TypeVar("_Value")


class Run:
    """One method at work on one problem."""

    def __init__(
        self, problem: Problem, method: Method, budget: Budget, x0: Any, seed: int | None
    ) -> None:
        self.began, self.end = time.perf_counter(), clock.now() + budget.time_limit
        self.problem, self.method, self.budget = problem, method, budget
        self.stepper = Stepper(problem, method, budget, x0, seed)
        self.log = Log(budget.tol, self.stepper.sign)
        self.method_seconds, self.check_seconds = 0.0, 0.0  # in all, and of the slowest check
        self.slice_steps = 1
        self.due = 0.0, 0.0  # the iteration and the epoch count of the next check
        self.checkpoint: Checkpoint | None = None
        is_ours = not (has_own_code(method) and problem.structure.calls_user)
        is_long = budget.time_limit < math.inf and problem.structure.has_long_operations
        self.is_detached = is_long and is_ours

    @property
    def oracle(self) -> Oracle:
        """The method's oracle."""
        return self.stepper.oracle

    @property
    def state(self) -> State:
        """The method's state, once it has begun."""
        return self.stepper.state

    def attach(self, checkpoint: Checkpoint) -> None:
        """Save to a checkpoint from now on, and take up the run that it holds, if any."""
        self.checkpoint = checkpoint
        if (saved := checkpoint.load()) is None:
            return
        with checkpoint.reading():
            self.log.load_state(saved["log"])
            due, self.method_seconds = saved["due"], saved["method_seconds"]
        with self.stepper.cores():
            self.due = due if resume(self.stepper, self.log, checkpoint, saved) else self.due

    def _save(self, *, now: bool) -> None:
        if self.checkpoint and (now or time.perf_counter() >= self.checkpoint.due):
            loop = {"due": self.due, "method_seconds": self.method_seconds}
            self.checkpoint.save(self.stepper.save() | loop | {"log": self.log.save_state()})

    def finish(self, callback: Callable[[Iterate], object] | None, progress: bool) -> Result:
        """Run until there is a reason to stop."""
        budget = self.budget
        total = None if budget.is_default or budget.max_iter == math.inf else int(budget.max_iter)
        bar = ProgressBar(self.method.name, total) if progress else None
        stepper, self.convergence = self.stepper, Convergence(self.stepper, self.log)
        actions = self._check, self._check_afresh, self._record
        conclusion = Conclusion(stepper, self.log, self.convergence, *actions, self.began)
        self.conclusion = conclusion
        held = held_signals(self.checkpoint is not None)
        try:
            with stepper.cores(), stepper.naming_the_iteration(), held as signals:
                status, is_whole = self._run(callback, bar, signals)
                deadline, has_straggler = self._last_deadline(status), self.deadline.has_straggler
                answer = conclusion.choose(
                    status, deadline, is_whole=is_whole, has_straggler=has_straggler
                )
                return conclusion.result(answer)
        except OracleError as error:
            if self.log.best:
                best = self.log.with_best_bound(self.log.best)
                error.result = conclusion.result(Answer(Status.INTERRUPTED, best))
            raise
        finally:
            if bar:
                bar.close()

    def _last_deadline(self, status: Status) -> clock.Deadline:
        """Return the deadline of the checks that follow the loop."""
        end = clock.now() if status == Status.INTERRUPTED else self.end
        end = math.inf if self.budget.is_comparison else end
        return clock.Deadline(end, grace=_LAST_GRACE, haste=_LAST_GRACE - _HASTE)

    def _run(
        self,
        callback: Callable[[Iterate], object] | None,
        bar: ProgressBar | None,
        signals: list[int],
    ) -> tuple[Status, bool]:
        """Return why the loop ended, and whether it left the state whole."""
        end = math.inf if self.budget.is_comparison else self.end
        self.deadline = clock.Deadline(end, grace=_STEP_GRACE, signals=signals)
        try:
            with clock.under(self.deadline):
                return self._loop(callback, bar, signals), True
        except clock.OutOfTime:
            return Status.INTERRUPTED if signals else Status.TIME_LIMIT, False
        except KeyboardInterrupt:
            return Status.INTERRUPTED, False

    def _loop(
        self,
        callback: Callable[[Iterate], object] | None,
        bar: ProgressBar | None,
        signals: list[int],
    ) -> Status:
        if not self.stepper.has_begun:
            self._timed(self.stepper.begin)
        while True:
            oracle, log = self.oracle, self.log
            is_due = oracle.iteration >= self.due[0] or oracle.epochs >= self.due[1]
            if is_due or self.state.has_news:
                self._scheduled_check()
            ending = self._verdict() or self._exhausted()
            ending = ending or (Status.INTERRUPTED if signals else None)
            if callback and self._asks_to_stop(callback):
                ending = ending or Status.STOPPED
            if callback and self.stepper.problem.structure.is_outdated:
                ending = self._follow_change(ending)
            self._save(now=ending is not None)  # before a last check that an unbroken run lacks
            if ending:
                return ending
            if bar:
                bar.show(oracle.iteration, log.sign * log.latest.fun, log.latest.gap)
            room = min(self.due[0], self.budget.max_iter) - oracle.iteration
            self._advance(1 if callback else int(min(room, self.slice_steps)))

    def _follow_change(self, ending: Status | None) -> Status | None:
        """Go on with the problem that a callback has changed, of which nothing is known yet."""
        self._timed(self.stepper.renew)
        self.log.forget()
        self.conclusion.met = None
        self._scheduled_check()
        return ending if ending == Status.STOPPED else self._verdict() or self._exhausted()

    def _scheduled_check(self) -> None:
        began, self.state.has_news = clock.now(), False
        end = math.inf if self.budget.is_comparison else self.end
        deadline = clock.Deadline(
            end, grace=_CHECK_GRACE, haste=_CHECK_GRACE - _HASTE, signals=self.deadline.signals
        )
        try:
            with clock.under(deadline):
                self._record(self._check())
        finally:
            self.deadline.has_straggler = deadline.has_straggler
        self.due = self._next_check()
        if deadline.was_hasty:  # an unbroken run would not have this check, so it is not saved
            raise clock.OutOfTime
        # Steps must end early enough for the last check to fit.
        self.check_seconds = max(self.check_seconds, clock.now() - began)
        if not self.budget.is_comparison:
            self.deadline.end = self.end - max(self.check_seconds - _HASTE, 0.0)

    def _next_check(self) -> tuple[float, float]:
        iteration, epochs = self.method.next_check(self.state)
        oracle, budget = self.oracle, self.budget
        if budget.is_comparison:
            stride = min(oracle.iteration / 4, budget.max_iter / 100)
            iteration = min(iteration, oracle.iteration + max(math.floor(stride), 1))
            epochs = min(epochs, oracle.epochs + budget.max_epochs / 100)
        return iteration, epochs

    def _advance(self, n_steps: int) -> None:
        seconds, iteration = self.method_seconds, self.oracle.iteration
        if self.budget.is_comparison:
            self.deadline.end = clock.now() + self.budget.time_limit - seconds
        try:
            self._timed(self.stepper.advance, n_steps, min(self.due[1], self.budget.max_epochs))
        finally:
            if self.budget.is_comparison and not self.deadline.has_straggler:
                self.deadline.end = math.inf
        pace = (self.method_seconds - seconds) / max(self.oracle.iteration - iteration, 1)
        self.slice_steps = int(min(max(_SLICE / max(pace, 1e-9), 1), 16 * self.slice_steps, 2**20))

    def _timed(self, call: Callable[..., None], *arguments: object) -> None:
        began = clock.now()
        try:
            self._call(call, *arguments)
        finally:
            self.method_seconds += clock.now() - began

    def _call(self, call: Callable[..., _Value], *arguments: object) -> _Value:
        return clock.detached(partial(call, *arguments)) if self.is_detached else call(*arguments)

    def _check(self) -> Certificate:
        return self._call(self.stepper.check)

    def _check_afresh(self, x: Point) -> Certificate:
        return self._call(self.stepper.check_afresh, x)

    def _record(self, certificate: Certificate) -> None:
        self.log.add(certificate, self.oracle, self.method_seconds)

    def _asks_to_stop(self, callback: Callable[[Iterate], object]) -> bool:
        n_iter = self.oracle.iteration

        def check() -> Certificate:
            if n_iter == self.log.checked_at:
                return self.log.latest
            return self._check() if n_iter == self.oracle.iteration else self._check_afresh(x)

        x = self.state.x
        try:
            answer = callback(Iterate(x, n_iter, check, self.log.sign))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _exhausted(self) -> Status | None:
        """Return the reason to stop that needs no check, if there is one."""
        budget, ending = self.budget, self.state.ending
        if ending and (ending != Status.STALLED or self._may_stall):
            return Status(ending)
        if self.oracle.iteration >= budget.max_iter:
            return Status.MAX_ITER
        if self.oracle.epochs >= budget.max_epochs:
            return Status.MAX_EPOCHS
        if budget.is_comparison:
            is_late = self.method_seconds >= budget.time_limit
        else:
            is_late = clock.now() >= self.end or clock.is_up()
        return Status.TIME_LIMIT if is_late and not self.deadline.signals else None

    @property
    def _may_stall(self) -> bool:
        return self.budget.tol > 0 or self.budget.is_default

    def _verdict(self) -> Status | None:
        """Return the reason to stop that the latest check gives, if there is one."""
        if self.log.latest.refutes:
            return Status.INFEASIBLE
        if self.log.latest.ray is not None:
            return Status.UNBOUNDED
        if met := self.convergence.verdict():
            self.conclusion.met = met
            return Status.CONVERGED
        is_idle = self.log.idle_checks > self.method.max_idle_checks
        if self._may_stall and (is_idle or self.convergence.is_drowned()):
            return Status.STALLED
        return None

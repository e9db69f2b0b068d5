"""The end of a run: its last checks, the choice of the answer, and the `Result`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from condgrad._core import Result, Status
from condgrad._core.audit import contradiction
from condgrad._core.certificate import Certificate, signed
from condgrad._core.problem import caveat
from condgrad._family import names_of
from condgrad._points import EPSILON, published
from condgrad._run.budget import Criterion
from condgrad._run.convergence import Convergence
from condgrad._run.monitor import Log
from condgrad._run.stepper import Stepper
from condgrad._support import clock, notices
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Point
from condgrad.protocols import Projectable, offers
from condgrad.sets._base import ROUNDING, furthest_inside, quick_violation

_FLAT = (
    "the objective is flat around this point, so its small gap shows no minimum: "
    "start nearer to one with x0, or widen the loss"
)


class Answer(NamedTuple):
    """The point that a run returns, why the run ended, and anything to add to its message."""

    status: Status
    found: Certificate
    note: str | None = None


@dataclass(eq=False)
class Conclusion:
    """What is left to do once the loop has ended.

    Attributes
    ----------
    check, check_afresh : callable
        The stepper's checks, run so that a time limit can abandon them.
    record : callable
        Adds a check to the log.
    began : float
        When the run began, by `time.perf_counter`.
    met : tuple or None
        A point that has converged, and the test that it met.
    """

    stepper: Stepper
    log: Log
    convergence: Convergence
    check: Callable[[], Certificate]
    check_afresh: Callable[[Point], Certificate]
    record: Callable[[Certificate], None]
    began: float
    met: tuple[Certificate, Criterion] | None = None

    def choose(
        self, status: Status, deadline: clock.Deadline, *, is_whole: bool, has_straggler: bool
    ) -> Answer:
        """Check what is left unchecked, within the time that is left, and choose the answer.

        The state `is_whole` unless a step was abandoned halfway. A straggler is an abandoned task
        that still runs on its own thread.
        """
        log, stepper = self.log, self.stepper
        try:
            with clock.under(deadline):
                if has_straggler:  # which may still be writing to the state
                    raise clock.OutOfTime
                if log.checked_at != stepper.oracle.iteration or not is_whole:
                    self.record(self._last_check(is_whole))
                status = self._final_status(status)
                is_drawn = status not in (Status.CONVERGED, Status.INTERRUPTED, Status.TIME_LIMIT)
                if is_drawn and stepper.has_begun and stepper.state.answer is not None:
                    self.record(self.check_afresh(stepper.state.answer))
                    return self._audited(self._inside(status, log.latest))
        except (clock.OutOfTime, KeyboardInterrupt):
            if not log.rows:
                self.record(self._unchecked(stepper.start))
        return self._audited(self._inside(status, self._preferred(status)))

    def _audited(self, answer: Answer) -> Answer:
        """Withdraw a certificate that a part's own methods contradict."""
        status, found, _ = answer
        is_own = self.stepper.problem.structure.has_code
        if not (amiss := is_own and contradiction(self.stepper.probe(), found)):
            return answer
        found = replace(found, fun=amiss[0], gap=math.inf, bound=None)
        return Answer(Status.STALLED if status == Status.CONVERGED else status, found, amiss[1])

    def _last_check(self, is_whole: bool) -> Certificate:
        if not self.log.rows:
            return self.check_afresh(self.stepper.start)
        if is_whole or self.stepper.state.is_always_checkable:
            return self.check()
        return self.check_afresh(self.stepper.state.x)

    def _unchecked(self, x: Point) -> Certificate:
        """Return the little that is known of a point when there was no time to check it."""
        problem, probe = self.stepper.problem, self.stepper.probe()
        fun = probe.value(x) + probe.penalty(x)
        infeasibility = math.inf if problem.constraints else 0.0
        estimated = problem.structure.is_estimated
        return Certificate(x, fun, math.inf, None, infeasibility, estimated=estimated)

    def _final_status(self, status: Status) -> Status:
        if self.log.latest.refutes:
            return Status.INFEASIBLE
        if self.log.latest.ray is not None:
            return Status.UNBOUNDED
        if status != Status.INTERRUPTED:
            has_idled = status != Status.TIME_LIMIT and self.log.idle_checks > 10
            is_stuck = status == Status.STALLED or has_idled
            self.met = self.met or self.convergence.settle(is_stuck=is_stuck)
        return Status.CONVERGED if self.met else status

    def _preferred(self, status: Status) -> Certificate:
        """Return the checked point that suits the way in which the run ended."""
        log, stepper, problem = self.log, self.stepper, self.stepper.problem
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return log.latest
        if self.met:
            return self.met[0]
        is_late = status == Status.TIME_LIMIT and not self.stepper.budget.is_comparison
        is_stuck = status == Status.STALLED and stepper.method.is_accurate
        is_cut = is_late or is_stuck or status == Status.INTERRUPTED
        if not (is_cut or stepper.method.returns_best(problem)):
            return log.latest
        best = log.best or log.latest
        if problem.constraints:
            best = log.most_advanced(None if stepper.oracle.has_own_start else stepper.start)
        return log.with_best_bound(best) if is_cut else best

    def _inside(self, status: Status, found: Certificate) -> Answer:
        """Return the answer for a point or, if it is outside the set, for one near it inside."""
        domain, start = self.stepper.problem.structure.domain, self.stepper.start
        x = published(found.x)
        violation = 0.0 if x is start else quick_violation(domain, x)
        if violation <= ROUNDING:
            return Answer(status, found)
        moved = start
        if isinstance(x, np.ndarray) and offers(domain, Projectable):
            moved = domain.project(x)
        elif isinstance(x, np.ndarray):
            moved = furthest_inside(domain, cast(Array, start), x)
        try:
            found = self.check_afresh(moved)
        except OracleError:  # by the same fault that led outside
            found = self._unchecked(moved)
        self.record(found)
        self.log.best = self.log.tightest = found  # the earlier ones may lie outside too
        self.met = self.convergence.settle(is_stuck=False) if self.met else None
        if self.met:
            return Answer(status, found)
        status = Status.STALLED if status in (Status.CONVERGED, Status.COMPLETED) else status
        note = f"its last point lay outside the set by {violation:.2g}, and was moved back inside"
        return Answer(status, found, note)

    def result(self, answer: Answer) -> Result:
        """Return the result for an answer, and warn of any caveat that the problem has about it."""
        status, found, note = answer
        log, stepper, problem = self.log, self.stepper, self.stepper.problem
        found = stepper.with_rounding(found)
        if status == Status.STALLED and problem.structure.epsilon > EPSILON:
            note = note or "the objective's rounding limits the gap: compute it in float64"
        if found is not log.latest:
            self.record(found)
        x = published(found.x)
        if warning := caveat(problem, x, status == Status.INFEASIBLE):
            notices.warn(warning, stacklevel=4)  # past `Run.finish` and `solve`, to their caller
        if self.met and status == Status.CONVERGED:
            message = self.stepper.budget.success(
                self.met[1], found, lambda: self.convergence.floor
            )
        else:
            message = self.stepper.budget.message(status, found, problem.structure)
        if status != Status.CONVERGED and (flat := self.convergence.plateau):
            note = note or (_FLAT if flat.fun == found.fun else None)
        state = stepper.state if stepper.has_begun else None
        method, engine = names_of(stepper.method, state)
        return Result(
            x=x,
            intercept=found.intercept,
            fun=log.sign * found.fun + 0.0,
            gap=found.gap,
            bound=None if found.bound is None else log.sign * found.bound + 0.0,
            infeasibility=found.infeasibility,
            estimated=found.estimated,
            status=status,
            message="; ".join(filter(None, [message, note, warning])),
            method=method,
            engine=engine,
            n_iter=stepper.oracle.iteration,
            seconds=time.perf_counter() - self.began,
            counts=stepper.counts,
            history=log.history(),
            info=state.info() if state else {},
            multipliers=signed(found.multipliers, log.sign),
            ray=None if found.ray is None else published(found.ray),
        )

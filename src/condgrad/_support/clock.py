"""The deadline of the run in progress, as the loops deep inside a step see it.

A loop that can last long calls `poll`, which abandons the work once the deadline has passed.
Abandoned work never changes a run's iterates, so the clock cannot make a run irreproducible.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, TypeVar

from numba.core import event

_Result = TypeVar("_Result")

# In seconds. After Ctrl-C, Numba may never report that it has ended, and the clock must go on.
_LONGEST_PAUSE = 120.0


class OutOfTime(BaseException):
    """The deadline has passed. As with Ctrl-C, ``except Exception`` must not swallow it."""


class _Compiling(event.Listener):  # type: ignore[misc]
    """Adds up the time in which Numba compiles or loads kernels."""

    depth = 0
    # The seconds so far, and since when it has been at work; one value, as other threads read it.
    account = 0.0, math.inf

    def on_start(self, _: object) -> None:
        self.depth += 1
        if self.depth == 1:
            self.account = self.account[0], time.perf_counter()

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.account = self.seconds_until(time.perf_counter()), math.inf

    def seconds_until(self, moment: float) -> float:
        seconds, since = self.account
        return seconds + min(max(moment - since, 0.0), _LONGEST_PAUSE)


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def now() -> float:
    """Return seconds on a clock that stands still while Numba compiles, on any thread.

    Compiling cannot be cut short, and must not cost a first run its certificate.
    """
    moment = time.perf_counter()
    return moment - _compiling.seconds_until(moment)


class Deadline:
    """When work should end, by `now`, and how long it may overrun.

    Past the end, steps stop at the next boundary. `haste` seconds later, a check settles for a
    looser bound. `grace` seconds later, work is abandoned. An entry in `signals` is the end.
    """

    def __init__(
        self, end: float, *, grace: float, haste: float = math.inf, signals: Sized = ()
    ) -> None:
        self.end, self.grace, self.haste, self.signals = end, grace, haste, signals
        self.was_hasty = False
        self.has_straggler = False  # whether `detached` has left a task running

    def overrun(self) -> float:
        """Return the seconds since the end, which are negative before it."""
        moment = now()
        if self.signals and self.end > moment:
            self.end = moment
        return moment - self.end


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def under(deadline: Deadline) -> Iterator[Deadline]:
    """Put the enclosed work under a deadline."""
    token = _current.set(deadline)
    try:
        yield deadline
    finally:
        _current.reset(token)


def is_up() -> bool:
    """Tell whether no further step should begin."""
    deadline = _current.get()
    return (
        deadline is not None
        and bool(deadline.end < math.inf or deadline.signals)
        and deadline.overrun() > 0
    )


def poll() -> None:
    """Raise `OutOfTime` if the work in hand must be abandoned."""
    deadline = _current.get()
    if deadline is None or not (deadline.end < math.inf or deadline.signals):
        return  # without reading the clock, which would show in the cost of a quick step
    if deadline.overrun() > deadline.grace:
        raise OutOfTime


def wants_haste() -> bool:
    """Tell whether a check should settle for the valid bound that it has."""
    if (deadline := _current.get()) is None:
        return False
    deadline.was_hasty |= deadline.overrun() > deadline.haste
    return deadline.was_hasty


class _Errands:
    """The calls that a detached task hands back to the thread that waits for it."""

    def __init__(self) -> None:
        self.asked: Future[tuple[Callable[[], Any], Future[Any]]] = Future()

    def run(self) -> None:
        """Run the call that has been asked for."""
        (call, reply), self.asked = self.asked.result(), Future()
        _settle(reply, call)


_errands: ContextVar[_Errands | None] = ContextVar("errands", default=None)
errands_here = _errands.get  # which is None except within a detached task


def _settle(outcome: Future[_Result], task: Callable[[], _Result]) -> None:
    try:
        outcome.set_result(task())
    except BaseException as error:
        outcome.set_exception(error)


def detached(task: Callable[[], _Result]) -> _Result:
    """Run a task on a thread of its own, so that waiting for it can be given up at any moment.

    This is for work whose single array operations last too long. A task that is given up runs on
    until its next `poll`, so nothing that it writes to may be used afterwards.
    """
    outcome: Future[_Result] = Future()
    context, errands = copy_context(), _Errands()
    context.run(_errands.set, errands)
    threading.Thread(target=context.run, args=(_settle, outcome, task), name="condgrad").start()
    try:
        while outcome not in wait([outcome, errands.asked], 0.02, FIRST_COMPLETED).done:  # type: ignore[arg-type]
            poll()
            if errands.asked.done():
                errands.run()
    except BaseException:
        if deadline := _current.get():
            deadline.end = -math.inf
            deadline.has_straggler = not wait([outcome], 0.05).done
        raise
    return outcome.result()


def attached(call: Callable[..., _Result], *arguments: Any) -> _Result:
    """Make a call on the caller's own thread, even from a detached task.

    A user's code may depend on its thread, and must never run on after the solve has returned.
    """
    if (errands := errands_here()) is None:
        return call(*arguments)
    reply: Future[_Result] = Future()
    errands.asked.set_result((partial(call, *arguments), reply))
    while not wait([reply], 0.02).done:
        poll()
    return reply.result()

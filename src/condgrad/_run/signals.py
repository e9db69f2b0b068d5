"""Holding Ctrl-C and SIGTERM until a run can act on them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def held_signals(until_saved: bool) -> Iterator[list[int]]:
    """Collect the signals that must wait in a list, which the run's deadline watches.

    A run that is to be saved holds both. A second Ctrl-C then acts at once, and a SIGTERM is passed
    on at the end. Any other run holds only a Ctrl-C that arrives as a compiled kernel returns,
    where Numba would turn the exception into a `SystemError`.
    """
    received: list[int] = []
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (until_saved or is_usual) or threading.current_thread() is not threading.main_thread():
        yield received
        return

    def hold(number: int, frame: FrameType | None) -> None:
        is_in_numba = frame is not None and frame.f_code.co_name == "_numba_unpickle"
        is_urgent = number == signal.SIGINT and (number in received or not until_saved)
        if is_urgent and not is_in_numba:
            raise KeyboardInterrupt
        received.append(number)

    numbers = [signal.SIGINT, signal.SIGTERM] if until_saved else [signal.SIGINT]
    earlier = {number: signal.signal(number, hold) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)

"""Warnings that a caller can take over without touching Python's warning filters.

Those filters belong to the whole process, so changing them around a call loses the warnings of
other threads. A listener here belongs to one thread or task.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


def warn(message: str, category: type[Warning] = UserWarning, stacklevel: int = 1) -> None:
    """As `warnings.warn`, unless the category is `silenced` or somebody is `listening`."""
    if issubclass(category, _silenced.get()):
        return
    if listener := _listener.get():
        listener(message)
    else:
        warnings.warn(message, category, stacklevel=stacklevel + 1)


def remark(message: str) -> None:
    """Tell a listener of documented behaviour, which is no cause for a warning in a program."""
    if listener := _listener.get():
        listener(message)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass this thread's messages to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def silenced(category: type[Warning]) -> Iterator[None]:
    """Drop this thread's warnings of one category."""
    token = _silenced.set((*_silenced.get(), category))
    try:
        yield
    finally:
        _silenced.reset(token)

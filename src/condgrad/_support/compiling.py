"""The one line that explains why a first run waits.

It goes to standard error if that is a terminal, or if somebody has asked for it. Kernels are
compiled on any thread and for the whole process, so this state is the process's too.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_requests: list[None] = []
_was_announced = False


@contextmanager
def announced() -> Iterator[None]:
    """Announce compiling within the block, even if standard error is no terminal."""
    _requests.append(None)
    try:
        yield
    finally:
        _requests.pop()


def announce(*, is_cached: bool) -> None:
    """Say that compiling has begun, unless that has been said or nobody is there to read it."""
    global _was_announced
    with suppress(AttributeError, OSError, ValueError):  # standard error is missing or closed
        if _was_announced or not (_requests or sys.stderr.isatty()):
            return
        _was_announced = True
        outlook = "later runs reuse it" if is_cached else "set NUMBA_CACHE_DIR to keep it"
        line = f"condgrad: compiling code for this kind of problem (some seconds; {outlook})"
        if tqdm := sys.modules.get("tqdm"):  # which moves a progress bar out of the way
            tqdm.tqdm.write(line, sys.stderr)
        else:
            sys.stderr.write(f"{line}\n")
        sys.stderr.flush()

"""Passes over large data on several cores, with results that do not depend on how many.

Work is cut into blocks by its size alone, and the blocks' sums are added in order. While a run is
in charge, BLAS has one thread, and the threads that it was allowed work on the blocks instead.
So ``OMP_NUM_THREADS`` and `threadpoolctl` set the count, and the two never compete.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that the controller sees it
from threadpoolctl import ThreadpoolController

from condgrad._support import clock
from condgrad._support.types import Array

_Result = TypeVar("_Result")

# Waking a thread takes as long as some 50,000 operations.
_LEAST_WORK, _MOST_BLOCKS = 500_000, 16


class _Shared:
    lock = threading.Lock()
    n_runs, n_threads = 0, 1
    limiter: Any = None


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    """Return a pool; a forked process needs its own."""
    return ThreadPoolExecutor(n_threads, "condgrad")


@contextmanager
def in_charge() -> Iterator[None]:
    """Take over BLAS's threads, for as long as any run in this process is inside."""
    with _Shared.lock:
        if _Shared.n_runs == 0:
            # Some packages, such as SCS, bring a BLAS built without threads. That is no limit.
            counts = [
                library["num_threads"]
                for library in _blas().info()
                if library.get("threading_layer") not in ("disabled", "sequential")
            ]
            _Shared.n_threads, _Shared.limiter = min(counts, default=1), _blas().limit(limits=1)
        _Shared.n_runs += 1
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.n_runs -= 1
            if _Shared.n_runs == 0:
                _Shared.limiter.restore_original_limits()
                _Shared.n_threads = 1


def blocks(starts: Array, width: float = 1, overhead: float = 0) -> list[slice]:
    """Cut rows, whose entries begin at `starts`, into 1, 2, 4, ... runs of equal work.

    An entry takes `width` operations, and each run another `overhead` for its own sums.
    """
    n_entries = int(starts[-1])
    worthwhile = n_entries * width / max(_LEAST_WORK, 16 * overhead)
    if worthwhile < 2:
        return [slice(0, len(starts) - 1)]
    count = min(1 << int(worthwhile).bit_length() - 1, _MOST_BLOCKS)
    cuts = np.searchsorted(starts, (np.arange(1, count) * n_entries // count).astype(starts.dtype))
    return [slice(a, b) for a, b in pairwise([0, *cuts.tolist(), len(starts) - 1]) if a < b]


def mapped(task: Callable[[slice], _Result], spans: Sequence[slice]) -> Iterator[_Result]:
    """Yield a task's result on each block, in order."""
    if len(spans) == 1:
        return map(task, spans)
    spread = map if _Shared.n_threads == 1 else _pool(_Shared.n_threads, os.getpid()).map
    return _polled(spread(task, spans))


def _polled(results: Iterator[_Result]) -> Iterator[_Result]:
    for result in results:
        clock.poll()
        yield result


def summed(task: Callable[[slice], Array], spans: Sequence[slice]) -> Array:
    """Return the sum of the new arrays that a task makes."""
    parts = mapped(task, spans)
    total = next(parts)
    for part in parts:
        total += part
    return total


def stacked(task: Callable[[slice], Array], spans: Sequence[slice]) -> Array:
    """Return a task's arrays one after the other."""
    return task(spans[0]) if len(spans) == 1 else np.concatenate(list(mapped(task, spans)))


def product(matrix: Array, factor: Array) -> Array:
    """Return ``matrix @ factor``."""
    work = matrix.shape[1] * factor.shape[1] / 30  # BLAS does many operations at a time
    if work * len(matrix) < 2 * _LEAST_WORK:
        return matrix @ factor
    spans = blocks(np.arange(len(matrix) + 1), work, overhead=factor.size)
    return stacked(lambda span: matrix[span] @ factor, spans)

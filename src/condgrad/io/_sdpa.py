"""The sparse SDPA format."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad import constraints, objectives
from condgrad._core import Problem
from condgrad._linalg.implied_trace import implied_trace
from condgrad._points import LowRank
from condgrad._support import checks
from condgrad._support.types import Array, SparseMatrix
from condgrad.io._text import Path, fault, quoted, read_text, to_number
from condgrad.sets import Spectrahedron
from condgrad.sets._spectral import SemidefiniteCone

MOST_SIDE = 5_000_000

_PUNCTUATION = str.maketrans(",(){}=;", " " * 7)
_ENTRY = np.dtype([*((name, np.int64) for name in ("matrix", "block", "i", "j")), ("value", float)])


class _GuessedTrace(Problem):
    """A program whose trace bound is the user's guess, not a consequence of its constraints."""

    def _caveat(self, x: Array | LowRank, is_infeasible: bool = False) -> str | None:
        domain = cast(Spectrahedron, self.domain)
        if is_infeasible:
            return (
                f"that holds only within the trace bound {domain.trace:g}, which may be the cause; "
                "try a larger one"
            )
        trace = np.vdot(x.left, x.right) if isinstance(x, LowRank) else np.trace(x)
        if trace < 0.99 * domain.trace:
            return None
        return (
            f"the trace bound {domain.trace:g} is active, so the result may hold only under it; "
            "try a larger one"
        )


def read_sdpa(path: Path, *, trace_bound: float | None = None) -> Problem:
    """Read a sparse SDPA file: maximise ``<F0, X>`` subject to ``<Fi, X> = c[i]``, X semidefinite.

    The blocks lie along the diagonal of one variable, whose other entries mean nothing. The
    result's ``multipliers[0]`` is the y of the dual program: minimise ``c @ y`` with
    ``sum(y[i] * Fi) - F0`` semidefinite.

    Parameters
    ----------
    path : str or path-like
    trace_bound : float, optional
        Solve among the X whose trace is at most this. The result's `bound` then holds only among
        those, and the result warns if the answer reaches it. "auto" needs no such bound. The
        methods that call an LMO do, unless the constraints imply one.

    Returns
    -------
    Problem

    Raises
    ------
    ValueError
        For a malformed file, with the line and the cause.
    """
    return read_with_blocks(path, trace_bound)[0]


def read_with_blocks(path: Path, trace_bound: float | None) -> tuple[Problem, Array]:
    """Return the problem in a file and the sizes of its blocks, negative for a diagonal one."""
    text = read_text(path).split("\n")
    lines = _content(text)
    (count,) = _header(path, lines, 1, "the number of constraints")
    (n_blocks,) = _header(path, lines, 1, "the number of blocks")
    if not (count >= 1 and n_blocks >= 1 and count % 1 == n_blocks % 1 == 0):
        raise fault(path, "the numbers of constraints and of blocks must be whole and positive")
    sizes = _header(path, lines, n_blocks, "the block sizes")
    if (sizes % 1).any() or not sizes.all() or np.abs(sizes).sum() > MOST_SIDE:
        raise fault(path, f"the block sizes must be whole, not 0, and sum to at most {MOST_SIDE:,}")
    demands = _header(path, lines, count, "the right-hand sides")
    first_line, _ = next(lines, (len(text) + 1, None))
    sizes = sizes.astype(np.int64)
    matrices = _matrices(path, text[first_line - 1 :], first_line, len(demands), sizes)
    return _problem(matrices, demands, int(abs(sizes).sum()), trace_bound), sizes


def _problem(matrices: Any, demands: Array, side: int, trace_bound: float | None) -> Problem:
    rows, cost = matrices[1:], sparse.csr_array(matrices[[0]].reshape((side, side)))

    implied = _implied_domain(rows, demands, side)
    given = checks.optional(checks.positive, "trace_bound", trace_bound)
    equations = constraints.Linear(rows, equals=demands)
    objective = objectives.Linear(cost, maximise=True)
    if implied is not None and (given is None or implied.trace <= given):
        return Problem(objective, implied, constraints=equations)
    if given is None:
        return Problem(objective, SemidefiniteCone(), constraints=equations)
    return _GuessedTrace(objective, Spectrahedron(given, at_most=True), constraints=equations)


def _content(lines: list[str], first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the fields of each line that is not blank or a comment."""
    for number, line in enumerate(lines, first_line):
        if fields := re.split('["*#%]', line, maxsplit=1)[0].translate(_PUNCTUATION).split():
            yield number, fields


def _header(path: Path, lines: Iterator[tuple[int, list[str]]], count: float, what: str) -> Array:
    """Read `count` numbers, which may span lines and be followed by a remark."""
    values: list[float] = []
    for number, fields in lines:
        for field in fields[: int(min(count - len(values), len(fields)))]:
            if (value := to_number(field)) is None:
                raise fault(path, f"expected {what}, found {quoted(field)}", number)
            values.append(value)
        if len(values) >= count:
            return np.array(values)
    raise fault(path, f"ends before {what}: found {len(values):,} of {count:,.0f}")


def _table(path: Path, body: list[str], first_line: int) -> Array:
    """Return the entries as records."""
    if not any(map(str.strip, body)):  # of which NumPy would warn
        return np.zeros(0, _ENTRY)
    with suppress(ValueError):
        table = np.loadtxt(body, _ENTRY, comments=None, ndmin=1)
        if np.isfinite(table["value"]).all():
            return table
    entries = []  # with remarks, punctuation or a fault
    for number, fields in _content(body, first_line):
        value = to_number(fields[4]) if len(fields) == 5 else None
        if value is None or not all(field.isdecimal() and len(field) < 19 for field in fields[:4]):
            found = quoted(" ".join(fields))
            raise fault(path, f"expected 'matrix block row column value', found {found}", number)
        entries.append((*map(int, fields[:4]), value))
    return np.array(entries, _ENTRY)


def _matrices(
    path: Path, body: list[str], first_line: int, count: int, sizes: Array
) -> SparseMatrix:
    """Return one flattened matrix in each row, F0 first."""
    table = _table(path, body, first_line)
    if not len(table):
        raise fault(path, "has no entries")

    def refuse(wrong: Array, cause: str) -> None:
        if len(wrong):
            number, _ = next(islice(_content(body, first_line), wrong.min(), None))
            raise fault(path, cause.format(*table[wrong.min()].tolist()), number)

    matrix, block, value = table["matrix"], table["block"] - 1, table["value"]
    i, j = np.minimum(table["i"], table["j"]) - 1, np.maximum(table["i"], table["j"]) - 1
    is_unknown = (matrix < 0) | (matrix > count) | (block < 0) | (block >= len(sizes))
    refuse(np.flatnonzero(is_unknown), "the header has no matrix {0} with a block {1}")
    is_outside = (i < 0) | (j >= abs(sizes)[block]) | ((sizes[block] < 0) & (i != j))
    refuse(np.flatnonzero(is_outside), "entry ({2}, {3}) is outside block {1}")

    starts = np.cumsum(np.append(0, abs(sizes)))
    i, j, side = i + starts[block], j + starts[block], int(starts[-1])
    flat = i * side + j
    order = np.lexsort((flat, matrix))
    is_repeat = np.append(False, (np.diff(flat[order]) == 0) & (np.diff(matrix[order]) == 0))
    is_changed = np.append(False, np.diff(value[order]) != 0)
    refuse(order[is_repeat & is_changed], "entry ({2}, {3}) was already given another value")
    upper = order[~is_repeat]
    lower = upper[(i != j)[upper]]
    shape = count + 1, side * side
    places = np.append(matrix[upper], matrix[lower]), np.append(flat[upper], (j * side + i)[lower])
    return sparse.csr_array((np.append(value[upper], value[lower]), places), shape)


def _implied_domain(rows: SparseMatrix, demands: Array, side: int) -> Spectrahedron | None:
    used, columns = np.unique(rows.indices, return_inverse=True)
    packed = sparse.csr_array((rows.data, columns, rows.indptr), (len(demands), len(used)))
    found = implied_trace(packed, demands, used % (side + 1) == 0, side)
    return Spectrahedron(found.trace, at_most=found.at_most) if found else None

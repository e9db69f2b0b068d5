"""The sparse SDPA format."""

import math
import re
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from condgrad import constraints, objectives
from condgrad._core.problem import Problem
from condgrad._points.low_rank import LowRank
from condgrad._support import checks
from condgrad._support.types import Array, SparseMatrix
from condgrad.io._text import Path, fault, quoted, read_text, to_number
from condgrad.sets import Spectrahedron

MOST_SIDE = 5_000_000

_PUNCTUATION = str.maketrans(",(){}=;", " " * 7)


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

    The blocks lie along the diagonal of one variable, whose other entries mean nothing.

    Parameters
    ----------
    path : str or path-like
    trace_bound : float, optional
        A bound on the trace of a solution, which the method needs. It is derived where the
        constraints imply one. Otherwise the result's `bound` holds among the X within yours, and
        the result warns if the answer reaches it.

    Returns
    -------
    Problem

    Raises
    ------
    ValueError
        For a malformed file, with the line and the cause, or if a trace bound is needed.
    """
    lines = _content(read_text(path))
    (count,) = _header(path, lines, 1, "the number of constraints")
    (n_blocks,) = _header(path, lines, 1, "the number of blocks")
    if not (count >= 1 and n_blocks >= 1 and count % 1 == n_blocks % 1 == 0):
        raise fault(path, "the numbers of constraints and of blocks must be whole and positive")
    sizes = _header(path, lines, n_blocks, "the block sizes")
    if (sizes % 1).any() or not sizes.all() or np.abs(sizes).sum() > MOST_SIDE:
        raise fault(path, f"the block sizes must be whole, not 0, and sum to at most {MOST_SIDE:,}")
    demands = _header(path, lines, count, "the right-hand sides")
    matrices, side = _matrices(path, lines, len(demands), sizes.astype(int))
    rows, cost = matrices[1:], sparse.csr_array(matrices[[0]].reshape((side, side)))

    implied = _implied_trace(rows, demands, side)
    given = checks.optional(checks.positive, "trace_bound", trace_bound)
    equations = constraints.Linear(rows, equals=demands)
    objective = objectives.Linear(cost, maximise=True)
    if implied is not None and (given is None or implied.trace <= given):
        return Problem(objective, implied, constraints=equations)
    if given is None:
        raise fault(
            path, "the constraints imply no bound on the trace; give --trace-bound (trace_bound=)"
        )
    return _GuessedTrace(objective, Spectrahedron(given, at_most=True), constraints=equations)


def _content(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the fields of each line that is not blank or a comment."""
    for number, line in enumerate(text.split("\n"), 1):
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


def _matrices(
    path: Path, lines: Iterator[tuple[int, list[str]]], count: int, sizes: Array
) -> tuple[SparseMatrix, int]:
    """Return one flattened matrix in each row, F0 first, and the side of each."""
    widths = np.abs(sizes).tolist()
    starts, side = np.cumsum([0, *widths]).tolist(), sum(widths)
    entries: dict[tuple[int, int], float] = {}
    for number, fields in lines:
        value = to_number(fields[4]) if len(fields) == 5 else None
        if value is None or not all(field.isdecimal() and len(field) < 19 for field in fields[:4]):
            found = quoted(" ".join(fields))
            raise fault(path, f"expected 'matrix block row column value', found {found}", number)
        matrix, block, i, j = map(int, fields[:4])
        if matrix > count or not 1 <= block <= len(widths):
            raise fault(path, f"the header has no matrix {matrix} with a block {block}", number)
        if min(i, j) < 1 or max(i, j) > widths[block - 1] or (sizes[block - 1] < 0 and i != j):
            raise fault(path, f"entry ({i}, {j}) is outside block {block}", number)
        row, column = (starts[block - 1] + index - 1 for index in sorted((i, j)))
        if entries.setdefault((matrix, row * side + column), value) != value:
            raise fault(path, f"entry ({i}, {j}) was already given another value", number)
    if not entries:
        raise fault(path, "has no entries")
    matrix_of, flat = np.array(list(entries), np.int64).T
    upper = np.fromiter(entries.values(), float) * np.where(flat % (side + 1), 1.0, 0.5)
    mirrored = flat % side * side + flat // side
    places = np.tile(matrix_of, 2), np.append(flat, mirrored)
    return sparse.csr_array((np.tile(upper, 2), places), (count + 1, side * side)), side


def _implied_trace(rows: SparseMatrix, demands: Array, side: int) -> Spectrahedron | None:
    """Bound the trace by a combination of the constraints that is the identity, or above it."""
    from scipy.sparse.linalg import lsqr  # slow to load

    used, columns = np.unique(rows.indices, return_inverse=True)
    on_diagonal = used % (side + 1) == 0
    if on_diagonal.sum() < side:
        return None
    packed = sparse.csr_array((rows.data, columns, rows.indptr), (len(demands), len(used)))
    is_diagonal = abs(packed) @ ~on_diagonal == 0
    for chosen in (is_diagonal, np.ones(len(demands), bool)):
        if not chosen.any():
            continue
        lengths = np.sqrt(packed[chosen].power(2).sum(axis=1)) + 1e-300
        system = (sparse.diags_array(1 / lengths) @ packed[chosen]).T
        mix = lsqr(system, on_diagonal.astype(float), atol=1e-15, btol=1e-15, iter_lim=2000)[0]
        if np.abs(system @ mix - on_diagonal).sum() < 1e-12 * side:
            return Spectrahedron(max(float(f"{mix / lengths @ demands[chosen]:.13g}"), 0.0))
    diagonals = packed[is_diagonal][:, on_diagonal]
    signs = np.sign(diagonals.sum(axis=1)) * np.isclose(
        abs(diagonals.sum(axis=1)), abs(diagonals).sum(axis=1), 1e-14, 0
    )
    least = (signs @ diagonals).min()
    bound = signs @ demands[is_diagonal] / least if least > 0 else math.inf
    return Spectrahedron(max(bound, 0.0), at_most=True) if bound < math.inf else None

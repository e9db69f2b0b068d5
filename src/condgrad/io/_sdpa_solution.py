"""Both sides of a semidefinite program's solution, in the format that CSDP writes."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._core import Problem, Result, Status
from condgrad._points import LowRank
from condgrad._support import files
from condgrad._support.types import Array
from condgrad.constraints._kinds import Linear, matrix_of
from condgrad.io._text import Path
from condgrad.objectives import Linear as LinearObjective


def write_solution(path: Path, problem: Problem, sizes: Array, result: Result) -> None:
    """Write y on one line, and then the upper triangles of the dual matrix Z and of X.

    Each entry is a line ``matrix block row column value``, where matrix 1 is Z and 2 is X. For an
    infeasible program y and Z are the ray that proves it, and for an unbounded one X is. Where
    there are no multipliers, y is zero and Z is left out.
    """
    rows = matrix_of(cast(Linear, problem.constraints[0]))
    (y,) = result.multipliers or [None]
    starts = np.cumsum(np.append(0, abs(sizes)))
    with files.writing(path) as file:
        first = np.zeros(rows.shape[0]) if y is None else y
        file.write(f"{' '.join(map(repr, first.tolist()))}\n".encode())
        if y is not None:
            dual = _mixed(rows, y, int(starts[-1]))
            if result.status != Status.INFEASIBLE:
                dual -= cast(LinearObjective, problem.objective).linear_coefficients()
            upper = sparse.triu(dual, format="csr").tocoo()
            file.writelines(_lines(1, starts, upper.row, upper.col, upper.data))
        x = result.x if result.ray is None else result.ray
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=False):
            for i, j in _places(start, size):
                values = x.entries(i, j) if isinstance(x, LowRank) else x[i, j]
                file.writelines(_lines(2, starts, i, j, values))


def _mixed(rows: Any, y: Array, side: int) -> Any:
    """Return ``sum(y[i] * Fi)``, without a vector as long as a flattened matrix."""
    stored = rows.tocoo()
    return sparse.csr_array((y[stored.row] * stored.data, divmod(stored.col, side)), (side, side))


def _places(start: int, size: int) -> Iterator[tuple[Array, Array]]:
    """Yield the rows and columns of a block's upper triangle, a part at a time."""
    span = np.arange(start, start + abs(size))
    if size < 0:
        yield span, span
    for at in range(size):
        yield np.full(size - at, span[at]), span[at:]


def _lines(matrix: int, starts: Array, i: Array, j: Array, values: Array) -> Iterator[bytes]:
    blocks = np.searchsorted(starts, i, "right")
    offsets = starts[blocks - 1] - 1
    columns = (each.tolist() for each in (blocks, i - offsets, j - offsets, values))
    for block, row, column, value in zip(*columns, strict=True):
        yield f"{matrix} {block} {row} {column} {value!r}\n".encode()

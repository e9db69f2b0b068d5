"""A problem as a semidefinite program in standard form, and what an algorithm makes of one."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
from scipy import sparse

from condgrad._core import Structure
from condgrad._engines.sdp.blocks import Terms, decompose, joined
from condgrad._engines.sdp.units import balancing_units, in_units
from condgrad._linalg.implied_trace import ImpliedTrace, implied_trace
from condgrad._points import Layout, LowRank
from condgrad._support import clock
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Point
from condgrad.constraints._rows import Rows
from condgrad.objectives._linear_function import LaidOut
from condgrad.protocols import SemidefiniteForm

_ENDS = "lower", "upper"
# A bound on the trace is of little use if it is this many times too large.
_LOOSE = 100.0


class Program:
    """Minimise ``cost @ x`` subject to ``A @ x == b``, for the entries x of semidefinite blocks.

    An inequality has a slack, which is a block of side 1. The set's own trace is one more row,
    unless the others imply it. A Hermitian variable is ``W @ W.conj().T`` where the real one is
    ``V @ V.T``, and V holds the real part of W above its imaginary part.

    Attributes
    ----------
    units : ndarray
        The problem's variable is ``outer(units, units)`` times the program's. They are powers of
        two, so the change is exact. All that follows is in the program's units.
    signs : ndarray
        The sign that each row's multiplier must have; 0 for an equation.
    trace : float
        A bound on the trace of every feasible point, or infinity.
    has_trace_slack : bool
        Whether the last row and the last slack are those of the set's bound on the trace.
    implied : ImpliedTrace or None
        The mix of the rows that proves it, if the set is not needed for that.
    adjoint, sizes : sparse matrix
        The transpose of A, and the sizes of its entries.
    lost : sparse matrix
        A column for each row and then the cost: a diagonal function that bounds its factors' error.
    offsets, ends : ndarray
        With the rows of all the stacks and borders numbered through: where each stack begins, and
        the two rows of each entry.
    """

    def __init__(self, structure: Structure, units: Array | None = None) -> None:
        self.layout, self.form = structure.layout, cast(SemidefiniteForm, structure.form)
        self.side = self.layout.shape[0] * (1 + self.layout.is_complex)
        given = cast("list[Rows]", structure.blocks)
        self.counts = [rows.count for rows in given]
        lower, upper = (np.concatenate([getattr(r, end) for r in given]) for end in _ENDS)
        kinds = [lower == upper, (lower > -np.inf) & (lower < upper), (upper < np.inf)]
        kinds[2] &= lower < upper
        self.origins = np.concatenate([np.flatnonzero(kind) for kind in kinds])
        self.signs = np.repeat([0.0, 1.0, -1.0], [kind.sum() for kind in kinds])
        self.b = np.where(self.signs < 0, upper[self.origins], lower[self.origins])

        rows = sparse.vstack([sparse.csr_array(each.A) for each in given], "csr", float)
        rows = _symmetric(rows[self.origins], self.layout)
        linear = cast(LaidOut, structure.objective_for_run(np.random.default_rng(0)))
        slope = sparse.csr_array(self.layout.coefficients_of(linear.slope)[None])
        cost = _symmetric(slope, self.layout)
        natural = np.tile(structure.sizes.natural, 1 + self.layout.is_complex)
        self.units = (
            balancing_units(rows, cost, natural, self.form.trace) if units is None else units
        )
        self._assemble(self._with_trace(rows), in_units(cost, self.units))

    def _implied_trace(self, rows: Any) -> ImpliedTrace | None:
        equations = rows[: (self.signs == 0).sum()]
        used, columns = np.unique(equations.indices, return_inverse=True)
        shape = equations.shape[0], len(used)
        packed = sparse.csr_array((equations.data, columns, equations.indptr), shape)
        return implied_trace(packed, self.b[: shape[0]], used % (self.side + 1) == 0, self.side)

    def _with_trace(self, given: Any) -> Terms:
        """Return the terms of the rows, and of the set's trace if they do not imply it."""
        form, side, implied = self.form, self.side, self._implied_trace(given)
        slack = 1e-11 * implied.trace if implied else 0.0
        if implied and form.at_most:
            implied = implied if implied.trace <= form.trace + slack else None
        elif implied and (implied.at_most or abs(implied.trace - form.trace) > slack):
            implied = None
        is_needless = implied or form.trace == math.inf
        self.has_trace_slack = form.at_most and not is_needless
        most = (implied.trace if implied else form.trace) / float(self.units.min()) ** 2
        if (rows := in_units(given, self.units)) is not given:
            implied = self._implied_trace(rows)
            implied = implied if implied and (is_needless or implied.trace <= most) else None
        self.implied, self.trace = implied, implied.trace if implied else most
        if is_needless:
            return _terms(rows, side)
        diagonal, owner = np.arange(side), np.full(side, len(self.b))
        self.b, self.signs = np.append(self.b, form.trace), np.append(self.signs, -form.at_most)
        return joined(_terms(rows, side), Terms(owner, diagonal, diagonal, self.units**2))

    def _assemble(self, rows: Terms, cost: Any) -> None:
        count, bounded = len(self.b), np.flatnonzero(self.signs)
        slacks = self.side + np.arange(len(bounded))
        # A slack is in the units of the variable, whatever those of its row.
        units = np.sqrt(np.bincount(rows.owner, rows.value**2, count)[bounded])
        units = np.where(units > 0, units, 1.0)
        costs = _terms(cost, self.side)
        terms = joined(
            rows,
            Terms(bounded, slacks, slacks, -self.signs[bounded] * units),
            costs._replace(owner=costs.owner + count),
        )
        self.stacks, functions, lost = decompose(terms, self.side + len(slacks), count + 1)
        self.A, self.cost = functions[:count], functions[[count]].toarray()[0]
        self.adjoint, self.lost = self.A.T.tocsr(), lost.T
        self.sizes = abs(self.adjoint)
        self.order = self.side + len(slacks)
        self.offsets = np.cumsum([0, *(s.places.size + s.border.shape[1] for s in self.stacks)])
        shifted = zip(self.stacks, self.offsets, strict=False)
        self.ends = np.hstack([np.array([s.first, s.second]) + offset for s, offset in shifted])
        self.on_diagonal = self.ends[0] == self.ends[1]

    @cached_property
    def row_norms(self) -> Array:
        """About the Frobenius norm of each row's matrix; 1 for a row of zeros."""
        norms = np.sqrt(self.A.power(2) @ np.where(self.on_diagonal, 1.0, 0.5))
        return np.where(norms > 0, norms, 1.0)

    @property
    def cost_norm(self) -> float:
        """About the Frobenius norm of the cost; 1 if there is none."""
        return float(np.linalg.norm(self.cost)) or 1.0

    @cached_property
    def identity(self) -> Array:
        """The coefficients of the trace."""
        inside = np.concatenate([each.first < each.places.size for each in self.stacks])
        return (self.on_diagonal & inside).astype(float)

    def is_loose(self, factors: list[Array]) -> bool:
        """Tell whether `trace` is infinite, or as good as that beside the trace of a point."""
        if self.trace == math.inf or (self.implied and not self.implied.at_most):
            return self.trace == math.inf
        pairs = zip(self.stacks, factors, strict=True)
        used = sum(np.sum(factor[stack.places < self.side] ** 2) for stack, factor in pairs)
        return bool(self.trace > _LOOSE * used)

    def least_trace(self) -> "Program":
        """Return the program with the trace as its cost, which has a minimum if it is feasible."""
        twin = copy.copy(self)
        twin.cost = self.identity
        return twin

    def entries(self, X: list[Array]) -> Array:
        """Return the entries of dense stacks."""
        return np.concatenate([s.entries(part) for s, part in zip(self.stacks, X, strict=True)])

    def matrices(self, coefficients: Array) -> list[Array]:
        """Return the dense stacks that have some coefficients."""
        return [stack.matrix(coefficients[stack.span]) for stack in self.stacks]

    def point(self, factors: list[Array], *, is_ray: bool = False) -> Point:
        """Return the problem's variable, inside its set, given a factor of each block.

        The blocks share the columns of one factor, so the entries between them mean nothing.
        """
        whole = np.zeros((self.order, max(factor.shape[2] for factor in factors)))
        for stack, factor in zip(self.stacks, factors, strict=True):
            whole[stack.places, : factor.shape[2]] = factor
        whole, form = whole[: self.side] * self.units[:, None], self.form
        trace, wanted = float(np.vdot(whole, whole)), 1.0 if is_ray else form.trace
        if is_ray or trace > wanted or not form.at_most:
            whole *= math.sqrt(wanted / (trace or 1.0))
        if self.layout.pattern:
            return self.layout.pattern.low_rank(LowRank(whole, whole))
        if self.layout.is_complex:
            whole = whole[: self.side // 2] + 1j * whole[self.side // 2 :]
        return whole @ whole.conj().T

    def factors_of(self, root: Array) -> list[Array]:
        """Undo `point` for ``root @ root.conj().T``, with the slacks at zero."""
        root = np.vstack([root.real, root.imag]) if self.layout.is_complex else root
        whole = np.pad(root / self.units[:, None], [(0, self.order - self.side), (0, 0)])
        return [whole[stack.places] for stack in self.stacks]

    def multipliers(self, y: Array) -> list[Array]:
        """Return the multipliers of the rows as the problem has them, block by block."""
        merged = np.bincount(self.origins, y[: len(self.origins)], sum(self.counts))
        return np.split(merged.astype(float), np.cumsum(self.counts)[:-1])


class Route(Resumable, ABC):
    """An algorithm at work on a `Program`. It makes candidates, and proves nothing about them.

    Attributes
    ----------
    factors : list of ndarray
        A factor of each block, by stacks.
    y : ndarray
        The multipliers.
    drift : ndarray
        Their last change, which turns into a ray if the program is infeasible.
    error : float
        An estimate of the gap between the two sides.
    has_news, has_stalled : bool
        Whether the last step's candidates are worth a check, and whether no better ones will come.
    work : float
        The effort so far, in about the time of a multiplication within a dense product.
    """

    name: ClassVar[str]
    _saved = declare("factors", "y", "drift", "error", "has_stalled", "work")

    factors: list[Array]
    y: Array
    drift: Array
    error, work = float("inf"), 0.0
    has_news = has_stalled = False

    @abstractmethod
    def step(self) -> None:
        """Take one Newton step."""


def _symmetric(rows: Any, layout: Layout) -> Any:
    """Return rows over a layout's entries as rows over the flat upper triangle of a real matrix."""
    clock.poll()
    stored, side = rows.tocoo(), layout.shape[0]
    owner, value = stored.row, stored.data
    i, j, is_imaginary = layout.places(stored.col.astype(np.int64))
    if layout.is_complex:  # Re X = Z11 + Z22 and Im X = Z21 - Z12
        shift = side * is_imaginary
        i, j = np.append(i + shift, i + side - shift), np.append(j, j + side)
        owner, value = np.tile(owner, 2), np.append(value, np.where(is_imaginary, -value, value))
        side *= 2
    keys = np.minimum(i, j) * side + np.maximum(i, j)
    folded = sparse.csr_array((value, (owner, keys)), (rows.shape[0], side * side))
    folded.eliminate_zeros()
    clock.poll()
    return folded


def _terms(rows: Any, side: int) -> Terms:
    owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    first, second = np.divmod(rows.indices.astype(np.int64), side)
    return Terms(owner, first, second, rows.data)


def explicit_rows(structure: Structure) -> list[Rows] | None:
    """Return a problem's constraints if all are matrices with bounds."""
    rows = [each for each in structure.blocks if isinstance(each, Rows) and each.is_separable]
    return rows if len(rows) == len(structure.blocks) else None

"""The engine "interior-point": primal-dual steps on dense blocks.

Problem
    A semidefinite program that is small or ill-conditioned.
Iteration
    Mehrotra's predictor and corrector from an infeasible start, in the HKM direction. X and the
    dual matrix S stay positive definite, while ``X @ S`` and both residuals go to zero.
Cost
    Some tens of steps, each with a Cholesky factorisation that has one row for each constraint.
Source
    Helmberg, Rendl, Vanderbei and Wolkowicz (1996), "An interior-point method for semidefinite
    programming"; Toh, Todd and Tutuncu (1999), "SDPT3: a Matlab software package for semidefinite
    programming".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from condgrad._engines.sdp.blocks import cholesky, least_eigenvalue, product
from condgrad._engines.sdp.program import Program, Route
from condgrad._engines.sdp.schur import Schur, SquareRoot
from condgrad._linalg import lanczos
from condgrad._points import EPSILON
from condgrad._support import clock
from condgrad._support.resumable import declare
from condgrad._support.types import Array


class Settings:
    """The engine's constants."""

    usual_steps, most_steps, idle_steps = 20, 300, 15  # without an interior, progress is slow
    most_numbers, largest_side = 5e8, 3000  # 4 GB, and the longest operation that a limit can bear
    largest_miss = 1e-4  # of the rows, in tolerances, beyond which a step is computed again by QR
    to_boundary, bolder = 0.9, 0.08  # of the longest step; more after a long predictor, as in SDPT3


def expected_work(program: Program) -> float:
    """Return about the `work` of a whole run; infinity if the program is too large."""
    count, stacks = len(program.b), program.stacks
    numbers = 2 * count**2 + sum(
        s.count * (16 * s.side**2 + 2 * (s.side + s.border.shape[1]) ** 2) for s in stacks
    )
    if numbers > Settings.most_numbers or max(s.side for s in stacks) > Settings.largest_side:
        return math.inf
    dense = sum(5e6 + s.count * s.side**2 * (14 * s.side + 1000) for s in stacks)
    n_entries, sizes = program.A.nnz, np.diff(program.A.indptr)
    by_matrix = 10 * n_entries + 60 * sum(stack.count * stack.side**2 for stack in stacks)
    terms = np.minimum(70.0 * n_entries * sizes, by_matrix).sum()
    by_blas = 2 * count**2 * program.A.shape[1] + 3 * count * sum(
        s.count * s.side**3 for s in stacks
    )
    schur = count**3 / 5 + 100 * count**2 + min(float(terms), by_blas)
    return Settings.usual_steps * (dense + schur)


class _Direction(NamedTuple):
    X: list[Array]
    y: Array
    S: list[Array]
    miss: float  # of the rows after a whole step, beside their right sides


class InteriorPoint(Route):
    """X and the dual matrix S, with their Cholesky factors."""

    name = "interior-point"
    _saved = declare("X", "S", "dual_factors", "records", "n_steps", "n_idle")

    def __init__(self, program: Program, tol: float) -> None:
        self.program, self.tol, self.schur = program, tol, Schur(program)
        self.X, self.S = _start(program)
        self.factors, self.dual_factors = ([np.sqrt(M) for M in side] for side in (self.X, self.S))
        # What each row's residual is measured by. A loose bound on the trace must hide no other.
        self.row_units = program.row_norms.copy()
        self.row_units[-1:] *= _looseness(program, np.abs(program.b) / program.row_norms)
        self.y = self.drift = np.zeros(len(program.b))
        self.records, self.n_steps, self.n_idle = np.full(5, np.inf), 0, 0

    def step(self) -> None:
        with np.errstate(all="ignore"):  # a run that diverges ends by failing to factor
            try:
                has_moved = self._step()
            except np.linalg.LinAlgError:
                has_moved = False
        self.n_steps, self.has_news = self.n_steps + 1, True
        is_idle = self.n_idle > Settings.idle_steps or self.n_steps >= Settings.most_steps
        self.has_stalled = is_idle or not has_moved

    def _step(self) -> bool:
        program, X, S = self.program, self.X, self.S
        roots = [[_inverse(root) for root in side] for side in (self.factors, self.dual_factors)]
        Z = [product(root.mT, root) for root in roots[1]]
        if not self.schur.factor(X, Z):
            return False
        slacks = program.matrices(program.cost - program.adjoint @ self.y)
        missing = [slack - s for slack, s in zip(slacks, S, strict=True)]
        pushed = [product(*each) for each in zip(X, missing, Z, strict=True)]
        gap = _inner(X, S)

        def lengths(direction: _Direction) -> tuple[float, float]:
            primal, dual = (
                min(map(_longest_step, inverses, moves))
                for inverses, moves in zip(roots, (direction.X, direction.S), strict=True)
            )
            return primal, dual

        targets = [-x - p for x, p in zip(X, pushed, strict=True)]
        affine = self._direction(self.schur, targets, missing, 0)
        primal, dual = (min(each, 1.0) for each in lengths(affine))
        reached = max(_inner(_moved(X, primal, affine.X), _moved(S, dual, affine.S)) / gap, 0.0)
        centre = min(reached, 1.0) ** max(1.0, 3 * min(primal, dual) ** 2) * gap / program.order
        # Where the dual has no interior, X drifts off to infinity if that residual outruns the gap.
        mended = 1 - centre * program.order / gap if program.is_loose(self.factors) else 1.0
        targets = [
            centre * z - x - mended * p - product(dx, ds, z)
            for x, z, p, dx, ds in zip(X, Z, pushed, affine.X, affine.S, strict=True)
        ]
        mending = [mended * each for each in missing]
        move = self._direction(self.schur, targets, mending, 3)
        if move.miss > Settings.largest_miss * self.tol and SquareRoot.is_affordable(program):
            system = SquareRoot(program, self.factors, roots[1])
            again = self._direction(system, targets, mending, 3)
            move = again if again.miss < 0.1 * move.miss else move
        share = Settings.to_boundary + Settings.bolder * min(primal, dual)
        primal, dual = (min(share * each, 1.0) for each in lengths(move))
        primal, X, factors = _advanced(X, primal, move.X)
        dual, S, dual_factors = _advanced(S, dual, move.S)
        if not (factors and dual_factors and np.abs(move.y).max(initial=0.0) < 1e100):
            return False
        self.X, self.S, self.factors, self.dual_factors = X, S, factors, dual_factors
        self.y, self.drift, self.error = self.y + dual * move.y, move.y, _inner(X, S)
        self._note_progress((1 - mended * dual) * math.sqrt(_inner(missing, missing)))
        return True

    def _direction(
        self,
        system: Schur | SquareRoot,
        targets: list[Array],
        missing: list[Array],
        n_refinements: int,
    ) -> _Direction:
        """Solve the Newton system, in which ``dX = targets + X @ sum(dy * A) @ Z``."""
        program, X = self.program, self.X
        wanted = program.b - program.A @ program.entries(X)
        residual = wanted - program.A @ program.entries(targets)
        dX, dy, size = targets, np.zeros(len(wanted)), math.inf
        sides = float(np.linalg.norm(program.b / self.row_units))
        enough = 1e-3 * float(np.linalg.norm(wanted / self.row_units)) + 1e-13 * sides
        for _ in range(1 + n_refinements):
            change, moves = system.solve(residual)
            trial = _moved(dX, 1.0, moves)
            residual = wanted - program.A @ program.entries(trial)
            if size <= (left := float(np.linalg.norm(residual / self.row_units))):
                break
            dX, dy, size = trial, dy + change, left
            if size <= enough:
                break
        dS = _moved(missing, -1.0, program.matrices(program.adjoint @ dy))
        if size > enough and n_refinements:  # no system beats the rounding of the rows' terms
            terms = program.sizes.T @ (np.abs(program.entries(X)) + np.abs(program.entries(dX)))
            enough = 4 * EPSILON * float(np.linalg.norm(terms / self.row_units))
        miss = 0.0 if size <= enough else size / (sides or 1e-300)
        return _Direction([0.5 * (each + each.mT) for each in dX], dy, dS, miss)

    def _note_progress(self, dual_residual: float) -> None:
        """Count the steps in which nothing has fallen, and neither side has run off along a ray."""
        program, entries = self.program, self.program.entries(self.X)
        residual = np.linalg.norm((program.A @ entries - program.b) / self.row_units)
        values = np.maximum([-program.cost @ entries, program.b @ self.y], 1e-300)
        figures = np.array([self.error, residual, dual_residual, *(1 / values)])
        is_record = figures < 0.8 * self.records
        self.records = np.where(is_record, figures, self.records)
        self.n_idle = 0 if is_record.any() else self.n_idle + 1


def _start(program: Program) -> tuple[list[Array], list[Array]]:
    """Return diagonal X and S that are large beside a solution, in units that balance the rows."""
    stacks, sizes = program.stacks, abs(program.A).tocoo()
    offsets, (first, second) = program.offsets, program.ends
    units, ends = np.ones(offsets[-1]), (first[sizes.col], second[sizes.col])
    for _ in range(6):  # Ruiz's equilibration
        clock.poll()
        scaled = sizes.data * units[ends[0]] * units[ends[1]]
        norms = np.sqrt(np.bincount(sizes.row, scaled**2, len(program.b))) + 1e-300
        largest = np.zeros(len(units))
        for end in ends:
            np.maximum.at(largest, end, scaled / norms[sizes.row])
        units /= np.where(largest > 0, largest, 1.0) ** 0.25
    sides = np.abs(program.b / norms) * (norms > 1e-300)
    looseness = _looseness(program, sides)
    sides[-1:] /= looseness
    primal = sides.max(initial=0.0) or 1.0
    dual = np.linalg.norm(program.cost * units[first] * units[second]) or 1.0
    X, S = [], []
    for stack, offset in zip(stacks, offsets, strict=False):
        squares = units[offset : offset + stack.places.size].reshape(stack.count, -1, 1) ** 2
        squares[stack.places[:, 0] == program.order - 1] *= max(looseness / 10 / program.order, 1)
        X.append(10 * program.order * primal * squares * np.eye(stack.side))
        S.append(10 * math.sqrt(program.order) * dual / squares * np.eye(stack.side))
    return X, S


def _looseness(program: Program, sides: Array) -> float:
    """Return by what factor the set's bound on the trace exceeds all the other rows' sides."""
    others = sides[:-1].max(initial=0.0)
    return max(sides[-1] / others, 1.0) if program.has_trace_slack and others else 1.0


def _inner(first: list[Array], second: list[Array]) -> float:
    return float(sum(map(np.vdot, first, second)))


def _moved(start: list[Array], length: float, move: list[Array]) -> list[Array]:
    return [each + length * change for each, change in zip(start, move, strict=True)]


def _advanced(
    start: list[Array], length: float, move: list[Array]
) -> tuple[float, list[Array], list[Array]]:
    """Return the length, the end and the factors of a step, cut back if it leaves the cone."""
    for _ in range(12):
        end = _moved(start, length, move)
        factors = [root for root in map(cholesky, end) if root is not None]
        if len(factors) == len(end) and all(each.max() < 1e50 for each in factors):
            return length, end, factors
        length *= 0.7
    return 0.0, start, []


def _inverse(root: Array) -> Array:
    """Return the inverses of a stack of lower triangles."""
    clock.poll()
    if root.shape[1] == 1:
        return 1 / root
    return lapack.dtrtri(root[0].T)[0].T[None] if len(root) == 1 else np.linalg.inv(root)


def _longest_step(inverse_root: Array, move: Array) -> float:
    """Return about how far a stack can move and stay semidefinite, given its factor's inverse."""
    if move.shape[1] <= 120:
        least = least_eigenvalue(product(inverse_root, move, inverse_root.mT))
    else:
        root, start = inverse_root[0], np.cos(np.arange(move.shape[1]) ** 2)
        values, _ = lanczos.top_vectors(
            lambda v: -(root @ (move[0] @ (v @ root))), start, tol=1e-4, max_steps=40
        )
        least = -values[0]
    return -1 / least if least < 0 else math.inf

"""Draw semidefinite programs whose outcome is known, and check every claim of the result.

Each is built around a pair of solutions or around a ray. Its data are small integers and its units
are powers of two, so the outcome is exact, and no reference solver is needed.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import condgrad as cg
from tests.differential.chance import Chance
from tests.differential.judge import Verdict


class Program:
    """Maximise ``<C, X>`` subject to ``<A[i], X> = b[i]``. `X` is feasible, if any point is."""

    is_far_from_feasible = False

    def __init__(self, seed):
        self.chance = chance = Chance(seed)
        self.outcome = chance.named(
            "converged", "converged", "converged", "infeasible", "unbounded"
        )
        self.sizes = [chance.pick(1, 2, 3, 5, 9, -2, -6) for _ in range(chance.count(1, 3))]
        self.sizes += [36] * chance.happens(0.15, "large")
        self.inside = block_diag(*(np.ones((n, n)) if n > 0 else np.eye(-n) for n in self.sizes))
        self.side, self.density = len(self.inside), chance.pick(0.1, 0.5, 1)
        self.X, S = self._complementary()
        count = chance.count(1, min(int(self.inside.sum()) // 2 + 1, 40))
        self.A = np.array([self._row() for _ in range(count)])
        if chance.happens(0.15, "dependent"):
            self.A = np.concatenate([self.A, [self.A[0] - 2 * self.A[-1]]])
        if self.outcome != "unbounded" and chance.happens(0.3, "trace"):
            self.A = np.concatenate([self.A, [np.eye(self.side)]])
        y = np.append(1, chance.integers(-3, 4, len(self.A) - 1))
        self.C = np.tensordot(y, self.A, 1) - S
        getattr(self, f"_make_{self.outcome}")(y, S)
        self.optimum = np.vdot(self.C, self.X)
        if self.outcome == "converged" and chance.happens(0.2, "free variable"):
            self._add_free_variable(y)
        self._change_units()

    def _complementary(self):
        """Return semidefinite X and S with ``X @ S = 0``, in a skew basis for each block."""
        chance, side = self.chance, self.side
        basis = np.eye(side)
        if chance.happens(0.7, "turned"):
            shears = chance.integers(-1, 2, (side, side)) * (chance.random((side, side)) < 2 / side)
            basis += np.triu(shears, 1) * self.inside
        inverse = np.linalg.inv(basis).round()
        is_primal = chance.random(side) < 0.4
        is_primal[chance.integers(side)] = True
        primal, dual = chance.integers(1, 5, (2, side)) * [is_primal, ~is_primal]
        return basis * primal @ basis.T, inverse.T * dual @ inverse

    def _row(self):
        chance, side = self.chance, self.side
        if chance.happens(0.2):
            vector = chance.integers(-2, 3, side)
            return np.outer(vector, vector) * self.inside
        half = chance.integers(-3, 4, (side, side)) * (chance.random((side, side)) < self.density)
        return (half + half.T) * self.inside

    def _make_converged(self, y, S):
        self.b = np.tensordot(self.A, self.X)

    def _make_infeasible(self, y, S):
        """Let ``sum(y * A)`` be semidefinite, and ``b @ y = -1``."""
        target = S + self.chance.happens(0.5, "strictly") * np.eye(self.side)
        self.A[0] += target - np.tensordot(y, self.A, 1)
        self.b = np.tensordot(self.A, self.X)
        self.b[0] -= self.b @ y + 1

    def _make_unbounded(self, y, S):
        """Let the rows vanish on a semidefinite ray, and the objective not."""
        ray = self.X + self.chance.happens(0.5, "strictly") * np.eye(self.side)
        at = ray.diagonal().argmax()
        for matrix, product in [*((row, 0) for row in self.A), (self.C, 1)]:
            excess = np.vdot(matrix, ray)
            matrix *= ray[at, at]
            matrix[at, at] -= excess - product
        self.X = self.X + np.eye(self.side)
        self.b = np.tensordot(self.A, self.X)

    def _add_free_variable(self, y):
        """Add the difference of two entries, which leaves the dual program no interior."""
        column, pair = self.chance.integers(-3, 4, len(y)), np.diag([1.0, -1.0])
        self.A = np.array([block_diag(A, a * pair) for A, a in zip(self.A, column, strict=True)])
        self.C, self.X = block_diag(self.C, column @ y * pair), np.pad(self.X, (0, 2))
        self.sizes, self.side = [*self.sizes, -2], self.side + 2

    def _change_units(self):
        def units(size):
            return 2 ** np.log2(self.chance.units(size)).round()

        rows, (cost,) = units(len(self.b)), units(1)
        stretch = np.ones(self.side)
        if self.chance.happens(0.3, "stretched"):
            stretch = 2 ** (np.log2(units(self.side)) // 4)
        self.plain = np.outer(stretch, stretch)
        self.A, self.b = self.A * self.plain * rows[:, None, None], self.b * rows
        self.C, self.X, self.optimum = (
            self.C * self.plain * cost,
            self.X / self.plain,
            self.optimum * cost,
        )

    def stretch(self):
        """Put one variable, or all of them, in units that are up to eight decades off."""
        chance, units = self.chance, np.ones(self.side)
        chosen = chance.pick(slice(None), [chance.integers(self.side)])
        units[chosen] = 2.0 ** chance.integers(-27, 28, len(units[chosen]))
        units = np.outer(units, units)
        self.A, self.C, self.X = self.A * units, self.C * units, self.X / units
        self.plain = self.plain * units

    def contradict(self):
        """Ask a new row for two values, each of which some matrices give."""
        row = np.zeros((self.side, self.side))
        row[0, 0] += 1
        row[-1, -1] -= 2
        self._add_rows([row * self.plain] * 2, [-1, self.chance.pick(0, -2, -1.25)])

    def pinch(self):
        """Add a block whose rows no matrix meets, although large ones come ever closer."""
        u, v = self.chance.pick(([1, 0], [0, 1]), ([1, 1], [0, 1]), ([2, -1], [1, 1]))
        self.A = np.pad(self.A, [(0, 0), (0, 2), (0, 2)])
        self.C, self.X = np.pad(self.C, (0, 2)), np.pad(self.X, (0, 2))
        self.plain = np.pad(self.plain, (0, 2), "edge")
        self.plain = np.sqrt(np.outer(self.plain.diagonal(), self.plain.diagonal()))
        rows = np.outer(u, u), np.outer(u, v) + np.outer(v, u)
        self._add_rows([np.pad(row, (self.side, 0)) * self.plain for row in rows], [0, 2])
        self.sizes, self.side = [*self.sizes, 2], self.side + 2

    def _add_rows(self, rows, sides):
        self.A, self.b = np.concatenate([self.A, rows]), np.append(self.b, sides)
        self.outcome, self.is_far_from_feasible = "infeasible", True

    def nudge(self, seed):
        """Move the last digit of the data, in ways that keep the solutions' structure."""
        rng = np.random.default_rng(seed)
        rows, sides, cost = 1 + rng.integers(-2, 3, (3, len(self.b))) * np.finfo(float).eps
        self.A, self.b, self.C = self.A * rows[:, None, None], self.b * sides, self.C * cost[0]
        return self

    def text(self):
        """Return the program as an SDPA file."""
        starts = np.cumsum([0, *map(abs, self.sizes)])
        lines = [len(self.b), len(self.sizes), *self.sizes, *self.b, "0 1 1 1 " + str(self.C[0, 0])]
        matrices = np.triu([self.C, *self.A])
        for matrix, i, j in np.argwhere(matrices):
            block = np.searchsorted(starts, i, "right")
            place = f"{i - starts[block - 1] + 1} {j - starts[block - 1] + 1}"
            lines.append(f"{matrix} {block} {place} {matrices[matrix, i, j]}")
        return "\n".join(map(str, lines))

    def problem(self, trace_bound=None):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "program.dat-s").write_text(self.text())
            return cg.io.read_sdpa(path, trace_bound=trace_bound)

    def negativity(self, matrix, terms):
        """Return how far a dual matrix is from semidefinite, beside the terms that make it up."""
        return -np.linalg.eigvalsh(matrix / self.plain)[0] / ((terms / self.plain).max() or 1)

    def miss(self, X, sides):
        terms = np.tensordot(abs(self.A), 1 / self.plain) * (X * self.plain).max()
        return (abs(np.tensordot(self.A, X) - sides) / (terms + abs(sides) + 1e-300)).max()


def false_claims(program, result, tol, has_own_bound):
    """Yield the kind and the details of each claim that does not hold."""
    X, scale = np.asarray(result.x), np.vdot(abs(program.C), abs(program.X))
    if (
        result.status in ("converged", "infeasible", "unbounded")
        and result.status != program.outcome
    ):
        is_lax = result.success and result.infeasibility > 0  # within tol of a feasible program
        is_lax &= not program.is_far_from_feasible
        if not (is_lax and program.outcome == "infeasible" and program.miss(X, program.b) <= tol):
            yield "status", f"{result.status} in place of {program.outcome}"
        return
    if np.linalg.eigvalsh(X)[0] < -1e-12 * np.trace(X):
        yield "outside", "x is not semidefinite"
    if abs(np.vdot(program.C, X) - result.fun) > 1e-10 * np.vdot(abs(program.C), abs(X)):
        yield "value", f"{result.fun} is not the objective at x"
    least = {"converged": program.optimum, "infeasible": -np.inf}.get(program.outcome, np.inf)
    if result.bound is not None and result.bound < least - 1e-10 * scale:
        yield "bound", f"{result.bound} is below {least}"
    if result.success and abs(result.fun - program.optimum) > 2 * result.gap + 10 * tol * scale:
        yield "gap", f"{result.fun} is not within {result.gap} of {program.optimum}"
    if result.status in ("converged", "unbounded") and program.miss(X, program.b) > 10 * tol:
        yield "rows", f"missed by {program.miss(X, program.b)}"
    if result.status == "unbounded":
        ray = np.asarray(result.ray)
        if program.miss(ray, 0) > 1e-10 or np.vdot(program.C, ray) <= 0:
            yield "ray", "it moves a row, or gains nothing"
    if result.multipliers and not has_own_bound:
        (y,), C = result.multipliers, program.C * (result.status != "infeasible")
        terms = np.tensordot(abs(y), abs(program.A), 1) + abs(C)
        if (excess := program.negativity(np.tensordot(y, program.A, 1) - C, terms)) > 1e-10:
            yield "multipliers", f"infeasible by {excess}"
        claimed = -1 if result.status == "infeasible" else result.bound
        if program.b @ y - claimed > 1e-9 * abs(program.b) @ abs(y) + 1e-10 * scale:
            yield "multipliers", f"worth {program.b @ y}, not {claimed}"


def judge(seed):
    program = Program(seed)
    chance = program.chance
    method = chance.named("auto", "auto", "auto", "factored-newton")
    tol = chance.named(1e-3, 1e-6)
    has_own_bound = program.outcome != "unbounded" and chance.happens(0.3, "trace bound")
    if program.outcome == "converged" and chance.happens(0.25):
        chance.named(program.contradict, program.pinch)()
    if chance.happens(0.3, "awkward units"):
        program.stretch()
    slack = chance.named(3, 1e4, 1e9) if has_own_bound else None
    verdict = Verdict(
        seed, f"SDP {program.sizes}, {len(program.b)} rows, " + ", ".join(chance.notes), True
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        problem = program.problem(slack and slack * np.trace(program.X))
        result = cg.solve(problem, method, tol=tol, max_iter=300)
    verdict.status = str(result.status)
    verdict.faults = dict(false_claims(program, result, tol, has_own_bound))
    return verdict

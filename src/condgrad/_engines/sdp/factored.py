"""The engine "factored-newton": the method of multipliers on thin factors, by Newton steps.

Problem
    A large semidefinite program whose solution has low rank.
Iteration
    A round takes a few trust-region Newton steps on the augmented Lagrangian, and moves the
    multipliers. A Frank-Wolfe step then adds the directions in which the dual matrix is negative,
    and columns that have faded are dropped.
Cost
    One product of the rows with a thin factor for each conjugate gradient step.
Source
    Burer and Monteiro (2003), "A nonlinear programming algorithm for solving semidefinite programs
    via low-rank factorization"; Journee, Bach, Absil and Sepulchre (2010), "Low-rank optimization
    on the cone of positive semidefinite matrices".
"""

import math

import numpy as np

from condgrad._core import Oracle
from condgrad._engines.sdp.augmented import Augmented, Expansion
from condgrad._engines.sdp.manifold import Manifold, Roles
from condgrad._engines.sdp.program import Program, Route
from condgrad._engines.sdp.ranks import main_axes, negative_part
from condgrad._linalg.conjugate_gradients import truncated_cg
from condgrad._points import EPSILON
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array


class Settings:
    """The engine's constants."""

    round_steps, idle_rounds = 4, 50  # more steps gain less than new multipliers; then a stall
    # The first rank: a share of the rank bound, within the numbers that stay in cache.
    rank_share, first_numbers, least_rank = 0.3, 150_000, 8
    first_rho, least_rho, null_rho = 5, 0.02, 50  # in the cost's units; the second, of the first
    rise, fall = 2, 1.5  # of rho, which falls more gently, since that loosens the rows
    round_share, push_share = 0.03, 0.3  # of a round's first error, and of the next multipliers'
    damping, margin = 0.1, 0.2  # shares of the gradient, and of the tolerance, that they may cost
    accepted, poor, good = 0.1, 0.25, 0.7  # of the promised decrease, as usual for a trust region
    # A Hessian product's work: Python's, and for each column that of an entry and of a row.
    overhead, entry_work, row_work = 8e5, 12, 60


def first_rank(program: Program) -> int:
    """Return the rank to start with. Some solution has one below ``sqrt(2 m)``; most far less."""
    rank = int(Settings.rank_share * math.sqrt(2 * len(program.b)))
    return max(min(rank, Settings.first_numbers // program.order), Settings.least_rank)


def product_work(program: Program, roles: Roles, rank: int) -> float:
    """Return about the `work` of one product with the Hessian."""
    n_entries = len(roles.sparse_entries.columns) + 2 * len(roles.penalised_entries.columns)
    dense = sum(stack.side**2 for stack in program.stacks if stack.is_dense)
    by_column = Settings.entry_work * n_entries + Settings.row_work * program.order + dense
    return Settings.overhead + by_column * (rank + 10) + Settings.row_work * roles.A.nnz


class FactoredNewton(Route):
    """The factors, with the round's multipliers and its trust region.

    Without a bound on the trace, a `margin` times the identity comes off the cost. The true dual
    matrix is then positive definite, and can be checked.
    """

    name = "factored-newton"
    _saved = declare(
        *("multipliers", "null_slopes", "rho", "least_rho", "null_rho", "margin", "radius"),
        *("aims", "round_steps", "last_residual", "least_error", "n_idle"),
    )

    def __init__(
        self, program: Program, roles: Roles, oracle: Oracle, start: list[Array] | None
    ) -> None:
        self.program, self.roles, self.oracle = program, roles, oracle
        self.y = self.drift = np.zeros(len(program.b))
        self.factors = self._on_spheres(self._first_factors(start))
        self.multipliers, self.margin = np.zeros(len(self.roles.b)), 0.0
        self.null_slopes = [np.zeros((stack.border.shape[1], 0)) for stack in program.stacks]
        trace = float(sum(np.vdot(each, each) for each in self.factors))
        self.rho = Settings.first_rho * program.cost_norm * math.sqrt(program.order) / trace
        self.least_rho = Settings.least_rho * self.rho
        self.null_rho = Settings.null_rho * program.cost_norm / math.sqrt(program.order)
        self.radius, self.round_steps, self.n_idle = math.inf, 0, 0
        self.last_residual = self.least_error = math.inf
        self._settle()
        # The least and the greatest steepness at which the round may end.
        self.aims = [Settings.round_share * self.at.steepness, math.inf]

    def _first_factors(self, start: list[Array] | None) -> list[Array]:
        program, rng, rank = self.program, self.oracle.rng, first_rank(self.program)
        noise = [rng.standard_normal((*s.places.shape, min(s.side, rank))) for s in program.stacks]
        trace = program.trace
        if trace == math.inf:
            trace = math.sqrt(program.order) * np.abs(program.b / program.row_norms).max()
        scale = math.sqrt((trace or 1.0) / sum(np.vdot(each, each) for each in noise))
        if not start:
            return [scale * each for each in noise]
        pairs = zip(start, noise, strict=True)
        return [np.dstack([given, 1e-4 * scale * each[..., :2]]) for given, each in pairs]

    def _manifold(self, factors: list[Array]) -> Manifold:
        return Manifold(self.program, self.roles, [each.shape[2] for each in factors])

    def _on_spheres(self, factors: list[Array]) -> list[Array]:
        manifold = self._manifold(factors)
        return manifold.factors(manifold.retract(manifold.flat(factors)))

    def _expansion(self, factors: list[Array]) -> Expansion:
        """Return the round's function at factors of any ranks."""
        program, manifold = self.program, self._manifold(factors)
        weights = manifold.spread(self.null_rho * self.roles.is_null)
        slope = np.zeros(len(weights))
        for at in manifold.bordered:
            manifold.rows(slope, at)[1][:, : self.null_slopes[at].shape[1]] = self.null_slopes[at]
        cost = program.cost - self.margin * program.identity
        terms = cost, self.multipliers, self.rho, slope, weights
        return Expansion(Augmented(program, self.roles, manifold, *terms), manifold.flat(factors))

    def _settle(self) -> None:
        self.at = self._expansion(self.factors)

    def _beside(self, at: Expansion, move: Array) -> Expansion:
        self.oracle.counts["function_values"] += 1
        return Expansion(at.function, at.manifold.retract(at.flat + move))

    def step(self) -> None:
        with np.errstate(all="ignore"):  # an unbounded program runs off to infinity
            self._newton_step()
            self.round_steps += 1
            is_over = self.round_steps >= Settings.round_steps
            self.has_news = is_over or self.at.steepness <= self._aim
            if self.has_news:
                self._end_round()

    @property
    def _aim(self) -> float:
        """The steepness at which the next multipliers, or new columns, would gain more."""
        return max(min(Settings.push_share * self.at.push, self.aims[1]), self.aims[0])

    def _newton_step(self) -> None:
        at, manifold, counts = self.at, self.at.manifold, self.oracle.counts
        curvatures, n_products = at.curvatures(), counts["hessian_products"]
        inverse = np.divide(1.0, curvatures, out=np.zeros(len(curvatures)), where=curvatures > 0)
        along = inverse * at.normal
        scales = -1 / (manifold.products(along, at.normal) + 1e-300)
        longest = math.sqrt(curvatures @ at.flat**2)
        # Where solutions are not unique, damping keeps a step from wandering among them.
        damping = Settings.damping * math.sqrt(inverse @ at.gradient**2) / (longest or 1.0)
        diagonal = damping * curvatures + 2 * at.function.null_weights

        def product(move: Array) -> Array:
            counts["hessian_products"] += 1
            return at.hessian_product(move, diagonal)

        def precondition(residual: Array) -> Array:
            manifold.add_by_group(scales * manifold.products(along, residual), at.normal, residual)
            return inverse * residual

        self.radius = min(self.radius or math.inf, 0.5 * longest)
        share = min(max(0.5 * self._aim / (at.steepness or 1.0), 0.1), 0.5)
        move, decrease, length = truncated_cg(
            product, precondition, at.gradient, self.radius, share
        )
        counts["sample_gradients"] += 1
        each = product_work(self.program, self.roles, max(manifold.ranks))
        self.work += (counts["hessian_products"] - n_products + 12) * each
        self._search(move, decrease, length)

    def _search(self, move: Array, decrease: float, length: float) -> None:
        """Take as much of a move as keeps the model's promise, and adapt the trust region."""
        at, slope = self.at, float(self.at.gradient @ move)
        noise = 100 * EPSILON * (abs(at.value) + abs(at.fun)) + 1e-300
        for size in 0.4 ** np.arange(8):
            trial = self._beside(at, size * move)
            promised = size * (size * (decrease + slope) - slope)
            if (kept := (at.value - trial.value + noise) / (promised + noise)) > Settings.accepted:
                self.at, self.factors = trial, at.manifold.factors(trial.flat)
                break
        if size < 1 or kept < Settings.poor:
            self.radius = length * min(float(size), 0.5)
        elif kept > Settings.good:
            self.radius = max(self.radius, 2 * length)

    def _end_round(self) -> None:
        """Move the multipliers, adapt rho, and let the ranks change."""
        program, roles, at, tol = self.program, self.roles, self.at, self.oracle.tol
        scale = max(abs(at.fun), 1e-6 * program.cost_norm * at.trace / math.sqrt(program.order))
        self.oracle.counts["lmo_calls"] += 1
        blocks = zip(program.stacks, self.factors, roles.null_vectors, strict=True)
        found = [negative_part(s, at.dual[s.span], f, u, self.oracle.rng) for s, f, u in blocks]
        negativity = max(depth for depth, _ in found) * at.trace
        residual = float(np.linalg.norm(at.residuals))
        astray = np.linalg.norm(at.lifted[at.function.null_weights > 0])
        price = abs(at.next_y @ at.residuals) + np.linalg.norm(at.next_null_slope) * astray
        self.error = at.steepness + negativity + float(price)

        y = np.zeros(len(program.b))
        y[roles.penalised] = at.next_y / program.row_norms[roles.penalised]
        y[roles.spheres] = at.sphere_multipliers
        if len(roles.nulls):
            y[roles.nulls] = self._null_multipliers(0.05 * max(tol * scale, self.error) / at.trace)
        self.y, self.drift, self.multipliers = y, y - self.y, at.next_y
        self.null_slopes = [at.manifold.rows(at.next_null_slope, k)[1] for k in range(len(found))]

        # A larger rho serves feasibility, and a smaller one makes a round easier to finish.
        shortfall = residual * max(float(np.linalg.norm(at.next_y)), 0.1 * program.cost_norm)
        unfinished = at.steepness + negativity
        is_enough = unfinished < tol * scale  # so that only the rows may keep the run going
        if not is_enough and (at.steepness > 3 * self._aim or negativity > shortfall > 0):
            self.rho = max(self.rho / Settings.fall, self.least_rho)
        elif residual > 0.5 * self.last_residual and (is_enough or shortfall > unfinished):
            self.rho *= Settings.rise
        self.aims = [max(Settings.round_share * unfinished, 0.02 * tol * scale), self._aim]
        self.last_residual, self.round_steps, self.radius = residual, 0, 2 * self.radius
        spent = program.is_loose(self.factors) * Settings.margin
        self.margin = spent * tol * scale / (at.trace or 1.0)

        error = self.error + program.cost_norm * residual
        self.n_idle = 0 if error < 0.9 * self.least_error else self.n_idle + 1
        self.least_error = self.least_error if self.n_idle else error
        self.has_stalled = self.n_idle > Settings.idle_rounds or not 1e-100 < at.trace < 1e100
        # Negativity may only show that the round is unfinished, and columns of a large factor cost.
        doubt = 5 * at.steepness if at.flat.size > Settings.first_numbers / 2 else 0.0
        is_short = negativity > max(doubt, 0.1 * tol * scale)
        self._change_ranks([fresh if is_short else fresh[..., :0] for _, fresh in found])

    def _null_multipliers(self, accuracy: float) -> Array:
        """Return multipliers so large that the dual matrix is nearly as positive as on the face.

        Along a unit null vector u, a weight t leaves an eigenvalue of about ``-|S @ u|^2 / t``.
        """
        program, dual, weights = self.program, self.at.dual, np.zeros(len(self.at.dual))
        for stack, vectors in zip(program.stacks, self.roles.null_vectors, strict=True):
            if vectors.size:
                product = stack.operator(dual[stack.span])
                reach = float(np.linalg.norm([product(vector) for vector in vectors.T]))
                weights[stack.span] = reach * (2 + reach / (accuracy + EPSILON * reach or 1.0))
        rows = program.A[self.roles.nulls]
        sizes = np.maximum.reduceat(weights[rows.indices] / abs(rows.data), rows.indptr[:-1])
        return -np.sign(rows.data[rows.indptr[:-1]]) * sizes

    def _change_ranks(self, fresh: list[Array]) -> None:
        """Take a Frank-Wolfe step along some new columns, and drop the columns that have faded."""
        pairs = list(zip(self.factors, fresh, strict=True))
        best = start = self._expansion([np.dstack([old, 0 * new]) for old, new in pairs])
        move = start.manifold.flat([np.dstack([0 * old, new]) for old, new in pairs])
        for size in 0.4 ** np.arange(1, 14) if move.any() else ():
            trial = self._beside(start, size * math.sqrt(start.trace / (move @ move)) * move)
            if trial.value < best.value:
                best = trial
            elif best is not start:
                break
        factors, slope = best.manifold.factors(best.flat), best.function.null_slope
        turns = [main_axes(factor) for factor in factors]
        self.factors = self._on_spheres([f @ turn for f, turn in zip(factors, turns, strict=True)])
        self.null_slopes = [best.manifold.rows(slope, k)[1] @ t[0] for k, t in enumerate(turns)]
        self._settle()

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self._settle()

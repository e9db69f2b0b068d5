"""The method of multipliers on the factor of a semidefinite program's variable."""

from typing import cast

import numpy as np
from scipy import linalg, sparse

from condgrad._core.certificate import Certificate
from condgrad._core.oracle import Oracle
from condgrad._engines.multipliers import Rounds, natural_rho
from condgrad._linalg import lanczos
from condgrad._linalg.lbfgs import Descent
from condgrad._linalg.spectral import hermitian_part, root_factor
from condgrad._points.algebra import inner
from condgrad._points.layout import Layout
from condgrad._points.low_rank import LowRank
from condgrad._points.structured import Structured
from condgrad._support import threads
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.protocols import Parametrisation, SemidefiniteForm
from condgrad.sets._parametrisations import QuadraticParametrisation

_FIRST_RANK = 10


class _Gram:
    """The map from a factor to ``factor @ factor.T`` in a layout, and its derivative.

    Under a sparse pattern its points and gradients are `Structured`. They pass for arrays through
    the hooks of `Parametrisation`, which only hand them on.
    """

    def __init__(self, layout: Layout) -> None:
        self.pattern = layout.pattern

    def product(self, weights: Array, scale: float) -> Array:
        matrix = LowRank(scale * weights, weights)
        return (
            cast(Array, self.pattern.low_rank(matrix))
            if self.pattern
            else threads.product(matrix.left, weights.T)
        )

    def adjoint(self, weights: Array, gradient: Array) -> Array:
        if not self.pattern:
            return threads.product(gradient, weights) + threads.product(gradient.T, weights)
        both = self.pattern.products(cast(Structured, gradient).entries, weights, weights)
        return both[: len(weights)] + both[len(weights) :]


class _TraceParametrisation(_Gram, QuadraticParametrisation):
    """The factor, scaled to the trace."""

    def __init__(self, layout: Layout, domain: SemidefiniteForm, factor: Array) -> None:
        _Gram.__init__(self, layout)
        weights = factor / np.sqrt(max(domain.trace, inner(factor, factor)) or 1.0)
        used = float(np.vdot(weights, weights))
        QuadraticParametrisation.__init__(
            self, domain.trace, weights, min(used, 1 - 1e-4) if domain.at_most else None
        )

    def factor(self, z: Array) -> Array:
        return z[:-1].reshape(self.like.shape) * np.sqrt(self.size / (z @ z))


class _DiagonalParametrisation(_Gram, Parametrisation):
    """The factor with each row scaled to a fixed length, which meets those constraints exactly."""

    def __init__(self, layout: Layout, diagonal: Array, factor: Array) -> None:
        super().__init__(layout)
        self.lengths, self.shape = np.sqrt(diagonal)[:, None], factor.shape
        self.start = (factor / np.linalg.norm(factor, axis=1, keepdims=True)).ravel()

    def _scaled(self, z: Array) -> tuple[Array, Array]:
        rows = z.reshape(self.shape)
        scales = self.lengths / np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        return rows * scales, scales

    def factor(self, z: Array) -> Array:
        return self._scaled(z)[0]

    def point(self, z: Array) -> Array:
        return self.product(self.factor(z), 1.0)

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        factor, scales = self._scaled(z)
        in_z = self.adjoint(factor, gradient)
        in_z -= factor * (np.einsum("ij,ij->i", in_z, factor)[:, None] / self.lengths**2)
        in_z *= scales
        return in_z.ravel()


class FactoredMultipliers(Rounds):
    """Quasi-Newton steps on a thin factor. Between rounds a Frank-Wolfe step adds columns."""

    _saved = declare("factor", "goal", "descent", evaluated="seen")
    mark = "factor"

    def __init__(self, oracle: Oracle, x: Point) -> None:
        super().__init__(oracle, x, 25 * natural_rho(oracle, x))
        self.domain = cast(SemidefiniteForm, oracle.problem.structure.form)
        self.slope = self.layout.coefficients_of(oracle.gradient(x))
        self.pinned = self._pinned_diagonal()
        side = x.shape[0]
        factor = oracle.rng.standard_normal((side, min(side, _FIRST_RANK)))
        factor *= np.sqrt(self.domain.trace / np.vdot(factor, factor) / (1 + self.domain.at_most))
        if oracle.has_own_start:
            given = root_factor(x if isinstance(x, np.ndarray) else cast(Structured, x).factors)
            factor = np.hstack([given, 1e-3 * factor[:, :2]])
        self.factor, self.goal, self.steps_left = factor, np.inf, self.round_length
        self.restart()

    def _pinned_diagonal(self) -> tuple[int, Array, Array, Array] | None:
        """Return a block that fixes the diagonal, those rows, their entries and the diagonal."""
        positions = self.layout.diagonal()
        for at, block in enumerate(self.lagrangian.blocks):
            rows = block.rows
            if block.indices is not None or not (rows.is_separable and sparse.issparse(rows.A)):
                continue
            singles = np.flatnonzero((np.diff(rows.A.indptr) == 1) & (rows.lower == rows.upper))
            starts = rows.A.indptr[singles]
            _, found, _ = np.intersect1d(rows.A.indices[starts], positions, return_indices=True)
            chosen, entries = singles[found], rows.A.data[starts[found]]
            if len(found) < len(positions) or (rows.lower[chosen] * entries <= 0).any():
                continue
            diagonal = rows.lower[chosen] / entries
            excess = diagonal.sum() / (self.domain.trace or 1.0) - 1
            if (excess if self.domain.at_most else abs(excess)) <= 1e-10:
                return at, chosen, entries, diagonal
        return None

    def _parametrised(self, factor: Array) -> _DiagonalParametrisation | _TraceParametrisation:
        if self.pinned:
            return _DiagonalParametrisation(self.layout, self.pinned[3], factor)
        return _TraceParametrisation(self.layout, self.domain, factor)

    def restart(self) -> None:
        self.parametrisation = self._parametrised(self.factor)
        self.seen: tuple[Array, Array, float, Array] | None = None
        self.descent = Descent(self.parametrisation.start, self._value, self._gradient)
        # A round ends early once its gradient is small, and smaller than any round asked before.
        self.goal = min(0.02 * np.linalg.norm(self.descent.gradient), self.goal)

    def _augmented(self, x: Point) -> tuple[float, Array]:
        entries, gradient = self.layout.entries(x), self.slope.copy()
        self.oracle.counts["function_values"] += 1
        self.oracle.counts["sample_gradients"] += 1
        value = self.slope @ entries + self.lagrangian.add_to(gradient, entries)
        return value, cast(Array, self.layout.point(gradient))

    def _evaluate(self, z: Array) -> tuple[Array, Array, float, Array]:
        if self.seen is None or self.seen[0] is not z:
            x = self.parametrisation.point(z)
            self.seen = z, x, *self._augmented(x)
        return self.seen

    def _value(self, z: Array) -> float:
        return float(self._evaluate(z)[2])

    def _gradient(self, z: Array) -> Array:
        _, x, _, gradient = self._evaluate(z)
        return self.parametrisation.pull_back(z, x, gradient)

    def step(self) -> None:
        has_moved = self.descent.step(self._value, self._gradient)
        _, self.x, _, gradient = self._evaluate(self.descent.z)
        self.steps_left -= 1
        if has_moved and self.steps_left > 0 and np.linalg.norm(self.descent.gradient) > self.goal:
            return
        self.factor = self.parametrisation.factor(self.descent.z)
        if self.pinned:  # the multipliers at which each row of the factor is stationary
            at, chosen, entries, diagonal = self.pinned
            radial = np.einsum(
                "ij,ij->i", self.parametrisation.adjoint(self.factor, gradient), self.factor
            )
            self.lagrangian.blocks[at].multipliers[chosen] -= radial / (2 * diagonal * entries)
        dual_check = self.end_round()
        self.factor = self._widened(_compressed(self.factor), dual_check.gradient)
        self.restart()
        self._finish_inside()

    def _finish_inside(self) -> None:
        """Spend the spare gap on a move towards a multiple of the identity, if that ends the run.

        An optimum of low rank can make most of a family's rows tight, and the multipliers then take
        many costly rounds to settle the worst. The identity is often strictly inside them all.
        """
        oracle, x, found = self.oracle, self.x, cast(Certificate, self.latest)
        allowed = oracle.tol * abs(found.fun)
        has_family = any(block.indices is not None for block in self.lagrangian.blocks)
        if not (has_family and isinstance(x, np.ndarray) and found.gap < allowed):
            return
        if not oracle.tol < found.infeasibility < 100 * oracle.tol:
            return  # a trial costs a scan of all the rows, and so short a move mends little
        centre = np.trace(x) / len(x) * np.eye(len(x))
        cost = float(self.slope @ self.layout.entries(centre - x))
        # A tenth of the spare gap is kept back, as the move also changes the violations' price.
        share = min(0.9 * (allowed - found.gap) / max(cost, allowed), found.infeasibility)
        self.x = x + share * (centre - x)
        inside = self.certify(oracle)
        if inside.infeasibility <= oracle.tol and inside.gap <= allowed:
            self.latest = inside
        else:
            self.x = x

    def _widened(self, factor: Array, gradient: Point) -> Array:
        """Take a Frank-Wolfe step towards the low eigenvectors that the factor does not span."""
        count = min(max(factor.shape[1] // 2, 4), len(factor))
        values, vectors = self._lowest(gradient, count)
        trace = np.vdot(factor, factor)
        level = inner(gradient, self.x) / (trace or 1.0)
        spanned = np.linalg.norm(vectors.T @ (factor / np.linalg.norm(factor, axis=0)), axis=1)
        fresh = vectors[:, (values < level) & (spanned < 0.7)][:, : len(factor) - factor.shape[1]]
        if fresh.size == 0:
            return factor
        fresh = fresh * np.sqrt(trace / fresh.shape[1])

        def value(candidate: Array) -> float:
            parametrisation = self._parametrised(candidate)
            return self._augmented(parametrisation.point(parametrisation.start))[0]

        steps = (
            np.hstack([np.sqrt(1 - size) * factor, np.sqrt(size) * fresh])
            for size in 10.0 ** -np.arange(1, 6)
        )
        return min(steps, key=value)

    def _lowest(self, gradient: Point, count: int) -> tuple[Array, Array]:
        oracle = self.oracle
        oracle.counts["lmo_calls"] += 1
        if oracle.linear.lanczos is None:
            values, vectors = linalg.eigh(
                hermitian_part(cast(Array, gradient)), subset_by_index=(0, count - 1)
            )
            return values, vectors
        product, side = oracle.linear.lanczos.operator(gradient)
        start = oracle.rng.standard_normal(side)
        values, vectors = lanczos.top_vectors(
            product, start, tol=1e-4, max_steps=60 + 4 * count, count=count
        )
        return -values, vectors.T

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.parametrisation = self._parametrised(self.factor)


def _compressed(factor: Array) -> Array:
    """Return a factor with orthogonal columns, without those that have faded."""
    squares, turn = np.linalg.eigh(factor.T @ factor)
    kept = squares > 1e-6 * squares[-1]
    return factor @ turn[:, kept] if kept.any() else factor[:, :1] + 1e-150

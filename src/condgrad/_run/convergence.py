"""The tests by which a checked point has converged."""

import dataclasses
import math
from functools import cached_property
from typing import cast

import numpy as np

from condgrad._core import Oracle
from condgrad._core.certificate import Certificate, frank_wolfe_gap
from condgrad._core.start import starting_point
from condgrad._linalg.line_search import lost_in_rounding
from condgrad._points import EPSILON, as_point, norm
from condgrad._regression.regression import Fit
from condgrad._run.budget import Criterion
from condgrad._run.monitor import Log
from condgrad._run.stepper import Stepper
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Point

# The relative error that sums over the data are taken to have.
_ROUNDING = 64 * EPSILON
# The checks without progress after which the rounding level is tried.
_IDLE_CHECKS = 5


class Convergence:
    """Judges the checks of one run. It keeps nothing that their log does not determine."""

    def __init__(self, stepper: Stepper, log: Log) -> None:
        self.method, self.log, self.tol = stepper.method, log, log.tol
        self.probe, self.with_rounding = stepper.probe, stepper.with_rounding
        self.has_own_start = stepper.oracle.has_own_start
        self.plateau: Certificate | None = None  # the last point whose small gap proved nothing
        self.judged: tuple[Certificate, Criterion | None] | None = None
        self.n_read, self.milestone, self.window = 0, (math.inf, math.inf), math.inf

    def verdict(self) -> tuple[Certificate, Criterion] | None:
        """Return a point and the test that it meets, if the run should stop at the latest check."""
        is_new = self.judged is None or self.judged[0] is not self.log.latest
        if self.judged is None or is_new:
            self.judged = self.log.latest, self._tolerance_met(self.log.latest)
        latest, criterion = self.judged
        if criterion is Criterion.RELATIVE or (criterion and not self.method.is_accurate):
            return latest, criterion
        if not self.method.is_accurate:
            return None
        if self._has_slowed():
            return self.settle(is_stuck=False)
        # A start that is optimal already leaves nothing to gain, and no first gap to go by.
        log, best = self.log, self.log.best or latest
        first = log.sign * log.rows[0][1]
        if is_new and log.idle_checks == _IDLE_CHECKS and best.fun >= first - 1e-3 * abs(first):
            return self._at_rounding(self._floored(best))
        return None

    def settle(self, *, is_stuck: bool) -> tuple[Certificate, Criterion] | None:
        """Return a point that meets any of the tests, for a run that will go no further."""
        log = self.log
        tightest, lowest = log.tightest or log.latest, self._floored(log.best or log.latest)
        for found in (log.latest, tightest, lowest):
            if criterion := self._tolerance_met(found):
                return found, criterion
        # The last test costs some ten passes, which a run that was still making progress is spared.
        found = min(tightest, lowest, key=lambda each: each.gap)
        is_plausible = is_stuck or found.gap <= 1e-7 * log.history().gap.max()
        return self._at_rounding(found) if is_plausible else None

    def is_drowned(self) -> bool:
        """Tell whether an idle run's gap is below the rounding of its float32 objective."""
        found = self.log.tightest
        if found is None or self.log.idle_checks != 3 or self.method.max_idle_checks == math.inf:
            return False
        return found.infeasibility <= self.tol and self.with_rounding(found).gap > 3 * found.gap

    def _at_rounding(self, found: Certificate) -> tuple[Certificate, Criterion] | None:
        is_met = self._is_candidate(found) and self._is_rounding(found) and not self._is_flat(found)
        return (found, Criterion.ROUNDING) if is_met else None

    def _floored(self, found: Certificate) -> Certificate:
        """Lift a bound to 0 if the objective cannot be negative, which a tangent may not show."""
        if found.bound is None or found.bound >= 0 or found.infeasibility > self.tol:
            return found
        if not self.probe().problem.structure.is_nonnegative:
            return found
        return dataclasses.replace(found, gap=abs(found.fun), bound=0.0)

    def _is_candidate(self, found: Certificate) -> bool:
        is_checked = not found.estimated and found.gap < math.inf
        return self.tol > 0 and is_checked and found.infeasibility <= self.tol

    def _tolerance_met(self, found: Certificate) -> Criterion | None:
        # Measuring a float32 objective's rounding takes some passes, so it is done last.
        criterion = self._test_met(found)
        if criterion and (widened := self.with_rounding(found)) is not found:
            return self._test_met(widened)
        return criterion

    def _test_met(self, found: Certificate) -> Criterion | None:
        if not self._is_candidate(found):
            return None
        if found.gap <= self.tol * abs(found.fun):
            return None if self._is_flat(found) else Criterion.RELATIVE
        if self._is_below_floor(found.gap):
            return None if self._is_flat(found) else Criterion.ABSOLUTE
        return None

    def _is_below_floor(self, gap: float) -> bool:
        return gap <= self.tol and gap <= self.tol * self.floor

    @cached_property
    def floor(self) -> float:
        """What the absolute test is relative to. Tiny units must not make it pass at once."""
        if self.has_own_start:
            try:
                probe = self.probe()
                gap = self.method.certify_point(probe, starting_point(probe, None)).gap
                if gap < math.inf:
                    return min(gap, 1.0)
            except OracleError:  # the objective is undefined at the default start
                pass
        history = self.log.history()
        gaps = history.gap[np.isfinite(history.gap).argmax() :]
        # An infeasible start can have any gap, even none, so the next point has a say.
        has_say = history.infeasibility[0] > self.tol and gaps[0] == history.gap[0]
        return min(float(gaps[: 1 + has_say].max()), 1.0)

    def _has_slowed(self) -> bool:
        """Tell whether the absolute test was met, and the gap no longer falls fast enough to go on.

        It must fall fourfold within each window of steps. A window is half as long as the run took
        to meet that test, and longer where steps are cheap.
        """
        for n_iter, _, gap, infeasibility, *_ in self.log.rows[self.n_read :]:
            is_near = infeasibility <= self.tol and self._is_below_floor(gap)
            if is_near and gap <= self.milestone[1] / 4:
                self.milestone = n_iter, gap
                if self.window == math.inf:
                    self.window = max(n_iter / 2, self._cheap_steps)
        self.n_read = len(self.log.rows)
        return self.log.checked_at > self.milestone[0] + self.window

    @cached_property
    def _cheap_steps(self) -> float:
        objective = self.probe().problem.objective
        work = (objective.n_samples or 1) * math.prod(objective.shape)
        return min(max(1e6 / work, 5), 200)

    def _is_flat(self, found: Certificate) -> bool:
        """Tell whether a nonconvex objective's gap is small only because its gradient has faded.

        A point that the run has descended to is trusted. Any other must lie in a hollow.
        """
        first = self.log.sign * self.log.rows[0][1]
        if found.bound is not None or found.fun == 0 or found.fun < first - self.tol * abs(first):
            return False
        if self.plateau is None or self.plateau.fun != found.fun:
            if self._lies_in_a_hollow(found):
                return False
            self.plateau = found
        return True

    def _lies_in_a_hollow(self, found: Certificate) -> bool:
        probe, x = self.probe(), found.x
        noise = _noise(probe)
        moves = [as_point(probe.vertex(sign * noise, penalised=False)) - x for sign in (1.0, -1.0)]
        # A penalty or a constraint can hold a point on a slope, so then any change will do.
        is_held, here = bool(probe.problem.constraints or probe.problem.penalty), probe.value(x)
        for point in (x + share * move for share in (1.0, 0.1, 1e-3) for move in moves):
            try:
                rise = probe.value(point) - here
            except OracleError:  # a wall
                return True
            rise = abs(rise) if is_held else rise
            if rise > 10 * found.gap and not lost_in_rounding(found.fun, rise):
                return True
        # A loss of zero is no plateau, and nor is a set of one point.
        return here == 0 or all(norm(move) <= 1e-12 * norm(x) for move in moves)

    def _is_rounding(self, found: Certificate) -> bool:
        """Tell whether the point is optimal for data that differs from the given by rounding."""
        probe, x = self.probe(), found.x
        problem = probe.problem
        structure = problem.structure
        if not isinstance(x, np.ndarray) or structure.is_submodular or not structure.is_bounded:
            return False
        if structure.epsilon > EPSILON:  # no excuse, since float64 would do better
            return False
        moves = [x * probe.rng.choice([-1, 1], x.shape) for _ in range(3)]
        nearby = [x + _ROUNDING * move for move in moves]
        try:
            if not structure.is_composite and self._is_stationary(probe, found, moves):
                return True
            values = [probe.value(point) + probe.penalty(point) for point in (x, *nearby)]
        except OracleError:  # the objective is undefined just outside the set
            return False
        return bool(found.gap <= 16 * np.ptp(values))

    def _is_stationary(self, probe: Oracle, found: Certificate, moves: list[Array]) -> bool:
        """Take each entry's rounding off the gradient, so that a noisy entry hides no other."""
        x = cast(Array, found.x)
        gradient = probe.gradient(x)
        errors = _ROUNDING * np.abs(gradient)
        if isinstance(at := probe.evaluate(x), Fit):  # whose targets and intercept are rounded too
            errors += at.gradient_rounding(_ROUNDING)
        # Measured over a longer move and scaled down, a kink or noise does not pass for rounding.
        changes = [np.abs(probe.gradient(x + 1e-6 * move) - gradient) for move in moves]
        errors += _ROUNDING / 1e-6 * np.max(changes, axis=0)
        shrunk = np.sign(gradient) * np.maximum(np.abs(gradient) - errors, 0.0)
        answer = vertex, _ = probe.lmo(shrunk), probe.linear.error
        # On a face the entries should be equal, not zero, which shrinking cannot bring about.
        on_face = min(float(np.vdot(errors, np.abs(x))), math.sqrt(self.tol) * abs(found.fun))
        products = _ROUNDING * np.vdot(np.abs(shrunk), np.abs(x) + np.abs(vertex))
        allowed = self.tol * abs(found.fun) + on_face + products
        return bool(frank_wolfe_gap(probe, x, shrunk, found.fun, answer) <= allowed)


def _noise(oracle: Oracle) -> Point:
    """Return a random gradient."""
    pattern, objective = oracle.problem.structure.pattern, oracle.problem.objective
    if pattern:
        return pattern.sparse(oracle.rng.standard_normal(pattern.size))
    return oracle.rng.standard_normal(objective.shape).astype(objective.dtype)

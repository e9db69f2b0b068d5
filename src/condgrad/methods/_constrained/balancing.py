"""The default smoothing of the methods that sample their constraints, found as the run goes."""

import math

import numpy as np

from condgrad._core import Oracle
from condgrad._points import inner
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, Point
from condgrad.constraints._smoothing import SmoothPenalty

# The factor moves between windows of steps, each of which multiplies the step count by this.
_GROWTH = 2 ** (1 / 4)
# Violations are compared with those of this many windows ago, or of a quarter as many steps.
_LAG = 8
# The cosine above which violations count as bias. An inequality is only ever missed on one side,
# so even its noise is correlated, and its level is higher.
_PERSISTENT, _ONE_SIDED = 0.42, 0.23
# The power of a signal that is acted on, and the most by which the factor falls or rises at once.
_GAIN, _FASTEST_FALL, _FASTEST_RISE = 0.35, 3.0, 1.5
# The most by which the signal of bias may exceed the gap's, where noise lasts.
_MOST_OVERRULED = 3.0
# A relative rise in value beyond this is not put down to chance.
_CLEARLY = 0.25
# Infeasible rows would lower the factor without end, and rows that never bind would raise it.
_LEAST_FACTOR, _GREATEST_FACTOR = 1e-12, 1e3
# A probe draws this share of the rows that the steps have read since the last one, within limits.
_SHARE, _FEWEST_ROWS, _MOST_ROWS = 1 / 24, 8, 4000
# The rows that a window probes whatever they cost, and those from which its figures are trusted.
_ENOUGH_ROWS, _TELLING_ROWS = 50, 1000


class Balance(Resumable):
    """A factor on the smoothing, which is steered by the run's own progress.

    Too much smoothing leaves the rows violated, and too little drowns the objective in the noise
    of the penalty. Three signals tell which it is. None depends on units, the optimum or the
    budget, and the smoothing falls if any asks for that:

    - The relative Frank-Wolfe gap of a window's mean gradient is held at `gap_ratio` times the
      relative infeasibility. The gap overstates the error in value, so the ratio is above 1.
    - The price of the violations, which is how far they let the value sink below the optimum, is
      held under half of that gap.
    - Noise can make that gap useless, but noise does not persist, while the bias that smoothing
      causes does. So the smoothing also falls while the violations still point the way that they
      did much earlier. This counts for less if `noise_lasts`, as SPIDER's does for a whole round.

    It rises again, whatever they say, if its fall has only raised the value.

    The violations are measured by probes: fresh samples of rows, which count towards the budget.
    """

    _saved = declare(
        *("factor", "earlier", "values", "visited", "window_end", "n_steps", "gradient_sum"),
        *("product_sum", "infeasibility", "products", "n_probed", "n_violated", "rows_read"),
    )

    def __init__(
        self, oracle: Oracle, penalty: SmoothPenalty, gap_ratio: float, *, noise_lasts: bool
    ) -> None:
        self.oracle, self.penalty, self.gap_ratio = oracle, penalty, gap_ratio
        self.noise_lasts = noise_lasts
        self.layout = oracle.problem.structure.layout
        self.factor, self.window_end, self.rows_read = 1.0, 4, 0
        # The entries, and the sizes of the objective, at the ends of the last few windows.
        self.earlier: list[Array] = []
        self.values: list[float] = []
        self.visited: list[list[float]] = []  # the factor, value and infeasibility of each window
        self._begin_window()

    def _begin_window(self) -> None:
        self.n_steps, self.gradient_sum, self.product_sum = 0, np.zeros(self.layout.size), 0.0
        self.n_probed, self.n_violated, self.infeasibility = 0, 0, 0.0
        # The sums of `_gram_matrices`, and the part of them that is owed to inequalities.
        self.products = np.zeros((2, 2, 2, 2))

    def observe(self, x: Point, gradient: Point, smoothing: float) -> None:
        """Take note of a step's iterate and gradient, and move the factor if a window ends."""
        k, entries = self.oracle.iteration, self.layout.entries(x)
        coefficients = self.layout.coefficients_of(gradient)
        self.n_steps += 1
        self.gradient_sum = self.gradient_sum + coefficients
        self.product_sum += float(coefficients @ entries)
        if len(self.earlier) == _LAG and k % min(1 + k // 32, 16) == 0:
            self._probe(x)
        if k < self.window_end:
            return
        value = self.oracle.value(x) + self.oracle.penalty(x)
        self.values = [*self.values, abs(value)][-3:]  # one alone may be passing through zero
        if self.n_probed:
            fall, odds = self._shortfall_of_gap(x, smoothing), self._odds_of_bias()
            odds = min(odds, _MOST_OVERRULED * fall) if self.noise_lasts else odds
            fall = max(fall, odds) ** _GAIN
            # A small sample misses violations, so it is weak evidence that there are few.
            seen = min(self.n_probed / min(sum(self.penalty.counts), _TELLING_ROWS), 1.0)
            fall = min(max(fall, _FASTEST_RISE**-seen), _FASTEST_FALL)
            factor = self.factor / (1 / _FASTEST_RISE if self._has_overshot(value) else fall)
            self.visited = [*self.visited, [self.factor, value, self.infeasibility]]
            self.factor = min(max(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
        self.earlier = [*self.earlier, entries][-_LAG:]
        self.window_end = math.ceil(k * _GROWTH)
        self._begin_window()

    def _has_overshot(self, value: float) -> bool:
        """Tell whether more smoothing once gave a clearly lower value and no larger violation."""
        return any(
            factor > self.factor
            and value - earlier > _CLEARLY * max(abs(value), abs(earlier))
            and missed <= self.infeasibility * 1.5
            and missed < 0.5
            for factor, earlier, missed in self.visited
        )

    def _probe(self, x: Point) -> None:
        oracle, penalty = self.oracle, self.penalty
        wanted = _SHARE * (oracle.counts["constraint_rows"] - self.rows_read) / len(penalty.blocks)
        if wanted < _FEWEST_ROWS and self.n_probed >= _ENOUGH_ROWS:
            return
        size = int(min(max(wanted, _FEWEST_ROWS), _MOST_ROWS))
        entries, sizes = self.layout.entries(x), oracle.problem.structure.sizes(x)
        for rows, weights, direction in penalty.probe(oracle.rng, size):
            violations = np.array([rows.excess(entries), rows.excess(self.earlier[0])])
            products = _gram_matrices(violations, rows.apply(direction), weights)
            one_sided = np.mean((rows.lower < rows.upper) | (rows.project is not None))
            self.products = self.products + size * np.array([products, one_sided * products])
            self.n_violated += int(np.count_nonzero(violations[0]))
            self.infeasibility = max(self.infeasibility, rows.infeasibility(entries, sizes)[0])
            oracle.counts["constraint_rows"] += 3 * rows.count
        self.n_probed += size
        self.rows_read = oracle.counts["constraint_rows"]

    def _shortfall_of_gap(self, x: Point, smoothing: float) -> float:
        """Return the gap that the violations would justify, over the gap that there is."""
        oracle, mean = self.oracle, self.layout.point(self.gradient_sum / self.n_steps)
        vertex = oracle.lmo(mean)
        gap = self.product_sum / self.n_steps - inner(mean, vertex)
        gap += oracle.penalty(x) - oracle.penalty(vertex)
        allowed = self.gap_ratio * min(self.infeasibility, 1.0) * max(self.values)
        gram = self.products[0, 0] / self.n_probed
        price = _cosine(gram) * gram[0, 0] / smoothing  # of the part that persists
        allowed = max(allowed, 2 * price)
        return allowed / gap if gap > 0 else math.inf if allowed else 1.0

    def _odds_of_bias(self) -> float:
        """Return how far the violations persist beyond what noise would, as a ratio of odds."""
        odds = 0.0
        for gram, one_sided in zip(*self.products, strict=True):
            # A few rows can agree by chance.
            cosine = min(_cosine(gram), 0.99) * self.n_violated / (self.n_violated + 4)
            level = _PERSISTENT + _ONE_SIDED * one_sided[0, 0] / (gram[0, 0] or 1.0)
            odds = max(odds, cosine / (1 - cosine) * (1 - level) / level)
        return odds


def _gram_matrices(violations: Array, response: Array, weights: Array) -> Array:
    """Return the inner products of two violations, with and without their part along `response`.

    Rows that are nearly parallel have most of their noise along one direction. It does little harm
    there, and would hide the bias in all the others.
    """
    weighted = violations * weights
    whole, along, square = weighted @ violations.T, weighted @ response, weights @ response**2
    rest = whole - np.outer(along, along) / (square or 1.0)
    is_left = (rest.diagonal() > 1e-9 * whole.diagonal()).all()  # or it is only rounding
    return np.array([whole, rest * is_left])


def _cosine(gram: Array) -> float:
    lengths = math.sqrt(gram[0, 0]) * math.sqrt(gram[1, 1])
    return float(gram[0, 1] / lengths) if lengths else 0.0

"""The engine "smoothing": the method of multipliers on the outer function of a composite.

Problem
    Any convex outer function of a smooth map, with any penalty, on any set.
Iteration
    Replace the outer function by its Moreau envelope around some multipliers, and run a smooth
    engine on that. Then move the multipliers to the envelope's slopes. The smoothing shrinks while
    it is the larger part of the gap.
Cost
    That of the smooth engine, and one LMO call for each bound.
Source
    Rockafellar (1976), "Augmented Lagrangians and applications of the proximal point algorithm in
    convex programming".
"""

import math
from typing import cast

import numpy as np

from condgrad._core import LinearisedState, Oracle, checked_point, subproblem
from condgrad._core.certificate import minorant_gap
from condgrad._engines.base import StartSmooth
from condgrad._engines.composite.envelope import Envelope, EnvelopeAt
from condgrad._engines.composite.saddle import Saddle
from condgrad._points import norm
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.objectives._composite import Composition, linearise


class Settings:
    """The engine's constants."""

    first_blur = 0.3  # the share of the first gap by which the envelope may miss the function
    gap_range = 1e-3, 10  # of that gap, in units of the value: at a kink, a tangent's is too small
    # The smoothing shrinks after a round that was solved, and grows after one that was far from it.
    shrink, grow, grows_above, least = 0.3, 1.5, 5, 1e-10
    regrowth = 30  # for the next linearisation, whose solution lies elsewhere
    solved = 0.3  # a round ends once its gap is this share of the envelope's own error
    first_round, round_growth, longest_round = 20, 1.3, 1000  # steps; unfinished rounds grow
    between_reviews = 5  # steps, where a bound costs an LMO call that the steps do not make


class Smoothing(Saddle):
    """A smooth engine at work on the envelope, with its centres and its smoothing parameters."""

    _saved = declare("softest", "round_length", "n_taken")
    mark = "softest"

    def __init__(self, oracle: Oracle, start_smooth: StartSmooth) -> None:
        super().__init__(oracle)
        self.start_smooth = start_smooth
        # The envelope holds these same lists.
        self.centres: list[Array] = []
        self.softness: list[float] = []

    def pose(self, composite: Composition, x: Point) -> None:
        oracle = self.oracle
        self.bound, self.fun, self.is_stuck = -math.inf, math.inf, False
        centres, softness = self._first_guess(composite, x)
        self.softest, self.round_length, self.n_taken = softness[0], Settings.first_round, 0
        if self.centres:
            centres, x = self.centres, self.x
            softness = np.minimum(Settings.regrowth * np.array(self.softness), softness).tolist()
        self.centres, self.softness = centres, softness
        self.helper = subproblem(oracle, Envelope(composite, centres, softness))
        self.helper.pass_size = oracle.pass_size
        self.solver = self.start_smooth(self.helper, x)
        self._review()

    def _first_guess(self, composite: Composition, x: Point) -> tuple[list[Array], list[float]]:
        """Return centres at the tangents, and softness that blurs values by a share of the gap."""
        at = linearise(composite.inner, x, composite.dual.touching)
        tangents = [composite.dual.touching(at.values)]
        gradient = checked_point("the Jacobian", at.vjp(tangents[0].slope), self.oracle.objective)
        vertex = self.oracle.lmo(gradient)
        size = abs(tangents[0].at(at.values))
        least, most = (size * share for share in Settings.gap_range)
        reach = max(abs(self.oracle.gap(x, gradient, vertex)), least) or 1.0
        reach = Settings.first_blur * min(reach, most or reach)
        sizes = [norm(tangents[0].position) or 1.0]
        if composite.regulariser:
            tangents.append(composite.regulariser.touching(cast(Array, x).reshape(-1)))
            at_vertex = composite.regulariser.touching(cast(Array, vertex).reshape(-1))
            sizes.append(norm(at_vertex.position) or 1.0)
        return [each.position for each in tangents], [reach / size**2 for size in sizes]

    def _review(self, *, trusts_vertex: bool = True) -> tuple[float, float]:
        """Check the solver's point; return the minorant's shortfall there, and its own gap."""
        helper, x, composite = self.helper, self.solver.x, self.helper.objective.composite
        at = cast(EnvelopeAt, helper.evaluate(x))
        value = composite.value_from(x, at.map.values)
        fun = value + helper.penalty(x)
        answer = None
        if trusts_vertex and isinstance(self.solver, LinearisedState):
            answer = self.solver.vertex, self.solver.vertex_error
        gap = minorant_gap(helper, x, fun, answer)
        shortfall = max(value - at.minorant_value, 0.0)
        is_convex = composite.convex or composite.is_affine
        self.bound = max(fun - shortfall - gap, self.bound if is_convex else -math.inf)
        if fun <= self.fun or not is_convex:
            self.x, self.fun, self.intercept = x, fun, at.intercept
        return shortfall, gap

    def step(self) -> bool:
        solver = self.solver
        solver.advance(1)
        self.n_taken += 1
        is_over = self.n_taken >= self.round_length or solver.ending is not None
        is_due = self.n_taken % Settings.between_reviews == 0 and not self.helper.linear.lanczos
        if not (is_over or is_due or isinstance(solver, LinearisedState)):
            return False
        shortfall, gap = self._review()
        if is_over or gap <= Settings.solved * shortfall:
            at = cast(EnvelopeAt, self.helper.evaluate(solver.x))
            self.centres[:] = [each.position for each in at.minorants]
            factor = Settings.grow if gap > Settings.grows_above * shortfall else 1.0
            factor = Settings.shrink if gap <= shortfall else factor
            if Settings.least * self.softest <= factor * self.softness[0] <= self.softest:
                self.softness[:] = [factor * each for each in self.softness]
            if gap > shortfall:
                longer = int(Settings.round_growth * self.round_length)
                self.round_length = min(longer, Settings.longest_round)
            self.helper.memo, self.n_taken = None, 0
            solver.resume(self.round_length)
        return True

    def forget_bounds(self) -> None:
        super().forget_bounds()
        best = self.x, self.fun, self.intercept
        self._review(trusts_vertex=False)  # which was stored too
        self.x, self.fun, self.intercept = best

    def wrote(self, saved: Saved) -> bool:
        return super().wrote(saved) and self.solver.wrote(saved["inner"])

    def save_state(self) -> Saved:
        saved = super().save_state() | {"centres": self.centres, "softness": self.softness}
        if hasattr(self, "solver"):
            saved |= {"inner": self.solver.save_state(), "subproblem": self.helper.save_state()}
        return saved

    def load_state(self, saved: Saved) -> None:
        super().load_state(saved)
        self.centres[:], self.softness[:] = saved["centres"], saved["softness"]
        if hasattr(self, "solver"):  # otherwise the next step poses a new problem anyway
            self.helper.memo = None
            self.solver.load_state(saved["inner"])
            self.helper.load_state(saved["subproblem"])

"""Pairwise steps that need no list of atoms."""

from typing import cast

import numpy as np

from condgrad._core import Oracle, Problem
from condgrad._core.answers import checked_vertex
from condgrad._points import EPSILON, dense
from condgrad._support.types import Array, Point
from condgrad.directions._base import Direction
from condgrad.protocols import FaceOracle, offers
from condgrad.steps._base import Segment, StepRule


class DecompositionInvariant(Direction):
    """Move along ``vertex - worst``, where `worst` is the worst vertex of the iterate's own face.

    That face is the smallest one that holds the iterate. A second LMO call finds `worst`, so no
    atoms are stored, and the step is limited by the set and not by an atom's weight. Use it on a
    simplex, a box or the Birkhoff polytope when the solution is a mixture of very many vertices. It
    converges linearly if f is strongly convex. The set must offer `protocols.FaceOracle`.

    From the default start, the first step goes all the way to a vertex.

    References
    ----------
    Garber and Meshi (2016), "Linear-Memory and Decomposition-Invariant Linearly Convergent
    Conditional Gradient Algorithm for Structured Polytopes".
    """

    def missing(self, problem: Problem) -> str | None:
        if not offers(problem.structure.domain, FaceOracle):
            return f"an LMO within a face, which {problem.structure.domain} does not have"
        return "a problem without a penalty" if problem.penalty else None

    def move(
        self, oracle: Oracle, x: Point, gradient: Point, vertex: Point, rule: StepRule
    ) -> Point:
        if oracle.iteration == 0 and not oracle.has_own_start:
            return Segment.towards(oracle, x, gradient, vertex).end(1.0)
        domain, x = cast(FaceOracle, oracle.problem.structure.domain), cast(Array, x)
        oracle.counts["lmo_calls"] += 1
        worst = checked_vertex(domain.lmo_in_face(-cast(Array, gradient), x), oracle.objective)
        direction = cast(Array, vertex) - dense(worst)
        longest = min(domain.longest_step(x, direction), 1.0)
        segment = Segment(oracle, x, gradient, direction, longest)
        size = rule.size(oracle, segment)
        moved = cast(Array, segment.end(size))
        # Rounding must not keep an entry in the face that the step has taken out of it.
        has_left = (np.abs(moved) <= 4 * EPSILON * np.abs(x)) & (moved != 0)
        return np.where(has_left, 0.0, moved) if has_left.any() else moved

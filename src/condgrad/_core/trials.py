"""Trials of what a user's subclass has merely inherited, at a few points of the set.

They cannot prove an inherited method or claim right, but they show up most that are wrong.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from condgrad._points import Pattern, dense, inner
from condgrad._support.own import inherited, is_shift_of, overrides, safely
from condgrad._support.types import Array, Shape
from condgrad.objectives._base import Objective
from condgrad.objectives._gradient_check import check_gradient
from condgrad.sets._base import ConvexSet
from condgrad.sets._own import own_sets

# How far each point lies from the start, towards a random vertex.
_SHARES = 0.01, 0.1, 0.5, 0.5, 0.9, 0.9


class Trials:
    """Compares functions at the same few points, which are drawn when they are first needed."""

    def __init__(self, domain: ConvexSet, objective: Objective, pattern: Pattern | None) -> None:
        self.domain, self.shape, self.dtype = domain, objective.shape, objective.dtype
        self.pattern, self.rng = pattern, np.random.default_rng(0)

    def cost(self, shape: Shape) -> Any:
        """Return a random gradient."""
        if self.pattern:
            return self.pattern.matrix(self.rng.standard_normal(self.pattern.size))
        return self.rng.standard_normal(shape)

    @cached_property
    def points(self) -> list[Array]:
        start: Array = dense(self.domain.start(self.shape)).astype(self.dtype)
        vertices = (dense(self.domain.lmo(self.cost(self.shape))) for _ in _SHARES)
        return [start + t * (v - start) for t, v in zip(_SHARES, vertices, strict=True)]

    def _both(self, part: object, name: str) -> tuple[Array, Array]:
        """Return what an override and the method that it replaced give, where both are finite."""
        methods = getattr(part, name), inherited(part, name) or getattr(part, name)
        own, usual = (np.array([dense(safely(f, x)) for x in self.points]) for f in methods)
        is_finite = np.isfinite(usual).reshape(len(usual), -1).all(axis=1)
        return own[is_finite], usual[is_finite]

    def agree(self, parts: Iterable[object]) -> bool:
        """Tell whether the set and these parts compute just what their base classes do."""
        pairs = (
            self._both(part, name)
            for part in parts
            for name in ("value", "gradient")
            if overrides(part, name) and inherited(part, name)
        )
        return all(each.agrees(self.cost) for each in own_sets(self.domain)) and all(
            own.shape == usual.shape
            and np.allclose(own, usual, 1e-9, 1e-12 * abs(usual).max(initial=0))
            for own, usual in pairs
        )

    def gradient_fits(self, objective: Objective) -> bool:
        """Tell whether an inherited gradient is that of the overridden value."""
        own, usual = self._both(objective, "value")
        if len(own) == 0 or is_shift_of(own, usual):
            return True
        return all(check_gradient(objective, x) < 1e-6 for x in self.points[2:4])

    def seems_convex(self, objective: Objective) -> bool:
        """Tell whether every tangent at one of the points lies below the function at the others."""
        found = [objective.evaluation_at(x) for x in self.points]
        for here, there in permutations([at for at in found if np.isfinite(at.value)], 2):
            rise = inner(dense(here.gradient), there.x - here.x)
            rounding = 1e-7 * (abs(here.value) + abs(there.value) + abs(rise))
            if here.value + rise > there.value + rounding:
                return False
        return True

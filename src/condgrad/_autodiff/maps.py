"""Inner maps that are given by their values alone."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from condgrad._autodiff.derivatives import Derivatives, require_one_source
from condgrad._support import checks, clock
from condgrad._support.types import Array, Matrix, Point
from condgrad.inner._base import Inner, InnerMap, Linearisation
from condgrad.inner._user import OwnMap, OwnSampledMap, UserAt


def inner_map_of(
    derivatives: Derivatives,
    size: int,
    convex: bool,
    nonnegative: bool,
    n_samples: int | None,
    samples: Callable[[np.random.Generator, int], Any] | None,
    check_size: int,
) -> Inner:
    """Return a map, a finite mean of maps or an expectation, by which arguments are given."""
    require_one_source(n_samples, samples)
    if derivatives.dtype is complex:
        raise ValueError("an inner map takes a real variable, but dtype is complex")
    if samples is not None:
        if not callable(samples):
            raise TypeError(f"samples must be a function samples(rng, size), got {samples!r}")
        drawn = _DrawnMap(derivatives, size, convex, nonnegative)
        drawn.samples, drawn.check_size = samples, checks.count("check_size", check_size)
        return Inner(drawn)
    if n_samples is None:
        return Inner(_Map(derivatives, size, convex, nonnegative))
    mean = _MeanMap(derivatives, size, convex, nonnegative)
    mean.n_samples = checks.count("n_samples", n_samples)
    mean.check_batch = derivatives.placed(np.arange(mean.n_samples))
    return Inner(mean)


class _Map(OwnMap):
    def __init__(
        self, derivatives: Derivatives, size: int, convex: bool, nonnegative: bool
    ) -> None:
        self.derivatives, shape = derivatives, derivatives.shape
        super().__init__(derivatives.values, derivatives.jacobian, shape, size, convex, nonnegative)

    @property
    def whole(self) -> tuple[Any, ...]:
        """What the function takes after x, in a full evaluation."""
        return ()

    def at(self, x: Point) -> Linearisation:
        return _MapAt(self, x, *self.whole)

    def _epsilon(self) -> float:
        return self.derivatives.epsilon(*self.whole)


class _MapAt(UserAt):
    def vjp(self, slope: Array) -> Point:
        """Take one backward pass, where the Jacobian would take one for each entry."""
        x, *batch = self.arguments
        return clock.attached(cast(_Map, self.inner).derivatives.vjp, x, slope, *batch)


class _DrawnMap(_Map, OwnSampledMap):
    @property
    def whole(self) -> tuple[Any, ...]:
        return (self.check_batch,)

    def jacobian_change(self, x: Array, move: Array, batch: Any) -> Matrix:
        return self.as_jacobian(self.derivatives.jacobian_change(x, move, batch))


class _MeanMap(_DrawnMap):
    """A finite mean, whose checks read every term."""

    n_samples: int
    drawn = load_drawn = None  # type: ignore[assignment]

    def for_run(self, rng: np.random.Generator) -> InnerMap:
        return self

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.integers(self.n_samples, size=size)

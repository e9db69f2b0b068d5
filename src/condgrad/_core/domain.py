"""The search for a point of the set at which the objective is finite."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from condgrad._core.oracle import Oracle
from condgrad._points.vertices import dense
from condgrad._support.errors import OracleError, OutsideDomainError
from condgrad._support.types import Array

# The numbers of vertices whose mean is taken, and the vertices that are tried one by one.
_MEANS, _SINGLES = (16, 128, 1024, 8192), 100


def finite_start(oracle: Oracle, default: Array) -> Array:
    """Return the default start or, if the objective is infinite there, another point of the set.

    An infinite value says nothing about where the domain is, so this can only try the likely
    places: the inside of the set, its positive and its positive definite parts, and random points.
    """
    if _is_finite(oracle, default):
        return default
    oracle.has_met_infinity = True
    for point in _candidates(oracle, default):
        if _is_finite(oracle, point):
            return point
    raise OracleError(
        "the objective or its gradient returned infinity at every point of the set that was tried "
        "as a start, before iteration 0; give x0, a point at which both are finite"
    )


def _is_finite(oracle: Oracle, x: Array) -> bool:
    try:
        oracle.value(x)
        if oracle.objective.has_gradient and oracle.objective.n_samples:
            oracle.gradient(x)
    except OutsideDomainError:
        return False
    return True


def _candidates(oracle: Oracle, default: Array) -> Iterator[Array]:
    rng, shape = np.random.default_rng(0), default.shape

    def furthest(direction: Array) -> Array:
        vertex = oracle.vertex(-direction.astype(default.dtype), penalised=False)
        return dense(vertex).astype(default.dtype)

    def positive(at: int) -> Array:
        """Stress each entry in turn, since a sparse vertex serves only one."""
        direction = 0.1 + 0.1 * rng.random(shape)
        direction.flat[at % default.size] = 1.0
        return direction

    def definite(at: int) -> Array:
        vector = rng.standard_normal(shape[0])
        return np.outer(vector, vector) + 0.1 * np.eye(shape[0])

    kinds: list[Callable[[int], Array]]
    kinds = [lambda at: rng.standard_normal(shape), positive, lambda at: -positive(at)]
    kinds += [definite] if len(shape) == 2 and shape[0] == shape[1] else []
    counts = [count for count in _MEANS if count < default.size] + [max(default.size, 16)]
    for count, kind in itertools.product(counts[: len(_MEANS) + (default.size < 10**5)], kinds):
        centre = sum(furthest(kind(at)) for at in range(count)) / count
        for share in (0.5, 1.0, 0.05, 1e-4):
            yield default + share * (centre - default)
    for at, kind in itertools.product(range(_SINGLES), kinds):
        vertex, other = furthest(kind(at)), furthest(kinds[0](at))
        for share in (0.999, rng.random(), 10 ** rng.uniform(-4, -1)):
            yield default + share * (vertex - default)
        yield vertex + rng.random() * (other - vertex)

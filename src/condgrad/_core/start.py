"""The point that a run starts from, which must be one where the objective is finite."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from condgrad._core.answers import checked_point
from condgrad._core.oracle import Oracle
from condgrad._linalg.spectral import hermitian_part
from condgrad._points import dense
from condgrad._points.low_rank import LowRank, rank_one
from condgrad._support import checks
from condgrad._support.errors import OracleError, OutsideDomainError
from condgrad._support.types import Array, Point
from condgrad.objectives._base import OwnStart
from condgrad.protocols import SemidefiniteForm, offers
from condgrad.sets._base import ROUNDING
from condgrad.sets._own import OwnSet


def starting_point(oracle: Oracle, x0: Any) -> Point:
    """Return a checked copy of `x0`, or the default start for None."""
    objective, domain = oracle.problem.objective, oracle.problem.structure.domain
    pattern = oracle.problem.structure.pattern
    if x0 is None:
        return _default_start(oracle)
    if oracle.problem.structure.is_submodular:
        raise ValueError("a submodular problem starts from 0, and takes no x0")
    if pattern and isinstance(x0, LowRank):
        start: Array | LowRank = LowRank(
            *(checks.array("x0", part, ndim=2).copy() for part in (x0.left, x0.right))
        )
    elif oracle.objective.dtype is complex:
        start = checks.array("x0", np.real(x0)) + 1j * checks.array("x0", np.imag(x0))
    else:
        start = checks.array("x0", x0).copy()
    if start.shape != objective.shape:
        raise ValueError(
            f"x0 has shape {start.shape}, but the variable has shape {objective.shape}"
        )
    if (violation := domain.violation(cast(Array, start))) > ROUNDING:
        raise ValueError(
            f"x0 is infeasible: it lies outside {domain} by {violation:.3g} of the set's size"
        )
    if not pattern:
        return cast(Array, start)
    if not isinstance(start, LowRank):
        left, values, right = np.linalg.svd(start, full_matrices=False)
        kept = values > 1e-14 * values[0]
        start = LowRank(left[:, kept] * values[kept], right[kept].T)
    return pattern.low_rank(start)


def _default_start(oracle: Oracle) -> Point:
    structure = oracle.problem.structure
    objective, domain, shape = structure.objective, structure.domain, structure.objective.shape
    if structure.pattern and isinstance(form := structure.form, SemidefiniteForm):
        even = np.full(shape[0], shape[0] ** -0.5)
        return structure.pattern.low_rank(rank_one(0.0 if form.at_most else form.trace, even, even))
    if structure.pattern:
        return structure.pattern.low_rank(LowRank(*(np.zeros((side, 0)) for side in shape)))
    oracle.counts["lmo_calls"] += domain.start_calls if isinstance(domain, OwnSet) else 0
    if structure.is_submodular:
        return np.zeros(shape)
    start = objective.default_start(domain) if offers(objective, OwnStart) else domain.start(shape)
    return checked_point("the LMO", np.array(dense(start)), oracle.objective)


# The vertices that are averaged at least and at most, and those that are tried one by one.
_FEWEST_AVERAGED, _MOST_AVERAGED, _SINGLES = 512, 2**17, 200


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

    # Each maps the sum of the vertices so far to the direction of the next. Weights that fall
    # exponentially in that sum make the mean maximise its least entry, or its least eigenvalue.
    aims: list[Callable[[Array], Array]] = [
        lambda total: rng.standard_normal(shape),
        lambda total: _favouring_the_least(total.real),
        lambda total: -_favouring_the_least(-total.real),
    ]
    aims += [_favouring_least_eigenvalues] if len(shape) == 2 and shape[0] == shape[1] else []
    totals, batch, reach, n_averaged = np.zeros((len(aims), *shape), default.dtype), 16, 0.0, 0
    while n_averaged < min(max(2 * default.size, _FEWEST_AVERAGED), _MOST_AVERAGED):
        for total, aim in zip(totals, aims, strict=True):
            for _ in range(batch):
                vertex = furthest(aim(total / (reach or 1.0)))
                total += vertex
                reach = max(reach, np.abs(vertex).max())
            for share in (0.5, 1.0, 0.05, 1e-4):
                yield default + share * (total / (n_averaged + batch) - default)
        n_averaged = batch = n_averaged + batch
    for _ in range(_SINGLES):
        vertex, other = (furthest(rng.standard_normal(shape)) for _ in range(2))
        for share in (0.999, rng.random(), 10 ** rng.uniform(-4, -1)):
            yield default + share * (vertex - default)
        yield vertex + rng.random() * (other - vertex)


def _favouring_the_least(values: Array) -> Array:
    return np.exp(0.2 * (values.min() - values))


def _favouring_least_eigenvalues(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return (vectors * _favouring_the_least(values)) @ vectors.conj().T

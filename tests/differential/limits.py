"""Random linear constraints. Unless meant to be impossible, they hold at `region.inside`."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from condgrad import constraints, sets
from tests.differential.regions import through


@dataclass
class Limit:
    build: Callable  # returns condgrad's constraint
    model: Callable  # CVXPY's inequalities on z
    excess: Callable  # the largest violation of those
    violation: Callable  # the largest violation of any row, in that row's own units
    equalities: np.ndarray
    is_feasible: bool = True


def own_units(A, sides, sizes):
    """Return what each row's violation is measured against."""
    terms = np.abs(A) * sizes
    with_side = np.maximum(np.abs(sides), 1e-3 * np.linalg.norm(terms, axis=1))
    without = np.maximum(terms.sum(axis=1), 1e-2 * np.abs(A).sum(axis=1))
    return np.where(sides != 0, with_side, without)


def draw_rows(rng, region, is_equality):
    """Return rows and their values at the inner point, of which some may be zero."""
    z = region.inside
    A = rng.rows(rng.count(1, min(3, z.size - 1) if is_equality else 4), z.size)
    values = A @ z
    if rng.happens(0.35, "zero-side"):
        pivot = np.abs(z).argmax()
        A[0, pivot - 1] = 1
        A[0, pivot] = 0
        A[0, pivot] = -(A[0] @ z) / z[pivot]
        values[0] = 0
    # A side that is zero but for rounding would ask for more digits than anyone means.
    return A, np.where(np.abs(values) < 1e-15, 0, values)


def between(rng, region, A, low, high, is_equality=False, is_feasible=True):
    scale = rng.units(len(A))
    if not is_feasible:
        scale[-1] = 1e-3 * scale.min()
    given = rng.stored(scale[:, None] * A / region.unit)
    sides = (
        {"equals": scale * low} if is_equality else {"lower": scale * low, "upper": scale * high}
    )
    G, h = np.vstack([-A, A]), np.r_[-low, high]
    G, h = G[np.isfinite(h)], h[np.isfinite(h)]
    return Limit(
        lambda: constraints.Linear(given, **sides),
        lambda z: [] if is_equality else [G @ z <= h],
        lambda z: (G @ z - h).max(),
        lambda z: ((G @ z - h) / own_units(G, h, region.sizes(z))).max(),
        through(A if is_equality else A[:0], region.inside),
        is_feasible,
    )


def equals(rng, region):
    A, values = draw_rows(rng, region, is_equality=True)
    return between(rng, region, A, values, values, is_equality=True)


def draw_inequalities(rng, region):
    A, values = draw_rows(rng, region, is_equality=False)
    room = rng.uniform(0.01, 0.2, (2, len(A)))
    low, high = values - room[0] * (values != 0), values + room[1]
    kind = rng.integers(3, size=len(A))
    return A, np.where(kind == 0, -np.inf, low), np.where(kind == 1, np.inf, high)


def inequalities(rng, region):
    return between(rng, region, *draw_inequalities(rng, region))


def impossible(rng, region):
    A, low, high = draw_inequalities(rng, region)
    row = rng.rows(1, A.shape[1])
    beyond = 1.5 * np.abs(row).sum()  # no entry of z exceeds 1 in size
    A, low, high = np.vstack([A, row]), np.r_[low, beyond], np.r_[high, np.inf]
    return between(rng, region, A, low, high, is_feasible=False)


def within(rng, region, A, target, model, excess, size):
    given = rng.stored(A / region.unit)
    return Limit(
        lambda: constraints.Linear(given, within=target()),
        model,
        excess,
        lambda z: excess(z) / size(z),
        through(A[:0], region.inside),
    )


def in_ball(rng, region):
    A, scale = rng.rows(rng.count(2, 4), region.inside.size), rng.units()
    kind, p = rng.pick((sets.L1Ball, 1), (sets.L2Ball, 2), (sets.MaxNormBall, np.inf))
    radius = np.linalg.norm(A @ region.inside, p) + rng.uniform(0.02, 0.2)
    return within(
        rng,
        region,
        scale * A,
        lambda: kind(scale * radius),
        lambda z: [cp.norm(A @ z, p) <= radius],
        lambda z: np.linalg.norm(A @ z, p) - radius,
        # A Euclidean distance of 1 from the l1 ball can add this root to the l1 norm.
        lambda z: radius * (np.sqrt(len(A)) if p == 1 else 1),
    )


def in_cone(rng, region):
    z = region.inside
    A = rng.rows(rng.count(2, 4), z.size)
    A[0] += (np.linalg.norm(A[1:] @ z) + 0.2 * np.linalg.norm(z) - A[0] @ z) * z / (z @ z)
    return within(
        rng,
        region,
        rng.units() * A,
        constraints.SecondOrderCone,
        lambda z: [cp.norm(A[1:] @ z) <= A[0] @ z],
        lambda z: np.linalg.norm(A[1:] @ z) - A[0] @ z,
        lambda z: np.sqrt(2) * np.linalg.norm(own_units(A, np.zeros(len(A)), region.sizes(z))),
    )


def draw_limits(rng, region):
    kinds = [equals, inequalities] * 4 + [in_ball, in_cone, impossible]
    return [rng.named(*kinds)(rng, region) for _ in range(rng.pick(1, 1, 1, 2))]

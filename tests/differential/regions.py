"""Random sets, each stated for condgrad, for CVXPY and in NumPy.

condgrad sees the variable x. The other two see the flat ``z = x / unit``, whose entries lie in
[-1, 1], so that every row and coordinate is measured in its own units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from condgrad import sets

BOTH = frozenset({"L1", "SquaredL2"})


@dataclass
class Region:
    build: Callable  # returns condgrad's set
    unit: np.ndarray
    inside: np.ndarray  # a point of the relative interior, where there is one
    model: Callable  # CVXPY's inequalities on z
    excess: Callable  # the largest violation of those
    equalities: np.ndarray = None  # [E, e] for E @ z == e
    penalties: frozenset = BOTH
    sizes: Callable = np.abs  # how large each entry of z counts as

    def __post_init__(self):
        self.unit = np.full(self.inside.size, self.unit, dtype=float)
        if self.equalities is None:
            self.equalities = np.zeros((0, self.inside.size + 1))

    def distance(self, z):
        return max(self.excess(z), np.abs(self.equalities @ np.append(z, -1)).max(initial=0))


def through(E, point):
    return np.column_stack([E, E @ point])


def column_units(rng, shape):
    return np.broadcast_to(rng.units(shape[-1]), shape).ravel()


def ball(rng, shape, kind, norm, model, *options, penalties=BOTH):
    radius, z = rng.units(), rng.rows(1, math.prod(shape))[0]
    return Region(
        partial(kind, radius, *options),
        radius,
        z * rng.uniform(0.1, 0.9) / norm(z.reshape(shape)),
        lambda z: [model(z.reshape(shape, order="C")) <= 1],
        lambda z: norm(z.reshape(shape)) - 1,
        penalties=penalties,
    )


def p_ball(rng, shape, kind, p, *options, penalties=BOTH):
    def norm(z):
        return np.linalg.norm(z.ravel(), p)

    def model(z):
        return cp.norm(z.flatten("C"), p)

    return ball(rng, shape, kind, norm, model, *options, penalties=penalties)


def l1_ball(rng, shape):
    return p_ball(rng, shape, sets.L1Ball, 1)


def l2_ball(rng, shape):
    return p_ball(rng, shape, sets.L2Ball, 2)


def max_norm_ball(rng, shape):
    return p_ball(rng, shape, sets.MaxNormBall, np.inf)


def lp_ball(rng, shape):
    p = rng.named(1, 1.25, 1.5, 3, 8, np.inf)
    return p_ball(rng, shape, sets.LpBall, p, p, penalties={"L1"})


def group_ball(rng, shape):
    labels = rng.integers(3, size=shape)
    masks = [labels == label for label in np.unique(labels)]
    return ball(
        rng,
        shape,
        sets.GroupL1Ball,
        lambda z: sum(np.linalg.norm(z[mask]) for mask in masks),
        lambda z: sum(cp.norm(z[mask]) for mask in masks),
        labels,
    )


def k_sparse(rng, shape):
    k = rng.count(1, math.prod(shape))
    return ball(
        rng,
        shape,
        sets.KSparsePolytope,
        lambda z: max(np.abs(z).max(), np.abs(z).sum() / k),
        lambda z: cp.maximum(cp.max(cp.abs(z)), cp.sum(cp.abs(z)) / k),
        k,
    )


def matrix_ball(rng, shape, kind, order, penalties):
    norm, model = partial(np.linalg.norm, ord=order), partial(cp.norm, p=order)
    return ball(rng, shape, kind, norm, model, penalties=penalties)


def column_ball(rng, shape):
    return matrix_ball(rng, shape, sets.ColumnL1Ball, 1, BOTH)


def nuclear_ball(rng, shape):
    return matrix_ball(rng, shape, sets.NuclearBall, "nuc", {"SquaredL2"})


def spectral_ball(rng, shape):
    return matrix_ball(rng, shape, sets.SpectralBall, 2, {"SquaredL2"})


def polyhedron(build, unit, inside, low, high, A=None, b=None, **more):
    """Return the region ``low <= z <= high, A @ z <= b``."""
    eye, ones = np.eye(inside.size), np.ones(inside.size)
    G, h = np.vstack([-eye, eye]), np.r_[-low * ones, high * ones]
    G, h = G[h <= 1], h[h <= 1]  # looser bounds are implied, and would only upset the reference
    if A is not None:
        G, h = np.vstack([G, A]), np.r_[h, b]
    return Region(build, unit, inside, lambda z: [G @ z <= h], lambda z: (G @ z - h).max(), **more)


def box(rng, shape):
    n, unit = math.prod(shape), column_units(rng, shape)
    low = rng.pick(np.zeros(n), -np.ones(n), rng.uniform(-1, 0.9, n))
    high = low + (1 - low) * rng.pick(1, 0.01, rng.random(n), np.arange(n) > 0)
    build = partial(sets.Box, (low * unit).reshape(shape), (high * unit).reshape(shape))
    return polyhedron(build, unit, low + rng.uniform(0.1, 0.9, n) * (high - low), low, high)


def simplex(rng, shape):
    total, z = rng.units(), rng.dirichlet(np.full(math.prod(shape), 3))
    sums = through(np.ones((1, z.size)), z)
    return polyhedron(partial(sets.Simplex, total), total, z, 0, np.inf, equalities=sums)


def capped_simplex(rng, shape):
    total, z = rng.units(), rng.dirichlet(np.full(math.prod(shape), 3))
    caps = rng.pick(z * rng.uniform(1.1, 3, z.size), np.full(z.size, 1.2 * z.max()))
    build = partial(sets.CappedSimplex, (caps * total).reshape(shape), total)
    return polyhedron(build, total, z, 0, caps, equalities=through(np.ones((1, z.size)), z))


def birkhoff(rng, shape):
    eye, ones = np.eye(shape[0]), np.ones(shape[0])
    z = (rng.permutation(eye) + 1 / len(eye)).ravel() / 2
    sums = through(np.vstack([np.kron(eye, ones), np.kron(ones, eye)]), z)
    return polyhedron(sets.Birkhoff, 1, z, 0, np.inf, equalities=sums, penalties={"L1"})


def polytope(rng, shape):
    n, unit = math.prod(shape), column_units(rng, shape)
    z = rng.uniform(0.1, 0.9, n) / n
    A = rng.rows(rng.count(1, 4), n)
    b = A @ z + rng.uniform(0.05, 0.5, len(A))
    b[(A @ z < -0.01) & rng.happens(0.3)] = 0
    bounds = rng.named("finite", "loose", "free", "nonnegative")
    far = 10 ** rng.uniform(2, 12) if bounds == "loose" else np.inf
    low, high = {"finite": (rng.pick(0, -1), 1), "nonnegative": (0, far)}.get(bounds, (-far, far))
    if bounds == "nonnegative":
        A, b = np.vstack([A, np.ones(n)]), np.r_[b, 1]
    elif bounds != "finite":  # a turned cube within the unit ball
        Q = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.sqrt(n)
        A, b = np.vstack([A, Q, -Q]), np.r_[b, np.ones(2 * n)]
    scale = rng.units(len(A))
    given = {"A_ub": rng.stored(scale[:, None] * A / unit), "b_ub": scale * b}
    equalities = None
    if rng.happens(0.4, "equalities"):
        E = rng.rows(rng.count(1, min(2, n - 1)), n)
        equalities, scale = through(E, z), rng.units(len(E))
        given |= {"A_eq": rng.stored(scale[:, None] * E / unit), "b_eq": scale * (E @ z)}
    build = partial(sets.Polytope, **given, lower=low * unit, upper=high * unit)
    return polyhedron(build, unit, z, low, high, A, b, equalities=equalities, penalties=set())


def convex_hull(rng, shape):
    """Return a turned simplex or cube, whose faces are known, with spare points inside."""
    n, unit = math.prod(shape), column_units(rng, shape)
    if n <= 4 and rng.happens(0.5):
        corners, A, b = np.indices([2] * n).reshape(n, -1).T, np.eye(n), np.ones(n)
    else:
        corners, A, b = np.eye(n + 1, n), np.ones((1, n)), np.ones(1)
    A, b = np.vstack([A, -np.eye(n)]), np.r_[b, np.zeros(n)]
    Q, shift = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(-0.3, 0.3, n)
    corners = corners @ Q / 3 + shift
    A = 3 * A @ Q
    spare = rng.dirichlet(np.full(len(corners), 3), 2) @ corners
    points = np.vstack([spare, corners, corners[:1]]) * unit
    build = partial(sets.ConvexHull, points.reshape(-1, *shape))
    return polyhedron(build, unit, spare[0], -np.inf, np.inf, A, b + A @ shift, penalties=set())


def spectrahedron(rng, shape):
    n, trace, at_most = shape[0], rng.units(), rng.happens(0.4, "at_most")
    root = rng.normal(size=(n, 3 * n))
    z = (root @ root.T).ravel() / np.sum(root**2) * (0.6 if at_most else 1)
    picks = np.eye(n * n).reshape(n, n, -1)
    symmetry = (picks - picks.transpose(1, 0, 2))[np.triu_indices(n, 1)]
    diagonal = np.eye(n).ravel()

    def sizes(z):
        roots = np.sqrt(np.abs(z[:: n + 1]))
        return np.outer(roots, roots).ravel()

    return Region(
        partial(sets.Spectrahedron, trace, at_most=at_most),
        trace,
        z,
        lambda z: [z.reshape(shape, order="C") >> 0] + [diagonal @ z <= 1] * at_most,
        lambda z: max(-np.linalg.eigvalsh(z.reshape(shape))[0], diagonal @ z - 1),
        through(symmetry if at_most else np.vstack([symmetry, diagonal]), z),
        {"SquaredL2"},
        sizes,
    )


def product(rng, shape):
    cut = rng.count(2, shape[0] - 2)
    blocks = [slice(cut), slice(cut, None)]
    shapes = [(2, 2) if n == 4 and rng.happens(0.5) else (n,) for n in (cut, shape[0] - cut)]
    parts = [draw_region(rng, each, is_factor=True) for each in shapes]
    pairs = list(zip(parts, blocks, strict=True))
    inside = np.concatenate([part.inside for part in parts])
    return Region(
        lambda: sets.Product([part.build() for part in parts], shapes),
        np.concatenate([part.unit for part in parts]),
        inside,
        lambda z: [row for part, block in pairs for row in part.model(z[block])],
        lambda z: max(part.excess(z[block]) for part, block in pairs),
        through(block_diag(*(part.equalities[:, :-1] for part in parts)), inside),
        parts[0].penalties & parts[1].penalties,
        lambda z: np.concatenate([part.sizes(z[block]) for part, block in pairs]),
    )


def draw_region(rng, shape, is_factor=False, favourite=None):
    kinds = [l1_ball, l2_ball, lp_ball, max_norm_ball, group_ball, k_sparse, box, simplex]
    kinds += [capped_simplex, convex_hull, polytope, polytope, polytope]
    if len(shape) == 2:
        kinds += [column_ball, nuclear_ball, spectral_ball] * 2
        kinds += [birkhoff, spectrahedron, spectrahedron] * 3 * (shape[0] == shape[1])
    elif shape[0] >= 4 and not is_factor:
        kinds += [product] * 3
    if favourite:
        kinds += [favourite] * len(kinds)
    return rng.named(*kinds)(rng, shape)

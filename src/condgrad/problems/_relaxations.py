"""Semidefinite relaxations of cuts and clustering, each with its rounding."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from condgrad import constraints, objectives
from condgrad._core.problem import Problem
from condgrad._linalg.spectral import root_factor
from condgrad._support import checks
from condgrad._support.types import Array, Matrix
from condgrad.constraints._triangles import Triangles
from condgrad.problems import _rounding
from condgrad.sets import Spectrahedron

# Both need a dense variable; the sparsest cut also scans all triangles in every round.
MOST_SPARSEST_CUT_NODES, MOST_KMEANS_POINTS = 2_000, 10_000


@dataclass(frozen=True, eq=False)
class Rounding:
    """A discrete answer.

    Attributes
    ----------
    labels : ndarray of int
        Each node's side of the cut (0 or 1), or each point's cluster.
    value : float
        The relaxation's objective at this answer, to be read beside the result's `bound`.
    """

    labels: Array
    value: float


class Relaxation(Problem):
    """A problem whose solution can be rounded to a discrete answer."""

    _rounder: Callable[[Array, np.random.Generator], tuple[Array, float]]

    def __init__(self, rounder: Callable[..., Any], *parts: Any, constraints: Any) -> None:
        super().__init__(*parts, constraints=constraints)
        vars(self)["_rounder"] = rounder

    def round(self, x: Any, *, seed: int | None = 0) -> Rounding:
        """Return the best of many randomised roundings of `x`, improved by local search."""
        if np.shape(x) != self.objective.shape:
            raise ValueError(f"round takes result.x, of shape {self.objective.shape}")
        return Rounding(*self._rounder(root_factor(x), np.random.default_rng(seed)))


def _graph(adjacency: Any) -> tuple[Matrix, Matrix]:
    """Return the weights without loops, which no cut contains, and the Laplacian."""
    weights = sparse.csr_array(checks.matrix("adjacency", adjacency))
    if weights.shape[0] != weights.shape[1]:
        raise ValueError(f"adjacency must be square, got shape {weights.shape}")
    if abs(weights - weights.T).max() > 1e-12 * abs(weights).max():
        raise ValueError("adjacency must be symmetric; for a directed graph, add its transpose")
    weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
    return weights, sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def max_cut(adjacency: Any) -> Relaxation:
    """Maximise ``<L / 4, X>`` over positive semidefinite X with unit diagonal; L is the Laplacian.

    Rounding cuts by random hyperplanes, and its value is the weight of the cut.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric weights of any sign.

    References
    ----------
    Goemans and Williamson, "Improved approximation algorithms for maximum cut and satisfiability
    problems using semidefinite programming".
    """
    weights, laplacian = _graph(adjacency)
    n = weights.shape[0]
    diagonal = sparse.csr_array((np.ones(n), np.arange(n) * (n + 1), np.arange(n + 1)), (n, n * n))
    return Relaxation(
        partial(_rounding.heavy_cut, weights),
        objectives.Linear(laplacian / 4, maximise=True),
        Spectrahedron(n),
        constraints=constraints.Linear(diagonal, equals=1),
    )


def sparsest_cut(adjacency: Any) -> Relaxation:
    """Minimise ``<L, X>`` where the squared distances of X are a metric with sum ``n^2 / 2``.

    The ``n (n - 1) (n - 2) / 2`` triangle inequalities are never stored. Rounding sweeps over
    orderings of the nodes, and its value is ``n^2 / 2`` times ``cut weight / (|S| * (n - |S|))``.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric nonnegative weights on 2 to 2,000 nodes.

    References
    ----------
    Arora, Rao and Vazirani, "Expander flows, geometric embeddings and graph partitioning".
    """
    weights, laplacian = _graph(adjacency)
    n = weights.shape[0]
    if not 2 <= n <= MOST_SPARSEST_CUT_NODES:
        raise ValueError(
            f"the sparsest cut takes 2 to {MOST_SPARSEST_CUT_NODES:,} nodes, got {n:,}"
        )
    if weights.min() < 0:
        raise ValueError("the sparsest cut needs weights that are not negative")
    spread = constraints.Linear((n * np.eye(n) - 1).reshape(1, -1), equals=n * n / 2)
    return Relaxation(
        partial(_rounding.sparse_cut, weights),
        objectives.Linear(laplacian),
        Spectrahedron(n, at_most=True),
        constraints=[spread, Triangles(n)] if n > 2 else spread,
    )


def kmeans(points: ArrayLike, k: int) -> Relaxation:
    """Minimise ``<C, X>`` over nonnegative, positive semidefinite X with unit row sums and trace k.

    C holds the squared distances. Rounding clusters the denoised points, and its value is twice
    the sum of squared distances to the cluster means.

    Parameters
    ----------
    points : array_like of shape (n, n_features)
        At most 10,000.
    k : int

    References
    ----------
    Peng and Wei, "Approximating K-means-type clustering via semidefinite programming".
    """
    matrix = checks.matrix("points", points)
    n, k = matrix.shape[0], checks.count("k", k)
    if not k <= n <= MOST_KMEANS_POINTS:
        raise ValueError(f"k-means takes from k = {k} to {MOST_KMEANS_POINTS:,} points, got {n:,}")
    centred = checks.array("points", matrix) - np.ravel(matrix.mean(axis=0))
    products = centred @ centred.T
    distances = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0)
    ones, entries = np.ones(n * n), np.arange(n * n + 1, dtype=np.int32)
    row_sums = sparse.csr_array((ones, entries[:-1], entries[::n].copy()), (n, n * n))
    each_entry = sparse.csr_array((ones, entries[:-1], entries), (n * n, n * n))
    return Relaxation(
        partial(_rounding.clusters, centred, k),
        objectives.Linear(distances),
        Spectrahedron(k),
        constraints=[
            constraints.Linear(row_sums, equals=1),
            constraints.Linear(each_entry, lower=0),
        ],
    )


def random_sdp(side: int, n_constraints: int, *, seed: int | None = 0) -> Problem:
    """Return a random feasible semidefinite program, with trace at most ``1 / side``.

    The cost and the matrices of the equality constraints have uniform entries from 0 to 1.

    Parameters
    ----------
    side, n_constraints : int
    seed : int or None, default 0

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher, "Conditional Gradient Methods for Stochastically
    Constrained Convex Minimization", Section 5.1.
    """
    rng, side = np.random.default_rng(seed), checks.count("side", side)
    factor = rng.random((side, side))
    planted = factor @ factor.T / (side * np.vdot(factor, factor))
    rows = rng.random((checks.count("n_constraints", n_constraints), side * side))
    return Problem(
        objectives.Linear(rng.random((side, side))),
        Spectrahedron(1 / side, at_most=True),
        constraints=constraints.Linear(rows, equals=rows @ planted.ravel()),
    )

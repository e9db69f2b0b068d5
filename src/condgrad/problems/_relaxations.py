"""Semidefinite relaxations of cuts and clustering, each with its rounding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from condgrad import constraints, objectives
from condgrad._core import Problem
from condgrad._linalg.spectral import root_factor
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Matrix, SparseMatrix
from condgrad.constraints._kinds import Constraint
from condgrad.constraints._triangles import Triangles
from condgrad.problems import _rounding
from condgrad.sets import Spectrahedron

# Both need a dense variable; the sparsest cut also scans all triangles in every round.
MOST_SPARSEST_CUT_NODES, MOST_KMEANS_POINTS = 2_000, 10_000

# From a factor of the solution to labels and their value.
_Rounder: TypeAlias = Callable[[Array, np.random.Generator], tuple[Array, float]]


@dataclass(frozen=True, eq=False)
class Rounding:
    """A cut or a clustering, as `Relaxation.round` returns it.

    The best discrete answer has a value between this one's and the relaxation's `bound`.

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
    """A semidefinite relaxation, whose solution can be rounded to a discrete answer.

    `max_cut`, `sparsest_cut` and `kmeans` return one. Solve it like any `Problem` to get a bound on
    the best discrete answer, and pass ``result.x`` to `round` to get a good one.
    """

    _rounder: _Rounder

    def __init__(
        self, rounder: _Rounder, *parts: Any, constraints: Constraint | Sequence[Constraint]
    ) -> None:
        super().__init__(*parts, constraints=constraints)
        vars(self)["_rounder"] = rounder

    def round(self, x: Any, *, seed: int | None = 0) -> Rounding:
        """Return the best of many randomised roundings of `x`, improved by local search."""
        if np.shape(x) != self.objective.shape:
            raise ValueError(f"round takes result.x, of shape {self.objective.shape}")
        return Rounding(*self._rounder(root_factor(x), np.random.default_rng(seed)))


def _graph(adjacency: Any) -> tuple[SparseMatrix, SparseMatrix]:
    """Return the weights without loops, which no cut contains, and the Laplacian."""
    weights = sparse.csr_array(checks.matrix("adjacency", adjacency))
    if weights.shape[0] != weights.shape[1]:
        raise ValueError(f"adjacency must be square, got shape {weights.shape}")
    if abs(weights - weights.T).max() > 1e-12 * abs(weights).max():
        raise ValueError("adjacency must be symmetric; for a directed graph, add its transpose")
    weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
    return weights, sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def max_cut(adjacency: Any) -> Relaxation:
    """Return the semidefinite relaxation of a graph's maximum cut.

    It maximises ``<L / 4, X>`` over the positive semidefinite X with unit diagonal, where L is the
    Laplacian. No cut weighs more than the result's `bound`. Rounding splits the nodes by random
    hyperplanes, and its value is the weight of the cut.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric weights of any sign.

    Returns
    -------
    Relaxation

    References
    ----------
    Goemans and Williamson (1995), "Improved approximation algorithms for maximum cut and
    satisfiability problems using semidefinite programming".
    """
    weights, laplacian = _graph(adjacency)
    n = weights.shape[0]
    diagonal = sparse.csr_array((np.ones(n), np.arange(n) * (n + 1), np.arange(n + 1)), (n, n * n))
    return Relaxation(
        partial(_rounding.heavy_cut, weights),
        objectives.Linear(sparse.csr_array(laplacian) / 4, maximise=True),
        Spectrahedron(n),
        constraints=constraints.Linear(diagonal, equals=1),
    )


def sparsest_cut(adjacency: Any) -> Relaxation:
    """Return the semidefinite relaxation of a graph's uniform sparsest cut.

    Use it to split a graph into two large parts, S and the rest, with little weight between them.
    It minimises ``<L, X>`` for the Laplacian L, over the positive semidefinite X whose squared
    distances ``X[i, i] + X[j, j] - 2 X[i, j]`` are a metric that sums to ``n^2 / 2`` over pairs.

    The ``n (n - 1) (n - 2) / 2`` triangle inequalities are never stored. Rounding sweeps over
    orderings of the nodes, and its value is ``n^2 / 2`` times ``cut weight / (|S| * (n - |S|))``.

    Parameters
    ----------
    adjacency : array_like or sparse matrix
        Symmetric nonnegative weights on 2 to 2,000 nodes.

    Returns
    -------
    Relaxation

    References
    ----------
    Arora, Rao and Vazirani (2009), "Expander flows, geometric embeddings and graph partitioning".
    """
    weights, laplacian = _graph(adjacency)
    n = weights.shape[0]
    if not 2 <= n <= MOST_SPARSEST_CUT_NODES:
        raise ValueError(
            f"the sparsest cut takes 2 to {MOST_SPARSEST_CUT_NODES:,} nodes, got {n:,}"
        )
    if (weights.data < 0).any():
        raise ValueError("the sparsest cut needs weights that are not negative")
    spread = constraints.Linear((n * np.eye(n) - 1).reshape(1, -1), equals=n * n / 2)
    return Relaxation(
        partial(_rounding.sparse_cut, weights),
        objectives.Linear(laplacian),
        Spectrahedron(n, at_most=True),
        constraints=[spread, Triangles(n)] if n > 2 else spread,
    )


def kmeans(points: ArrayLike | Matrix, k: int) -> Relaxation:
    """Return the semidefinite relaxation of k-means clustering.

    It minimises ``<C, X>`` over the nonnegative, positive semidefinite X with unit row sums and
    trace k, where C holds the squared distances between the points. Use it to learn how far a
    clustering can be from the best one. Rounding clusters the denoised points ``X @ points``, and
    its value is twice the sum of squared distances to the cluster means.

    Parameters
    ----------
    points : array_like of shape (n, n_features)
        At most 10,000.
    k : int
        The number of clusters.

    Returns
    -------
    Relaxation

    References
    ----------
    Peng and Wei (2007), "Approximating K-means-type clustering via semidefinite programming".
    """
    matrix = checks.matrix("points", points)
    n, k = matrix.shape[0], checks.count("k", k)
    if not k <= n <= MOST_KMEANS_POINTS:
        raise ValueError(f"k-means takes from k = {k} to {MOST_KMEANS_POINTS:,} points, got {n:,}")
    centred = checks.array("points", matrix) - np.ravel(cast(Array, matrix).mean(axis=0))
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

    It minimises ``<C, X>`` subject to ``<A[i], X> = b[i]``, and serves to test methods on many
    constraints. C and each A[i] have uniform entries from 0 to 1, and b is made from a random X.

    Parameters
    ----------
    side, n_constraints : int
        The number of rows of X, and the number of equations.
    seed : int or None, default 0

    Returns
    -------
    Problem

    References
    ----------
    Vladarean, Alacaoglu, Hsieh and Cevher (2020), "Conditional Gradient Methods for Stochastically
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

"""Semidefinite programs against SCS, and matrix completion against copt."""

import contextlib
import io
import itertools
import json
from functools import partial

import copt
import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import cdist

import condgrad as cg
from benchmarks import datasets
from condgrad.cli import main


def by_scs(build, tol):
    """Return a contender for a CVXPY model. Building and compiling it is on the clock."""

    def solve():
        variable, model = build()
        model.solve("SCS", eps=tol)
        return variable.value, f"SCS itself {model.solver_stats.solve_time:.1f} s"

    return solve


def by_condgrad(build, tol):
    def solve():
        result = cg.solve(build(), tol=tol)
        return result.x, f"{result.status}, bound {result.bound:.6g}"

    return solve


def race_sdp(bench, title, ours, theirs, tol, cost, violation):
    def describe(answer):
        X, note = np.asarray(answer[0]), answer[1]
        spectrum = np.linalg.eigvalsh(X)
        indefinite = np.linalg.norm(np.minimum(spectrum, 0)) / np.linalg.norm(spectrum)
        return (
            f"value {np.vdot(cost, X):.6g}  violation {max(violation(X), indefinite):.0e}  {note}"
        )

    bench.race(title, {"condgrad": by_condgrad(ours, tol), "SCS": by_scs(theirs, tol)}, describe)


def max_cut(bench):
    """Max cut of G1, to 1e-3."""
    graph = cg.io.read_graph(bench.file("graphs/G1.txt"))
    cost = laplacian(graph).toarray() / 4

    def model():
        X = cp.Variable(cost.shape, PSD=True)
        return X, cp.Problem(cp.Maximize(cp.sum(cp.multiply(cost, X))), [cp.diag(X) == 1])

    ours = partial(cg.problems.max_cut, graph)
    race_sdp(bench, "G1", ours, model, 1e-3, cost, lambda X: np.abs(X.diagonal() - 1).max())
    print(f"  rounded cut {ours().round(cg.solve(ours()).x).value:.0f}")


def sparsest_cut(bench):
    """Sparsest cut of the unweighted 102-node graph, to 1e-3."""
    graph = cg.io.read_graph(bench.file("graphs/insecta-ant-colony4-day10.graphml.gz")).sign()
    cost, n = laplacian(graph).toarray(), graph.shape[0]
    triples = itertools.product(range(n), itertools.combinations(range(n), 2))
    j, i, k = np.array([(j, *ends) for j, ends in triples if j not in ends]).T
    columns = np.column_stack([i * n + j, j * n + k, i * n + k, j * n + j]).ravel()
    rows = sparse.csr_array(
        (np.tile([1.0, 1, -1, -1], len(j)), columns, range(0, 4 * len(j) + 1, 4)), (len(j), n * n)
    )

    def model():
        X = cp.Variable((n, n), PSD=True)
        spread = n * cp.trace(X) - cp.sum(X) == n * n / 2
        constraints = [spread, cp.trace(X) <= n, rows @ cp.vec(X, order="C") <= 0]
        return X, cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), constraints)

    def violation(X):
        return np.linalg.norm(np.maximum(rows @ X.ravel(), 0)) / 2 / np.linalg.norm(X)

    ours = partial(cg.problems.sparsest_cut, graph)
    race_sdp(bench, f"{len(j)} triangles", ours, model, 1e-3, cost, violation)


def kmeans(bench):
    """k-means of 1,000 MNIST images, to 1e-2."""
    points = datasets.mnist()[0][::5]
    cost = cdist(points, points, "sqeuclidean")

    def model():
        X = cp.Variable(cost.shape, PSD=True)
        constraints = [X >= 0, cp.sum(X, axis=1) == 1, cp.trace(X) == 10]
        return X, cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), constraints)

    def violation(X):
        negative = np.linalg.norm(np.minimum(X, 0)) / np.linalg.norm(X)
        return max(
            negative, np.std(X.sum(axis=1)), abs(X.sum() / len(X) - 1), abs(X.trace() / 10 - 1)
        )

    race_sdp(bench, "k = 10", partial(cg.problems.kmeans, points, 10), model, 1e-2, cost, violation)


def completion(bench):
    """MovieLens small, centred, radius 1000."""
    observed = datasets.movielens(bench.file(datasets.MOVIELENS))
    observed.data -= observed.data.mean()
    flat = np.ravel_multi_index(observed.coords, observed.shape)

    def value_and_gradient(x):
        residuals, gradient = x[flat] - observed.data, np.zeros(len(x))
        gradient[flat] = residuals / len(flat)
        return residuals @ residuals / 2 / len(flat), gradient

    def theirs(n_steps):
        lmo = copt.constraint.TraceBall(1000, observed.shape).lmo
        options = {"step": "sublinear", "max_iter": n_steps, "tol": 0, "lipschitz": 1 / len(flat)}
        start = np.zeros(np.prod(observed.shape))
        return copt.minimize_frank_wolfe(value_and_gradient, start, lmo, jac=True, **options).x

    def ours(*method, **budget):
        return cg.solve(cg.problems.matrix_completion(observed, 1000), *method, **budget).x

    def describe(x):
        x = np.asarray(x).ravel()
        value, gradient = value_and_gradient(x)
        top = np.linalg.norm(gradient.reshape(observed.shape), 2)
        return f"value {value:.6f}  gap {gradient @ x + 1000 * top:.1e}"

    plain = partial(ours, "fw", tol=0, max_iter=100)
    bench.race("100 plain steps", {"condgrad": plain, "copt": partial(theirs, 100)}, describe)
    bench.race("gap 1e-4", {"condgrad": ours, "copt, 10 steps": partial(theirs, 10)}, describe)


def ratings(bench):
    """The command `complete` with no flags, on a held-out fifth of MovieLens small."""

    def complete(seed):
        words = ["complete", bench.file(datasets.MOVIELENS), "--holdout", "--seed", seed, "--json"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([str(word) for word in words])
        return json.loads(printed.getvalue())

    def describe(answer):
        return "RMSE {rmse:.4f}  biases {rmse_of_biases:.4f}  radius {radius:.0f}".format(**answer)

    for seed in range(3):
        bench.race(f"seed {seed}", {"condgrad": partial(complete, seed)}, describe)

"""How late each family of methods returns, on inputs far too large for the time limit."""

import threading
from functools import partial

import numpy as np
from scipy import sparse

import condgrad as cg
from benchmarks import datasets
from benchmarks.harness import timed
from condgrad import objectives, problems, sets


def text(rows):
    model = objectives.Logistic(*datasets.generated_text(rows), intercept=True)
    return cg.Problem(model, sets.L1Ball(2e5))


def images(ball, rows):
    X, y = datasets.mnist()
    chosen = np.random.default_rng(0).integers(len(y), size=rows)
    return cg.Problem(objectives.Multinomial(X[chosen], y[chosen], intercept=True), ball)


def ratings(n_users):
    rng = np.random.default_rng(0)
    shape = n_users, 16 * n_users
    return sparse.random_array(shape, density=165 / shape[1], format="csr", rng=rng)


def graph(n, degree):
    upper = sparse.random_array((n, n), density=degree / n / 2, rng=np.random.default_rng(0))
    return (upper + upper.T).sign()


def points(n):
    return np.random.default_rng(0).standard_normal((n, 20))


def groups(rows):
    X, y = datasets.generated_text(rows, 1230)
    return problems.worst_group(X, y, datasets.label_sorted_groups(y), sets.L1Ball(100))


def polytope(n):
    rng = np.random.default_rng(0)
    domain = sets.Polytope(rng.standard_normal((n // 3, n)), np.ones(n // 3), lower=-1, upper=1)
    return cg.Problem(objectives.Quadratic(sparse.eye_array(n), rng.standard_normal(n)), domain)


def short_sales(n):
    return problems.cvar_portfolio(datasets.heavy_tailed_returns(n // 2, n), lower=-1)


SAMPLED = "saga", "boosted-saga", "alfcg-fs", "one-sample", "sfw-growing"
CONSTRAINED = "auto", "cgal", "h-1sfw", "h-spider-fw"

# name: (the problem of a size, that size, a size for warming up, the methods)
CASES = {
    "text, 200,000 x 50,000": (text, 200_000, 6000, ["auto", "away", "sliding", "zoja", *SAMPLED]),
    "nuclear, 50,000 x 784": (partial(images, sets.NuclearBall(10)), 50_000, 500, ["auto", "sag"]),
    "l1, 50,000 x 784": (partial(images, sets.L1Ball(500)), 50_000, 500, ["auto", "boosted"]),
    "polytope, 500 x 1,500": (polytope, 1500, 30, ["auto"]),
    "completion, 6,100 users": (
        lambda n: problems.matrix_completion(ratings(n), 1e4),
        6100,
        300,
        ["auto", "fw", "boosted-sag"],
    ),
    "max cut, 100,000 nodes": (lambda n: problems.max_cut(graph(n, 4)), 10**5, 300, CONSTRAINED),
    "sparsest cut, 2,000": (lambda n: problems.sparsest_cut(graph(n, 9)), 2000, 30, CONSTRAINED),
    "k-means, 3,200 points": (lambda n: problems.kmeans(points(n), 10), 3200, 30, CONSTRAINED),
    "k-means, 10,000 points": (lambda n: problems.kmeans(points(n), 10), 10**4, 30, CONSTRAINED),
    "worst group, 325,000": (groups, 325_000, 500, ["auto", "hybrid-storm", "composite-basic"]),
    "CVaR, a million x 100": (
        lambda n: problems.cvar_portfolio(datasets.heavy_tailed_returns(n, 100)),
        10**6,
        2000,
        ["auto", "hybrid-taylor"],
    ),
    "short sales, 250 x 500": (short_sales, 500, 20, ["auto"]),
    "short sales, 750 x 1,500": (short_sales, 1500, 20, ["auto"]),
    "short sales, 2,500 x 5,000": (short_sales, 5000, 20, ["auto"]),
    "subsets, 6,100 users": (
        lambda n: problems.facility_location(ratings(n), n // 2),
        6100,
        30,
        ["auto", "lazy-greedy", "greedy-one-sample"],
    ),
}


def deadlines(bench):
    """Seconds past a time limit of 2 s."""
    latest = -np.inf
    for name, (build, size, small, methods) in CASES.items():
        problem = build(size)
        for method in methods:
            cg.solve(build(small), method, max_iter=5, time_limit=5)
            seconds, result = timed(partial(cg.solve, problem, method, tol=1e-12, time_limit=2))
            for thread in threading.enumerate():  # abandoned work must not slow the next run
                if thread.name == "condgrad":
                    thread.join()
            latest = max(latest, seconds - 2)
            outcome = f"{result.status} after {result.n_iter} steps, gap {result.gap:.2g}"
            print(f"  {name:<28}{method:<20}{seconds - 2:6.2f} s  {outcome}", flush=True)
    print(f"  the latest: {latest:.2f} s")

"""How the time grows when the rows or the columns grow tenfold."""

import statistics

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.harness import timed
from benchmarks.specialists import correlated


def path(n_rows, n_columns, *, width=1, is_logistic=False):
    X, y = correlated(n_rows, n_columns, 20)
    groups = np.arange(n_columns) // width
    domain = "l1" if width == 1 else lambda radius: cg.sets.GroupL1Ball(radius, groups)
    loss, y = (cg.objectives.Logistic, y > 0) if is_logistic else (cg.objectives.LeastSquares, y)
    radii = np.geomspace(0.15, 15, 50) / width**0.5
    return lambda: cg.radius_path(loss(X, y, intercept=True), domain, radii).results


def multinomial(n_rows, stride):
    X, y = datasets.fashion_mnist()
    X, y = np.ascontiguousarray(X[:n_rows, ::stride]), y[:n_rows]
    ball = cg.sets.NuclearBall(10 * stride**0.5)  # for predictions of about the same size
    return lambda: [cg.solve(cg.Problem(cg.objectives.Multinomial(X, y), ball), tol=1e-4)]


def short_sales(n_scenarios, n_assets):
    returns = datasets.heavy_tailed_returns(n_scenarios, n_assets)
    return lambda: [cg.solve(cg.problems.cvar_portfolio(returns, lower=-0.2))]


def transport(side):
    sources, goals = np.random.default_rng(0).random((2, side, 2))
    costs = ((sources[:, None] - goals) ** 2).sum(axis=2)
    objective = cg.objectives.Function(
        lambda x: np.vdot(costs + x / 2, x), lambda x: costs + x, shape=costs.shape, convex=True
    )
    return lambda: [cg.solve(cg.Problem(objective, cg.sets.Birkhoff()))]


def cases():
    """Yield a title, a maker of runs, its usual arguments, and ones ten times as large."""
    paths = {
        "lasso path": path,
        "logistic path": lambda *shape: path(*shape, is_logistic=True),
        "group path": lambda *shape: path(*shape, width=5),
    }
    for title, make in paths.items():
        yield f"{title}, 1,000 x 2,000", make, (1000, 2000), [(10_000, 2000), (1000, 20_000)]
    yield "multinomial, 6,000 x 784", multinomial, (6000, 1), [(60_000, 1)]
    yield "multinomial, 60,000 x 79", multinomial, (60_000, 10), [(60_000, 1)]
    yield "short sales, 2,000 x 50", short_sales, (2000, 50), [(20_000, 50), (2000, 500)]
    yield "short sales, 100 x 200", short_sales, (100, 200), [(1000, 200), (100, 2000)]
    yield "transport, 250 x 250", transport, (250,), [(790,)]


def tenfold(bench):
    """The time of ten times the rows, and of ten times the columns, over the usual time."""

    def seconds(run):
        assert all(result.success for result in run())
        return statistics.median(timed(run)[0] for _ in range(bench.repeats))

    for title, make, usual, larger in cases():
        base = seconds(make(*usual))
        ratios = (f"{shape}: {seconds(make(*shape)) / base:.1f}x" for shape in larger)
        print(f"  {title:<30}{base:7.3f} s ", *ratios, flush=True)

"""Worst groups and CVaR against Clarabel, and the generalised LMO against linprog."""

from functools import partial
from unittest import mock

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import condgrad as cg
from benchmarks import datasets
from benchmarks.harness import peak_megabytes, timed
from condgrad._engines.composite.saddle import Saddle


def a9a_in_groups(bench):
    X, y = cg.io.read_libsvm(bench.file("libsvm/a9a.gz"))
    return X, y, datasets.label_sorted_groups(y)


def worst_group(bench):
    """The worst of a9a's 10 label-sorted groups, squared loss, l1 radius 10, to 1e-5."""
    X, y, groups = a9a_in_groups(bench)
    members = [np.flatnonzero(groups == group) for group in range(10)]

    def ours():
        return cg.solve(cg.problems.worst_group(X, y, groups, cg.sets.L1Ball(10)), tol=1e-5).x

    def clarabel():
        x = cp.Variable(X.shape[1])
        losses = [cp.sum_squares(X[rows] @ x - y[rows]) / (2 * len(rows)) for rows in members]
        cp.Problem(cp.Minimize(cp.max(cp.hstack(losses))), [cp.norm1(x) <= 10]).solve("CLARABEL")
        return x.value

    def describe(x):
        worst = max(np.mean((X[rows] @ x - y[rows]) ** 2) / 2 for rows in members)
        return f"value {worst:.7f}  l1 norm {np.abs(x).sum():.7f}"

    bench.race("a9a", {"condgrad": ours, "Clarabel": clarabel}, describe)


def lowest_cvar(returns):
    return cg.solve(cg.problems.cvar_portfolio(returns)).x


def race_cvar(bench, title, returns):
    tail = 0.05 * len(returns)

    def clarabel():
        x, level = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
        risk = level + cp.sum(cp.pos(-returns @ x - level)) / tail
        cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1]).solve("CLARABEL")
        return x.value

    def describe(x):
        losses = np.sort(-returns @ x)[::-1]
        return f"CVaR {losses @ np.clip(tail - np.arange(len(losses)), 0, 1) / tail:.9f}"

    bench.race(title, {"condgrad": partial(lowest_cvar, returns), "Clarabel": clarabel}, describe)


def cvar(bench):
    """Long-only portfolios with the least 95% CVaR."""
    race_cvar(bench, "S&P 500, 8312 x 20", datasets.sp500_returns())
    race_cvar(bench, "heavy tails, 50000 x 100", datasets.heavy_tailed_returns(50_000, 100))
    returns = datasets.heavy_tailed_returns(1_000_000, 100)
    seconds, peak = timed(partial(peak_megabytes, partial(lowest_cvar, returns)))
    print(f"a million rows: {seconds:.1f} s, {returns.nbytes / 1e6:.0f} MB and {peak:.0f} MB more")


def short_sales(bench):
    """Portfolios with short sales, against HiGHS on the dual linear program."""
    shapes = (
        (10_000, 50, -0.5),
        (2000, 150, -0.2),
        (300, 300, -1),
        (120, 160, -0.2),
        (100, 200, -1),
        (100, 1000, -0.1),
    )
    for n_scenarios, n_assets, lower in shapes:
        race_short_sales(bench, datasets.heavy_tailed_returns(n_scenarios, n_assets), lower)


def race_short_sales(bench, returns, lower):
    (n, m), tail = returns.shape, 0.05 * len(returns)

    def highs(method):
        rows = np.block(
            [[returns.T, np.ones((m, 1)), np.eye(m), -np.eye(m)], [np.ones(n), np.zeros(2 * m + 1)]]
        )
        costs = np.concatenate([np.zeros(n), [-1], np.full(m, -lower), np.ones(m)])
        bounds = [(0, 1 / tail)] * n + [(None, None)] + [(0, None)] * (2 * m)
        program = {"A_eq": rows, "b_eq": np.eye(m + 1)[m], "bounds": bounds}
        found = linprog(costs, **program, method=method, options={"presolve": False})
        return -found.eqlin.marginals[:m]

    def describe(x):
        losses = np.sort(-returns @ x)[::-1]
        return f"CVaR {losses @ np.clip(tail - np.arange(n), 0, 1) / tail:.9f}"

    runs = {"condgrad": lambda: cg.solve(cg.problems.cvar_portfolio(returns, lower=lower)).x}
    runs |= {method: partial(highs, method) for method in ("highs-ds", "highs-ipm")}
    bench.race(f"{n} x {m}, lower {lower}", runs, describe)


def oracle(bench):
    """The generalised LMO of a 10 x 123 maximum over the l1 ball, along a real run."""
    problem = cg.problems.worst_group(*a9a_in_groups(bench), cg.sets.L1Ball(10))
    solve, ours, theirs, excess = Saddle.solve, [], [], []

    def recorded(saddle, model, *rest):
        ours.append(timed(partial(solve, saddle, model, *rest))[0])
        calls.append((model.inner.data.matrix, model.inner.offset, saddle.x))

    calls = []
    with mock.patch.object(Saddle, "solve", recorded):
        cg.solve(problem, "hybrid-taylor", tol=0, max_iter=1000)
    for jacobian, offset, x in calls:
        rows = np.block([[jacobian, -jacobian, -np.ones((10, 1))], [np.ones(246), 0]])
        bounds = [(0, None)] * 246 + [(None, None)]
        cost = np.append(np.zeros(246), 1)
        seconds, answer = timed(partial(linprog, cost, rows, np.append(-offset, 10), bounds=bounds))
        theirs.append(seconds)
        excess.append((jacobian @ x + offset).max() - answer.fun)
    ours, theirs = np.median(ours), np.median(theirs)
    print(f"  condgrad {ours * 1e6:.0f} us, linprog {theirs * 1e6:.0f} us: {theirs / ours:.1f}x")
    print(f"  the largest excess over linprog's value is {max(excess):.0e}")

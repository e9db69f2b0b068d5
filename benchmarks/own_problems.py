"""A user's own objective or set, against what a user would otherwise call."""

from functools import partial

import clarabel
import cvxpy as cp
import numpy as np
from scipy import optimize, sparse, special

import condgrad as cg
from benchmarks import datasets
from benchmarks.harness import timed
from benchmarks.linear_models import GAP, fit, logistic_terms, signed
from examples.traffic import equilibrium, read_tntp

WINNIPEG = 827911.494629963  # Bar-Gera's optimum


def race_own_logistic(bench, name, X, y, radius):
    y, size, calls = signed(y), X.shape[1], [0]
    penalty = np.abs(logistic_terms(X, y, fit(X, y, radius, 1e-9))[1]).max()
    ball = cg.sets.L1Ball(radius)

    def both(x):
        calls[0] += 1
        return logistic_terms(X, y, x)

    def gap(x, gradient):
        own = np.abs(x).sum()  # a penalised answer lies on a slightly different ball
        reach = own if abs(own - radius) < 1e-3 * radius else radius
        return abs(gradient @ x + reach * np.abs(gradient).max())

    def function():
        return cg.solve(cg.Problem(cg.objectives.Function(both, True, shape=size), ball)).x

    def lbfgsb():
        """It is given the matching penalty, and is stopped at the very first point that will do."""

        def split(z):
            value, gradient = both(x := z[:size] - z[size:])
            if gap(x, gradient) <= GAP:
                raise StopIteration(x)
            return value + penalty * z.sum(), np.append(gradient, -gradient) + penalty

        options, bounds = {"ftol": 0, "gtol": 0}, optimize.Bounds(0, np.inf)
        try:
            z = optimize.minimize(
                split, np.zeros(2 * size), jac=True, bounds=bounds, options=options
            ).x
        except StopIteration as stop:
            return stop.value
        return z[:size] - z[size:]

    def linear_model():
        loss = lambda z, y: np.logaddexp(0, -y * z)  # noqa: E731
        derivative = lambda z, y: -y * special.expit(-y * z)  # noqa: E731
        return cg.solve(cg.Problem(cg.objectives.LinearModel(X, y, loss, derivative), ball)).x

    def counted(run):
        calls[0] = 0
        return run(), calls[0]

    def describe(answer):
        x, count = answer
        found = f"gap {gap(x, logistic_terms(X, y, x)[1]):.1e}  nonzeros {np.count_nonzero(x)}"
        return found + (f"  evaluations {count}" if count else "")

    runs = {"Function": function, "L-BFGS-B": lbfgsb, "LinearModel": linear_model}
    runs["built in"] = partial(fit, X, y, radius)
    contenders = {label: partial(counted, run) for label, run in runs.items()}
    bench.race(f"{name}, radius {radius}", contenders, describe)


def own_loss(bench):
    """The logistic loss as a Function and as a LinearModel, against SciPy's L-BFGS-B."""
    for name, radius in [*datasets.LIBSVM_RADII.items(), ("reuters.trn", 1500)]:
        race_own_logistic(bench, name, *cg.io.read_libsvm(bench.file(f"libsvm/{name}.gz")), radius)


def design(bench):
    """D-optimal design to 1e-7, against CVXPY."""
    for count, side in (500, 10), (2000, 20), (5000, 30):
        points = np.random.default_rng(0).standard_normal((count, side))

        def cvxpy(solver, points=points):
            weights = cp.Variable(len(points), nonneg=True)
            outer = np.einsum("ij,ik->jki", points, points).reshape(-1, len(points))
            information = cp.reshape(outer @ weights, (points.shape[1],) * 2, order="C")
            cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(weights) == 1]).solve(solver)
            return weights.value / weights.value.sum()

        def describe(weights, points=points):
            information = (points.T * weights) @ points
            variances = np.sum(points.T * np.linalg.solve(information, points.T), axis=0)
            value = -np.linalg.slogdet(information)[1]
            return f"value {value:.9f}  gap {variances.max() - points.shape[1]:.1e}"

        runs = {"condgrad": lambda p=points: cg.solve(cg.problems.optimal_design(p), tol=1e-7).x}
        if count <= 2000:
            runs |= {solver: partial(cvxpy, solver) for solver in ("CLARABEL", "SCS")}
        bench.race(f"{count} points in {side} dimensions", runs, describe)


def traffic(bench):
    """Winnipeg's traffic to a relative gap of 1e-9, from an LMO that returns link flows."""
    network = read_tntp(bench.file("traffic/Winnipeg_net.tntp"))
    seconds, result = timed(partial(equilibrium, network, tol=1e-9, time_limit=60))
    for name, found in (
        ("auto", result),
        ("fw-secant", equilibrium(network, method="fw-secant", tol=1e-9, time_limit=seconds)),
    ):
        print(
            f"  {name:<10}{found.seconds:6.1f} s  {found.status}  gap {found.gap / found.fun:.1e}  "
            f"{found.counts['lmo_calls']} LMO calls  holds the published optimum: "
            f"{found.bound <= WINNIPEG <= found.fun}"
        )


def polytope(bench):
    """Quadratic programs over 100 rows and 300 bounded variables, against Clarabel itself."""
    for rank, density in (300, 1.0), (50, 1.0), (300, 0.1):
        rng = np.random.default_rng(0)
        B, c = rng.standard_normal((rank, 300)), rng.standard_normal(300)
        A = rng.standard_normal((100, 300)) * (rng.random((100, 300)) < density)
        race_quadratic(
            bench,
            f"rank {rank}, density {density}",
            B.T @ B / 300,
            c,
            A,
            rng.uniform(0.5, 1.5, 100),
        )


def race_quadratic(bench, title, Q, c, A, b):
    def ours():
        domain = cg.sets.Polytope(A, b, lower=-1, upper=1)
        return cg.solve(cg.Problem(cg.objectives.Quadratic(Q, c), domain)).x

    def peer():
        settings, eye = clarabel.DefaultSettings(), sparse.eye_array(len(c))
        settings.verbose, settings.max_threads = False, bench.threads
        rows = sparse.vstack([sparse.csc_array(A), eye, -eye], format="csc")
        sides, cones = np.append(b, np.ones(2 * len(c))), [clarabel.NonnegativeConeT(rows.shape[0])]
        solver = clarabel.DefaultSolver(
            sparse.triu(Q, format="csc"), c, rows, sides, cones, settings
        )
        return np.array(solver.solve().x)

    def describe(x):
        return f"value {x @ Q @ x / 2 + c @ x:.7f}  violation {max((A @ x - b).max(), 0):.0e}"

    bench.race(title, {"condgrad": ours, "Clarabel": peer}, describe)

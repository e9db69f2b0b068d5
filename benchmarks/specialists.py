"""The built-in problems against the tool that an expert would pick for each."""

import itertools
import os
import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse, special

import condgrad as cg
from benchmarks import datasets
from benchmarks.harness import geometric_mean, loosest, peak_megabytes, timed


def correlated(n_rows, n_columns, n_used, seed=0):
    """Return columns whose correlation is 0.5, and targets that use the first few."""
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n_rows, n_columns)) + rng.standard_normal((n_rows, 1))) / 2**0.5
    signal = X[:, :n_used] @ rng.standard_normal(n_used)
    return X, signal + signal.std() / 3 * rng.standard_normal(n_rows)


def path_cases():
    """Yield a title, the data, the size of a group, and the last penalty over the first."""
    yield "wide, 400 x 15,000", *correlated(400, 15_000, 20), 1, 0.02
    images, classes = datasets.fashion_mnist()
    yield "tall, 20,000 x 784", images[:20_000], classes[:20_000] < 5, 1, 0.01
    text, labels = datasets.generated_text(20_000)
    yield "sparse, 20,000 x 50,000", text, labels > 0, 1, 0.05
    yield "groups of 5, 500 x 20,000", *correlated(500, 20_000, 50), 5, 0.05


class Adelie:
    """Runs the Python that ADELIE_PYTHON names, on data that is stored in a folder."""

    def __init__(self, folder, X, y, width, penalties):
        if "ADELIE_PYTHON" not in os.environ:
            raise FileNotFoundError("needs ADELIE_PYTHON, the Python of an environment with adelie")
        self.path, columns = Path(folder, "problem.npz"), sparse.issparse(X) and X.tocsc()
        names = "data", "indices", "indptr", "shape"
        matrix = (
            {name: getattr(columns, name) for name in names} if sparse.issparse(X) else {"X": X}
        )
        np.savez(
            self.path,
            y=1.0 * y,
            width=width,
            is_logistic=y.dtype == bool,
            penalties=penalties,
            **matrix,
        )

    def __call__(self, tolerance, repeats=1):
        script = Path(__file__).with_name("adelie_path.py")
        command = [os.environ["ADELIE_PYTHON"], script, self.path, str(tolerance), str(repeats)]
        subprocess.run(
            command,
            check=True,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        with np.load(self.path.with_name("answer.npz")) as answer:
            return answer["points"], float(answer["seconds"])


def race_path(bench, title, X, y, width, ratio):
    is_logistic, labels = y.dtype == bool, np.arange(X.shape[1]) // width

    def norms(points):
        return np.linalg.norm(points[:, : len(labels)].reshape(len(points), -1, width), axis=2)

    def terms(points):
        z = (X @ points[:, :-1].T).T + points[:, -1:]  # the intercept comes last
        if is_logistic:
            return np.mean(np.logaddexp(0, z) - y * z, axis=1), (special.expit(z) - y) @ X / len(y)
        return np.mean((z - y) ** 2, axis=1) / 2, (z - y) @ X / len(y)

    def penalised(points):
        return terms(points)[0] + penalties * norms(points).sum(axis=1)

    penalties = norms(((y.mean() - y) @ X / len(y))[None]).max() * np.geomspace(0.95, ratio, 50)
    with tempfile.TemporaryDirectory() as folder:
        adelie = Adelie(folder, X, y, width, penalties)
        radii = norms(adelie(1e-9)[0]).sum(axis=1)

        def ours():
            model = (cg.objectives.Logistic if is_logistic else cg.objectives.LeastSquares)(
                X, y, intercept=True
            )
            domain = "l1" if width == 1 else lambda radius: cg.sets.GroupL1Ball(radius, labels)
            return np.array(
                [
                    np.append(each.x, each.intercept)
                    for each in cg.radius_path(model, domain, radii).results
                ]
            )

        points = ours()
        optima = penalised(points)
        for tolerance in 10.0 ** -np.arange(7, 13):
            if (penalised(adelie(tolerance)[0]) <= optima * (1 + 1e-6)).all():
                break
        theirs, their_seconds = adelie(tolerance, bench.repeats)
    seconds = statistics.median(timed(ours)[0] for _ in range(bench.repeats))
    values, gradients = terms(points)
    gaps = np.sum(gradients * points[:, :-1], axis=1) + radii * norms(gradients).max(axis=1)
    print(
        f"  {title:<28}{seconds:7.3f} s, adelie {their_seconds:7.3f} s at {tolerance:g}: "
        f"{their_seconds / seconds:5.2f}x  worst gap {(gaps / values).max():.0e}  "
        f"nonzeros {np.count_nonzero(points[-1, :-1])} and {np.count_nonzero(theirs[-1, :-1])}",
        flush=True,
    )
    return their_seconds / seconds


def paths(bench):
    """Paths of 50 points, each certified to 1e-6, against adelie."""
    leads = [race_path(bench, *case) for case in path_cases()]
    print(f"over adelie: {geometric_mean(leads):.2f}x geomean, {min(leads):.2f}x least")


def transport(bench):
    """A transport cost plus a squared norm on Birkhoff, as a Function, against POT."""
    import ot

    sources, goals = np.random.default_rng(0).standard_normal((2, 250, 2))
    costs, ones = ot.dist(sources, goals), np.ones(250)
    costs /= costs.max()
    for weight in 1.0, 0.01:

        def value(x, weight=weight):
            return np.vdot(costs, x) + weight * np.vdot(x, x) / 2

        def ours(weight=weight, value=value):
            objective = cg.objectives.Function(
                value, lambda x: costs + weight * x, shape=costs.shape, convex=True
            )
            return cg.solve(cg.Problem(objective, cg.sets.Birkhoff())).x

        def pot(tol, weight=weight):
            return ot.smooth.smooth_ot_semi_dual(
                ones, ones, costs, weight, stopThr=tol, numItermax=5000
            )

        def describe(x, value=value):
            return f"value {value(x):.9f}  violation {cg.sets.Birkhoff().violation(x):.0e}"

        best = value(ours())
        peer = loosest(
            pot, lambda x, v=value, b=best: abs(v(x) / b - 1) <= 1e-6, 10.0 ** -np.arange(6, 16)
        )
        runs = {"condgrad": ours, "POT to 1e-6": peer, "POT by default": partial(pot, 1e-9)}
        bench.race(f"250 x 250, weight {weight}", runs, describe)


def many_rows(bench):
    """A multinomial model of Fashion-MNIST in a nuclear ball, against sag."""
    X, y = datasets.fashion_mnist()
    for radius in 10, 15:
        problem = cg.Problem(cg.objectives.Multinomial(X, y), cg.sets.NuclearBall(radius))
        values = {method: np.empty((bench.repeats, 3)) for method in ("auto", "sag")}
        for method in values:
            cg.solve(problem, method, max_iter=2)
        for turn, at, method in itertools.product(range(bench.repeats), range(3), values):
            values[method][turn, at] = cg.solve(problem, method, time_limit=2**at, seed=turn).fun
        for method, found in values.items():
            medians = (f"{value:.4f}" for value in np.median(found, axis=0))
            print(f"  radius {radius}, {method:<5} after 1, 2 and 4 s:", *medians)
        result = cg.solve(problem, tol=1e-4, time_limit=60)
        print(
            f"  {result.status} at {result.fun:.6f} in {result.seconds:.1f} s, gap {result.gap:.0e}"
        )
    peak = peak_megabytes(partial(cg.solve, problem, tol=1e-4))
    print(f"  data {X.nbytes / 1e6:.0f} MB, and at the peak {peak:.0f} MB more")

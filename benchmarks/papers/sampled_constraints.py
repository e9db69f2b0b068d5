"""Random SDPs, k-means and sparsest cuts (Vladarean et al., 2020, Section 5 and Appendix A.2).

Every method gets the same passes over the constraints, once at its default smoothing and once at
its best power of ten. 100 of scikit-learn's digits stand in for the paper's preprocessed MNIST.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.datasets import load_digits

import condgrad as cg
from benchmarks.papers.common import Experiment

METHODS = "shcgm", "h-1sfw", "h-spider-fw", "cgal"
# The file, the optimum, the passes, and the power of ten at which the search for beta_0 begins.
GRAPHS = {
    25: ("mammalia-primate-association-13.graphml", 108.6957, 50, -3),
    55: ("insecta-ant-colony1-day37.graphml", 308.1019, 30, -3),
    102: ("insecta-ant-colony4-day10.graphml.gz", 669.564, 10, -3),
}
# The tasks that are drawn, with powers of ten that are tried besides those near the best.
DRAWN = {
    "random, 500 rows": range(-7, 2, 2),
    "heavy-tailed, 500 rows": range(-6, 3, 2),
    "sparsest cut, 25 nodes": range(-6, 3, 2),
}


@dataclass
class Task:
    """A problem with its optimum, its budget, and the share of the data in a batch."""

    title: str
    problem: cg.Problem
    optimum: float
    passes: int
    first_power: int
    share: float | None = None
    residual: Callable | None = None  # the paper's measure, where the worst row says little
    results: dict = field(default_factory=dict)

    def method(self, name, smoothing):
        options = {}
        if self.share and name == "h-1sfw":
            rows = sum(constraint.count for constraint in self.problem.constraints)
            options["batch_size"] = math.ceil(self.share * rows)
        if self.share and name == "shcgm":
            options["entry_share"] = self.share
        method = cg.methods.get(name, smoothing=smoothing, **options)
        method.next_check = lambda state: (math.inf, math.inf)  # only the last point is judged
        return method

    def error(self, result):
        """The larger of the relative error in value and the relative infeasibility."""
        infeasibility = self.residual(result.x) if self.residual else result.infeasibility
        return max(abs(result.fun / self.optimum - 1), infeasibility)

    def errors(self, name, smoothing, seeds):
        if (name, smoothing) not in self.results:
            method = self.method(name, smoothing)
            self.results[name, smoothing] = [
                cg.solve(self.problem, method, tol=0, max_epochs=self.passes, seed=seed)
                for seed in range(1 if name == "cgal" else seeds)  # cgal draws nothing
            ]
        return np.array([self.error(result) for result in self.results[name, smoothing]])


class Sweep:
    """A method's errors at its default smoothing, and at powers of ten around the best one."""

    def __init__(self, task, name, seeds, powers=(), *, extends=True):
        self.default = task.errors(name, None, seeds)
        self.errors = {}
        wanted = {*powers, task.first_power}
        # Both neighbours of the best power are tried, unless the last ones have only tied with it.
        while wanted and not self._has_levelled(wanted):
            for power in wanted:
                self.errors[power] = task.errors(name, 10.0**power, seeds)
            self.power = min(self.errors, key=lambda power: np.median(self.errors[power]))
            wanted = {self.power - 1, self.power + 1} - self.errors.keys()
            if not extends:
                break
        self.tuned = self.errors[self.power]
        self.ratio = np.median(self.default) / np.median(self.tuned)

    def _has_levelled(self, wanted):
        """Tell whether less smoothing no longer matters, as when only one point is feasible."""
        least = [np.median(self.errors[power]) for power in sorted(self.errors)[:3]]
        return len(least) == 3 and max(wanted) < self.power and max(least) < 1.05 * min(least)


def cell(errors):
    spread = f" ({errors.min():.2g} to {errors.max():.2g})" if len(errors) > 1 else ""
    return f"{np.median(errors):.2g}{spread}"


def versus(ours, theirs):
    return "wins" if ours.max() < theirs.min() else "loses" if ours.min() > theirs.max() else "ties"


def report(task, sweeps):
    print(f"\n{task.title}: optimum {task.optimum:.6g}, {task.passes} passes")
    for name, sweep in sweeps.items():
        line = f"  {name:12} default {cell(sweep.default):30} best 1e{sweep.power:<3} "
        line += f"{cell(sweep.tuned):30} ratio {sweep.ratio:<6.2g}"
        for other in ("shcgm", "cgal") if name.startswith("h-") else ():
            if rival := sweeps.get(other):
                verdicts = versus(sweep.tuned, rival.tuned), versus(sweep.default, rival.default)
                line += " | {}: tuned {}, default {}".format(other, *verdicts)
        print(line, flush=True)


def random_sdp(n_rows, is_heavy, side=20):
    """Return the SDP of Section 5.1 or, with data from a stable law, that of Appendix A.2.

    The rows outnumber the unknowns, so the planted point is the only feasible one.
    """
    rng = np.random.default_rng(0)
    factor = rng.random((side, side))
    planted = (factor @ factor.T).ravel() / (side * np.vdot(factor, factor))
    law = stats.levy_stable(1.5, 0, scale=10) if is_heavy else stats.uniform()
    data = law.rvs(size=(n_rows + 1, side**2), random_state=rng)
    A, b = data[1:], data[1:] @ planted
    problem = cg.Problem(
        cg.objectives.Linear(data[0].reshape(side, side)),
        cg.sets.Spectrahedron(1 / side, at_most=True),
        constraints=cg.constraints.Linear(A, equals=b),
    )

    def residual(x):
        return np.linalg.norm(A @ x.ravel() - b) / np.linalg.norm(b)

    title = f"{'heavy-tailed' if is_heavy else 'random'}, {n_rows} rows"
    settings = (20, -2, 0.01, residual) if is_heavy else (30, -6, 0.01)
    return Task(title, problem, data[0] @ planted, *settings)


def tasks(data):
    yield from (random_sdp(rows, False) for rows in (500, 5000))
    clustering = cg.problems.kmeans(load_digits().data[:100] / 16, 10)
    yield Task("k-means, 100 digits", clustering, 338.845, 50, -5, 0.05)
    for nodes, (name, *settings) in GRAPHS.items():
        problem = cg.problems.sparsest_cut(cg.io.read_graph(data / "graphs" / name).sign())
        yield Task(f"sparsest cut, {nodes} nodes", problem, *settings, 0.05)
    yield from (random_sdp(rows, True) for rows in (500, 1000, 5000))


def draw(axes, title, sweeps):
    for colour, (name, sweep) in enumerate(sweeps.items()):
        powers, colour = sorted(sweep.errors), f"C{colour}"
        errors, smoothings = np.array([sweep.errors[p] for p in powers]), 10.0 ** np.array(powers)
        axes.loglog(smoothings, np.median(errors, axis=1), "o-", color=colour, ms=4, label=name)
        axes.fill_between(smoothings, errors.min(1), errors.max(1), color=colour, alpha=0.15, lw=0)
        axes.axhline(np.median(sweep.default), color=colour, ls="--", lw=1)
    axes.set(title=title, xlabel=r"smoothing $\beta_0$")


def main():
    experiment = Experiment(__doc__)
    figure, panels = plt.subplots(1, len(DRAWN), figsize=(12, 4.2), layout="constrained")
    for task in tasks(experiment.data):
        powers = DRAWN.get(task.title, ())
        sweeps = {name: Sweep(task, name, experiment.seeds, powers) for name in METHODS}
        report(task, sweeps)
        if task.residual:
            worst = replace(task, title=f"{task.title}, by the worst row", residual=None)
            seeds = experiment.seeds
            tried = {name: sweep.errors for name, sweep in sweeps.items()}
            report(worst, {n: Sweep(worst, n, seeds, tried[n], extends=False) for n in METHODS})
        if powers:
            draw(
                panels[list(DRAWN).index(task.title)], f"{task.title}, {task.passes} passes", sweeps
            )
    panels[0].set_ylabel("error")
    panels[0].plot([], [], "k--", lw=1, label="default smoothing")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    experiment.publish("constraints", figure)


if __name__ == "__main__":
    main()

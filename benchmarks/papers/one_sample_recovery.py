"""Robust low-rank recovery (Zhang, Shen, Mokhtari, Hassani and Karbasi, 2020, Appendix A.2).

As in the paper, every method has the step 1/1000, and the batch is 200 or grows from there as t^2.
The figure follows its Figure 2: the gap, the error of the gradient estimate, and the RMSE.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import condgrad as cg
from benchmarks.papers.common import Experiment

STEPS, STRIDE, BATCH, OBSERVED = 1000, 25, 200, 4000
WEIGHT = cg.steps.Decay(1, 1, 2 / 3)
ESTIMATORS = {
    "one-sample": cg.gradients.OneSample(batch_size=BATCH, weight=WEIGHT),
    "heavy ball": cg.gradients.HeavyBall(batch_size=BATCH, weight=WEIGHT),
    "growing batch": cg.gradients.Growing(batch_size=BATCH),
}
MEASURES = "Frank-Wolfe gap", "error of the gradient estimate", "RMSE"


class Watched(cg.gradients.Estimator):
    """An estimator that keeps its latest estimate."""

    def __init__(self, estimator):
        self.estimator = estimator

    def start(self, oracle, x):
        self.estimator.start(oracle, x)

    def estimate(self, oracle, x):
        self.latest = self.estimator.estimate(oracle, x)
        return self.latest


def corrupted(rng):
    """Return the problem, and the matrix to recover."""
    left, right = (np.linalg.qr(rng.standard_normal((200, 15)))[0] for _ in range(2))
    truth = left * (50 * 2.0 ** np.arange(-14, 1)) @ right.T
    noisy = truth + rng.uniform(-10, 10, truth.shape) * (rng.random(truth.shape) < 0.05)
    places = np.divmod(rng.choice(truth.size, OBSERVED, replace=False), 200)
    observed = sparse.coo_array((noisy[places], places), truth.shape)
    return cg.problems.matrix_completion(observed, 100, loss="welsch"), truth


def trace(problem, truth, estimator, seed):
    """Return rows of the steps, the passes and the three measures along one run."""
    method = cg.FrankWolfe(gradient=Watched(estimator), step=cg.steps.OpenLoop(1 / STEPS))
    solver, rows = cg.Solver(problem, method, seed=seed), []
    while solver.n_iter < STEPS:
        solver.step(STRIDE - 1)
        exact = problem.objective.gradient(solver.x)  # the next step estimates this one
        solver.step()
        error = np.linalg.norm(solver.state.estimator.latest.entries - exact.data)
        rmse = np.sqrt(np.mean((np.asarray(solver.x) - truth) ** 2))
        rows.append((solver.n_iter, solver.state.oracle.epochs, solver.certify().gap, error, rmse))
    return np.array(rows)


def main():
    experiment = Experiment(__doc__)
    problem, truth = corrupted(np.random.default_rng(0))
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    for name, estimator in ESTIMATORS.items():
        runs = np.array([trace(problem, truth, estimator, s) for s in range(experiment.seeds)])
        steps, passes = runs[0, :, :2].T
        print(f"\n{name}: the mean (least to most) over the seeds")
        for at in sorted({np.abs(passes - 50).argmin(), len(steps) - 1}):
            print(f"  after {steps[at]:.0f} steps and {passes[at]:.0f} passes")
            for measure, found in zip(MEASURES, runs[:, at, 2:].T, strict=True):
                print(f"    {measure}: {found.mean():.4g} ({found.min():.4g} to {found.max():.4g})")
        for axes, curves in zip(panels, np.moveaxis(runs[:, :, 2:], 2, 0), strict=True):
            axes.plot(steps, curves.mean(axis=0), label=f"{name}, {passes[-1]:.0f} passes")
            axes.fill_between(steps, curves.min(axis=0), curves.max(axis=0), alpha=0.25)
    for axes, measure in zip(panels, MEASURES, strict=True):
        axes.set(xlabel="steps", title=measure)
    panels[0].set_yscale("log")
    panels[2].legend()
    experiment.publish("one-sample", figure)


if __name__ == "__main__":
    main()

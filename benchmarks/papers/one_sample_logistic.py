"""MNIST's 2 against 4 (Zhang, Shen, Mokhtari, Hassani and Karbasi, 2020, Appendix A.1).

As in the paper, the batch is 16, and each method gets the best step size of a grid. The winners
are run again on other seeds, beside each method at its defaults.
"""

import itertools

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment


def main():
    experiment = Experiment(__doc__)
    images, digits = datasets.mnist()
    rows = np.isin(digits, [2, 4])
    problem = cg.Problem(cg.objectives.Logistic(images[rows], digits[rows]), cg.sets.L1Ball(10))
    momentum = {"weight": cg.steps.Decay(1, 1, 2 / 3)}
    budget = {"max_epochs": 50, "optimum": cg.solve(problem).fun}
    tuning_seeds = range(experiment.seeds, 2 * experiment.seeds)
    methods = {}
    for name, options in {
        "one-sample": momentum,
        "heavy-ball": momentum,
        "sfw-growing": {},
    }.items():
        grid = {
            f"{name}, {scale}/(t+1)^{power:.2g}": cg.methods.get(
                name,
                batch_size=16,
                step=cg.steps.OpenLoop(cg.steps.Decay(scale, 1, power)),
                **options,
            )
            for scale, power in itertools.product([0.1, 0.25, 0.5, 1, 2], [1, 2 / 3, 1 / 2])
        }
        errors = cg.compare(problem, grid, seeds=tuning_seeds, **budget).summary()["error"]
        methods |= {errors.idxmin(): grid[errors.idxmin()], f"{name}, untuned": name}
    comparison = cg.compare(problem, methods, seeds=experiment.seeds, **budget)
    print("The error after 50 passes: the mean (least to most) over the seeds")
    for name, results in comparison.results.items():
        found = np.array([result.fun for result in results]) - budget["optimum"]
        print(f"  {name:<30} {found.mean():.5f} ({found.min():.5f} to {found.max():.5f})")
    if experiment.figures:
        experiment.draw("one sample, logistic", comparison.plot("error"))


if __name__ == "__main__":
    main()

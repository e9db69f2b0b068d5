"""The sampled methods at their defaults against plain `sfw`, after five passes over the data.

Each entry is a method's final loss divided by that of `sfw`, as means over the seeds. The models
are multinomial, on l1 and nuclear balls at three radii. The defaults were chosen on images and on
Gaussian rows, so a9a is a check on data of another kind.
"""

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment

METHODS = "alfcg-fs", "alfcg-mvr1", "alfcg-mvr2", "one-sample", "boosted-saga"
BALLS = [cg.sets.L1Ball(radius) for radius in (10, 100, 1000)]
BALLS += [cg.sets.NuclearBall(radius) for radius in (1, 10, 100)]
PASSES, ALLOWED = 5, 1.02


def a9a(folder):
    X, y = cg.io.read_libsvm(folder / "libsvm" / "a9a.gz")
    return X.toarray(), y


def final_losses(problem, method, seeds):
    runs = (cg.solve(problem, method, tol=0, max_epochs=PASSES, seed=seed) for seed in range(seeds))
    return np.array([run.fun for run in runs])


def main(methods=METHODS, names=("fashion-mnist", "mnist", "a9a")):
    experiment = Experiment(__doc__)
    readers = {
        "a9a": lambda: a9a(experiment.data),
        "mnist": datasets.mnist,
        "fashion-mnist": datasets.fashion_mnist,
    }
    print(f"{'':<42}{'sfw':>8}", *(f"{method:>12}" for method in methods))
    means, singles = [], []
    for name in names:
        X, y = readers[name]()
        model = cg.objectives.Multinomial(X, np.unique(y, return_inverse=True)[1])
        for ball in BALLS:
            problem = cg.Problem(model, ball)
            plain = final_losses(problem, "sfw", experiment.seeds).mean()
            ratios = [final_losses(problem, each, experiment.seeds) / plain for each in methods]
            means.append(np.mean(ratios, axis=1))
            singles.append(np.max(ratios, axis=1))
            cells = (f"{ratio:12.3f}" for ratio in means[-1])
            print(f"{name:<14}{ball!s:<28}{plain:8.4f}", *cells, flush=True)
    for label, table in (("highest mean", means), ("highest single run", singles)):
        print(f"{label:<50}", *(f"{ratio:12.3f}" for ratio in np.max(table, axis=0)))
    print(f"{np.sum(np.array(means) > ALLOWED)} of {np.size(means)} means are above {ALLOWED}")


if __name__ == "__main__":
    main()

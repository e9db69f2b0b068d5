"""boosted-saga at its defaults against sfw, on multinomial models after five passes.

It also times a run of boosted-saga against one of saga, on Fashion-MNIST over the l1 balls.
Nuclear balls on the images take up to hundreds of singular value problems a step, and several
minutes in all, so they run only with --full.
"""

import sys
import time

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment

RADII = {cg.sets.L1Ball: (10, 100, 1000), cg.sets.NuclearBall: (1, 10, 100)}


def measure(problem, method, seeds):
    """Return each seed's loss, the median process time, and the last run's figures."""
    losses, seconds = [], []
    for seed in range(seeds):
        began = time.process_time()
        result = cg.solve(problem, method, tol=0, max_epochs=5, seed=seed)
        seconds.append(time.process_time() - began)
        losses.append(result.fun)
    return np.array(losses), np.median(seconds), result.info


def main():
    if is_full := "--full" in sys.argv:
        sys.argv.remove("--full")
    experiment = Experiment(__doc__)
    sources = {
        "a9a": cg.io.read_libsvm(experiment.data / "libsvm" / "a9a.gz"),
        "MNIST": datasets.mnist(),
        "Fashion-MNIST": datasets.fashion_mnist(),
    }
    for name, data in sources.items():
        objective = cg.objectives.Multinomial(*data)
        print(f"\n{name}: median losses, and the largest ratio of the two for one seed")
        for ball, radii in RADII.items():
            if ball is cg.sets.NuclearBall and "MNIST" in name and not is_full:
                continue
            for radius in radii:
                problem = cg.Problem(objective, ball(radius))
                plain, _, _ = measure(problem, "sfw", experiment.seeds)
                boosted, seconds, info = measure(problem, "boosted-saga", experiment.seeds)
                line = (
                    f"  {ball.__name__:<12}{radius:<5} sfw {np.median(plain):.4f}"
                    f"  boosted-saga {np.median(boosted):.4f}  ratio {max(boosted / plain):.3f}"
                    f"{info['lmo_calls_per_step']:6.0f} LMO calls a step{seconds:6.1f} s"
                )
                if name == "Fashion-MNIST" and ball is cg.sets.L1Ball:
                    line += f", {seconds / measure(problem, 'saga', 1)[1]:.2f} times saga's"
                print(line, flush=True)


if __name__ == "__main__":
    main()

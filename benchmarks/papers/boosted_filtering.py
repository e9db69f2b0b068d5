"""Collaborative filtering with a nonconvex loss (Nandhan, Khademi and Silveti-Falls, 5.3).

The data are MovieLens small, centred, with radius 1000. Plain and boosted runs start from 0, and
share the fixed-horizon schedule.
"""

import time

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.boosted_logistic import run, verdict
from benchmarks.papers.common import Experiment

N_STEPS = 20


def main():
    experiment = Experiment(__doc__)
    observed = datasets.movielens(experiment.data / datasets.MOVIELENS)
    observed.data -= observed.data.mean()
    problem = cg.problems.matrix_completion(observed, 1000, loss="geman-mcclure")
    shared = {"batch_size": observed.nnz // 10, "step": cg.steps.Matched(horizon="budget")}
    print(f"the loss after {N_STEPS} steps: median, range over the seeds, and process time a run")
    for name in ("l-svrg", "saga", "heavy-ball"):
        methods = {
            "plain": cg.methods.get(name, **shared),
            "paper": cg.methods.get(f"boosted-{name}", max_rounds=5, adaptive=False, **shared),
        }
        if name != "heavy-ball":  # whose default steps are the paper's
            methods["adaptive"] = cg.methods.get(f"boosted-{name}", max_rounds=5, **shared)
        cg.solve(problem, methods["paper"], tol=0, max_iter=2)  # compiles, off the clock
        losses = {}
        for label, method in methods.items():
            began = time.process_time()
            results = run(problem, method, None, N_STEPS, experiment.seeds)
            seconds = (time.process_time() - began) / experiment.seeds
            found = losses[label] = [result.fun for result in results]
            print(
                f"  {name:<11}{label:<9}{np.median(found):.4f}  {min(found):.4f}-{max(found):.4f}"
                f"{seconds:6.2f} s  {'' if label == 'plain' else verdict(found, losses['plain'])}",
                flush=True,
            )


if __name__ == "__main__":
    main()

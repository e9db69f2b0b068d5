"""Ten items for all users (Zhang, Shen, Mokhtari, Hassani and Karbasi, 2020, Appendix A.3).

Continuous greedy needs its horizon in advance, so each budget is a run of its own. A budget counts
sampled gradients, each of which evaluates one user's gain for every item. The exchanges that follow
the rounding are turned off, since they would hide the differences between the estimators.
"""

from functools import partial

import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment

UTILITIES = cg.problems.facility_location, cg.problems.concave_over_modular
BATCH, BUDGETS = 64, (6400, 64_000)


def jester_like(rng, n_users=5000, n_items=100):
    """Return dense ratings from 0 to 20: a few tastes, a bias for each user and item, and noise."""
    tastes = 1.2 * rng.standard_normal((n_users, 6)) @ rng.standard_normal((6, n_items))
    biases = rng.normal(0, 2, (n_users, 1)) + rng.normal(1, 1.5, n_items)
    scores = np.clip(tastes + biases + rng.normal(0, 3, tastes.shape), -10, 10) + 10
    return scores * (rng.random(scores.shape) < 0.72)


def contenders(budget):
    """Return each method with the horizon at which it has used up the budget."""
    get, steps = partial(cg.methods.get, exchanges=False), budget // BATCH
    growing_steps = int(np.searchsorted(np.cumsum(np.arange(1, 100) ** 2), steps, "right"))
    papers = get("greedy-one-sample", batch_size=BATCH, weight=cg.steps.Decay(1, 0))
    growing = get("greedy-growing", batch_size=BATCH, max_batch_size=budget)
    return {
        "one-sample, 1/t": (papers, steps // 2),
        "one-sample": (get("greedy-one-sample", batch_size=BATCH), steps // 2),
        "heavy ball": (get("greedy-heavy-ball", batch_size=BATCH), steps),
        "growing": (growing, growing_steps),
    }


def percentages(problem, method, seeds, horizon):
    """Return each seed's utility as a percentage of greedy's."""
    greedy, found = cg.solve(problem, "lazy-greedy").fun, []
    for seed in range(seeds):
        solver = cg.Solver(problem, method, max_iter=horizon, seed=seed)
        solver.step(horizon)
        found.append(100 * solver.certify().fun / greedy)
    return np.array(found)


def main():
    experiment = Experiment(__doc__)
    tables = {
        "MovieLens": datasets.movielens(experiment.data / datasets.MOVIELENS),
        "Jester-like": jester_like(np.random.default_rng(1)),
    }
    print("Percent of greedy's utility: the mean (least to most) over the seeds")
    for title, ratings in tables.items():
        for build in UTILITIES:
            problem = build(ratings, 10)
            for budget in BUDGETS:
                print(f"\n{title}, {build.__name__}, {budget} sampled gradients")
                for name, (method, horizon) in contenders(budget).items():
                    found = percentages(problem, method, experiment.seeds, horizon)
                    spread = f"({found.min():.2f} to {found.max():.2f})"
                    print(f"  {name:<16} {found.mean():.2f} {spread}", flush=True)


if __name__ == "__main__":
    main()

"""How near "greedy-one-sample" comes to greedy at its defaults, on four kinds of ratings."""

import numpy as np
from scipy import sparse

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment
from benchmarks.papers.one_sample_submodular import UTILITIES, jester_like

SIZES = 5, 20, 50


def clicks(rng, n_users, n_items, n_clicks):
    """Return 0/1 ratings with Pareto activity, Zipf popularity and twenty communities of users."""
    activity, popularity = rng.pareto(1.5, n_users) + 1, (np.arange(n_items) + 5.0) ** -0.85
    users = rng.choice(n_users, n_clicks, p=activity / activity.sum())
    items = rng.choice(n_items, n_clicks, p=popularity / popularity.sum())
    items = np.where(rng.random(n_clicks) < 0.6, (items + 37 * (users % 20)) % n_items, items)
    return sparse.csr_array((np.ones(n_clicks), (users, items)), (n_users, n_items)).sign()


def play_counts(rng):
    """Return sparse ratings of infinite variance."""
    ratings = clicks(rng, 3000, 3000, 40_000)
    ratings.data = np.floor(rng.pareto(1.5, ratings.nnz)) + 1
    return ratings


def worst_percentage(problem, seeds):
    worst = min(cg.solve(problem, "greedy-one-sample", seed=seed).fun for seed in range(seeds))
    return 100 * worst / cg.solve(problem, "lazy-greedy").fun


def main():
    experiment, rng = Experiment(__doc__), np.random.default_rng(1)
    tables = {
        "MovieLens": datasets.movielens(experiment.data / datasets.MOVIELENS),
        "Jester-like": jester_like(rng, 2000),
        "heavy-tailed": play_counts(rng),
        "implicit": clicks(rng, 8000, 1500, 50_000),
    }
    print(f"Percent of greedy's utility in the worst seed, for k in {SIZES}")
    for title, ratings in tables.items():
        for build in UTILITIES:
            worst = [worst_percentage(build(ratings, k), experiment.seeds) for k in SIZES]
            print(f"{title:<13} {build.__name__:<21}", *(f"{w:6.2f}" for w in worst), flush=True)


if __name__ == "__main__":
    main()

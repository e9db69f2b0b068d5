"""Minimax regression, CVaR and robust completion (Chayti, 2026, Section 6).

Each horizon K is a run of its own on the nonconvex schedule. The slope is that of the log of the
mean gap over a run's last half against log K; the paper predicts -1/4. In every task both the
values and the Jacobian are noisy. At the longest horizon each tracker is also run alone, and the
clipping threshold is tuned on a seed of its own.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment

CLIP_SHARES = 0.25, 0.5, 1, 2  # of the norm of a batch's Jacobian at the start


def minimax(rng):
    groups = np.repeat(np.arange(10), 200)
    X, truth = rng.standard_normal((2000, 100)), np.where(np.arange(100) < 5, 1.0, 0.0)
    y = X @ truth + np.linspace(0.5, 2, 10)[groups] * rng.standard_normal(2000)
    return cg.problems.worst_group(X, y, groups, cg.sets.L1Ball(5))


def a9a(folder):
    X, y = cg.io.read_libsvm(folder / "libsvm/a9a.gz")
    return cg.problems.worst_group(X, y, datasets.label_sorted_groups(y), cg.sets.L1Ball(10))


def sampled_map(values, jacobian, draw, shape, size):
    """Return an affine map with the given noise. The paper names no noise model for its tasks."""
    exact = 10**12  # a batch so large that the gaps are those of the true map
    return cg.inner.Expectation(
        values, jacobian, draw, shape=shape, size=size, check_size=exact, convex=True
    )


def portfolio(returns):
    """Return the CVaR problem in which every sample adds Laplace noise to every return."""
    spread = 4 * returns.std()
    losses = sampled_map(
        lambda x, seen: -seen @ x,
        lambda x, seen: -seen,
        lambda rng, size: returns + rng.laplace(0, spread / np.sqrt(size), returns.shape),
        returns.shape[1],
        len(returns),
    )
    return cg.Problem(cg.objectives.Composite(cg.outer.CVaR(0.95), losses), cg.sets.Simplex())


def completion(observed, radius):
    """Return the problem in which a sample shows a tenth of the entries, with Laplace noise."""
    places, n = np.ravel_multi_index(observed.coords, observed.shape), observed.nnz
    starts, flat = np.arange(n + 1), (n, np.prod(observed.shape))

    def draw(rng, size):
        shares = rng.binomial(size, 0.1, n) / (0.1 * size * n)
        return shares, observed.data + rng.laplace(0, 4 / np.sqrt(size), n)

    errors = sampled_map(
        lambda x, batch: batch[0] * (np.ravel(x)[places] - batch[1]),
        lambda x, batch: sparse.csr_array((batch[0], places, starts), flat),
        draw,
        observed.shape,
        n,
    )
    objective = cg.objectives.Composite(cg.outer.Norm(1), errors)
    return cg.Problem(objective, cg.sets.NuclearBall(radius))


def low_rank(rng):
    truth = rng.standard_normal((30, 5)) @ rng.standard_normal((5, 20)) / np.sqrt(5)
    seen = (truth + rng.laplace(0, 0.1, truth.shape)) * (rng.random(truth.shape) < 0.3)
    return completion(sparse.coo_array(seen), np.linalg.norm(truth, "nuc") / 2)


def busiest_ratings(folder):
    ratings = datasets.movielens(folder / datasets.MOVIELENS).tocsr()
    users, films = (np.argsort(-(ratings != 0).sum(axis=axis))[:30] for axis in (1, 0))
    corner = ratings[users][:, films].tocoo()
    corner.data -= corner.data.mean()
    return completion(corner, 20)


def method(name, **options):
    return cg.methods.get(name, schedule="nonconvex", **options)


def late_gap(problem, chosen, horizon, seed):
    """Return the mean gap at five points of a run's last half."""
    solver, gaps = cg.Solver(problem, chosen, tol=0, max_iter=horizon, seed=seed), []
    for share in (0.6, 0.7, 0.8, 0.9, 1.0):
        solver.step(round(share * horizon) - solver.n_iter)
        gaps.append(solver.certify().gap)
    return np.mean(gaps)


def tuned_clip(problem, horizon, seed):
    """Return the best share of the first Jacobian's norm, and the method that clips there."""
    first = cg.Solver(problem, method("composite-clipped"), seed=seed)
    first.step()
    norm = 2 * first.state.clip  # the default threshold is half of it

    def clipped(share):
        return method("composite-clipped", clip=share * norm)

    gaps = {share: late_gap(problem, clipped(share), horizon, seed) for share in CLIP_SHARES}
    while (best := min(gaps, key=gaps.get)) == min(gaps) and best > 1e-3:  # at the grid's edge
        gaps[best / 2] = late_gap(problem, clipped(best / 2), horizon, seed)
    return best, clipped(best)


def study(problem, horizons, seeds, axes):
    """Print every contender's gap and slope on one task, and draw those that have a slope."""
    share, clipped = tuned_clip(problem, horizons[-1], seeds)
    print(f"  the best threshold is {share} times the first Jacobian's norm")
    for name, (chosen, lengths) in {
        "Polyak": (method("hybrid-polyak"), horizons),
        "Taylor": (method("hybrid-taylor"), horizons),
        "plain": (method("composite-plain"), horizons),
        "clipped, tuned": (clipped, horizons),
        "clipped, untuned": (method("composite-clipped"), horizons[-1:]),
        "values tracked only": (method("hybrid-polyak", jacobian_weight=1), horizons[-1:]),
        "Jacobian tracked only": (method("hybrid-polyak", value_weight=1), horizons[-1:]),
    }.items():
        gaps = np.array([[late_gap(problem, chosen, K, s) for s in range(seeds)] for K in lengths])
        last = gaps[-1]
        line = f"  {name:<22} {last.mean():.3g} ({last.min():.3g} to {last.max():.3g})"
        if len(lengths) > 1:
            slopes = np.polyfit(np.log(lengths), np.log(gaps), 1)[0]
            line += f", slope {slopes.mean():.2f} ({slopes.min():.2f} to {slopes.max():.2f})"
            axes.loglog(lengths, gaps.mean(axis=1), "o-", label=name)
            axes.fill_between(lengths, gaps.min(axis=1), gaps.max(axis=1), alpha=0.2)
        print(line, flush=True)
    start = axes.lines[0].get_ydata()[0]
    predicted = start * (np.array(horizons) / horizons[0]) ** -0.25
    axes.loglog(horizons, predicted, "k:", label="slope -1/4")


def main():
    experiment, rng = Experiment(__doc__), np.random.default_rng(0)
    tasks = {
        "minimax, synthetic": minimax(rng),
        "minimax, a9a": a9a(experiment.data),
        "CVaR, synthetic": portfolio(datasets.heavy_tailed_returns(200, 50)),
        "CVaR, S&P 500": portfolio(datasets.sp500_returns()[-250:]),
        "completion, synthetic": low_rank(rng),
        "completion, MovieLens": busiest_ratings(experiment.data),
    }
    figure, panels = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
    for (title, problem), axes in zip(tasks.items(), panels.T.flat, strict=True):
        horizons = (4, 12, 36) if "completion" in title else (25, 100, 400)
        print(f"\n{title}: the gap at K = {horizons[-1]}, as the mean (least to most) of the seeds")
        study(problem, horizons, experiment.seeds, axes)
        axes.set(title=title, xlabel="horizon K", ylabel="gap")
        axes.set_xticks(horizons, map(str, horizons))
        axes.set_xticks([], minor=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    experiment.publish("compositional", figure)


if __name__ == "__main__":
    main()

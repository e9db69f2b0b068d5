"""Sparse logistic regression, plain and boosted (Nandhan, Khademi and Silveti-Falls, 5.1).

reuters.trn stands in for rcv1. The paper's runs start from lmo(m), here with m the gradient at 0,
under the any-time schedule of Theorem 4.6 or the piecewise one of Theorem 4.5. The runs at the
library's defaults start from 0. The sweep over the tolerance is the paper's Figure 5.
"""

from collections import Counter, defaultdict

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg
from benchmarks.papers.common import Experiment

# The radius, the batch size and the number of steps.
CASES = {
    "breast-cancer_scale": (5, 1, 5000),
    "mushrooms.gz": (50, 404, 1000),
    "reuters.trn.gz": (100, 285, 500),
}
SAMPLED, COORDINATE = ["sag", "saga", "l-svrg", "sarah", "heavy-ball"], ["sega", "jaguar", "zoja"]
COORDINATE_STEPS = 3000
TOLERANCES = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]
SCHEDULES = {
    "2/(t+2)": cg.steps.OpenLoop(),
    "any-time": cg.steps.Matched(),
    "piecewise": cg.steps.Matched(horizon="budget"),
}
PAIRS = [
    ("boosted, any-time", "plain, any-time"),
    ("boosted, any-time", "plain, best"),
    ("boosted, 2/(t+2)", "plain, 2/(t+2)"),
    ("boosted, any-time", "boosted, piecewise"),
    ("boosted, default", "plain, default"),
]


def verdict(ours, theirs):
    """Compare two sets of losses, one for each seed. They tie if their ranges overlap."""
    return "wins" if max(ours) < min(theirs) else "loses" if min(ours) > max(theirs) else "ties"


def papers_start(problem):
    gradient = problem.objective.gradient(np.zeros(problem.objective.shape))
    return np.asarray(problem.domain.lmo(gradient))


def contenders(name, options):
    methods = {}
    for label, step in SCHEDULES.items():
        if (name, label) == ("heavy-ball", "piecewise"):  # Theorem 4.5 does not cover it
            continue
        methods[f"plain, {label}"] = cg.methods.get(name, step=step, **options)
        if label != "2/(t+2)" or name == "sag":
            boosted = cg.methods.get(f"boosted-{name}", step=step, adaptive=False, **options)
            methods[f"boosted, {label}"] = boosted
    methods["plain, default"] = cg.methods.get(name, **options)
    methods["boosted, default"] = cg.methods.get(f"boosted-{name}", **options)
    return methods


def run(problem, method, x0, n_steps, seeds):
    return [
        cg.solve(problem, method, x0=x0, tol=0, max_iter=n_steps, seed=seed)
        for seed in range(seeds)
    ]


def median_info(results, key):
    return np.median([result.info[key] for result in results])


def sweep(problem, batch_size, seeds, axes):
    print(f"\nLMO calls a step on mushrooms, over 300 steps, at the tolerances {TOLERANCES}")
    for name in SAMPLED:
        calls = []
        for tolerance in TOLERANCES:
            options = {"batch_size": batch_size, "min_gain": tolerance, "adaptive": False}
            method = cg.methods.get(f"boosted-{name}", **options)
            results = run(problem, method, papers_start(problem), 300, seeds)
            calls.append([result.info["lmo_calls_per_step"] for result in results])
        rises = all(map(np.less, np.max(calls, axis=1)[:-1], np.min(calls, axis=1)[1:]))
        print(f"  {name:<11}", np.median(calls, axis=1).round(1), "rises" if rises else "ties")
        axes.loglog(TOLERANCES, np.median(calls, axis=1), "o-", label=name)
    axes.set(title="Rounds on mushrooms", xlabel="tolerance (min_gain)", ylabel="LMO calls a step")
    axes.legend()


def draw_runs(axes, runs, optimum):
    for label, results in runs.items():
        errors = np.median([result.history.fun for result in results], axis=0) - optimum
        kind, schedule = label.split(", ")
        colour = f"C{[*SCHEDULES, 'default'].index(schedule)}"
        style = "-" if kind == "boosted" else "--"
        axes.semilogy(results[0].history.n_iter, errors, style, color=colour, label=label)
    axes.set(title="SAGA on mushrooms", xlabel="steps", ylabel="error")
    axes.legend(fontsize=8, ncols=2)


def draw_ratios(axes, ratios, title, label):
    names = SAMPLED + COORDINATE
    for (file, found), marker in zip(ratios.items(), "os^", strict=True):
        places = [names.index(name) for name in found]
        axes.semilogy(places, list(found.values()), marker, label=file.removesuffix(".gz"))
    axes.axhline(1, color="grey", linewidth=1)
    axes.set_xticks(range(len(names)), names, rotation=30)
    axes.set(title=title, ylabel=label)
    axes.legend(fontsize=8)


def main():
    experiment = Experiment(__doc__)
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    tallies, ratios = defaultdict(Counter), defaultdict(lambda: defaultdict(dict))
    for file, (radius, batch_size, sampled_steps) in CASES.items():
        X, y = cg.io.read_libsvm(experiment.data / "libsvm" / file)
        problem = cg.Problem(cg.objectives.Logistic(X, y), cg.sets.L1Ball(radius))
        optimum, start = cg.solve(problem, tol=1e-9).fun, papers_start(problem)
        for name in SAMPLED + (COORDINATE if X.shape[1] < 1000 else []):
            options = {"batch_size": batch_size} if name in SAMPLED else {}
            budget = sampled_steps if name in SAMPLED else COORDINATE_STEPS, experiment.seeds
            runs = {
                label: run(problem, method, None if "default" in label else start, *budget)
                for label, method in contenders(name, options).items()
            }
            errors = {label: [each.fun - optimum for each in runs[label]] for label in runs}
            plain = [errors.get(f"plain, {label}", [np.inf]) for label in SCHEDULES]
            errors["plain, best"] = min(plain, key=np.median)
            paper = runs["boosted, any-time"]
            print(
                f"\n{name} on {file}: {median_info(paper, 'boosting_percentage'):.1f}% boosted,"
                f" {median_info(paper, 'lmo_calls_per_step'):.0f} LMO calls a step",
                flush=True,
            )
            for pair in PAIRS:
                if all(label in errors for label in pair):
                    ours, theirs = (errors[label] for label in pair)
                    tallies[pair][outcome := verdict(ours, theirs)] += 1
                    ratios[pair][file][name] = np.median(theirs) / np.median(ours)
                    print(
                        f"  {pair[0]:<18}{np.median(ours):8.1e} {outcome:<5} against"
                        f" {pair[1]:<19}{np.median(theirs):8.1e}{ratios[pair][file][name]:9.2f}x"
                    )
            if (file, name) == ("mushrooms.gz", "saga"):
                draw_runs(axes[0, 0], runs, optimum)
        if file == "mushrooms.gz":
            sweep(problem, batch_size, experiment.seeds, axes[1, 0])
    print()
    for pair, tally in tallies.items():
        print(" against ".join(pair), dict(tally))
    draw_ratios(
        axes[0, 1], ratios[PAIRS[0]], "Both on the any-time schedule", "plain error / boosted error"
    )
    draw_ratios(
        axes[1, 1],
        ratios[PAIRS[3]],
        "Boosted, on two schedules",
        "piecewise error / any-time error",
    )
    experiment.publish("boosting", figure)


if __name__ == "__main__":
    main()

"""Multiclass regression over the nuclear and l3 balls, in three settings (Yuan 2026, Appendix I).

The baselines have the paper's settings. Each seed draws its own data: 1,000 MNIST images, and as
many Gaussian rows with random labels. The paper compares at equal time; this script compares at
equal work on the data, which the machine's load cannot change. It also follows the error of
ALFCG-MVR2's gradient estimate along a run, as the paper's Figure 7 does.
"""

import itertools
import math
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg
from benchmarks import datasets
from benchmarks.papers.common import Experiment
from condgrad.methods import get
from condgrad.steps import ALFCG, Decay, OpenLoop

ROWS, RADII, PRINTED_RHO = 1000, (1, 10, 100, 1000), 1e-5
ROOT = math.isqrt(ROWS)
BALLS = {"nuclear": cg.sets.NuclearBall, "l3": lambda radius: cg.sets.LpBall(radius, 3)}
PASSES = {"deterministic": 40, "finite sum": 10, "expectation": 5}
MARGIN = 1e-3  # losses closer than this share are tied
DRAWN = "mnist", "nuclear", 10
WATCHED_STEPS = np.unique(np.geomspace(1, 300, 20).round().astype(int))

EAGER, SLOW = OpenLoop(Decay(2, 1)), Decay(1, 1, 2 / 3)
OURS = {
    "deterministic": ["alfcg"],
    "finite sum": ["alfcg-fs"],
    "expectation": ["alfcg-mvr1", "alfcg-mvr2"],
}
BASELINES = {
    "deterministic": {
        "OpenLoop": get("fw", step=EAGER),
        "ShortStep": get("fw-short", lipschitz=10),
        "Momentum": get("fw-momentum", weight=0.1),
        "Sliding": get("sliding", lipschitz=10, max_inner=5),
        "Armijo": get("fw-armijo", shrink=0.5, sufficient=1e-4),
        "ParaFree": get("fw-backtracking", grow=2, shrink=0.5),
    },
    "finite sum": {
        "SVFW": get("svrg", batch_size=ROOT, period=50, step=EAGER),
        "SAGA": get("saga", batch_size=ROOT, step=EAGER),
        "SPIDER": get("spider", batch_size=32, period=ROOT, restart_size=ROOT, step=EAGER),
        # The paper gives only this one's period and step; the batches are its usual ones.
        "OneSample": get("spider", batch_size=ROOT, period=50, restart_size=ROOT, step=EAGER),
        "SARAH": get("spider", batch_size=32, period=50, step=EAGER),
    },
    "expectation": {
        "SFW": get("sfw", batch_size=ROOT),
        "SFW-GB": get("sfw-growing", power=2 / 3, step=EAGER),
        "STORM": get("one-sample", batch_size=ROOT, weight=SLOW, step=OpenLoop(SLOW)),
        "EMA": get("heavy-ball", batch_size=ROOT, weight=SLOW, step=EAGER),
        "SRFW": get("median", batch_size=ROOT, groups=5, step=EAGER),
    },
}


def models(seed):
    rng = np.random.default_rng(seed)
    images, digits = datasets.mnist()
    rows = rng.permutation(len(digits))[:ROWS]
    noise = rng.standard_normal((ROWS, 100)), rng.integers(10, size=ROWS)
    return {
        "mnist": cg.objectives.Multinomial(images[rows], digits[rows]),
        "randn": cg.objectives.Multinomial(*noise),
    }


def work(counts):
    """Return the passes so far. A value with no gradient takes one product of two: half a pass."""
    gradients = counts["sample_gradients"] / ROWS
    return gradients + max(counts["function_values"] - gradients, 0) / 2


def losses_at(marks, problem, method, seed):
    """Return the loss at the first iterate that has cost each of `marks` passes."""
    solver, losses = cg.Solver(problem, method, tol=0, seed=seed), []
    for mark in marks:
        while work(solver.counts) < mark and not solver.ending:
            solver.step()
        losses.append(problem.objective.value(np.asarray(solver.x)))
    return losses


def verdict(ours, theirs):
    """Call it a win or a loss only if every seed agrees, by more than the margin."""
    if (ours < (1 - MARGIN) * theirs).all():
        return "win"
    return "loss" if (theirs < (1 - MARGIN) * ours).all() else "tie"


def compare(setting, draws, axes):
    """Print each case and the tally of one setting, and draw one case."""
    printed = {f"{name}, printed rho": get(name, curvature=PRINTED_RHO) for name in OURS[setting]}
    contenders = {name: name for name in OURS[setting]} | printed
    tallies, above_start = {label: Counter() for label in contenders}, Counter()
    print(f"\n{setting}: the mean loss after {PASSES[setting]} passes")
    for case in itertools.product(draws[0], BALLS, RADII):
        name, ball, radius = case
        marks = np.linspace(0, PASSES[setting], 11) if case == DRAWN else [PASSES[setting]]
        problems = [cg.Problem(draw[name], BALLS[ball](radius)) for draw in draws]
        curves = {
            label: np.array(
                [losses_at(marks, task, method, at) for at, task in enumerate(problems)]
            )
            for label, method in (contenders | BASELINES[setting]).items()
        }
        ends = {label: curve[:, -1] for label, curve in curves.items()}
        rival = min(BASELINES[setting], key=lambda label: ends[label].mean())
        line = f"  {name} {ball:<7} {radius:>4}: {rival:<9} {ends[rival].mean():.4f}"
        for label, tally in tallies.items():
            tally[outcome := verdict(ends[label], ends[rival])] += 1
            above_start[label] += int(ends[label].mean() > math.log(10))
            line += f"; {label} {ends[label].mean():.4f} {outcome}"
        print(line, flush=True)
        if case == DRAWN:
            for label in [*OURS[setting], *BASELINES[setting]]:
                style = {"lw": 2.5} if label in contenders else {"lw": 1.2, "ls": "--"}
                axes.plot(marks, np.median(curves[label], axis=0), label=label, **style)
    for label, tally in tallies.items():
        print(f"  {label}: {dict(tally)}; above the start in {above_start[label]}")
    axes.set(title=f"{setting}: MNIST, nuclear radius {DRAWN[2]}", xlabel="passes", ylabel="loss")
    axes.set_ylim(0.6, 3.2)
    axes.legend(fontsize=8, ncols=2, loc="upper right")
    return {name: tallies[name] for name in OURS[setting]}


class Watched(cg.gradients.OneSample):
    """Records the estimate's squared error at some steps, without charging the run for it."""

    def start(self, oracle, x):
        super().start(oracle, x)
        self.errors = []

    def estimate(self, oracle, x):
        estimate = super().estimate(oracle, x)
        if oracle.iteration + 1 in WATCHED_STEPS:
            exact = oracle.problem.objective.gradient(np.asarray(x))
            self.errors.append(np.sum((estimate - exact) ** 2))
        return estimate


def estimate_errors(problem, curvature, seed):
    rule = ALFCG(curvature=curvature, momentum="mvr2")
    solver = cg.Solver(problem, cg.FrankWolfe(gradient=Watched(), step=rule), tol=0, seed=seed)
    solver.step(int(WATCHED_STEPS[-1]))
    return solver.state.estimator.errors


def follow_the_error(ball, draws, axes):
    print(f"\nMVR2 on the {ball} ball: the last squared error over the first, for each seed")
    for colour, radius in enumerate(RADII):
        problems = [cg.Problem(draw["mnist"], BALLS[ball](radius)) for draw in draws]
        for curvature, style in ((None, "-"), (PRINTED_RHO, ":")):
            errors = np.array(
                [estimate_errors(task, curvature, seed) for seed, task in enumerate(problems)]
            )
            print(
                f"  radius {radius:>4}, rho {curvature}:", (errors[:, -1] / errors[:, 0]).round(3)
            )
            label = None if curvature else f"radius {radius}"
            axes.loglog(WATCHED_STEPS, errors.mean(axis=0), style, color=f"C{colour}", label=label)
    axes.set(title=f"MVR2, {ball} ball (dotted: printed rho)", xlabel="step")
    axes.set_ylabel("squared error of the estimate")
    axes.legend(fontsize=8, loc="lower left")


def draw_tallies(tallies, axes):
    left = np.zeros(len(tallies))
    for outcome, colour in (("win", "tab:green"), ("tie", "lightgrey"), ("loss", "tab:red")):
        counts = [tally[outcome] for tally in tallies.values()]
        axes.barh(list(tallies), counts, left=left, color=colour, label=outcome)
        left += counts
    axes.set(title="against the best baseline", xlabel="cases", ylim=(len(tallies) - 0.5, -1.1))
    axes.legend(fontsize=8, ncols=3, loc="upper center")


def main():
    experiment = Experiment(__doc__)
    draws = [models(seed) for seed in range(experiment.seeds)]
    figure, (top, bottom) = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
    tallies = {}
    for setting, axes in zip(PASSES, top, strict=True):
        tallies |= compare(setting, draws, axes)
    for ball, axes in zip(BALLS, bottom[:2], strict=True):
        follow_the_error(ball, draws, axes)
    draw_tallies(tallies, bottom[2])
    experiment.publish("alfcg", figure)


if __name__ == "__main__":
    main()

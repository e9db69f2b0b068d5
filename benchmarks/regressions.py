"""Time the headline cases on this checkout and on another, in turns.

python -m benchmarks.regressions path/to/other/checkout --data path/to/data
"""

import argparse
import multiprocessing
import statistics
import sys
import warnings
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.harness import timed


@cache
def cases(data):
    """Return each case as a function that builds its problem and solves it."""
    import condgrad as cg  # only here, from the checkout that the process was given

    def logistic(X, y, radius, method="auto", **options):
        ball = cg.sets.L1Ball(radius)
        return lambda: cg.solve(cg.Problem(cg.objectives.Logistic(X, y), ball), method, **options)

    def ready(build, *given, method="auto", **options):
        return lambda: cg.solve(build(*given), method, **options)

    def multinomial(ball):
        return cg.Problem(cg.objectives.Multinomial(images, digits), ball)

    tables = {name: cg.io.read_libsvm(data / f"libsvm/{name}.gz") for name in datasets.LIBSVM_RADII}
    a9a, (images, digits), make = tables["a9a"], datasets.mnist(), cg.problems
    ratings = datasets.movielens(data / datasets.MOVIELENS)
    centred = ratings.copy()
    centred.data -= centred.data.mean()
    ants = cg.io.read_graph(data / "graphs/insecta-ant-colony4-day10.graphml.gz").sign()
    groups = datasets.label_sorted_groups(a9a[1])
    found = {name: logistic(*tables[name], r) for name, r in datasets.LIBSVM_RADII.items()}
    for batch, epochs in ((1, 2), (180, 30)):
        method = cg.methods.get("sag", batch_size=batch)
        found[f"sag, batch {batch}"] = logistic(*a9a, 10, method, tol=0, max_epochs=epochs)
    return found | {
        "reuters, radius 3000": logistic(*tables["reuters.trn"], 3000),
        "generated text": logistic(*datasets.generated_text(20_000), 5000),
        "MNIST": logistic(images, digits % 2, 150),
        "nuclear ball": ready(multinomial, cg.sets.NuclearBall(10), tol=1e-4),
        "100 plain steps": ready(
            make.matrix_completion, centred, 1000, method="fw", tol=0, max_iter=100
        ),
        "completion": ready(make.matrix_completion, centred, 1000),
        "max cut": ready(make.max_cut, cg.io.read_graph(data / "graphs/G1.txt")),
        "sparsest cut": ready(make.sparsest_cut, ants),
        "k-means": ready(make.kmeans, images[::5], 10, tol=1e-2),
        "worst group": ready(make.worst_group, *a9a, groups, cg.sets.L1Ball(10), tol=1e-5),
        "CVaR, S&P 500": ready(make.cvar_portfolio, datasets.sp500_returns()),
        "CVaR, 50,000 x 100": ready(make.cvar_portfolio, datasets.heavy_tailed_returns(50000, 100)),
        "lazy greedy": ready(make.facility_location, ratings, 10, method="lazy-greedy"),
    }


def use(checkout):
    sys.path.insert(0, str(checkout / "src"))
    warnings.simplefilter("ignore")


def names(data):
    return list(cases(data))


def run(data, name):
    solve = cases(data)[name]
    with threadpool_limits(1):
        seconds, result = timed(solve)
    return seconds, f"{result.status} in {result.n_iter} steps, gap {result.gap:.1e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("cases", nargs="*", help="parts of their names (default: all)")
    parser.add_argument("--data", type=Path, required=True)
    given = parser.parse_args()
    context, checkouts = (
        multiprocessing.get_context("spawn"),
        (Path(__file__).parents[1], given.other),
    )
    ours, theirs = (context.Pool(1, use, (checkout,)) for checkout in checkouts)
    for name in ours.apply(names, (given.data,)):
        if given.cases and not any(part in name for part in given.cases):
            continue
        turns = []
        while len(turns) < 2 or (len(turns) < 30 and sum(a[0] for a, _ in turns[1:]) < 3):
            turns.append([pool.apply(run, (given.data, name)) for pool in (ours, theirs)])
        now, then = (statistics.median(turn[side][0] for turn in turns[1:]) for side in (0, 1))
        notes = f"{turns[-1][0][1]}; the other {turns[-1][1][1]}"
        print(f"{name:<22}{now:8.4f} s {now / then:5.2f} of the other's  {notes}", flush=True)


if __name__ == "__main__":
    main()

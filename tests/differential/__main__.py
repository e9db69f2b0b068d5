"""Judge many draws, and exit with 1 if any shows a fault or too few converge."""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain

from tests.differential import judge as smooth
from tests.differential import programs


def judge(seed):
    """Return the verdicts on both kinds of problem that a seed draws."""
    return smooth.judge(seed), programs.judge(seed)


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=seed_list, help="these seeds instead, as in 1,2,3")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="processes")
    parser.add_argument("--verbose", action="store_true", help="list draws that did not converge")
    return parser.parse_args()


def seed_list(text):
    return [int(word) for word in text.split(",")]


def verdicts(seeds, jobs):
    if jobs == 1:
        yield from map(judge, seeds)
    else:
        with ProcessPoolExecutor(jobs) as pool:
            yield from pool.map(judge, seeds, chunksize=10)


def tally(counts):
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"


def main():
    options, start = parse(), time.perf_counter()
    seeds = options.seeds or range(options.first, options.first + options.draws)
    statuses, faults, unreferenced, seen = Counter(), Counter(), 0, []
    for verdict in chain.from_iterable(verdicts(seeds, options.jobs)):
        seen.append(verdict)
        statuses[verdict.status] += 1
        faults.update(verdict.faults.keys())
        unreferenced += not verdict.has_reference
        if verdict.faults or (options.verbose and verdict.status != "converged"):
            print(verdict, flush=True)
    print(f"draws: {statuses.total()} in {time.perf_counter() - start:.0f} s")
    print(f"statuses: {tally(statuses)}")
    print(f"no reference: {unreferenced}")
    print(f"faults: {tally(faults)}")
    share = smooth.converged_share(seen)
    print(f"converged: {share:.1%} of those that should, and {smooth.LEAST_CONVERGED:.0%} must")
    return 1 if faults or share < smooth.LEAST_CONVERGED else 0


if __name__ == "__main__":
    sys.exit(main())

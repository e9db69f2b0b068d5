"""Run benchmark suites, and print medians and ratios."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Bench

SUITES = {
    "sparse": "linear_models:sparse_models",
    "large": "linear_models:large_solutions",
    "scaling": "linear_models:scaling",
    "curved": "linear_models:curved_sets",
    "sampled": "stochastic:against_copt",
    "overhead": "stochastic:overhead",
    "max-cut": "matrices:max_cut",
    "sparsest-cut": "matrices:sparsest_cut",
    "kmeans": "matrices:kmeans",
    "completion": "matrices:completion",
    "ratings": "matrices:ratings",
    "worst-group": "risk:worst_group",
    "cvar": "risk:cvar",
    "oracle": "risk:oracle",
    "select": "subsets:greedy",
    "short-sales": "risk:short_sales",
    "paths": "specialists:paths",
    "transport": "specialists:transport",
    "many-rows": "specialists:many_rows",
    "tenfold": "tenfold:tenfold",
    "own-loss": "own_problems:own_loss",
    "design": "own_problems:design",
    "traffic": "own_problems:traffic",
    "polytope": "own_problems:polytope",
    "sdplib": "semidefinite:against_csdp",
    "autodiff": "networks:wrappers",
    "networks": "networks:networks",
    "network-methods": "networks:network_methods",
    "tables": "tables:first_models",
    "reading": "reading:reading",
    "passes": "passes:passes",
    "dask": "passes:cluster",
    "memory": "memory:memory",
    "deadlines": "deadlines:deadlines",
    "start-up": "linear_models:start_up",
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--data", type=Path, help="the folder of data files")
    parser.add_argument("--threads", type=int, default=1, help="for every contender (default: 1)")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - SUITES.keys():
        parser.error(f"unknown suite {unknown.pop()!r}")
    warnings.simplefilter("ignore")  # accuracy is recomputed, whatever a solver says of itself
    print(f"{platform.machine()}, {os.cpu_count()} cores, {arguments.threads} thread(s)")
    bench = Bench(arguments.data, arguments.threads, arguments.repeats)
    for name in arguments.suites or SUITES:
        module, function = SUITES[name].split(":")
        try:
            suite = getattr(import_module(f"benchmarks.{module}"), function)
            print(f"\n== {name}: {suite.__doc__.splitlines()[0]}", flush=True)
            with bench.limited_threads():
                suite(bench)
        except (FileNotFoundError, ModuleNotFoundError) as error:
            print(f"skipped {name}: {error}")


if __name__ == "__main__":
    main()

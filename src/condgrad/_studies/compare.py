"""Several methods and seeds under one budget."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._run.budget import Budget
from condgrad._run.driver import Run
from condgrad._run.solve import solve
from condgrad._support import checks
from condgrad._support.errors import ConvergenceWarning
from condgrad.methods._auto import resolve
from condgrad.methods._base import Method


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The runs of `compare`. Printing it gives a table.

    Attributes
    ----------
    results : dict of str to list of Result
        For each method, one result for each seed.
    seeds : list of int
    optimum : float
        What the errors are measured from.
    """

    results: dict[str, list[Result]]
    seeds: list[int]
    optimum: float

    def to_frame(self) -> Any:
        """Return a pandas DataFrame of all histories, with `method`, `seed` and `error` added."""
        import pandas as pd  # slow to load

        frames = [
            pd.DataFrame({"method": name, "seed": seed, **pd.DataFrame(result.history)})
            for name, results in self.results.items()
            for seed, result in zip(self.seeds, results, strict=False)
        ]
        frame = pd.concat(frames, ignore_index=True)
        return frame.assign(error=(frame["fun"] - self.optimum).abs())

    def summary(self) -> Any:
        """Return a DataFrame with a row for each method: medians over seeds at the runs' ends."""
        import pandas as pd  # slow to load

        ends = self.to_frame().groupby(["method", "seed"], sort=False).tail(1)
        columns = [
            "fun",
            "error",
            "gap",
            "infeasibility",
            "n_iter",
            "epochs",
            "lmo_calls",
            "seconds",
        ]
        table = ends.groupby("method", sort=False)[columns].median()
        extras = {
            name: pd.DataFrame([result.info for result in results]).median(numeric_only=True)
            for name, results in self.results.items()
        }
        table = table.join(pd.DataFrame(extras).T)
        return table if table["infeasibility"].any() else table.drop(columns="infeasibility")

    def plot(
        self, y: str = "gap", x: str | Sequence[str] = ("epochs", "lmo_calls", "seconds")
    ) -> Any:
        """Plot each method's median, with a band from the best seed to the worst.

        Parameters
        ----------
        y : {"gap", "error", "fun", "infeasibility"}
        x : str or sequence of str
            One panel for each of these columns of the history.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from condgrad._studies.plots import comparison_figure  # slow to load

        checks.choice("y", y, ["gap", "error", "fun", "infeasibility"])
        axes = ["n_iter", "epochs", "lmo_calls", "function_values", "seconds"]
        panels = [checks.choice("x", each, axes) for each in ([x] if isinstance(x, str) else x)]
        return comparison_figure(self.to_frame(), panels, y)

    def __repr__(self) -> str:
        formats = {"fun": "{:.7g}".format, "n_iter": "{:.0f}".format, "lmo_calls": "{:.0f}".format}
        return str(
            self.summary().to_string(formatters=formats, float_format="{:.3g}".format, na_rep="")
        )


def compare(
    problem: Problem,
    methods: Sequence[str | Method] | Mapping[str, str | Method],
    *,
    seeds: int | Iterable[int] = 1,
    x0: Any = None,
    tol: float = 0.0,
    max_iter: int | None = None,
    max_epochs: float | None = None,
    time_limit: float | None = None,
    optimum: float | None = None,
    client: Any = None,
) -> Comparison:
    """Run several methods on one problem, under one budget and with the same seeds.

    Neither compiling nor checking the iterates is charged to a method: not in its oracle calls,
    its seconds, or its `time_limit`. Ctrl-C returns the runs made so far.

    Parameters
    ----------
    problem : Problem
    methods : sequence or mapping
        Names or methods. A mapping gives each its label.
    seeds : int or iterable of int, default 1
        A count n means the seeds 0 to n - 1.
    x0, tol, max_iter, max_epochs, time_limit
        As for `solve`. One of the three budgets is needed.
    optimum : float, optional
        By default, the best value that any run or, on a convex problem, "auto" reaches.
    client : distributed.Client, optional
        Spread the runs over a Dask cluster.

    Returns
    -------
    Comparison
    """
    if max_iter is None and max_epochs is None and time_limit is None:
        raise ValueError("compare needs a budget: max_epochs, max_iter or time_limit")
    seeds = list(seeds if isinstance(seeds, Iterable) else range(checks.count("seeds", seeds)))
    labelled = _labelled(methods, problem)
    if not labelled or not seeds:
        raise ValueError("compare needs at least one method and one seed")
    budget = Budget.of(
        problem, next(iter(labelled.values())), tol, max_iter, max_epochs, time_limit
    )
    jobs = [(label, seed) for seed in seeds for label in labelled]
    run = partial(_run, budget=replace(budget, is_comparison=True), x0=x0)
    if client is None:
        outcomes: Iterable[Result] = (run(problem, labelled[label], seed) for label, seed in jobs)
    else:
        shared = client.scatter(problem, hash=False)
        futures = [
            client.submit(run, shared, labelled[label], seed, pure=False) for label, seed in jobs
        ]
        outcomes = client.gather(futures)
    results: dict[str, list[Result]] = {}
    for (label, _), result in zip(jobs, outcomes, strict=True):
        results.setdefault(label, []).append(result)
        if result.status == Status.INTERRUPTED:
            break
    return Comparison(results, seeds, _best(problem, results) if optimum is None else optimum)


def _labelled(methods: Any, problem: Problem) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        return {str(label): resolve(method, problem) for label, method in methods.items()}
    labelled: dict[str, Method] = {}
    for given in [methods] if isinstance(methods, str | Method) else methods:
        method = resolve(given, problem)
        label = given if isinstance(given, str) else method.name
        labelled[f"{label} #{len(labelled) + 1}" if label in labelled else label] = method
    return labelled


def _run(problem: Problem, method: Method, seed: int, budget: Budget, x0: Any) -> Result:
    if not problem.structure.is_endless:  # a rehearsal would use up part of a stream
        rehearsal = replace(budget, max_iter=min(budget.max_iter, 3), max_epochs=math.inf)
        Run(problem, method, rehearsal, x0, seed).finish(None, False)
    return Run(problem, method, budget, x0, seed).finish(None, False)


def _best(problem: Problem, results: dict[str, list[Result]]) -> float:
    runs = [result for each in results.values() for result in each]
    if runs[0].bound is not None and runs[-1].status != Status.INTERRUPTED:
        allowance = max(10.0, sum(result.seconds for result in runs))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            reference = solve(
                problem, tol=problem.structure.default_tol / 100, time_limit=allowance
            )
        if problem.constraints:  # infeasible iterates can beat the optimum
            return reference.fun
        runs.append(reference)
    values = np.concatenate([result.history.fun for result in runs])
    return float(values.max() if problem.objective.maximised else values.min())

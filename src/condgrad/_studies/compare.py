"""Several methods and seeds under one budget."""

import math
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from condgrad._core import Method, Problem, Result, Status
from condgrad._regression.regression import regression_of
from condgrad._run.budget import Budget
from condgrad._run.driver import Run
from condgrad._run.solve import solve
from condgrad._studies.plots import comparison_figure
from condgrad._support import checks, clock, notices
from condgrad._support.errors import ConvergenceWarning
from condgrad.methods._resolve import posed, resolve

_PILOT_SECONDS = 0.1
_USUAL_CHECKS = 100  # in a run of a comparison, which spreads them over its budget
_SUMMARY = ["fun", "error", "gap", "infeasibility", "n_iter", "epochs", "lmo_calls", "seconds"]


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
    reference : Result or None
        What "auto" reaches on the same problem, limited only in time. The table shows it last.
    notes : tuple of str
        What a reader of the table should know, such as why a method ended worse than it began.
    """

    results: dict[str, list[Result]]
    seeds: list[int]
    optimum: float
    _: KW_ONLY
    reference: Result | None = None
    notes: tuple[str, ...] = ()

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
        table = ends.groupby("method", sort=False)[_SUMMARY].median()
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
        checks.choice("y", y, ["gap", "error", "fun", "infeasibility"])
        axes = ["n_iter", "epochs", "lmo_calls", "function_values", "seconds"]
        panels = [checks.choice("x", each, axes) for each in ([x] if isinstance(x, str) else x)]
        return comparison_figure(self.to_frame(), panels, y)

    def __repr__(self) -> str:
        formats = {"fun": "{:.7g}".format, "n_iter": "{:.0f}".format, "lmo_calls": "{:.0f}".format}
        table = self.summary()
        if self.reference:
            alone = Comparison({"auto (reference)": [self.reference]}, [0], self.optimum)
            table.loc["auto (reference)"] = alone.summary().reindex(columns=table.columns).iloc[0]
        text = table.to_string(formatters=formats, float_format="{:.3g}".format, na_rep="")
        return "\n\n".join([text, *(textwrap.fill(note, 100) for note in self.notes)])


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
    progress: bool = False,
) -> Comparison:
    """Run several methods on one problem, under one budget and with the same seeds.

    Use it to study methods: the result prints as a table, and plots their progress. Neither
    compiling nor checking the iterates is charged to a method: not in its oracle calls, its
    seconds, or its `time_limit`. Ctrl-C returns the runs made so far.

    Parameters
    ----------
    problem : Problem
    methods : sequence or mapping
        Names or methods. A mapping gives each its label.
    seeds : int or iterable of int, default 1
        A count n means the seeds 0 to n - 1.
    x0, tol, max_iter, max_epochs, time_limit
        As for `solve`. One of the three budgets is needed. Each holds for a single run, so the
        whole takes `time_limit` times the number of methods and seeds, once more for the extra run
        of "auto", and the time of the checks.
    optimum : float, optional
        What the errors are measured from. By default it is the best value that any run reaches
        or, on a convex problem, that an extra run of "auto" does.
    client : distributed.Client, optional
        Spread the runs over a Dask cluster.
    progress : bool, default False
        Say on standard error how long it will take, from a short trial of each method.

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
    budget = replace(budget, is_comparison=True)
    run = partial(_run, budget=budget, x0=x0)
    if progress:
        plan = _plan(len(labelled), len(seeds), budget)
        if client is None and not problem.structure.is_endless:
            each = [
                _duration(problem, method, seeds[0], budget, x0) for method in labelled.values()
            ]
            plan += _outlook(len(seeds) * sum(each), budget, has_reference=optimum is None)
        print(f"condgrad: {plan}", file=sys.stderr, flush=True)
    if client is None:
        outcomes: Iterable[Result] = (
            run(problem, labelled[label], seed, rehearse=seed == seeds[0]) for label, seed in jobs
        )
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
    runs = [result for each in results.values() for result in each]
    notes = tuple(_notes(problem, results))
    # Without convexity "auto" proves nothing, and is run only to set a failure in relief.
    is_wanted = optimum is None and (runs[0].bound is not None or notes)
    is_possible = not problem.structure.is_endless and runs[-1].status != Status.INTERRUPTED
    reference = _reference(problem, runs, budget) if is_wanted and is_possible else None
    if reference and reference.status == Status.TIME_LIMIT:
        notes += (
            f'The reference run of "auto" ran out of time at a gap of {reference.gap:.2g}, so the '
            "errors are measured from a value that may not be the optimum.",
        )
    optimum = _best(problem, runs, reference) if optimum is None else optimum
    return Comparison(results, seeds, optimum, reference=reference, notes=notes)


def _labelled(methods: Any, problem: Problem) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        return {str(label): resolve(method, problem) for label, method in methods.items()}
    labelled: dict[str, Method] = {}
    for given in [methods] if isinstance(methods, str | Method) else methods:
        method = resolve(given, problem)
        label = given if isinstance(given, str) else method.name
        labelled[f"{label} #{len(labelled) + 1}" if label in labelled else label] = method
    return labelled


def _plan(n_methods: int, n_seeds: int, budget: Budget) -> str:
    limits = {"passes": budget.max_epochs, "steps": budget.max_iter, "s": budget.time_limit}
    each = " or ".join(
        f"{limit:,.10g} {unit}" for unit, limit in limits.items() if limit < math.inf
    )
    return (
        f"{n_methods} method(s) x {n_seeds} seed(s), each run for {each or 'as long as it takes'}"
    )


def _outlook(seconds: float, budget: Budget, *, has_reference: bool) -> str:
    if seconds == math.inf:
        return ""
    outlook = f": {'at most about' if budget.tol else 'about'} {_span(seconds)} in all"
    if has_reference:
        outlook += f", then up to {_span(_allowance(seconds, budget))} to find the optimum"
    return outlook


def _span(seconds: float) -> str:
    if seconds < 120:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _duration(problem: Problem, method: Method, seed: int, budget: Budget, x0: Any) -> float:
    """Return roughly how long a run will take with its checks, from the pace of its beginning."""
    pilot = replace(budget, time_limit=min(budget.time_limit, _PILOT_SECONDS))
    while True:
        began = clock.now()
        result = _run(problem, method, seed, pilot, x0, rehearse=False)
        elapsed, last = clock.now() - began, result.history[-1]
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status != Status.TIME_LIMIT or pilot.time_limit == budget.time_limit:
            return elapsed
        if last.n_iter >= 2:
            break
        pilot = replace(budget, time_limit=min(budget.time_limit, 4 * pilot.time_limit))
    limits = budget.max_iter, budget.max_epochs, budget.time_limit
    used = last.n_iter, last.epochs, last.seconds
    share = float(max(part / limit for part, limit in zip(used, limits, strict=True)))
    if share == 0:
        return math.inf
    n_checks = max(min(last.n_iter / share, _USUAL_CHECKS), len(result.history))
    return float(last.seconds / share + (elapsed - last.seconds) * n_checks / len(result.history))


def _run(
    problem: Problem, method: Method, seed: int, budget: Budget, x0: Any, *, rehearse: bool = True
) -> Result:
    if rehearse and not problem.structure.is_endless:  # a rehearsal would use up part of a stream
        rehearsal = replace(budget, max_iter=min(budget.max_iter, 3), max_epochs=math.inf)
        Run(*posed(problem, method), rehearsal, x0, seed).finish(None, False)
    return Run(*posed(problem, method), budget, x0, seed).finish(None, False)


def _allowance(spent: float, budget: Budget) -> float:
    """Return the reference run's seconds: as many as the others took, within the limit of one."""
    return min(max(10.0, spent), budget.time_limit)


def _reference(problem: Problem, runs: list[Result], budget: Budget) -> Result:
    allowance = _allowance(sum(result.seconds for result in runs), budget)
    with notices.silenced(ConvergenceWarning):
        # A first step compiles, which would count among the reference's seconds.
        solve(problem, max_iter=1, time_limit=allowance / 10)
        return solve(problem, tol=problem.structure.default_tol / 100, time_limit=allowance)


def _best(problem: Problem, runs: list[Result], reference: Result | None) -> float:
    if reference and problem.constraints:  # infeasible iterates can beat the optimum
        return reference.fun
    values = np.concatenate([result.history.fun for result in filter(None, [*runs, reference])])
    return float(values.max() if problem.objective.maximised else values.min())


def _notes(problem: Problem, results: dict[str, list[Result]]) -> Iterator[str]:
    """Name the methods that ended worse than they began, and the likely cause."""
    sign = -1.0 if problem.objective.maximised else 1.0
    worse = [
        name
        for name, runs in results.items()
        if np.median([sign * (run.fun - run.history.fun[0]) / (abs(run.fun) or 1) for run in runs])
        > 0.01
    ]
    if not worse or problem.constraints:  # under which a good value at the start means nothing
        return
    yield (
        f"{', '.join(worse)} ended worse than the start. Steps that follow a schedule go most of "
        "the way to the set's vertices at first, and shrink only slowly. That overshoots if the "
        'solution is small beside the set. Use a smaller set, a larger budget, or "auto".'
    )
    if regression := regression_of(problem.objective):
        sizes = np.sqrt(regression.data.gram_diagonal(regression.shares))
        smallest, largest = sizes[sizes > 0].min(initial=np.inf), sizes.max()
        if largest > 30 * min(smallest, 1.0):
            yield (
                f"The features' typical sizes run from {smallest:.3g} to {largest:.3g}, so a "
                "vertex can change the predictions enormously. Standardise the features first."
            )

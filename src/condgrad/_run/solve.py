"""The entry point: one problem, one method, one result."""

import os
from collections.abc import Callable
from typing import Any

from condgrad._core import Method, Problem, Result, Status
from condgrad._persist.checkpoint import Checkpoint
from condgrad._run.budget import Budget
from condgrad._run.driver import Run
from condgrad._run.monitor import Iterate
from condgrad._support import notices
from condgrad._support.errors import ConvergenceWarning
from condgrad.methods._resolve import posed, predecessor

_UNFORESEEN = Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_epochs: float | None = None,
    time_limit: float | None = None,
    seed: int | None = 0,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve a problem, and say how close to the optimum the answer is.

    The answer comes with a `gap`, which for a convex problem bounds its distance from the optimal
    value. For a smooth objective with gradient g at x, that is the Frank-Wolfe gap: the largest
    ``<g, x - v>`` over the points v of the set.

    The run has converged when ``infeasibility <= tol`` and ``gap <= tol * |fun|``. An optimum
    near zero can put that out of reach, so two more tests count: ``gap <= tol * s``, where s is 1
    or the gap at the default start if that is smaller; and a gap at the rounding level of the
    data. "auto" settles for these only once its gap has stopped falling quickly.

    Parameters
    ----------
    problem : Problem
        The objective and the set, with any penalty and constraints.
    method : str or Method, default "auto"
        A name from `methods.names`, the result of `methods.get`, or a `FrankWolfe` of parts.
    x0 : array_like, optional
        A start inside the set.
    tol : float, optional
        By default 1e-6; 1e-4 for matrix completion or an objective in float32, and 1e-3 under
        constraints. With 0 the run uses up its budget.
    max_iter : int, optional
        A limit on the number of steps.
    max_epochs : float, optional
        A limit on gradient work, in passes over the data.
    time_limit : float, optional
        In seconds; the run returns within about a second of it. If none of these three budgets
        is given, the method's default applies.
    seed : int or None, default 0
        The same seed gives the same iterates. None takes a fresh one.
    callback : callable, optional
        Called at the start and after every step, with an object that has `x`, `n_iter`, `fun`,
        `gap` and `infeasibility`. Return True, or raise StopIteration, to stop.
    progress : bool, default False
        Show a progress bar on standard error.
    checkpoint : str or path-like, optional
        A file that the run is saved to every second or so, on Ctrl-C or SIGTERM, and at its end.
        If it exists, the run goes on from it, to the same bits as if it had not stopped. The
        problem, the method and the seed must be the same; `tol` and the budget may change.

    Returns
    -------
    Result
        For the last iterate; after Ctrl-C or at the time limit, for the best one checked.

    Raises
    ------
    OracleError
        If an oracle returns NaN or the wrong shape, or if the objective is infinite at `x0` or at
        every start that is tried. Elsewhere an infinite objective only shortens the step.

    Warns
    -----
    ConvergenceWarning
        If the run stalls, is infeasible or unbounded, or uses up a budget that was not set.
    """
    problem, chosen = posed(problem, method)
    if method == "auto" and checkpoint is not None:
        chosen = _as_begun(checkpoint, problem, chosen, seed)
    budget = Budget.of(problem, chosen, tol, max_iter, max_epochs, time_limit)
    run = Run(problem, chosen, budget, x0, seed)
    if checkpoint is not None:
        run.attach(Checkpoint(checkpoint, problem, chosen, seed, is_auto=method == "auto"))
    result = run.finish(callback, progress)
    unforeseen = budget.is_default or result.status in _UNFORESEEN
    chosen_end = result.status in (Status.STOPPED, Status.INTERRUPTED)
    if unforeseen and not (result.success or chosen_end):
        notices.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _as_begun(
    path: str | os.PathLike[str], problem: Problem, chosen: Method, seed: int | None
) -> Method:
    """Return the method of a stored run, if "auto" used to choose it, so that no work is lost."""
    if (former := predecessor(chosen)) is None:
        return chosen
    try:
        saved = Checkpoint(path, problem, former, seed, is_auto=True).load()
    except ValueError:  # if it is not the chosen method's either, that will be said
        return chosen
    return former if saved and saved["algorithm"] is not None else chosen

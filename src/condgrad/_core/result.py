"""The result of a run, and the reasons for which a run ends."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from condgrad._points import LowRank
from condgrad._support.types import Array


class Status(StrEnum):
    """The reason why a run ended.

    Each member is also its name in lower case, so ``result.status == "converged"`` works.

    Attributes
    ----------
    CONVERGED
        The gap and the infeasibility met the tolerance.
    COMPLETED
        The method finished its fixed horizon, or the stream of samples ended.
    MAX_ITER, MAX_EPOCHS, TIME_LIMIT
        That budget ran out.
    STALLED
        The method could make no more progress, usually because of rounding.
    INFEASIBLE
        No point of the set appears to meet the constraints.
    UNBOUNDED
        The objective improves without end along the result's `ray`, as it can in a semidefinite
        program or a portfolio without bounds.
    STOPPED
        The callback asked to stop.
    INTERRUPTED
        Ctrl-C was pressed.
    """

    CONVERGED = "converged"
    COMPLETED = "completed"
    MAX_ITER = "max_iter"
    MAX_EPOCHS = "max_epochs"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of `solve`: a point, how close to optimal it is, and the work that it took.

    Read `success` or `status` first, since a run that falls short still returns a point. When a
    convex problem is minimised from all its data, ``fun - gap <= optimum <= fun`` at a feasible x.

    Attributes
    ----------
    x : ndarray or LowRank
        The point. ``np.asarray(x)`` makes it dense if it is held in factors.
    intercept : float, ndarray or None
        The intercept of a model that has one.
    fun : float
        The objective at `x`, penalty included.
    gap : float
        For a convex problem, how far `fun` can be from the optimum; otherwise a measure of
        stationarity.
    bound : float or None
        A bound on the optimum: from below for a minimum, from above for a maximum.
    infeasibility : float
        The relative violation of the problem's `constraints`. The set itself always holds.
    estimated : bool
        Whether `fun` and `gap` come from samples, for want of a full pass or of a gradient.
    status : Status
        Why the run ended.
    message : str
        The status in words, with what to try if the run fell short.
    method : str
        The method that ran; for "auto", the one that was chosen, and for "semidefinite", its route.
    engine : str
        The algorithm that ran, as `plan` names it; for a published method, that method. If one
        engine handed over to another, it reads "first, then second".
    n_iter : int
        The number of steps taken.
    seconds : float
        The whole run's wall time.
    counts : dict
        All oracle calls, those for the certificates included: ``sample_gradients`` (a full
        gradient counts once for each sample), ``function_values``, ``lmo_calls``,
        ``partial_derivatives``, ``hessian_products`` and ``constraint_rows``.
    history : numpy.recarray
        One record for each point that was checked, from the start to the returned point:
        ``n_iter``, ``fun``, ``gap``, ``infeasibility``, and the method's own ``epochs``,
        ``lmo_calls``, ``function_values`` and ``seconds``, which leave out the checks.
    info : dict
        Figures that only some methods report.
    multipliers : tuple or None
        The dual solution, with an array for each of the problem's `constraints`, or None for one
        that is not a `constraints.Linear`. A row's multiplier is the rate at which the optimum
        changes with its right side. For "infeasible", they are the ray that proves it.
    ray : ndarray, LowRank or None
        For "unbounded", a direction from `x` that improves the objective and stays feasible.
    """

    x: Array | LowRank
    intercept: float | Array | None
    fun: float
    gap: float
    bound: float | None
    infeasibility: float
    estimated: bool
    status: Status
    message: str
    method: str
    n_iter: int
    seconds: float
    counts: dict[str, int]
    history: np.recarray[Any, Any]
    info: dict[str, Any]
    multipliers: tuple[Array | None, ...] | None = None
    ray: Array | LowRank | None = None
    engine: str = ""

    @property
    def success(self) -> bool:
        """Whether the run converged, or completed its horizon."""
        return self.status in (Status.CONVERGED, Status.COMPLETED)

    def __repr__(self) -> str:
        note = " (estimated)" if self.estimated else ""
        method = self.method + (f" ({self.engine})" if self.engine not in self.method else "")
        rows = {
            "status": f"{self.status}: {self.message}",
            "method": f"{method}, {self.n_iter} iterations in {self.seconds:.3g} s",
            "fun": f"{self.fun:.10g}{note}",
            "gap": f"{self.gap:.3g}{note}",
            "bound": "none" if self.bound is None else f"{self.bound:.10g}",
            "x": f"{type(self.x).__name__} of shape {self.x.shape}",
        }
        if self.infeasibility:
            rows["infeasibility"] = f"{self.infeasibility:.3g}"
        return "\n".join(["Result", *(f"  {name:<7} {text}" for name, text in rows.items())])

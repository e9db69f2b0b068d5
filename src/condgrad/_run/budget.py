"""When a run must stop, and how that is reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from condgrad._core import Certificate, Method, Problem, Status, Structure
from condgrad._support import checks


class Criterion(Enum):
    """What a gap is small beside."""

    RELATIVE = auto()  # the objective
    ABSOLUTE = auto()  # 1, or the first gap if that is smaller
    ROUNDING = auto()  # the change that rounding the data would make


@dataclass(frozen=True)
class Budget:
    """A tolerance and three limits. A limit that does not apply is infinite."""

    tol: float
    max_iter: float
    max_epochs: float
    time_limit: float
    is_default: bool
    # A comparison checks more often, to draw curves, and does not charge the time that takes.
    is_comparison: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        method: Method,
        tol: float | None,
        max_iter: float | None,
        max_epochs: float | None,
        time_limit: float | None,
    ) -> "Budget":
        """Check the caller's limits, and fall back on the method's if there are none."""
        if max_epochs is not None and problem.structure.is_endless:
            raise ValueError(
                "a problem seen through samples has no epochs; give max_iter or time_limit"
            )
        is_default = max_iter is None and max_epochs is None and time_limit is None
        if is_default:
            max_iter, max_epochs = method.default_budget(problem)

        def limit(check: Callable[..., float], name: str, value: float | None, *rest: int) -> float:
            return math.inf if value is None or value == math.inf else check(name, value, *rest)

        return cls(
            problem.structure.default_tol if tol is None else checks.nonnegative("tol", tol),
            limit(checks.count, "max_iter", max_iter, 0),
            limit(checks.nonnegative, "max_epochs", max_epochs),
            limit(checks.nonnegative, "time_limit", time_limit),
            is_default,
        )

    def success(self, criterion: Criterion, found: Certificate, floor: Callable[[], float]) -> str:
        """Say which test of convergence a point has met."""
        gap = f"the gap of {found.gap:.2g}"
        if criterion is Criterion.RELATIVE:
            share = found.gap / abs(found.fun) if found.gap else 0.0
            said = f"met tol={self.tol:g} relative to the objective: {gap} is {share:.2g} of it"
        elif criterion is Criterion.ABSOLUTE:
            said = (
                f"met tol={self.tol:g} in absolute terms: {gap} is at most "
                f"{self.tol * floor():.2g}, while the objective is {abs(found.fun):.2g} in size"
            )
        else:
            said = f"{gap} is at the rounding level of the data"
        violated = f", and the infeasibility is {found.infeasibility:.2g}"
        return said + (violated if found.infeasibility else "")

    def message(self, status: Status, found: Certificate, structure: Structure) -> str:
        """Say why a run ended without converging, and what to try."""
        reached = f"{'an estimated' if found.estimated else 'a'} gap of {found.gap:.2g}"
        if found.infeasibility:
            reached += f" and an infeasibility of {found.infeasibility:.2g}"
        advice = "; raise it or loosen tol" if self.tol > 0 and not found.estimated else ""
        if found.gap == math.inf and found.infeasibility < math.inf and structure.blocks:
            reached = f"an infeasibility of {found.infeasibility:.2g} and no bound"
        elif found.gap == math.inf and status == Status.STALLED:
            reached = "a point with no bound"
        elif found.gap == math.inf:
            reached, advice = "its start still unchecked", "; raise it"
        own = ", and test your gradient with objectives.check_gradient" * structure.calls_user
        return {
            Status.COMPLETED: f"ran to its end with {reached}",
            Status.MAX_ITER: f"reached max_iter={self.max_iter:.0f} with {reached}{advice}",
            Status.MAX_EPOCHS: f"reached max_epochs={self.max_epochs:g} with {reached}{advice}",
            Status.TIME_LIMIT: f"reached time_limit={self.time_limit:g} with {reached}{advice}",
            Status.STALLED: f"made no more progress at {reached}; loosen tol or rescale the data"
            + own,
            Status.INFEASIBLE: "the problem looks infeasible: no point of the set meets the "
            f"constraints, and the infeasibility stays at {found.infeasibility:.2g}",
            Status.UNBOUNDED: "the problem is unbounded: its objective improves without end along "
            "a ray from a feasible point",
            Status.STOPPED: f"was stopped by the callback with {reached}",
            Status.INTERRUPTED: f"was interrupted; the best point so far has {reached}",
        }[status]

"""Solve a draw, and check every claim of the result.

No value from CVXPY is trusted. Its point is made feasible and evaluated in NumPy, which gives a
value that can be reached. A poor reference can therefore miss a fault, but not invent one.
"""

import tempfile
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import condgrad as cg
from tests.differential.draws import Draw

RELATIVE = 1e-9
MEMBERSHIP = 1e-8
# Of the feasible draws that "auto" is given. A solver that claims nothing has no faults either.
LEAST_CONVERGED = 0.9
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


class Point(NamedTuple):
    value: float
    z: np.ndarray
    b: np.ndarray | float


@dataclass
class Verdict:
    seed: int
    description: str
    has_reference: bool
    status: str = "raised"
    should_converge: bool = False
    faults: dict = field(default_factory=dict)  # the details of each kind

    def __str__(self):
        found = "; ".join(f"{kind}: {details}" for kind, details in self.faults.items())
        return f"seed {self.seed}: {found or self.status} [{self.description}]"


def converged_share(verdicts):
    statuses = [verdict.status for verdict in verdicts if verdict.should_converge]
    return statuses.count("converged") / len(statuses) if statuses else 1.0


def reached(draw, z, b):
    z = draw.made_feasible(z)
    return Point(draw.value(z, b), z, b)


def clarabel(draw, size, stretch):
    """Return the feasible point that Clarabel leads to, if any; `size` is the value's unit."""
    n_intercepts = draw.loss.n_intercepts
    z = cp.multiply(cp.Variable(draw.region.inside.size), 1 / stretch)
    b = cp.Variable(n_intercepts) if n_intercepts else 0.0
    value, rows = draw.model(z, b)
    try:
        cp.Problem(cp.Minimize(value / size), rows).solve("CLARABEL", **TIGHT)
    except cp.SolverError:
        return None
    if z.value is None or not np.isfinite(z.value).all():
        return None
    return reached(draw, z.value, b.value if n_intercepts else 0.0)


def reference(draw):
    size = abs(draw.value(draw.region.inside, 0.0)) + 1e-6
    first = clarabel(draw, size, 1.0)
    if first and abs(first.value) > 1e-2 * size:
        return first
    # Large columns or a far intercept make the optimum much smaller than a typical value.
    size = abs(first.value) + 1e-6 if first else 1.0
    second = clarabel(draw, size, np.maximum(draw.loss.stretch, 1))
    return min(filter(None, [first, second]), key=lambda point: point.value, default=None)


def run(problem, method, pause, options):
    if pause is None:
        return cg.solve(problem, method, **options)
    with tempfile.TemporaryDirectory() as folder:
        options = options | {"checkpoint": f"{folder}/run"}
        cg.solve(problem, method, **options | {"max_iter": pause})
        return cg.solve(problem, method, **options)


def solve(draw, best):
    # Only "auto" is expected to converge; a named method's bound must hold at any step.
    options = {"tol": draw.tol, "max_iter": 300 if draw.method == "auto" else 50, "time_limit": 3}
    if draw.starts_at_optimum and best:
        options["x0"] = (best.z * draw.region.unit).reshape(draw.loss.shape)
    problem = draw.problem()
    try:
        return run(problem, draw.method, draw.pause, options)
    except ValueError as error:
        if not str(error).startswith(f"{draw.method} needs"):
            raise
    return run(
        problem, "auto", draw.pause, options
    )  # the named method has said that it does not fit


def absolute_tolerance(draw, result):
    first_gap = result.history.gap[0]
    if draw.starts_at_optimum:  # the documented floor is the gap at the default start
        first_gap = max(first_gap, cg.solve(draw.problem(), max_iter=1).history.gap[0])
    return draw.tol * min(1, first_gap) / draw.loss.scale


def find_faults(draw, result, best):
    """Yield the kind and the details of each fault. Values are in units of `loss.scale`."""
    loss, converged = draw.loss, result.status == "converged"
    z = np.asarray(result.x).ravel() / draw.region.unit
    b = result.intercept / loss.intercept_unit if loss.n_intercepts else 0.0
    value, fun = draw.value(z, b), result.fun / loss.scale

    # The comparisons are negated where a NaN must count as a fault.
    if not abs(fun - value) <= RELATIVE * abs(value) + draw.rounding(z, b):
        yield "wrong fun", f"{fun:.12g}, but the point has {value:.12g}"
    if not (distance := draw.region.distance(z)) <= MEMBERSHIP:
        yield "outside the set", f"by {distance:.3g}"
    if not draw.is_feasible:
        if converged:
            yield "converged though infeasible", f"infeasibility {result.infeasibility:.3g}"
        return
    if result.status == "infeasible":
        yield "false infeasible", result.message
    violation = max((limit.violation(z) for limit in draw.limits), default=0)
    if converged and violation > 2 * draw.tol:
        yield "converged with a violated row", f"by {violation:.3g}"

    known = [best, reached(draw, z, b), reached(draw, draw.region.inside, b)]
    best = min(filter(None, known), key=lambda point: point.value)
    rounding = draw.rounding(z, b) + draw.rounding(best.z, best.b)
    if result.bound is None:
        yield "no bound", "the problem is convex"
    elif not (bound := result.bound / loss.scale) <= (
        best.value + RELATIVE * abs(best.value) + rounding
    ):
        yield "false bound", f"{bound:.12g}, but {best.value:.12g} is reached"
    allowed = max(2 * draw.tol * abs(best.value), rounding)
    if converged and fun - best.value > max(allowed, absolute_tolerance(draw, result)):
        yield "false converged", f"at {fun:.12g}, but {best.value:.12g} is reached"


def judge(seed):
    draw = Draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # CVXPY doubts its accuracy, on which nothing rests
        best = reference(draw) if draw.is_feasible else None
    verdict = Verdict(seed, draw.description, has_reference=bool(best) or not draw.is_feasible)
    verdict.should_converge = draw.is_feasible and draw.method == "auto"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # stalls are expected, and only the result is on trial
        try:
            result = solve(draw, best)
            verdict.status = str(result.status)
            verdict.description += f" ran={result.method}"
            verdict.faults.update(find_faults(draw, result, best))
        except Exception as error:
            verdict.faults["exception"] = f"{type(error).__name__}: {error}"
    return verdict

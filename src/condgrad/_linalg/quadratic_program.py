"""The Newton model's subproblem: a convex quadratic over a box with one linear constraint."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from condgrad._kernels import active_set, compile_aside
from condgrad._linalg import budget_box
from condgrad._linalg.conjugate_gradients import truncated_cg
from condgrad._support import clock
from condgrad._support.types import Array

# Added to the Hessian's diagonal in proportion, so that duplicate columns leave it definite.
_RIDGE = 1e-12
_FEWEST_FOR_LAPACK = 100


@dataclass(frozen=True)
class HessianOperator:
    """A positive semidefinite matrix known by its diagonal and its products.

    Return one from `protocols.SecondOrder.hessian_block` when the Hessian is too large to form.

    Attributes
    ----------
    diagonal : ndarray
        The diagonal of the matrix.
    product : callable
        ``product(v)`` returns the matrix times the vector v.
    """

    diagonal: Array
    product: Callable[[Array], Array]


@dataclass(frozen=True)
class StepRegion:
    """The steps d with ``lower <= d <= upper`` and ``cost @ d <= slack``. Zero is one of them.

    With `spend_all` the last constraint is an equality.
    """

    lower: Array
    upper: Array
    cost: Array
    slack: float
    spend_all: bool

    def with_free(self, extra: int) -> "StepRegion":
        """Return the region with `extra` unconstrained variables appended."""
        if extra == 0:
            return self
        unbounded = np.full(extra, np.inf)
        return replace(
            self,
            lower=np.append(self.lower, -unbounded),
            upper=np.append(self.upper, unbounded),
            cost=np.append(self.cost, np.zeros(extra)),
        )


def diagonal_of(hessian: Array | HessianOperator) -> Array:
    """Return the diagonal of a matrix or of an operator."""
    return hessian.diagonal if isinstance(hessian, HessianOperator) else hessian.diagonal()


def minimise_quadratic(
    hessian: Array | HessianOperator, gradient: Array, region: StepRegion, forcing: float
) -> Array:
    """Return a step in `region` that minimises ``gradient @ d + d @ hessian @ d / 2``.

    A matrix gives the exact minimiser. An operator gives one that shrinks the projected
    gradient by the factor `forcing`. The step is zero if rounding has left the matrix so far from
    definite that its factor overflows.
    """
    diagonal = diagonal_of(hessian)
    steepest = np.abs(gradient).max()
    if steepest == 0:
        return np.zeros_like(gradient)
    # A variable with no curvature gets so little that it still crosses its whole range.
    width = region.upper - region.lower
    widest = width[np.isfinite(width)].max(initial=0.0) or 1.0
    ridge = _RIDGE * np.where(diagonal > _RIDGE * steepest / widest, diagonal, steepest / widest)
    if isinstance(hessian, HessianOperator):
        definite = HessianOperator(diagonal + ridge, lambda d: hessian.product(d) + ridge * d)
        step = _by_conjugate_gradients(definite, gradient, region, forcing)
    else:
        step = _by_active_sets(hessian + np.diag(ridge), gradient, region, 1e-14 * steepest)
    return step if np.isfinite(step).all() else np.zeros_like(gradient)


def compile_ahead() -> None:
    """Begin to compile the active-set method, which takes as long as the rest of a fit."""
    vector, matrix, free = np.empty(2), np.empty((2, 2)), np.empty(2, np.int64)
    given = matrix, vector, vector, vector, 0.0
    compile_aside(active_set.advance, *given, vector, vector, matrix, free, vector, matrix, 0.0)


def _by_active_sets(hessian: Array, gradient: Array, region: StepRegion, accuracy: float) -> Array:
    size = len(gradient)
    step, counters = np.zeros(size), np.zeros(5)
    counters[active_set.SLACK] = region.slack
    counters[active_set.LEAST_PRICE] = -np.inf if region.spend_all else 0.0
    given = hessian, region.lower, region.upper, region.cost, accuracy
    factor, free = np.empty((size, size)), np.empty(size, np.int64)
    inside = np.flatnonzero((region.lower < 0) & (region.upper > 0))
    if len(inside) >= _FEWEST_FOR_LAPACK:  # which is several times as fast as adding row by row
        block, has_failed = lapack.dpotrf(
            hessian[inside][:, inside].T, clean=False, overwrite_a=True
        )
        if not has_failed:
            factor[: len(inside), : len(inside)], free[: len(inside)] = block.T, inside
            counters[active_set.N_SEEN], counters[active_set.N_FREE] = size, len(inside)
    state = step, gradient.copy(), factor, free, counters, np.empty((2, size))
    while not active_set.advance(*given, *state, 1e8):
        clock.poll()
    return step


def _by_conjugate_gradients(
    hessian: HessianOperator, gradient: Array, region: StepRegion, forcing: float
) -> Array:
    """Alternate a scaled projected gradient, which picks a face, with CG on that face."""
    lower, upper, cost = region.lower, region.upper, region.cost
    inverse = 1 / hessian.diagonal
    step, slope = np.zeros_like(gradient), gradient
    goal = None

    def project(point: Array, mobility: Array) -> Array:
        box, rate, at_most = (lower, upper, region.slack), cost * mobility, not region.spend_all
        return budget_box.project(point, *box, rate=rate, cost=cost, at_most=at_most)

    for _ in range(30):
        clock.poll()
        descent = project(step - inverse * slope, inverse) - step
        residual = descent @ (hessian.diagonal * descent)
        goal = forcing**2 * residual if goal is None else goal
        if residual <= goal:
            break
        target = step + descent
        free = ((lower < step) & (step < upper)) | ((lower < target) & (target < upper))
        mobility = inverse * free
        slack = region.slack - cost @ step
        on_budget = region.spend_all or cost @ descent >= slack - 1e-9 * np.abs(descent).sum()
        newton, whole_bend = _on_face(
            hessian, slope, mobility, cost * on_budget, slack, goal, step, region
        )
        candidates = (project(step + length * newton, mobility) for length in (1, 0.5, 0.2, 0.05))
        for trial in candidates:
            move = trial - step
            is_whole = _is_negligible(move - newton, hessian, goal)
            bend = whole_bend if is_whole else hessian.product(move)
            if slope @ move + 0.5 * move @ bend < 0:
                break
        else:
            bend = hessian.product(descent)
            length = min(1.0, -(slope @ descent) / (descent @ bend))
            if length <= 0:
                break
            trial, bend = step + length * descent, length * bend
        step, slope = trial, slope + bend
    return step


def _is_negligible(move: Array, hessian: HessianOperator, goal: float) -> bool:
    """Tell whether a move is too short to be worth a product, beside the residual to be reached."""
    return bool(move @ (hessian.diagonal * move) <= 1e-8 * goal)


def _on_face(
    hessian: HessianOperator,
    slope: Array,
    mobility: Array,
    cost: Array,
    slack: float,
    goal: float,
    step: Array,
    region: StepRegion,
) -> tuple[Array, Array]:
    """Run conjugate gradients with ``cost @ move == slack``, preconditioned by `mobility`.

    Bounds are ignored, until crossing them accounts for much of the move. Return the move, and the
    Hessian's product with it.
    """
    rate = cost * mobility
    reach = cost @ rate
    rate = rate / reach if reach > 0 else rate
    first = slack * rate
    change = (
        np.zeros_like(first) if _is_negligible(first, hessian, goal) else hessian.product(first)
    )
    start = step + first

    def precondition(residual: Array) -> Array:
        residual -= (rate @ residual) * cost
        return mobility * residual

    def has_strayed(move: Array, bend: Array, decrease: float) -> bool:
        np.add(change, bend, out=change)
        target = start + move
        outside = target - np.minimum(np.maximum(target, region.lower), region.upper)
        return bool(outside @ (hessian.diagonal * outside) > decrease)

    move, *_ = truncated_cg(
        hessian.product, precondition, slope + change, goal=0.5 * goal, is_enough=has_strayed
    )
    return first + move, change

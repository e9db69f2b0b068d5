"""Risk-averse and robust problems."""

from typing import Any, cast

import numpy as np

from condgrad import inner, objectives, outer, sets
from condgrad._core import Problem
from condgrad._support import checks
from condgrad._support.errors import UnboundedSetError
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.inner._affine import MatrixMap, Residuals
from condgrad.inner._base import Inner, map_of
from condgrad.outer._base import has_lead
from condgrad.outer._curved import MeanAbsolute
from condgrad.problems._completion import observed_entries
from condgrad.problems._models import LOSSES
from condgrad.protocols import VertexTable

# A table of vertices is a dense square matrix.
_MOST_TABLED_ASSETS = 1500


def worst_group(
    X: Any,
    y: ArrayLike,
    groups: ArrayLike,
    domain: Any,
    loss: str = "squared",
    *,
    risk: outer.Outer | outer.Regularised | None = None,
    sample_weight: ArrayLike | None = None,
    intercept: bool = False,
) -> Problem:
    """Minimise the largest mean loss of a linear model over groups of its rows.

    The objective is ``risk(L[1](x), ..., L[m](x))``, where ``L[g]`` is the mean loss over the rows
    of group g. Use it when a model must serve every group, and not only the average row.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `objectives.Logistic`.
    groups : array_like of shape (n_samples,)
        Any labels.
    domain : set
        The set that holds the coefficients.
    loss : {"squared", "logistic", "huber"}, default "squared"
        The squared loss is half the square.
    risk : outer function, default `outer.Max`
        What to make of the groups' losses. `outer.Fairness` and `outer.ExactPenalty` get the
        overall loss as their first entry.

    Returns
    -------
    Problem
        ``problem.objective.inner`` is its `inner.GroupLosses`.
    """
    build = LOSSES[checks.choice("loss", loss, ["squared", "logistic", "huber"])]
    model, risk = build(X, y, sample_weight=sample_weight, intercept=intercept), risk or outer.Max()
    return Problem(
        objectives.Composite(risk, inner.GroupLosses(model, groups, overall=has_lead(risk))), domain
    )


class _Portfolios(sets.Polytope):
    """Weights that sum to 1 within bounds, with ``means @ x >= least`` if that is given."""

    def __init__(self, lower: Array, upper: Array, means: Array, least: float | None) -> None:
        self._floor = (
            np.zeros((0, len(means) + 1)) if least is None else np.append(-means, -least)[None]
        )
        rows = (None, None) if least is None else (self._floor[:, :-1], self._floor[:, -1])
        super().__init__(*rows, A_eq=np.ones((1, len(means))), b_eq=1, lower=lower, upper=upper)
        is_loose = self._polyhedron.without_loose_bounds().lower.min() == -np.inf
        if is_loose or len(means) > _MOST_TABLED_ASSETS:
            self.vertex_table = None  # type: ignore[assignment, method-assign]

    def vertex_table(self, shape: Shape) -> VertexTable:
        vertices = self._lower + (1 - self._lower.sum()) * np.eye(self._size)
        excess = np.vstack(
            [(vertices - self._upper).T, self._floor[:, :-1] @ vertices.T - self._floor[:, -1:]]
        )
        return VertexTable(vertices, excess[excess.max(axis=1) > 0])


def _richest(means: Array, low: Array, high: Array) -> Array | None:
    """Return the weights with the highest mean return, or None if there is no highest."""
    if low.min() > -np.inf:  # which has a closed form, exact to the last digits
        spare = max(1 - low.sum(), 0.0)
        return low + sets.CappedSimplex(np.minimum(high - low, spare), spare).lmo(-means)
    try:
        return _Portfolios(low, high, means, None).lmo(-means)
    except UnboundedSetError:
        return None


def cvar_portfolio(
    returns: Any,
    level: float = 0.95,
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    min_return: float | None = None,
    sample_weight: ArrayLike | None = None,
) -> Problem:
    """Choose weights that sum to 1 and minimise the mean loss in the worst scenarios.

    That mean is the conditional value at risk (CVaR): the least, over t, of
    ``t + mean(max(loss - t, 0)) / (1 - level)``. Use it for a portfolio that guards against large
    losses, which the variance would weigh no more than large gains.

    Parameters
    ----------
    returns : array_like of shape (n_scenarios, n_assets)
        Simple returns; a scenario's loss is ``-returns @ x``.
    level : float, default 0.95
        The worst ``1 - level`` share of the scenarios counts.
    lower, upper : float or array_like, default 0 and 1
        Bounds on each weight, which may be infinite. A negative `lower` allows short positions. If
        the bounds let the CVaR fall without end, the run ends as "unbounded".
    min_return : float, optional
        The least mean return over the scenarios.
    sample_weight : array_like of shape (n_scenarios,), optional
        How likely each scenario is.

    Returns
    -------
    Problem

    References
    ----------
    Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk".
    """
    losses = inner.Affine(checks.matrix("returns", returns, keep_float32=True))
    engine = cast(MatrixMap, map_of(losses))
    engine.sign = -1.0
    chances = checks.weights("sample_weight", sample_weight, engine.size) / engine.size
    low, high = (
        checks.bounds(name, bound, *losses.shape)
        for name, bound in (("lower", lower), ("upper", upper))
    )
    if (is_crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ValueError(
            f"the bounds are impossible: lower is above upper for asset {is_crossed.argmax()}"
        )
    if low.sum() > 1 + 1e-12 or high.sum() < 1 - 1e-12:
        name, total = ("lower", low.sum()) if low.sum() > 1 else ("upper", high.sum())
        raise ValueError(
            f"the bounds are impossible: the {name} bounds sum to {total:g}, but the weights to 1"
        )
    domain: sets.ConvexSet = sets.Simplex()
    if min_return is not None:
        means = engine.data.combine(chances)
        richest = _richest(means, low, high)
        best = np.inf if richest is None else float(means @ richest)
        # The caller's own sums may round otherwise, and may be in the returns' float32.
        dtype = cast(Array, engine.data.matrix).dtype
        sizes = np.sqrt(engine.data.gram_diagonal(chances))
        rounding = 16 * np.finfo(dtype).eps * sizes @ np.abs(means if richest is None else richest)
        if checks.number("min_return", min_return) > best + rounding:
            raise ValueError(
                f"min_return {min_return:.15g} is impossible: the bounds allow at most {best:.15g}"
            )
        domain = _Portfolios(low, high, means, min(float(min_return), best))
    elif low.any() or high.min() < 1:
        domain = _Portfolios(low, high, low, None)
    return Problem(objectives.Composite(outer.CVaR(level, weights=sample_weight), losses), domain)


def robust_completion(observed: Any, radius: float) -> Problem:
    """Fill in a matrix despite outliers: minimise the mean absolute error over a nuclear ball.

    The objective is the mean of ``|X[i, j] - observed[i, j]|`` over the known entries. Prefer it to
    `matrix_completion` when some entries are grossly wrong. It is convex but not smooth, so it
    takes longer to solve.

    Parameters
    ----------
    observed, radius
        As for `matrix_completion`.

    Returns
    -------
    Problem
        Its solution is a `LowRank`, and its default tolerance is 1e-3.
    """
    objective = objectives.Composite(MeanAbsolute(), Inner(Residuals(observed_entries(observed))))
    return Problem(objective, sets.NuclearBall(radius))

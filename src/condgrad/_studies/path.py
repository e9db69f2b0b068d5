"""Solutions over a range of radii, and the choice among them by cross-validation."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np

from condgrad._core import Problem, Result, Status
from condgrad._core.parts import calls_user
from condgrad._regression.regression import regression_of
from condgrad._regression.scalar import ScalarRegression
from condgrad._run.solve import solve
from condgrad._studies import plots, validation
from condgrad._studies.screening import ScreenedPath, nested_balls
from condgrad._studies.validation import MOST_RADII, MOST_STEPS, CrossValidation
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike
from condgrad.objectives._model import Model
from condgrad.problems._models import named_set
from condgrad.sets._base import ConvexSet, as_set

# The ratio of neighbouring radii: each fit stays a good start for the next.
_GROWTH = 1.6
# The folds' tolerance, which is well below the differences between their validation losses.
_FOLD_TOL = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class RadiusPath:
    """What `radius_path` found.

    Attributes
    ----------
    radii : ndarray
        Rising.
    results : list of Result
        The fit on all the data at each radius.
    validation : ndarray of shape (n_radii, folds)
        The mean loss on each fold's held-out rows; no columns without cross-validation.
    """

    radii: Array
    results: list[Result]
    validation: Array

    @property
    def best(self) -> int:
        """The position of the radius with the least validation loss."""
        if self.validation.size == 0:
            raise ValueError("choosing a radius needs cross-validation: give folds=")
        return int(self.validation.mean(axis=1).argmin())

    @property
    def best_radius(self) -> float:
        """That radius."""
        return float(self.radii[self.best])

    def plot(self, names: Sequence[Any] | None = None) -> Any:
        """Return a matplotlib figure of coefficients, under the features' `names`, and losses."""
        return plots.path_figure(self, names)

    def __repr__(self) -> str:
        best = f", best {self.best_radius:.4g}" if self.validation.size else ""
        span = f"{self.radii[0]:.4g} to {self.radii[-1]:.4g}"
        return f"RadiusPath(<{len(self.radii)} radii from {span}{best}>)"


def radius_path(
    objective: Model,
    domain: str | Callable[[float], Any] = "l1",
    radii: ArrayLike | None = None,
    *,
    p: float = 3.0,
    folds: int | None = None,
    tol: float | None = None,
    seed: int | None = 0,
) -> RadiusPath:
    """Fit a model at rising radii, each time starting from the last solution.

    In an l1 or a group ball, each fit is made on the columns that are likely to matter, and is then
    checked against all. A result's counts and history are those of the smaller problem.

    Parameters
    ----------
    objective : Objective
        A built-in model, such as `objectives.Logistic`, in memory or on Dask.
    domain : {"l1", "l2", "lp", "nuclear", "box", "simplex"} or callable, default "l1"
        The radius is the box's half width, or the simplex's total. A function is given a radius and
        returns a set, as ``lambda radius: sets.GroupL1Ball(radius, groups)`` does.
    radii : array_like, optional
        By default they grow by a factor of 1.6 from a size that the data suggests, until the
        constraint no longer matters or the validation loss has clearly turned.
    p : float, default 3
        The exponent of "lp".
    folds : int, optional
        Cross-validate with this many folds, which keep the classes' proportions.
    tol, seed
        As for `solve`. The seed also shuffles the folds.

    Returns
    -------
    RadiusPath
    """

    def set_of(radius: float) -> ConvexSet:
        return as_set(domain(radius)) if callable(domain) else named_set(domain, radius, p)

    return validated_path(objective, set_of, radii, folds, tol, seed)[0]


def validated_path(
    objective: Model,
    set_of: Callable[[float], ConvexSet],
    radii: ArrayLike | None,
    folds: int | None,
    tol: float | None,
    seed: int | None,
) -> tuple[RadiusPath, CrossValidation | None]:
    """Return what `radius_path` does, and the folds' fits."""
    rows, set_of, search = validation.rows_of(objective), cache(set_of), None
    if folds is not None:
        search = CrossValidation(
            objective, set_of, checks.count("folds", folds, 2), seed, _FOLD_TOL
        )
    if radii is None:
        grid = validation.first_radius(objective, set_of) * _GROWTH ** np.arange(MOST_RADII)
    else:
        grid = np.unique(checks.array("radii", radii, ndim=1))
    results: list[Result] = []
    losses: list[Array] = []
    for radius, result in zip(grid.tolist(), _fits(objective, grid, set_of, tol), strict=True):
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        results.append(result)
        losses.append(search.at(radius).losses if search else np.zeros(0))
        if radii is None and _is_over(results, np.array(losses), rows.is_nonnegative):
            break
    return RadiusPath(grid[: len(results)], results, np.array(losses)), search


def _fits(
    model: Model, grid: Array, set_of: Callable[[float], ConvexSet], tol: float | None
) -> Iterator[Result]:
    """Yield a model's fit at each radius."""

    def solve_whole(radius: float, start: Array | None) -> Result:
        return solve(Problem(model, set_of(radius)), x0=start, tol=tol, max_iter=MOST_STEPS)

    rows, radii = regression_of(model), grid.tolist()
    is_plain = isinstance(rows, ScalarRegression) and rows.convex and not calls_user(model)
    is_plain = is_plain and math.isfinite(model.value(np.zeros(model.shape)))
    if is_plain and (balls := nested_balls(map(set_of, radii), model.shape[0])):
        path = ScreenedPath(cast(ScalarRegression, rows), balls[1], tol)
        yield from path.fits(balls[0], lambda at, start: solve_whole(radii[at], start))
        return
    last: dict[float, Array] = {}
    for radius in radii:
        result = solve_whole(radius, validation.warm_start(last, radius, set_of(radius)))
        last = {radius: cast(Array, result.x)}
        yield result


def _is_over(results: list[Result], held_out: Array, is_nonnegative: bool) -> bool:
    values = np.array([result.fun for result in results])
    if len(values) < 5:
        return False
    losses = held_out.mean(axis=1) if held_out.size else values
    # A loss that may be negative has no natural zero, so it is measured by how far it has fallen.
    floor = 0.0 if is_nonnegative else 2 * values[-1] - values[0]
    values, losses = values - floor, losses - floor
    if values[-1] <= 1e-4 * values[0] or values[-3] - values[-1] <= 1e-7 * values[0]:
        return True
    return bool(losses[-3:].min() > 1.005 * losses.min())

"""Solutions over a range of radii, and the choice among them by cross-validation."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._linalg.columns import ColumnStore
from condgrad._models.regression import Regression, regression_of
from condgrad._models.scalar import ScalarRegression
from condgrad._points.algebra import inner
from condgrad._run.solve import solve
from condgrad._studies.screening import ScreenedPath, nested_balls
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.objectives._model import Model, with_regression
from condgrad.objectives._submodular import calls_user
from condgrad.problems._models import named_set
from condgrad.sets._base import ROUNDING, ConvexSet, as_set, quick_violation

_GROWTH, _MOST_RADII = 1.6, 60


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
        from condgrad._studies.plots import path_figure  # slow to load

        return path_figure(self, names)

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
        A built-in model, such as `objectives.Logistic`.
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
    if (rows := regression_of(objective)) is None:
        raise TypeError(f"a radius path needs a built-in model held in memory, got {objective!r}")
    splits = [] if folds is None else list(_folds(rows, checks.count("folds", folds, 2), seed))

    def set_of(radius: float) -> ConvexSet:
        return as_set(domain(radius)) if callable(domain) else named_set(domain, radius, p)

    if radii is None:
        grid = _first_radius(rows, set_of(1.0)) * _GROWTH ** np.arange(_MOST_RADII)
    else:
        grid = np.unique(checks.array("radii", radii, ndim=1))
    models = [objective, *(with_regression(objective, training) for training, _ in splits)]
    sets = cache(lambda at: set_of(float(grid[at])))
    store = cache(lambda: ColumnStore(rows.data))
    paths = (_fits(model, grid, sets, store, tol if model is objective else 1e-4) for model in models)
    results, validation = [], []
    for fits in zip(*paths, strict=True):
        starts = [cast(Array, fit.x) for fit in fits]
        results.append(fits[0])
        validation.append(
            [
                held[held > 0]
                @ rows.terms(model.evaluation_at(x).predictions, rows.targets)[0][held > 0]
                for (model, held), x in zip(splits, starts[1:], strict=True)
            ]
        )
        if any(fit.status == Status.INTERRUPTED for fit in fits):
            raise KeyboardInterrupt
        if radii is None and _is_over(results, np.array(validation), rows.is_nonnegative):
            break
    return RadiusPath(grid[: len(results)], results, np.array(validation))


def _fits(
    model: Model, grid: Array, sets: Callable[[int], ConvexSet], store: Callable[[], ColumnStore], tol: float | None
) -> Iterator[Result]:
    """Yield a model's fit in each set, given by its position in the grid."""

    def solve_whole(at: int, start: Array | None) -> Result:
        return solve(Problem(model, sets(at)), x0=start, tol=tol, max_iter=2000)

    rows = regression_of(model)
    is_plain = isinstance(rows, ScalarRegression) and rows.convex and not calls_user(model)
    is_plain = is_plain and math.isfinite(model.value(np.zeros(model.shape)))
    if is_plain and (balls := nested_balls(map(sets, range(len(grid))), model.shape[0])):
        yield from ScreenedPath(cast(ScalarRegression, rows), store(), balls[1], tol).fits(
            balls[0], solve_whole
        )
        return
    last: Array | None = None
    for at, radius in enumerate(grid):
        # A simplex does not hold the smaller ones, and a function's sets need not either.
        guesses = [] if last is None else [last, last * radius / (grid[at - 1] or 1.0)]
        result = solve_whole(
            at, next((x for x in guesses if quick_violation(sets(at), x) <= ROUNDING), None)
        )
        last = cast(Array, result.x)
        yield result


def _folds(model: Regression, count: int, seed: int | None) -> Iterator[tuple[Regression, Array]]:
    """Yield the model with a fold's rows at weight zero, which copies no data, and their shares."""
    order = np.random.default_rng(seed).permutation(np.flatnonzero(model.weights))
    if model.n_classes:
        order = order[np.argsort(model.targets[order], kind="stable")]
        if (np.unique(model.targets[order], return_counts=True)[1] < 2).any():
            raise ValueError("cross-validation needs two or more rows of every class")
    if len(order) < count:
        raise ValueError(f"cross-validation in {count} folds needs as many rows, got {len(order)}")
    for fold in range(count):
        is_held = np.zeros(model.n_samples, bool)
        is_held[order[fold::count]] = True
        kept, held = model.weights * ~is_held, model.weights * is_held
        yield model.on_rows(model.data, model.targets, kept / kept.sum()), held / held.sum()


def _first_radius(model: Regression, unit: Any) -> float:
    """Return a quarter of the Newton step from zero towards the unit set's best vertex."""
    zero = np.zeros(model.shape)
    gradient = model.evaluation_at(zero).gradient
    vertex = np.asarray(unit.lmo(gradient))
    predictions = model.data.dot(vertex)
    predictions -= model.shares @ predictions if model.has_intercept else 0.0
    bend = model.steepest_curvature() * float(np.sum(model.shares @ predictions**2))
    return (0.25 * abs(inner(gradient, vertex)) / bend if bend > 0 else 0.0) or 1e-3


def _is_over(results: list[Result], validation: Array, is_nonnegative: bool) -> bool:
    values = np.array([result.fun for result in results])
    if len(values) < 5:
        return False
    losses = validation.mean(axis=1) if validation.size else values
    # A loss that may be negative has no natural zero, so it is measured by how far it has fallen.
    floor = 0.0 if is_nonnegative else 2 * values[-1] - values[0]
    values, losses = values - floor, losses - floor
    if values[-1] <= 1e-4 * values[0] or values[-3] - values[-1] <= 1e-7 * values[0]:
        return True
    return bool(losses[-3:].min() > 1.005 * losses.min())

"""Cross-validation of a model's radius."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from condgrad._core.problem import Problem
from condgrad._core.result import Status
from condgrad._models.regression import Regression, regression_of
from condgrad._points.algebra import inner
from condgrad._run.solve import solve
from condgrad._support import clock, notices
from condgrad._support.errors import ConvergenceWarning
from condgrad._support.types import Array
from condgrad.objectives._model import Model, with_regression
from condgrad.sets._base import ROUNDING, ConvexSet, quick_violation

# A validation loss has turned when it is this share above the least.
_TURNED = 0.01
# The search ends when it expects to gain less than this share of the loss.
_LEAST_GAIN = 0.002


@dataclass(frozen=True)
class Trial:
    """The folds' fits at one radius.

    Attributes
    ----------
    points : list of ndarray
    training : float
        The mean of their losses on the rows that they were fitted to.
    losses : ndarray
        The loss of each on its held-out rows.
    """

    points: list[Array]
    training: float
    losses: Array

    @property
    def loss(self) -> float:
        """The mean validation loss."""
        return float(self.losses.mean())


class CrossValidation:
    """A model's folds, and their fits at the radii that have been tried, in any order."""

    def __init__(
        self,
        model: Model,
        set_of: Callable[[float], ConvexSet],
        n_folds: int,
        seed: int | None,
        tol: float,
    ) -> None:
        self.rows, self.set_of, self.tol = rows_of(model), set_of, tol
        self.held = list(_held_out(self.rows, n_folds, seed))
        self.models = [with_regression(model, _without(self.rows, each)) for each in self.held]
        self.trials: dict[float, Trial] = {}
        self.end = math.inf

    @property
    def best_radius(self) -> float:
        """The least radius with the least validation loss."""
        return min(sorted(self.trials), key=lambda radius: self.trials[radius].loss)

    def at(self, radius: float) -> Trial:
        """Fit every fold at a radius."""
        domain, rows = self.set_of(radius), self.rows
        points, training, losses = [], [], []
        for fold, (model, held) in enumerate(zip(self.models, self.held, strict=True)):
            known = {each: trial.points[fold] for each, trial in self.trials.items()}
            with notices.silenced(ConvergenceWarning):
                result = solve(
                    Problem(model, domain),
                    x0=warm_start(known, radius, domain),
                    tol=self.tol,
                    max_iter=2000,
                    time_limit=max(self.end - clock.now(), 0.0),
                )
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            points.append(cast(Array, result.x))
            training.append(result.fun)
            predictions = rows.data.dot(points[-1], held) + _or_zero(result.intercept)
            terms = rows.terms(predictions, rows.targets[held])[0]
            losses.append(np.average(terms, weights=rows.weights[held]))
        self.trials[radius] = Trial(points, float(np.mean(training)), np.array(losses))
        return self.trials[radius]

    def held_out_predictions(self, radius: float) -> tuple[Array, Array]:
        """Return the rows that were held out, and each one's prediction by the fit without it."""
        fits = zip(self.models, self.trials[radius].points, self.held, strict=True)
        parts = [rows_of(model).evaluation_at(x).predictions[held] for model, x, held in fits]
        return np.concatenate(self.held), np.concatenate(parts)

    def search(self, time_limit: float = math.inf) -> float:
        """Find the best radius: raise it until the loss turns, then close in by parabolas."""
        self.end = clock.now() + time_limit
        radius: float | None = first_radius(self.rows, self.set_of)
        is_rising = True
        while radius is not None and len(self.trials) < 60:
            trial = self.at(radius)
            if clock.now() > self.end:
                notices.warn("the time limit cut the search for a radius short")
                break
            if is_rising and (needed := self._needed(radius)) < radius:
                # The constraint no longer matters, so these are the fits at all larger radii too.
                self.trials[needed], is_rising = self.trials.pop(radius), False
            is_rising = is_rising and not self._has_turned(trial)
            radius = self._wider() if is_rising else self._between()
        return self.best_radius

    def _needed(self, radius: float) -> float:
        """Return about the least radius whose set holds the fits at this one."""
        points, tried = self.trials[radius].points, sorted(self.trials)
        least = tried[-2] if len(tried) > 1 else radius / 4
        while radius > 1.06 * least and all(
            quick_violation(self.set_of(radius / 1.05), x) <= ROUNDING for x in points
        ):
            radius /= 1.05
        return radius

    def _has_turned(self, last: Trial) -> bool:
        """Tell whether no radius beyond the largest so far can be better."""
        training = [self.trials[radius].training for radius in sorted(self.trials)]
        return (
            last.loss > (1 + _TURNED) * self.trials[self.best_radius].loss
            or last.training <= 1e-4 * training[0]
            or (
                len(training) > 3 and training[-2] - last.training <= 0.1 * self.tol * last.training
            )
        )

    def _wider(self) -> float:
        gains = -np.diff([self.trials[radius].training for radius in sorted(self.trials)])
        # While each step gains far more than the last, the fit has hardly begun.
        is_early = len(gains) < 2 or gains[-1] > 2 * max(gains[-2], 0.0)
        return max(self.trials) * (4 if is_early else 2)

    def _between(self) -> float | None:
        """Return the lowest point of the parabola around the best radius, if it promises a gain."""
        tried, best = sorted(self.trials), self.best_radius
        if len(tried) < 3 or best == tried[0]:
            return None
        at = min(tried.index(best), len(tried) - 2)
        places = np.array(tried[at - 1 : at + 2]) / best
        losses = np.array([self.trials[each].loss for each in tried[at - 1 : at + 2]])
        left, right = np.diff(losses) / np.diff(places)
        bend = (right - left) / (places[2] - places[0])
        # A small loss is measured against that of the first radius, which is nearly a constant's.
        worthwhile = _LEAST_GAIN * max(losses.min(), 0.2 * self.trials[tried[0]].loss)
        lowest = float((places[0] + places[1]) / 2 - left / (2 * bend)) if bend > 0 else math.inf
        if places[0] < lowest < places[2] and bend * (lowest - 1) ** 2 > worthwhile:
            return best * lowest
        # Points that lie far apart can hide a hollow, most likely on the parabola's lower side.
        ratios, lower = places[1:] / places[:-1], int(lowest > places[1])
        for side, widest in (lower, 1.3), (1 - lower, 1.5):
            if ratios[side] > widest and np.ptp(losses) > worthwhile:
                return best * math.sqrt(places[side] * places[side + 1])
        return None


def rows_of(model: object) -> Regression:
    """Return the arithmetic of a model that a radius can be chosen for."""
    if (rows := regression_of(model)) is None:
        raise TypeError(f"a radius path needs a built-in model held in memory, got {model!r}")
    return rows


def warm_start(known: dict[float, Array], radius: float, domain: ConvexSet) -> Array | None:
    """Return a point of the set that is near the fits at the neighbouring radii, if any is."""
    below = max((each for each in known if each < radius), default=None)
    if below is None:
        return None
    # A simplex does not hold the smaller ones, and a function's sets need not either.
    guesses = [known[below], known[below] * radius / (below or 1.0)]
    if (above := min((each for each in known if each > radius), default=None)) is not None:
        share = (radius - below) / (above - below)
        guesses.insert(0, (1 - share) * known[below] + share * known[above])
    return next((x for x in guesses if quick_violation(domain, x) <= ROUNDING), None)


def first_radius(model: Regression, set_of: Callable[[float], Any]) -> float:
    """Return a quarter of the Newton step from zero towards the unit set's best vertex."""
    gradient = model.evaluation_at(np.zeros(model.shape)).gradient
    vertex = np.asarray(set_of(1.0).lmo(gradient))
    predictions = model.data.dot(vertex)
    predictions -= model.shares @ predictions if model.has_intercept else 0.0
    bend = model.steepest_curvature() * float(np.sum(model.shares @ predictions**2))
    return (0.25 * abs(inner(gradient, vertex)) / bend if bend > 0 else 0.0) or 1e-3


def _held_out(model: Regression, count: int, seed: int | None) -> Iterator[Array]:
    """Yield each fold's rows, with the classes in their proportions."""
    order = np.random.default_rng(seed).permutation(np.flatnonzero(model.weights))
    if model.n_classes:
        order = order[np.argsort(model.targets[order], kind="stable")]
        sizes = np.unique(model.targets[order], return_counts=True)[1]
        if np.count_nonzero(sizes > 1) < 2:
            raise ValueError("cross-validation needs two or more rows of every class")
        order = order[np.repeat(sizes > 1, sizes)]  # a class's only row is never held out
    if len(order) < count:
        raise ValueError(f"cross-validation in {count} folds needs as many rows, got {len(order)}")
    return (np.sort(order[fold::count]) for fold in range(count))


def _without(model: Regression, held: Array) -> Regression:
    """Return the model with some rows at weight zero, which copies no data."""
    weights = model.weights.copy()
    weights[held] = 0.0
    return model.on_rows(model.data, model.targets, weights / weights.sum())


def _or_zero(intercept: float | Array | None) -> float | Array:
    return 0.0 if intercept is None else intercept

"""Cross-validation of a model's radius."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from condgrad._core import Problem, Result
from condgrad._points import inner
from condgrad._regression.regression import Regression, regression_of, with_regression
from condgrad._studies.search import RadiusSearch, Trial
from condgrad._support.types import Array
from condgrad.sets._base import ROUNDING, ConvexSet, quick_violation

# A validation loss has turned when it is this share above the least.
_TURNED = 0.01
# The search ends when it expects to gain less than this share of the loss.
_LEAST_GAIN = 0.002
# Limits that only a model with no best radius reaches: on the radii, and on the steps of a fit.
MOST_RADII, MOST_STEPS = 60, 2000


class CrossValidation(RadiusSearch):
    """A model's folds, and their fits at the radii that have been tried, in any order."""

    def __init__(
        self, model: Any, set_of: Callable[[float], Any], count: int, seed: int | None, tol: float
    ) -> None:
        super().__init__(tol=tol, max_iter=MOST_STEPS)
        self.model, self.rows, self.set_of, self.tol = model, rows_of(model), set_of, tol
        self.held = list(_held_out(self.rows, count, seed))
        self.models = [_without(model, each) for each in self.held]

    def _try(self, radius: float) -> Trial:
        domain, rows, fits, losses = self.set_of(radius), self.rows, [], []
        for fold, (model, held) in enumerate(zip(self.models, self.held, strict=True)):
            known = {each: cast(Array, trial.fits[fold].x) for each, trial in self.trials.items()}
            fits.append(self._solve(Problem(model, domain), warm_start(known, radius, domain)))
            terms = rows.terms(self._predictions(fits[-1], held), rows.targets[held])[0]
            losses.append(np.average(terms, weights=rows.weights[held]))
        return Trial(fits, np.array(losses))

    def _predictions(self, fit: Result, held: Array) -> Array:
        shift = 0.0 if fit.intercept is None else fit.intercept
        return self.rows.data.dot(cast(Array, fit.x), held) + shift

    def held_out_predictions(self, radius: float) -> tuple[Array, Array]:
        """Return the targets that were held out, and the predictions by the fits without them."""
        parts = list(map(self._predictions, self.at(radius).fits, self.held))
        return self.rows.targets[np.concatenate(self.held)], np.concatenate(parts)

    def training_losses(self) -> list[float]:
        """Return the folds' mean loss on the rows that they were fitted to, by rising radius."""
        trials = (self.trials[radius] for radius in sorted(self.trials))
        return [float(np.mean([fit.fun for fit in trial.fits])) for trial in trials]

    def _search(self) -> float:
        """Raise the radius until the loss turns, then close in by parabolas."""
        radius: float | None = first_radius(self.model, self.set_of)
        is_rising = True
        while radius is not None and len(self.trials) < MOST_RADII and not self.tried(radius):
            trial = self.at(radius)
            if is_rising and (needed := self._needed(radius)) < radius:
                # The constraint no longer matters, so these are the fits at all larger radii too.
                self.trials[needed], is_rising = self.trials.pop(radius), False
            is_rising = is_rising and not self._has_turned(trial)
            radius = self._wider() if is_rising else self._between()
        return self.least()

    def _needed(self, radius: float) -> float:
        """Return about the least radius whose set holds the fits at this one."""
        fits, tried = self.trials[radius].fits, sorted(self.trials)
        least = tried[-2] if len(tried) > 1 else radius / 4
        while radius > 1.06 * least and all(
            quick_violation(self.set_of(radius / 1.05), fit.x) <= ROUNDING for fit in fits
        ):
            radius /= 1.05
        return radius

    def _has_turned(self, largest: Trial) -> bool:
        """Tell whether no radius beyond the largest so far can be better."""
        *earlier, last = training = self.training_losses()
        return (
            largest.loss > (1 + _TURNED) * self.trials[self.least()].loss
            or last <= 1e-4 * training[0]
            or (len(earlier) > 2 and earlier[-1] - last <= 0.1 * self.tol * last)
        )

    def _wider(self) -> float:
        gains = -np.diff(self.training_losses())
        # While each step gains far more than the last, the fit has hardly begun.
        is_early = len(gains) < 2 or gains[-1] > 2 * max(gains[-2], 0.0)
        return max(self.trials) * (4 if is_early else 2)

    def _between(self) -> float | None:
        """Return the lowest point of the parabola around the best radius, if it promises a gain."""
        tried, best = sorted(self.trials), self.least()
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
    if (rows := regression_of(model) or getattr(model, "_remote_rows", None)) is None:
        raise TypeError(f"a radius path needs a built-in model, got {model!r}")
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


def first_radius(model: Any, set_of: Callable[[float], Any]) -> float:
    """Return a quarter of the Newton step from zero towards the unit set's best vertex."""
    gradient = model.evaluation_at(np.zeros(model.shape)).gradient
    vertex, rows = np.asarray(set_of(1.0).lmo(gradient)), rows_of(model)
    predictions = rows.data.dot(vertex)
    predictions -= rows.shares @ predictions if rows.has_intercept else 0.0
    bend = rows.steepest_curvature() * float(np.sum(rows.shares @ predictions**2))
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


def _without(model: Any, held: Array) -> Any:
    """Return the model with some rows at weight zero, which copies no data."""
    if (rows := regression_of(model)) is None:
        return model._without(held)
    weights = rows.weights.copy()
    weights[held] = 0.0
    return with_regression(model, rows.on_rows(rows.data, rows.targets, weights / weights.sum()))

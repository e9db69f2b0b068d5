"""From examples to the problem of a linear model: its loss, its scales, its radius and its risk."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from condgrad import inner, objectives
from condgrad._core import Problem, Result, Status
from condgrad._studies.path import RadiusPath, validated_path
from condgrad._studies.validation import CrossValidation
from condgrad._support import checks, notices
from condgrad._support.types import Array, Matrix
from condgrad.io._examples import Examples, read_examples
from condgrad.io._text import Dialect, about
from condgrad.models._scales import Standardisation, on_cluster
from condgrad.outer._base import has_lead
from condgrad.problems._models import LOSSES, named_risk, named_set

USUAL_RADIUS, _N_FOLDS = 10.0, 5
# The share of the time limit that the search may take: the last solve starts near its answer.
_SEARCH_SHARE = 0.75
# The folds' tolerance in that search, which is half of the least gain that it looks for.
_SEARCH_TOL = 1e-3
# What is fetched from a cluster to score a model: 40 MB of entries, but enough rows to tell.
_MOST_GATHERED, _FEWEST_GATHERED = 5_000_000, 1000


class Pipeline:
    """A `problem` and a `start`, for the options of `fit`. `set` and `risk` may also be objects.

    `search` holds any cross-validation of the `radius`, and `path` any ladder of fits.
    """

    def __init__(
        self,
        data: Examples,
        *,
        loss: str | None,
        set: Any,
        radius: Any,
        p: float | None,
        intercept: bool,
        seed: int | None,
        standardise: bool = False,
        auto: bool = False,
        risk: Any = None,
        time_limit: float | None = None,
    ) -> None:
        loss = checks.choice("loss", loss or _guess_loss(data, auto), LOSSES)
        if p is not None and set != "lp":
            raise ValueError("--p applies to --set lp only")
        if set == "nuclear" and loss != "multinomial":
            raise ValueError("--set nuclear holds matrices, so it needs --loss multinomial")
        if data.groups is not None and loss == "multinomial":
            raise ValueError("groups work with two classes only, or with a regression")
        if radius is None:
            radius = "auto" if auto else 1.0 if set == "simplex" else USUAL_RADIUS
        self.data, self.radius, intercept = data, radius, intercept or auto
        self.scaling: Standardisation | None = None
        self.search: CrossValidation | None = None
        self.path: RadiusPath | None = None
        self.start: Array | None = None
        self._set_of = partial(named_set, set, p=3.0 if p is None else p)
        self._loss = partial(LOSSES[loss], sample_weight=data.weights, intercept=intercept)
        with about(data.path):
            if standardise or auto:
                self.scaling = Standardisation.of(data.X, has_intercept=intercept)
            self.model = objective = self._model_of(data.X, data.y)
            if radius == "auto" and isinstance(set, str):
                self._choose_radius(auto, seed, math.inf if time_limit is None else time_limit)
        if data.groups is not None:
            risk = named_risk(risk, None) if isinstance(risk, str) else risk
            groups = np.asarray(checks.unmasked("groups", data.groups))
            self._groups = inner.GroupLosses(self.model, groups, overall=has_lead(risk))
            objective = objectives.Composite(risk, self._groups)
        domain = self._set_of(self.radius) if isinstance(set, str) else set
        self.problem = Problem(objective, domain)
        self.facts = {"loss": loss, "set": set, "radius": self.radius}
        self.facts |= {"standardised": True} if self.scaling else {}
        self.facts |= {"validation_loss": self.search.at(self.radius).loss} if self.search else {}
        self.facts |= {"samples": data.X.shape[0], "features": data.X.shape[1]}

    def _model_of(self, X: Matrix, y: Array) -> Any:
        return self._loss(self.scaling.apply(X) if self.scaling else X, y)

    def _choose_radius(self, is_quick: bool, seed: int | None, time_limit: float) -> None:
        model = self.model
        if on_cluster(self.data.X) and len(self.sample[1]) == model.n_samples:
            model = self._model_of(*self.sample)  # the search's many passes need no cluster then
        if not is_quick:
            self.path, self.search = validated_path(model, self._set_of, None, _N_FOLDS, None, seed)
            self.radius = self.path.best_radius
            return
        self.search = search = CrossValidation(model, self._set_of, _N_FOLDS, seed, _SEARCH_TOL)
        self.radius = search.best(_SEARCH_SHARE * time_limit)
        if search.status == Status.TIME_LIMIT:
            notices.warn("the time limit cut the search for a radius short")
        self.start = np.mean([np.asarray(fit.x) for fit in search.at(self.radius).fits], axis=0)

    @cached_property
    def sample(self) -> tuple[Matrix, Array]:
        """The rows or, if they are on a cluster, an even sample that fits in memory."""
        X, y = self.data.X, self.data.y
        if not on_cluster(X):
            return X, y
        stride = -(-X.shape[0] // max(_MOST_GATHERED // X.shape[1], _FEWEST_GATHERED))
        return checks.matrix("X", X[::stride].compute(), keep_float32=True), np.asarray(y[::stride])

    def group_losses(self, result: Result) -> dict[Any, float]:
        """Return each group's loss at a solution of the problem."""
        labels = self._groups.groups.tolist()
        values = self._groups.value(result.x, intercept=result.intercept)
        return dict(zip(labels, values[-len(labels) :].tolist(), strict=True))


def posed(
    data: Any, reading: dict[str, Any], target: str | None, ignore: list[str], **options: Any
) -> tuple[Problem, dict[str, Any]]:
    """Return the problem that `fit` would solve, and its description."""
    examples = read_examples(data, Dialect.of(reading), target, ignore, options["loss"])
    pipeline = Pipeline(examples, **options)
    return pipeline.problem, pipeline.facts


def _guess_loss(data: Examples, is_careful: bool) -> str:
    y, weights = data.tally or (data.y, None)
    labels, codes = checks.labels("y", np.ravel(y))
    if len(labels) <= 2:
        return "logistic"
    counts = np.bincount(codes, weights)
    if y.dtype.kind in "OU":
        if is_careful and (lone := labels[counts == 1].tolist()):
            notices.warn(
                f"{len(lone)} of the {len(labels)} classes have one row only, such as {lone[0]!r}; "
                "a misspelt label counts as a class of its own"
            )
        return "multinomial"
    if y.dtype.kind not in "iu" or len(labels) > 30:
        return "squared"
    if not is_careful:
        return "multinomial"
    # Counts and measurements thin out towards their ends. Classes that were numbered do not.
    is_quantity = len(labels) > 4 and counts.min() < max(2, 0.05 * counts.max())
    loss, other = ("squared", "multinomial") if is_quantity else ("multinomial", "squared")
    taken = "amounts" if is_quantity else "classes"
    guess = f"the target's {len(labels)} whole numbers are taken as {taken}"
    notices.warn(f"{guess}; if they are not, give --loss {other}")
    return loss

"""The problem that the model flags of `fit` and `compare` describe."""

import math
from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from condgrad._core.problem import Problem
from condgrad._models.scales import Standardisation
from condgrad._studies.path import RadiusPath, validated_path
from condgrad._studies.validation import CrossValidation
from condgrad._support import checks, notices
from condgrad._support.types import Array
from condgrad.cli._inputs import Dataset, about
from condgrad.problems._models import LOSSES, named_set

N_FOLDS = 5
# The share of --time-limit that the search for a radius may take.
_SEARCH_SHARE = 0.75


@dataclass
class Preparation:
    """What was done to arrive at the problem."""

    standardisation: Standardisation | None = None
    validation: CrossValidation | None = None
    path: RadiusPath | None = None
    start: Array | None = None


def model_problem(
    arguments: Namespace, data: Dataset
) -> tuple[Problem, dict[str, Any], Preparation]:
    """Return the problem, its description, and how it was prepared."""
    loss, X, done = arguments.loss or _guess_loss(data, arguments.auto), data.X, Preparation()
    if arguments.p is not None and arguments.set != "lp":
        raise ValueError("--p applies to --set lp only")
    if arguments.set == "nuclear" and loss != "multinomial":
        raise ValueError("--set nuclear holds matrices, so it needs --loss multinomial")
    set_of = partial(named_set, arguments.set, p=3.0 if arguments.p is None else arguments.p)
    usual = "auto" if arguments.auto else 1.0 if arguments.set == "simplex" else 10.0
    radius: Any = usual if arguments.radius is None else arguments.radius
    has_intercept = arguments.intercept or arguments.auto
    limit = checks.optional(checks.nonnegative, "--time-limit", arguments.time_limit)
    with about(arguments.file or "digits"):
        if arguments.standardise or arguments.auto:
            X = checks.matrix("X", X, keep_float32=True)
            done.standardisation = Standardisation.of(X, has_intercept=has_intercept)
            X = done.standardisation.apply(X)
        objective: Any = LOSSES[loss](X, data.y, intercept=has_intercept)
        if radius == "auto" and arguments.auto:
            done.validation = CrossValidation(objective, set_of, N_FOLDS, arguments.seed, 1e-3)
            radius = done.validation.search(math.inf if limit is None else _SEARCH_SHARE * limit)
            done.start = np.mean(done.validation.trials[radius].points, axis=0)
        elif radius == "auto":
            done.path, done.validation = validated_path(
                objective, set_of, None, N_FOLDS, None, arguments.seed
            )
            radius = done.path.best_radius
    facts = {"loss": loss, "set": arguments.set, "radius": radius}
    facts |= {"standardised": True} if done.standardisation else {}
    facts |= {"validation_loss": done.validation.trials[radius].loss} if done.validation else {}
    facts |= {"samples": X.shape[0], "features": X.shape[1]}
    return Problem(objective, set_of(radius)), facts, done


def _guess_loss(data: Dataset, is_careful: bool) -> str:
    y = data.y if data.some_labels is None else data.some_labels
    labels, counts = np.unique(y, return_counts=True)
    if len(labels) <= 2:
        return "logistic"
    if y.dtype.kind == "O":
        if is_careful and len(lone := labels[counts == 1]):
            notices.warn(
                f"{len(lone)} of the {len(labels)} classes have one row only, such as {lone[0]!r}; "
                "a misspelt label counts as a class of its own"
            )
        return "multinomial"
    if y.dtype.kind != "i" or len(labels) > 30:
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

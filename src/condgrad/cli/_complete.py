"""The command `complete`."""

import os
import sys
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._models.biases import Biases
from condgrad._models.scores import regression_scores
from condgrad._persist import archive
from condgrad._points.low_rank import LowRank
from condgrad._run.budget import Budget
from condgrad._run.solve import solve
from condgrad._studies.completion import FEWEST_ENTRIES, RadiusSearch, entries_where
from condgrad._support import checks, clock, notices
from condgrad._support.types import Array
from condgrad.cli._inputs import table_of
from condgrad.cli._outputs import attempt
from condgrad.cli._recommender import Recommender
from condgrad.cli._report import Rows, report, run
from condgrad.io._ratings import Ratings, read_ratings
from condgrad.methods._auto import resolve
from condgrad.problems import matrix_completion

# An item is recommended once it has this many ratings, or as many as a quarter of the items have.
_ENOUGH_RATINGS = 5
# The prefix of the JSON keys for the errors on each kind of ratings.
_PREFIXES = {"held-out": "", "validation": "validation_", "training": "training_"}


@dataclass(frozen=True)
class _Errors:
    """The RMSE on some ratings, of a model and of what it has to beat."""

    count: int
    model: float
    biases: float
    mean: float

    @classmethod
    def of(cls, model: Recommender, biases: Biases, training: Any, judged: Any) -> "_Errors":
        predictions = (
            model.predict(*judged.coords),
            np.clip(biases.entries(*judged.coords), model.lowest, model.highest),
            training.data.mean(),
        )
        errors = (regression_scores(each, judged.data)["rmse"] for each in predictions)
        return cls(judged.nnz, *errors)


def complete(arguments: Namespace) -> int:
    """Complete a matrix of ratings."""
    checks.optional(checks.count, "--top", arguments.top)
    if arguments.min_ratings is not None:
        checks.count("--min-ratings", arguments.min_ratings, 0)
        if not arguments.top:
            raise ValueError("--min-ratings needs --top")
    ratings = read_ratings(table_of(arguments), arguments.columns)
    known = ratings.matrix
    is_held = _held_out(known.nnz, arguments.holdout, arguments.seed)
    training = entries_where(known, ~is_held)
    has_biases = arguments.biases or arguments.radius == "auto"
    biases = Biases.of(training, is_robust=arguments.loss != "squared")
    centred = training.copy()
    centred.data -= biases.entries(*training.coords) if has_biases else training.data.mean()

    if arguments.radius == "auto":
        result, radius, validated = _solve_at_best_radius(training, centred, arguments)
    else:
        radius, validated = arguments.radius, None
        result = run(matrix_completion(centred, radius, loss=arguments.loss), arguments)
    x = cast(LowRank, result.x)
    model = Recommender.of(x, training, biases if has_biases else None)
    if arguments.out:
        attempt(arguments.out, lambda: model.save(arguments.out, ratings))

    errors = {}
    if is_held.any():
        errors["held-out"] = _Errors.of(model, biases, training, entries_where(known, is_held))
    if validated:
        errors["validation"] = validated
    errors = errors or {"training": _Errors.of(model, biases, training, training)}
    values = x.svd()[1]
    facts: dict[str, Any] = {"users": known.shape[0], "items": known.shape[1], "ratings": known.nnz}
    facts["rank"] = int(np.count_nonzero(values > 1e-4 * values.max(initial=0.0)))
    facts |= {"radius": radius, "biases": has_biases}
    for kind, each in errors.items():
        key = f"{_PREFIXES[kind]}rmse"
        facts |= {key: each.model, f"{key}_of_biases": each.biases, f"{key}_of_mean": each.mean}
    lead = _lead(facts, errors)
    if not arguments.top:
        return report(result, arguments, facts, lead=lead)
    details, table = _recommendations(model, ratings, training, has_biases, arguments)
    return report(result, arguments, facts, details=details, tables=[table], lead=lead)


def _held_out(count: int, share: float | None, seed: int) -> Array:
    if not share:
        return np.zeros(count, bool)
    if not 0 < share < 1 or count < 2:
        raise ValueError(
            f"--holdout takes a share between 0 and 1 of two or more ratings, got {share:g}"
        )
    return np.random.default_rng(seed).permutation(count) < np.clip(
        round(share * count), 1, count - 1
    )


def _solve_at_best_radius(
    training: Any, centred: Any, arguments: Namespace
) -> tuple[Result, float, _Errors | None]:
    """Search for the radius, then solve on all the training ratings, both within the time limit."""

    def problem(radius: float) -> Problem:
        return matrix_completion(centred, radius, loss=arguments.loss)

    if training.nnz < FEWEST_ENTRIES:
        notices.warn(
            f"{training.nnz} rating(s) are too few to choose a radius, so only the biases are "
            "fitted; give --radius"
        )
        return run(problem(0.0), arguments), 0.0, None
    began, limit = clock.now(), _time_limit(problem(1.0), arguments)
    search = RadiusSearch(training, arguments.seed, biases=True, loss=arguments.loss)
    stored = _stored_radius(arguments.checkpoint)
    # A solve that is saved can be finished later, but a search cannot.
    share = 1.0 if arguments.checkpoint and stored is None else 0.5
    progress = sys.stderr.isatty()
    radius = search.best(time_limit=share * limit, progress=progress, known=stored)
    trial = search.tried(radius)
    is_unfinished = search.status != Status.COMPLETED and stored is None
    left = max(limit - (clock.now() - began), 0.0)
    result = solve(
        problem(radius),
        arguments.method,
        x0=trial.x if trial else None,
        tol=arguments.tol,
        max_iter=0 if search.status == Status.INTERRUPTED else arguments.max_iter,
        max_epochs=arguments.max_epochs,
        time_limit=None if arguments.time_limit is None else left,
        seed=arguments.seed,
        # A checkpoint would hold every later run to a radius that is only provisional.
        checkpoint=None if is_unfinished else arguments.checkpoint,
        progress=progress,
    )
    message = result.message.replace(f"time_limit={left:g}", f"time_limit={limit:g}")
    result = replace(result, message=message, seconds=clock.now() - began)
    if is_unfinished or search.status == Status.INTERRUPTED:
        result = _cut_short(result, search.status, arguments)
    if trial is None:
        return result, radius, None
    model = Recommender.of(trial.x, search.training, biases := cast(Biases, search.biases))
    return result, radius, _Errors.of(model, biases, search.training, search.validation)


def _time_limit(problem: Problem, arguments: Namespace) -> float:
    """Return the time limit, having checked the solver's flags before the search, not after."""
    limits = arguments.tol, arguments.max_iter, arguments.max_epochs, arguments.time_limit
    return Budget.of(problem, resolve(arguments.method, problem), *limits).time_limit


def _stored_radius(path: str | None) -> float | None:
    """Return the radius of a checkpoint's run. The solver tells whether that run is this one."""
    if not (path and os.path.isfile(path)):
        return None
    try:
        return float(archive.load(path, "checkpoint")[0]["problem"]["/domain/radius"][1])
    except (LookupError, TypeError):
        return 0.0


def _cut_short(result: Result, status: Status, arguments: Namespace) -> Result:
    """Return a result whose status tells of the search, however well the last solve went."""
    status = Status.INTERRUPTED if result.status == Status.INTERRUPTED else status
    if status == Status.INTERRUPTED:
        message = "was interrupted in the search for a radius, and took the best so far"
    else:
        message = (
            f"reached time_limit={arguments.time_limit:g} in the search for a radius, and took "
            "the best so far; raise it, or give --radius with --biases"
        )
    if arguments.checkpoint and not os.path.isfile(arguments.checkpoint):
        notices.warn(f"{arguments.checkpoint}: was not written, as the radius is not settled yet")
    return replace(result, status=status, message=message)


def _lead(facts: dict[str, Any], errors: dict[str, _Errors]) -> list[str | Rows]:
    """Return what people read first: the model, and how well it predicts."""
    parts = ["user and item biases" if facts["biases"] else "the mean"]
    parts += [f"a matrix of rank {facts['rank']}"] if facts["rank"] else []
    chosen = ", chosen on the validation ratings" if "validation" in errors else ""
    description = (
        f"{facts['ratings']:,} ratings of {facts['items']:,} items by {facts['users']:,} users\n"
        f"model: {' plus '.join(parts)} (radius {facts['radius']:.4g}{chosen})"
    )
    table = [("RMSE on", "this model", "biases alone", "the mean")]
    for kind, each in errors.items():
        model, biases, mean = (f"{error:#.4g}" for error in (each.model, each.biases, each.mean))
        table.append((f"{each.count:,} {kind} ratings", model, biases, mean))
    advice = []
    if "training" in errors:
        advice.append("Errors in training flatter a model; --holdout measures it on other ratings.")
    elif not chosen and errors["held-out"].model > errors["held-out"].biases * (1 + 1e-9):
        advice.append("Biases alone do better. Without --radius, they are fitted and it is chosen.")
    return [description, table, *advice]


def _recommendations(
    model: Recommender, ratings: Ratings, training: Any, has_biases: bool, arguments: Namespace
) -> tuple[dict[str, Any], Rows]:
    """Return each user's best unrated items with their predicted ratings, for JSON and people."""
    counts = np.bincount(training.coords[1], minlength=training.shape[1])
    enough = int(np.clip(np.quantile(counts, 0.75), 1, _ENOUGH_RATINGS))
    least = arguments.min_ratings
    least = (enough if has_biases else 0) if least is None else least
    if least > counts.max():
        notices.warn(f"no item has {least} ratings in training; the most is {counts.max()}")
    by_user, items, predicted, n_doubtful = ratings.matrix.tocsr(), {}, {}, 0
    for row, user in enumerate(ratings.users.tolist()):
        is_offered = counts >= least
        is_offered[by_user.indices[by_user.indptr[row] : by_user.indptr[row + 1]]] = False
        best, values = model.recommend(row, is_offered, arguments.top)
        items[user], predicted[user] = ratings.items[best].tolist(), values.tolist()
        n_doubtful += int(np.sum(counts[best] < enough))
    if n_doubtful and arguments.min_ratings is None:
        notices.warn(
            f"{n_doubtful:,} recommendation(s) rest on fewer than {enough} rating(s); "
            f"--min-ratings {enough} leaves them out"
        )
    among = f", of the items with {least} or more ratings" if least else ""
    table = [("user", f"recommended (predicted rating){among}")]
    for user in items:
        pairs = zip(items[user], predicted[user], strict=True)
        table.append((user, ", ".join(f"{item} ({value:.3g})" for item, value in pairs)))
    return {"recommendations": items, "predicted_ratings": predicted, "min_ratings": least}, table

"""Completing a table of ratings, and recommending from it."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from condgrad._core import Problem, Result, Status
from condgrad._persist import archive
from condgrad._points import LowRank
from condgrad._regression.biases import Biases
from condgrad._run.solve import solve
from condgrad._studies.completion import FEWEST_ENTRIES, HeldEntries, entries_where
from condgrad._support import checks, clock, notices
from condgrad._support.types import Array
from condgrad.io._text import Dialect
from condgrad.models._model import Model, solve_since, split
from condgrad.models._scores import regression_scores
from condgrad.problems._completion import LOSSES, matrix_completion

# An id's own mean is blended with this many ratings at the overall mean.
_DAMPING = 5
# An item is recommended once it has this many ratings, or as many as a quarter of the items have.
_ENOUGH_RATINGS = 5


class Recommender(Model):
    """The mean rating plus a low-rank matrix, within the ratings' range, from `complete` or `load`.

    Any biases are two of the matrix's terms. Where the user or the item has no rating, the shift
    of the other one serves: its bias, or its damped mean.

    Attributes
    ----------
    users, items : list
        The ids of the matrix's rows and columns.
    result, report
        As for `Predictor`. The result's `x` is the matrix without the mean and the biases.
    """

    def __init__(self, _header: dict[str, Any], _arrays: dict[str, Array]) -> None:
        super().__init__(_header, _arrays)
        self.users, self.items = _header["users"], _header["items"]
        self._mean, self._range = _header["mean"], (_header["lowest"], _header["highest"])
        self._matrix = LowRank(_arrays["left"], _arrays["right"])
        # A shift of NaN marks an id without ratings, as at the position -1 of an unknown one.
        self._shifts = [np.append(_arrays[f"{each}_shifts"], np.nan) for each in ("user", "item")]

    def _outputs(self, data: Any, options: dict[str, Any]) -> tuple[Array, Any]:
        from condgrad.io._ratings import pairs_in  # pandas is slow to load

        columns = options.pop("columns", None)
        positions, truth = pairs_in(data, Dialect.of(options), columns, self._header)
        return self._at(*positions), truth

    def _offsets(self, rows: Array | int, columns: Array, learnt: Array) -> Array:
        users, items = self._shifts[0][rows], self._shifts[1][columns]
        shifts = np.nan_to_num(users) + np.nan_to_num(items)
        return np.where(np.isnan(users + items), shifts, learnt)

    def _at(self, rows: Array, columns: Array) -> Array:
        offsets = self._offsets(rows, columns, self._matrix.entries(rows, columns))
        return np.clip(self._mean + offsets, *self._range)

    def _best(self, row: int, is_offered: Array, count: int) -> tuple[list[Any], list[float]]:
        """Return a user's best items among those offered, and their ratings."""
        columns = np.arange(len(self.items))
        scores = self._offsets(row, columns, self._matrix.right @ self._matrix.left[row])
        scores[~is_offered], count = -np.inf, min(count, int(is_offered.sum()))
        best = np.sort(np.argpartition(-scores, count - 1)[:count])
        best = best[np.argsort(-scores[best], kind="stable")]
        ratings = np.clip(self._mean + scores[best], *self._range)
        return [self.items[j] for j in best], ratings.tolist()


def complete(
    data: Any,
    *,
    columns: Sequence[str] | None = None,
    radius: float | str = "auto",
    biases: bool = False,
    loss: str = "squared",
    holdout: float | None = None,
    top: int | None = None,
    min_ratings: int | None = None,
    **options: Any,
) -> Recommender:
    """Fill in the ratings that users have not given, as ``condgrad complete`` does.

    Parameters
    ----------
    data, columns
        A table of user, item and rating, as for `io.read_ratings`.
    radius : float or "auto", default "auto"
        The nuclear norm of the centred ratings. "auto" fits a bias for each user and each item, and
        picks the radius of what they leave on a tenth of the ratings.
    biases : bool, default False
        Fit the biases beside a given radius too.
    loss : str, default "squared"
        As for `problems.matrix_completion`.
    holdout : float, optional
        Keep this share of the ratings back, and report their root mean squared error as `rmse`.
    top, min_ratings : int, optional
        Report `top` unrated items for each user as `recommendations`, among those with
        `min_ratings` in training: by default up to 5 with biases, and else 0.
    **options
        As for `fit`.

    Returns
    -------
    Recommender
    """
    from condgrad.io._ratings import ratings_in  # pandas is slow to load

    (dialect, solving), top = split(options), checks.optional(checks.count, "--top", top)
    checks.choice("loss", loss, LOSSES)
    if min_ratings is not None:
        checks.count("--min-ratings", min_ratings, 0)
        if not top:
            raise ValueError("--min-ratings needs --top")
    known, users, items, column = ratings_in(data, dialect, columns)
    ids = {"kind": "completion", "users": users.tolist(), "items": items.tolist(), "target": column}
    is_held = _held_out(known.nnz, holdout, solving["seed"])
    training, biases = entries_where(known, ~is_held), biases or radius == "auto"
    fitted, centred = Biases.of(training, is_robust=loss != "squared"), training.copy()
    centred.data -= fitted.entries(*training.coords) if biases else training.data.mean()
    problem, errors = partial(matrix_completion, centred, loss=loss), {}

    if radius == "auto" and training.nnz >= FEWEST_ENTRIES:
        search = HeldEntries(training, solving["seed"], True, loss, solving.get("progress", False))
        result, radius = _solve_at_best_radius(search, problem, solving)
        if trial := search.tried(radius):
            seen, its_biases = search.training, cast(Biases, search.biases)
            partial_model = _recommender(ids, trial.fits[0].x, seen, its_biases)
            errors = _errors("validation_", partial_model, its_biases, seen, search.validation)
    else:
        if radius == "auto":
            cause = f"{training.nnz} rating(s) are too few to choose a radius"
            notices.warn(f"{cause}, so only the biases are fitted; give --radius")
        radius = 0.0 if radius == "auto" else checks.nonnegative("radius", radius)
        result = solve(problem(radius), **solving)

    model = _recommender(ids, result.x, training, fitted if biases else None)
    if is_held.any():
        errors = _errors("", model, fitted, training, entries_where(known, is_held)) | errors
    values = cast(LowRank, result.x).svd()[1]
    report: dict[str, Any] = {"users": len(users), "items": len(items), "ratings": known.nnz}
    report["rank"] = int(np.count_nonzero(values > 1e-4 * values.max(initial=0.0)))
    report |= {"radius": radius, "biases": biases}
    report |= errors or _errors("training_", model, fitted, training, training)
    report |= _recommendations(model, known, training, top, min_ratings, biases) if top else {}
    model.result, model.report = result, report
    return model


def _held_out(count: int, share: float | None, seed: int) -> Array:
    if not share:
        return np.zeros(count, bool)
    if not 0 < share < 1 or count < 2:
        cause = "--holdout takes a share between 0 and 1 of two or more ratings"
        raise ValueError(f"{cause}, got {share:g}")
    n_held = np.clip(round(share * count), 1, count - 1)
    return np.random.default_rng(seed).permutation(count) < n_held


def _solve_at_best_radius(
    search: HeldEntries, problem: Callable[[float], Problem], options: dict[str, Any]
) -> tuple[Result, float]:
    """Search for the radius, then solve on all the training ratings, both within the time limit."""
    began, limit, checkpoint = clock.now(), options.get("time_limit"), options.get("checkpoint")
    stored = _stored_radius(checkpoint)
    # A solve that is saved can be finished later, but a search cannot.
    share = 1.0 if checkpoint and stored is None else 0.5
    try:
        radius = search.best(math.inf if limit is None else share * limit, stored)
    except KeyboardInterrupt:
        radius, options = stored or search.least(), options | {"max_iter": 0}
        search.status = Status.INTERRUPTED
    is_unfinished = search.status != Status.COMPLETED and stored is None
    is_interrupted, trial = search.status == Status.INTERRUPTED, search.tried(radius)
    # A checkpoint would hold every later run to a radius that is only provisional.
    options = options | {"checkpoint": None if is_unfinished else checkpoint}
    result = solve_since(began, problem(radius), trial and trial.fits[0].x, options)
    result = replace(result, seconds=clock.now() - began)
    if not (is_unfinished or is_interrupted):
        return result, radius
    if checkpoint and not os.path.isfile(checkpoint):
        notices.warn(f"{checkpoint}: was not written, as the radius is not settled yet")
    # The status tells of the search, however well the last solve went.
    when = "in the search for a radius, and took the best so far"
    if is_interrupted or result.status == Status.INTERRUPTED:
        return replace(result, status=Status.INTERRUPTED, message=f"was interrupted {when}"), radius
    message = f"reached time_limit={limit:g} {when}; raise it, or give --radius with --biases"
    return replace(result, status=Status.TIME_LIMIT, message=message), radius


def _stored_radius(path: str | None) -> float | None:
    """Return the radius of a checkpoint's run. The solver tells whether that run is this one."""
    if not (path and os.path.isfile(path)):
        return None
    try:
        return float(archive.load(path, "checkpoint")[0]["problem"]["/domain/radius"][1])
    except (LookupError, TypeError):
        return 0.0


def _recommender(ids: dict[str, Any], x: Any, training: Any, biases: Biases | None) -> Recommender:
    """Return the model for a solution on these ratings minus their biases or their mean."""
    values, arrays = training.data, dict(vars(biases.added_to(x) if biases else x))
    mean = float(biases.mean if biases else values.mean())
    for axis, side in enumerate(["user", "item"]):
        at, size = training.coords[axis], training.shape[axis]
        counts = np.bincount(at, minlength=size)
        if biases:
            shifts = (biases.rows, biases.columns)[axis]
        else:
            shifts = np.bincount(at, values - mean, size) / (counts + _DAMPING)
        arrays[f"{side}_shifts"] = np.where(counts > 0, shifts, np.nan)
    scale = {"mean": mean, "lowest": float(values.min()), "highest": float(values.max())}
    return Recommender(ids | scale, arrays)


def _errors(
    prefix: str, model: Recommender, biases: Biases, training: Any, judged: Any
) -> dict[str, float]:
    """Return the RMSE on some ratings, of a model and of what it has to beat, and their number."""
    predictions = {
        "rmse": model._at(*judged.coords),
        "rmse_of_biases": np.clip(biases.entries(*judged.coords), *model._range),
        "rmse_of_mean": training.data.mean(),
    }
    found = {name: regression_scores(v, judged.data)["rmse"] for name, v in predictions.items()}
    return {prefix + name: value for name, value in (found | {"scored": judged.nnz}).items()}


def _recommendations(
    model: Recommender, known: Any, training: Any, top: int, given: int | None, has_biases: bool
) -> dict[str, Any]:
    """Return each user's best unrated items, with their predicted ratings."""
    counts = np.bincount(training.coords[1], minlength=training.shape[1])
    enough = int(np.clip(np.quantile(counts, 0.75), 1, _ENOUGH_RATINGS))
    least = (enough if has_biases else 0) if given is None else given
    if least > counts.max():
        notices.warn(f"no item has {least} ratings in training; the most is {counts.max()}")
    by_user, items, predicted = known.tocsr(), {}, {}
    for row, user in enumerate(model.users):
        is_offered = counts >= least
        is_offered[by_user.indices[by_user.indptr[row] : by_user.indptr[row + 1]]] = False
        items[user], predicted[user] = model._best(row, is_offered, top)
    rare = {model.items[j] for j in np.flatnonzero(counts < enough)}
    if given is None and (count := sum(len(rare.intersection(each)) for each in items.values())):
        notices.warn(
            f"{count:,} recommendation(s) rest on fewer than {enough} rating(s); "
            f"--min-ratings {enough} leaves them out"
        )
    return {"recommendations": items, "predicted_ratings": predicted, "min_ratings": least}

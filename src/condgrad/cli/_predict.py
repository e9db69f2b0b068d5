"""The command `predict`."""

import sys
from argparse import Namespace
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from condgrad._models.scores import classification_scores, probabilities, regression_scores
from condgrad._persist import archive
from condgrad._support import notices
from condgrad._support.types import Array, Matrix
from condgrad.cli._inputs import libsvm_or_table, table_of
from condgrad.cli._report import print_json, write_rows, write_table
from condgrad.io._names import key, matched_ids
from condgrad.io._text import fault

if TYPE_CHECKING:
    from condgrad.io._table import Table


@dataclass(frozen=True)
class _Predictions:
    """A value for each row, and the `scores` on those `n_scored` rows whose truth is given."""

    values: Array
    scores: dict[str, float] = field(default_factory=dict)
    n_scored: int = 0
    probabilities: Array | None = None


@dataclass(frozen=True)
class _Truth:
    """The targets or ratings that a file gives, and which rows have one."""

    values: Array
    is_given: Array


def predict(arguments: Namespace) -> int:
    """Apply a saved model to a file."""
    header, arrays = archive.load(arguments.model, "model")
    predictors = {"linear": _predict_linear, "completion": _predict_ratings}
    if arguments.probabilities and not header.get("classes"):
        raise fault(arguments.model, "predicts numbers, not classes, so it has no --probabilities")
    try:
        found = predictors[header["kind"]](header, arrays, arguments)
    except KeyError as error:
        raise fault(arguments.model, f"is damaged: it lacks {error}") from None
    content: dict[str, Any] = {"predictions": found.values}
    columns = {"prediction": found.values}
    if found.probabilities is not None:
        content |= {"classes": header["classes"], "probabilities": found.probabilities}
        names = (f"probability of {each}" for each in header["classes"])
        columns |= dict(zip(names, found.probabilities.T, strict=True))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    if arguments.out:
        write_table(arguments.out, list(columns), rows)
    if arguments.json:
        print_json(content | found.scores | ({"scored": found.n_scored} if found.scores else {}))
        return 0
    if not arguments.out:
        write_rows(sys.stdout, list(columns), rows)
    for name, value in found.scores.items():
        print(f"{name} {value:.6g}", file=sys.stderr)
    if found.scores:
        print(f"scored on {found.n_scored:,} of {len(found.values):,} row(s)", file=sys.stderr)
    return 0


def _predict_linear(
    header: dict[str, Any], arrays: dict[str, Array], arguments: Namespace
) -> _Predictions:
    coefficients, classes = arrays["coefficients"], header["classes"]
    X, truth = _features(header, coefficients.shape[-1], arguments)
    scores = X @ coefficients.T + arrays["intercept"]
    if classes is None:
        return _quantities(scores, truth)
    found = _Predictions(
        np.array(classes, object)[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0) * 1],
        probabilities=probabilities(scores) if arguments.probabilities else None,
    )
    if truth is None:
        return found
    codes = _class_positions(truth.values, classes)
    if unknown := np.count_nonzero(codes < 0):
        notices.warn(
            f"{arguments.file}: {unknown:,} row(s) have a class that the model does not know; "
            "they count as misses, and are left out of the log loss"
        )
    judged = classification_scores(scores[truth.is_given], codes)
    return replace(found, scores=judged, n_scored=len(codes))


def _class_positions(labels: Array, classes: list[Any]) -> Array:
    """Return where each label is among the classes, by its value or its spelling; else -1."""
    by_value = {each: at for at, each in enumerate(classes)}
    by_key = {key(each): at for at, each in enumerate(classes)}
    given = labels.tolist()
    found = {each: by_value.get(each, by_key.get(key(each), -1)) for each in set(given)}
    return np.array([found[each] for each in given])


def _quantities(values: Array, truth: _Truth | None) -> _Predictions:
    if truth is None:
        return _Predictions(values)
    scores = regression_scores(values[truth.is_given], truth.values)
    return _Predictions(values, {name: scores[name] for name in ("rmse", "r2")}, len(truth.values))


def _truth(table: "Table", name: str | None, *, are_labels: bool = False) -> _Truth | None:
    """Return what a column gives. Predictions do not need it, so a bad cell only warns."""
    if name is None or not (is_given := ~table.is_missing(name)).any():
        return None
    given = table if is_given.all() else replace(table, frame=table.frame[is_given])
    try:
        return _Truth((given.labels if are_labels else given.numbers)(name), is_given)
    except ValueError as error:
        notices.warn(f"{error}, so the predictions are not scored")
        return None


def _features(
    header: dict[str, Any], width: int, arguments: Namespace
) -> tuple[Matrix, _Truth | None]:
    """Return the features as the model saw them, and any targets that the file has."""
    if "first_index" in header:
        parsed = libsvm_or_table(arguments, zero_based=header["first_index"] == 0)
        if not isinstance(parsed, tuple):
            raise fault(arguments.file, "is a table, but the model was fitted to LIBSVM data")
        X, y, _ = parsed
        if X.shape[1] > width:
            notices.warn(f"{arguments.file}: features past the model's {width} count as 0")
        X.resize(X.shape[0], width)
        return X, _Truth(y, np.ones(len(y), bool))
    from condgrad.io._features import Column, encode  # pandas is slow to load

    table, columns = table_of(arguments), [Column(**each) for each in header["columns"]]
    if not table.has_header and len(table.names) == len(columns):
        table = table.renamed([column.name for column in columns])
    X, target = encode(table, columns), table.match(header["target"])
    return X, _truth(table, target, are_labels=bool(header["classes"]))


def _predict_ratings(
    header: dict[str, Any], arrays: dict[str, Array], arguments: Namespace
) -> _Predictions:
    from condgrad.cli._recommender import Recommender  # pandas is slow to load
    from condgrad.io._cells import is_blank
    from condgrad.io._ratings import given_ratings, rating_columns

    table, positions = table_of(arguments), []
    names = rating_columns(table, arguments.columns, 2)
    for role, name in zip(("users", "items"), names, strict=True):
        is_given = ~is_blank(table.frame[name])
        positions.append(np.full(len(table), -1))
        if is_given.any():
            ids = replace(table, frame=table.frame[is_given]).identifiers(name)
            positions[-1][is_given] = matched_ids(ids.tolist(), header[role])
    if unseen := np.count_nonzero((positions[0] < 0) | (positions[1] < 0)):
        table.note(f"{unseen:,} row(s) have an unknown user or item, and take a mean rating")
    model = Recommender.load(header, arrays)
    truth = _truth(table, given_ratings(table, names, header.get("target", "rating")))
    # A column without a name could as well hold times.
    if truth and not (table.has_header or model.lowest <= np.median(truth.values) <= model.highest):
        truth = None
    return _quantities(model.predict(*positions), truth)

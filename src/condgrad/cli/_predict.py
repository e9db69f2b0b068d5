"""The command `predict`."""

import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from condgrad._persist import archive
from condgrad._support import notices
from condgrad._support.types import Array, Matrix
from condgrad.cli._inputs import libsvm_or_table, table_of
from condgrad.cli._report import print_json, write_rows, write_table
from condgrad.io._names import key, matched_ids
from condgrad.io._text import fault


def predict(arguments: Namespace) -> int:
    """Apply a saved model to a file."""
    header, arrays = archive.load(arguments.model, "model")
    predictors = {"linear": _predict_linear, "completion": _predict_ratings}
    try:
        predictions, facts = predictors[header["kind"]](header, arrays, arguments)
    except KeyError as error:
        raise fault(arguments.model, f"is damaged: it lacks {error}") from None
    rows = ([value] for value in predictions.tolist())
    if arguments.out:
        write_table(arguments.out, ["prediction"], rows)
    if arguments.json:
        print_json({"predictions": predictions, **facts})
        return 0
    if not arguments.out:
        write_rows(sys.stdout, ["prediction"], rows)
    for name, value in facts.items():
        print(f"{name} {value:.6g}", file=sys.stderr)
    return 0


def _predict_linear(
    header: dict[str, Any], arrays: dict[str, Array], arguments: Namespace
) -> tuple[Array, dict[str, float]]:
    coefficients, classes = arrays["coefficients"], header["classes"]
    X, truth = _features(header, coefficients.shape[-1], arguments)
    scores = X @ coefficients.T + arrays["intercept"]
    if classes is None:
        return scores, {} if truth is None else {
            "rmse": float(np.sqrt(np.mean((scores - truth) ** 2)))
        }
    predictions = np.array(classes, object)[
        scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0) * 1
    ]
    if truth is None:
        return predictions, {}
    hits = [a == b or key(a) == key(b) for a, b in zip(predictions, truth.tolist(), strict=True)]
    return predictions, {"accuracy": float(np.mean(hits))}


def _features(
    header: dict[str, Any], width: int, arguments: Namespace
) -> tuple[Matrix, Array | None]:
    """Return the features as the model saw them, and the targets if the file has them all."""
    if "first_index" in header:
        parsed = libsvm_or_table(arguments, zero_based=header["first_index"] == 0)
        if not isinstance(parsed, tuple):
            raise fault(arguments.file, "is a table, but the model was fitted to LIBSVM data")
        X, y, _ = parsed
        if X.shape[1] > width:
            notices.warn(f"{arguments.file}: features past the model's {width} count as 0")
        X.resize(X.shape[0], width)
        return X, y
    from condgrad.io._features import Column, encode  # pandas is slow to load

    table, columns = table_of(arguments), [Column(**each) for each in header["columns"]]
    if not table.has_header and len(table.names) == len(columns):
        table = table.renamed([column.name for column in columns])
    target = table.match(header["target"])
    if target is None or table.is_missing(target).any():
        return encode(table, columns), None
    return encode(table, columns), (table.labels if header["classes"] else table.numbers)(target)


def _predict_ratings(
    header: dict[str, Any], arrays: dict[str, Array], arguments: Namespace
) -> tuple[Array, dict[str, float]]:
    from condgrad.cli._complete import Recommender  # pandas is slow to load
    from condgrad.io._cells import is_blank
    from condgrad.io._ratings import rating_columns

    table, positions = table_of(arguments), []
    for role, name in zip(
        ("users", "items"), rating_columns(table, arguments.columns, 2), strict=True
    ):
        is_given = ~is_blank(table.frame[name])
        positions.append(np.full(len(table), -1))
        if is_given.any():
            ids = replace(table, frame=table.frame[is_given]).identifiers(name)
            positions[-1][is_given] = matched_ids(ids.tolist(), header[role])
    if unseen := np.count_nonzero((positions[0] < 0) | (positions[1] < 0)):
        table.note(f"{unseen:,} row(s) have an unknown user or item, and take a mean rating")
    return Recommender.load(header, arrays).predict(*positions), {}

"""How well a model predicts: accuracy and log loss, or R² and RMSE.

A classifier's `scores` are the log-odds of class 1 as a vector, or have a column for each class.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.special import log_softmax, softmax

from condgrad._support.types import Array, Matrix

# A model must remove this share of a constant's loss to count as better.
_LEAST_GAIN = 0.01
# Features are uneven if one spans this many times as much as another, in about so many rows.
_UNEVEN, _ROWS_SPANNED = 100, 2000


def _by_class(scores: Array) -> Array:
    return scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])


def _mean(values: Array, weights: Array) -> float:
    return float(weights @ values / weights.sum()) if weights.any() else math.nan


def probabilities(scores: Array) -> Array:
    """Return a row of probabilities for each sample, with a column for each class."""
    return np.asarray(softmax(_by_class(scores), axis=1))


def likeliest(scores: Array) -> Array:
    """Return the position of each sample's most likely class."""
    return _by_class(scores).argmax(axis=1)


def classification_scores(
    scores: Array, codes: Array, weights: Array | None = None
) -> dict[str, float]:
    """Return the accuracy and the log loss, given the position of each sample's class.

    A code of -1 is a class that the model does not know. It counts as a miss, and is left out of
    the log loss, which it would make infinite.
    """
    scores, codes = _by_class(scores), np.asarray(codes, int)
    weights = np.ones(len(codes)) if weights is None else weights
    known = np.flatnonzero(codes >= 0)
    return {
        "accuracy": _mean(scores.argmax(axis=1) == codes, weights),
        "log_loss": _mean(-log_softmax(scores, axis=1)[known, codes[known]], weights[known]),
    }


def regression_scores(
    predictions: Array, targets: Array, weights: Array | None = None
) -> dict[str, float]:
    """Return R², which is NaN if the targets are all the same, and the root mean squared error."""
    weights = np.ones(len(targets)) if weights is None else weights
    error = _mean((predictions - targets) ** 2, weights)
    variance = _mean((targets - _mean(targets, weights)) ** 2, weights)
    varies = variance > 0 and np.ptp(targets[weights > 0]) > 0  # the mean of equals is rounded
    return {"r2": 1 - error / variance if varies else math.nan, "rmse": math.sqrt(error)}


def constant(targets: Array, n_classes: int, weights: Array | None = None) -> Array:
    """Return the predictions, or the scores, of the best model that ignores the features."""
    if not n_classes:
        return np.full(len(targets), np.average(targets, weights=weights))
    counts = np.bincount(targets, weights, n_classes)
    return np.broadcast_to(np.log(np.maximum(counts, 1e-300)), (len(targets), n_classes))


def poor_fit(
    predictions: Array, targets: Array, n_classes: int, weights: Array | None = None
) -> Iterator[str]:
    """Say so if predictions, or a classifier's scores, are no better than the best constant.

    Numbers may be better in squared or in absolute error, which a robust model aims for.
    """

    def error(guess: Array, power: int) -> float:
        if n_classes:
            return classification_scores(guess, targets, weights)["log_loss"]
        return float(np.average(np.abs(guess - targets) ** power, weights=weights))

    rivals = {2: constant(targets, n_classes, weights)}
    rivals |= {} if n_classes else {1: np.median(targets, keepdims=True)}
    if all(error(predictions, p) >= (1 - _LEAST_GAIN) * error(c, p) for p, c in rivals.items()):
        yield "the model is no better than a constant"


def uneven_scales(X: Matrix, names: Sequence[object]) -> Iterator[str]:
    """Say so if the features' ranges differ widely. A variance would call a rare 0/1 narrow."""
    sample = X[:: 1 + X.shape[0] // _ROWS_SPANNED].astype(float)
    ranges = sample.max(axis=0) - sample.min(axis=0)
    ranges = np.ravel(ranges.toarray() if sparse.issparse(ranges) else ranges)
    widest, narrowest = int(ranges.argmax()), int(np.where(ranges > 0, ranges, np.inf).argmin())
    if ranges[widest] > _UNEVEN * ranges[narrowest]:
        yield (
            f"feature {names[widest]!r} spans {ranges[widest] / ranges[narrowest]:,.0f} times as "
            f"much as feature {names[narrowest]!r}, and one radius for both favours the wider"
        )

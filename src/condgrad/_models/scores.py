"""How well a model predicts: accuracy and log loss, or R² and RMSE.

A classifier's `scores` are the log-odds of class 1 as a vector, or have a column for each class.
"""

import math

import numpy as np
from scipy.special import log_softmax, softmax

from condgrad._support.types import Array


def _by_class(scores: Array) -> Array:
    return scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])


def _mean(values: Array, weights: Array) -> float:
    return float(weights @ values / weights.sum()) if weights.any() else math.nan


def probabilities(scores: Array) -> Array:
    """Return a row of probabilities for each sample, with a column for each class."""
    return np.asarray(softmax(_by_class(scores), axis=1))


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

"""Signs that a model which was fitted well will predict badly."""

from collections.abc import Sequence

import numpy as np

from condgrad._models.scales import most_uneven
from condgrad._models.scores import classification_scores
from condgrad._support.types import Array, Matrix

# A model must remove this share of a constant's loss to count as better.
_LEAST_GAIN = 0.01


def constant_scores(codes: Array, n_classes: int, weights: Array | None = None) -> Array:
    """Return the scores of the classifier that knows only how common each class is."""
    counts = np.bincount(codes, weights, n_classes)
    return np.broadcast_to(np.log(np.maximum(counts, 1e-300)), (len(codes), n_classes))


def beats_a_constant(
    predictions: Array, targets: Array, n_classes: int, weights: Array | None = None
) -> bool:
    """Tell whether predictions, or a classifier's scores, are better than the best constant.

    Numbers may be better in squared or in absolute error, which a robust model aims for.
    """
    if n_classes:
        loss, constant = (
            classification_scores(each, targets, weights)["log_loss"]
            for each in (predictions, constant_scores(targets, n_classes, weights))
        )
        return loss < (1 - _LEAST_GAIN) * constant
    centres = {2: np.average(targets, weights=weights), 1: np.median(targets)}
    return any(
        np.average(np.abs(predictions - targets) ** power, weights=weights)
        < (1 - _LEAST_GAIN) * np.average(np.abs(centre - targets) ** power, weights=weights)
        for power, centre in centres.items()
    )


def uneven_scales(X: Matrix, names: Sequence[object]) -> str | None:
    """Say so if the features' scales differ widely."""
    if (found := most_uneven(X)) is None:
        return None
    widest, narrowest, ratio = found
    return (
        f"feature {names[widest]!r} spans {ratio:,.0f} times as much as feature "
        f"{names[narrowest]!r}, and one radius for both favours the wider"
    )

"""Multinomial logistic regression."""

from condgrad._linalg.data import DataMatrix
from condgrad._regression.softmax import Softmax
from condgrad._support.types import Array
from condgrad.objectives._model import Model


class Multinomial(Model):
    """The mean of ``log(sum(exp(z))) - z[y]``, for ``z = x @ row + intercept``.

    This is softmax regression. The variable has a row for each class, in sorted order, and a
    column for each feature.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`. The intercepts sum to zero.
    y : array_like of shape (n_samples,)
        Any class labels.

    Attributes
    ----------
    classes : ndarray
        The labels, sorted.
    """

    convex = _has_classes = True

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> Softmax:
        return Softmax(data, targets, weights, self.intercept, len(self.classes))

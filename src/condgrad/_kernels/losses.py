"""The scalar losses, each with its derivatives. No other file knows their formulas."""

import math

import numpy as np

from condgrad._kernels import inner_kernel, strict_kernel
from condgrad._kernels.elementary import exp_of_negative, log1p_of_fraction
from condgrad._kernels.rows import add_row, row_dot
from condgrad._support.types import Array

LOGISTIC, SQUARED, HUBER, WELSCH, GEMAN_MCCLURE = range(5)
# Terms are summed in runs of this many, and the runs pairwise, to keep the error near one rounding.
_RUN = 256


@strict_kernel
def _logistic_terms(prediction: float, target: float) -> tuple[float, float]:
    """Return the value and the slope."""
    margin = target * prediction
    odds = exp_of_negative(-abs(margin))
    miss = (odds if margin > 0.0 else 1.0) / (1.0 + odds)
    return max(-margin, 0.0) + log1p_of_fraction(odds), -target * miss


@strict_kernel
def _robust_terms(loss: int, width: float, residual: float) -> tuple[float, float, float]:
    """Return the value, the slope divided by the residual, and the second derivative."""
    square = residual * residual
    if loss == HUBER and abs(residual) > width:
        return width * (abs(residual) - 0.5 * width), width / abs(residual), 0.0
    if loss == WELSCH:
        secant = math.exp(-0.5 * square / width) / width
        return -math.expm1(-0.5 * square / width), secant, secant * (1.0 - square / width)
    if loss == GEMAN_MCCLURE:
        total = width + square
        secant = 2.0 * width / (total * total)
        return square / total, secant, secant * (width - 3.0 * square) / total
    return 0.5 * square, 1.0, 1.0


@strict_kernel
def to_slopes(loss: int, width: float, predictions: Array, targets: Array) -> None:
    """Replace each prediction by the loss's derivative there."""
    if loss == LOGISTIC:
        for i in range(len(predictions)):
            predictions[i] = _logistic_terms(predictions[i], targets[i])[1]
    else:
        for i in range(len(predictions)):
            residual = predictions[i] - targets[i]
            predictions[i] = residual * _robust_terms(loss, width, residual)[1]


@inner_kernel
def fill_terms(
    loss: int, width: float, predictions: Array, targets: Array, values: Array, slopes: Array
) -> None:
    """Write each sample's loss and its derivative."""
    if loss == LOGISTIC:
        for i in range(len(values)):
            values[i], slopes[i] = _logistic_terms(predictions[i], targets[i])
    else:
        for i in range(len(values)):
            residual = predictions[i] - targets[i]
            values[i], secant, _ = _robust_terms(loss, width, residual)
            slopes[i] = secant * residual


@inner_kernel
def fused_pass(
    data: Array,
    indices: Array | None,
    indptr: Array,
    loss: int,
    width: float,
    targets: Array,
    shares: Array,
    x: Array,
    predictions: Array,
    values: Array,
    slopes: Array,
    gradient: Array,
) -> None:
    """Write predictions, losses and slopes, and add up the gradient, reading the data once."""
    n_rows = len(targets)
    # Enough rows to vectorise the loss, and few enough to be still in cache for the gradient.
    height = min(max(4096 * n_rows // int(np.int64(indptr[n_rows] - indptr[0]) + 1), 4), 64)
    for start in range(0, n_rows, height):
        stop = min(start + height, n_rows)
        for i in range(start, stop):
            predictions[i] = row_dot(data, indices, indptr, i, x)
        span = slice(start, stop)
        fill_terms(loss, width, predictions[span], targets[span], values[span], slopes[span])
        for i in range(start, stop):
            add_row(data, indices, indptr, i, shares[i] * slopes[i], gradient)


@inner_kernel
def _fill_curvatures(
    loss: int,
    width: float,
    predictions: Array,
    targets: Array,
    slopes: Array,
    damping: float,
    out: Array,
) -> None:
    if loss == LOGISTIC:
        for i in range(len(out)):
            miss = abs(slopes[i])
            out[i] = miss * max(1.0 - miss, damping * 1e-3)
    else:
        for i in range(len(out)):
            _, secant, second = _robust_terms(loss, width, predictions[i] - targets[i])
            out[i] = max(second, damping * secant)


@inner_kernel
def _fill_intercept_sums(
    predictions: Array, intercept: float, targets: Array, shares: Array, out: Array
) -> None:
    for run in range(out.shape[1]):
        slope = size = curvature = 0.0
        for i in range(np.uint64(_RUN * run), np.uint64(min(_RUN * (run + 1), len(targets)))):
            term = _logistic_terms(predictions[i] + intercept, targets[i])[1]
            slope += shares[i] * term
            size += shares[i] * abs(term)
            curvature += shares[i] * abs(term) * (1.0 - abs(term))
        out[0, run], out[1, run], out[2, run] = slope, size, curvature


@inner_kernel
def _fill_softmax_terms(
    predictions: Array, targets: Array, values: Array, slopes: Array, flat: Array
) -> None:
    """`flat` is `slopes` as a vector, over which the exponential vectorises."""
    n_rows, n_classes = predictions.shape
    for i in range(n_rows):
        largest = predictions[i, 0]
        for label in range(n_classes):
            largest = max(largest, predictions[i, label])
        for label in range(n_classes):
            slopes[i, label] = predictions[i, label] - largest
        values[i] = -slopes[i, targets[i]]
    for at in range(len(flat)):
        flat[at] = exp_of_negative(flat[at])
    for i in range(n_rows):
        # Summing the wrong classes apart keeps a tiny loss and its slope accurate.
        right, wrong = slopes[i, targets[i]], 0.0
        slopes[i, targets[i]] = 0.0
        for label in range(n_classes):
            wrong += slopes[i, label]
        values[i] += math.log1p(wrong) if right == 1.0 else math.log(right + wrong)
        slopes[i, targets[i]] = -wrong
        for label in range(n_classes):
            slopes[i, label] /= right + wrong


def terms(loss: int, width: float, predictions: Array, targets: Array) -> tuple[Array, Array]:
    """Return each sample's loss and its derivative."""
    values, slopes = np.empty(len(targets)), np.empty(len(targets))
    fill_terms(loss, width, predictions, targets, values, slopes)
    return values, slopes


def curvatures(
    loss: int, width: float, predictions: Array, targets: Array, slopes: Array, damping: float
) -> Array:
    """Return a nonnegative second derivative for each sample.

    Where a robust loss is flat or concave, `damping` times the curvature of its quadratic
    upper bound stands in: 1 gives reweighted least squares, and 0 gives Newton's method.
    """
    out = np.empty(len(predictions))
    _fill_curvatures(loss, width, predictions, targets, slopes, damping, out)
    return out


def softmax_terms(predictions: Array, targets: Array) -> tuple[Array, Array]:
    """Return each row's multinomial loss, and its derivatives in the row's predictions."""
    values, slopes = np.empty(len(predictions)), np.empty(predictions.shape)
    _fill_softmax_terms(predictions, targets, values, slopes, slopes.reshape(-1))
    return values, slopes


def logistic_intercept_derivatives(
    predictions: Array, intercept: float, targets: Array, shares: Array
) -> Array:
    """Return the mean loss's slope in the intercept, the size of its terms, and its curvature."""
    sums = np.empty((3, len(targets) // _RUN + 1))
    _fill_intercept_sums(predictions, float(intercept), targets, shares, sums)
    return sums.sum(axis=1)


def usual_width(loss: int) -> float:
    """Return a robust loss's default parameter."""
    return 2.0 if loss == GEMAN_MCCLURE else 1.0


def steepest_curvature(loss: int, width: float) -> float:
    """Return the largest second derivative, which every loss has at a prediction of zero."""
    at_zero, targets = np.zeros(1), np.full(1, float(loss == LOGISTIC))
    slopes = terms(loss, width, at_zero, targets)[1]
    return float(curvatures(loss, width, at_zero, targets, slopes, 0.0)[0])

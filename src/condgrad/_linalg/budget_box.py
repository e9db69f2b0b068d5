"""Projection onto a box cut by one hyperplane."""

import numpy as np

from condgrad._support.types import Array


def project(
    point: Array,
    lower: Array | float,
    upper: Array | float,
    total: float,
    *,
    rate: Array | float = 1.0,
    cost: Array | float = 1.0,
    at_most: bool = False,
) -> Array:
    """Return ``clip(point - price * rate, lower, upper)`` at the price where it costs `total`.

    With the defaults this is the nearest point of the box whose entries sum to `total`; with
    ``rate = cost / metric``, the nearest in a diagonal metric. With `at_most` it may cost less.
    """
    # Far outside the box no float is the right price. But a near one moves the entries that matter
    # close to the box, exactly, and the rest of the price is found from there.
    for _ in range(25):
        point, clipped, is_exact = _priced(point, lower, upper, total, rate, cost, at_most)
        if is_exact:
            break
        at_most = False
    return clipped


def _priced(
    point: Array,
    lower: Array | float,
    upper: Array | float,
    total: float,
    rate: Array | float,
    cost: Array | float,
    at_most: bool,
) -> tuple[Array, Array, bool]:
    """Return the point at the best price found, its clipped form, and whether that is final."""
    sensitivity = np.full(point.shape, cost * rate)
    price, low, high = 0.0, 0.0 if at_most else -np.inf, np.inf
    # Newton's method on a monotone piecewise linear function, kept inside a bracket.
    for _ in range(200):
        shifted = point - price * rate
        clipped = np.minimum(np.maximum(shifted, lower), upper)
        spending = cost * clipped
        excess = spending.sum() - total
        if abs(excess) <= 1e-15 * np.abs(spending).sum() or (excess < 0 and price == 0 and at_most):
            return shifted, clipped, True
        low, high = (price, high) if excess > 0 else (low, price)
        response = sensitivity[clipped == shifted].sum()
        if response > 0:
            trial = price + excess / response
        else:  # a flat piece: go just past its end
            with np.errstate(divide="ignore", invalid="ignore"):
                distances = np.sign(excess) * (shifted - clipped) / rate
            ahead = distances[(distances > 0) & (sensitivity > 0)]
            if len(ahead) == 0:
                break
            trial = price + np.sign(excess) * ahead.min() + excess / sensitivity.sum()
        if trial == price:
            trial = np.nextafter(price, np.sign(excess) * np.inf)
        if not low < trial < high:
            trial = 0.5 * (low + high)
        if not low < trial < high:
            break
        price = trial
    has_cancelled = (
        abs(price) * sensitivity.max() > 10 * np.abs(spending).max() > 0 or not spending.any()
    )
    is_close = abs(excess) <= 1e-14 * np.abs(spending).sum()
    return shifted, clipped, price == 0 or is_close or not has_cancelled


def project_to_simplex(point: Array, total: float, *, at_most: bool = False) -> Array:
    """Return the nearest nonnegative array whose entries sum to `total`, or at most to it."""
    if at_most and np.maximum(point, 0).sum() <= total:
        return np.asarray(np.maximum(point, 0.0))
    # Shifting first keeps the sum accurate when the point is far larger than the simplex.
    return project(point - point.max(), 0.0, np.inf, total)

"""Linear models whose loss is given by NumPy functions."""

from typing import Any, Self

import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._regression.vectorised import Loss, RowFunction, VectorisedRegression
from condgrad._support.types import Array, ArrayLike
from condgrad.objectives._model import Model


class _VectorisedModel(Model):
    _functions: Loss
    _takes_dask, _has_a_domain = False, True
    lipschitz_constant = None  # type: ignore[assignment]

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> VectorisedRegression:
        loss = self._functions
        return VectorisedRegression(data, targets, weights, self.intercept, loss, self.convex)


class LinearModel(_VectorisedModel):
    """A loss of your own on a linear model: the mean of ``loss(X @ x + intercept, y)``.

    Use it in place of `Function` whenever the variable enters only through such predictions. The
    solver then knows the Hessian and reads only the columns that matter, as for a built-in model.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`, except that X cannot be a Dask array.
    y : array_like of shape (n_samples,)
        One number for each row, which is passed to the loss as it is.
    loss, derivative : callable
        ``loss(prediction, y)`` returns the loss of each row, given two vectors of one length, and
        ``derivative(prediction, y)`` its derivative in the prediction. The loss may be ``inf``
        where a prediction is not allowed.
    curvature : callable, optional
        The second derivative, likewise. By default it is a finite difference of the first.
    convex : bool, optional
        True is your word that the loss is convex in the prediction, and gives the result a `bound`.

    Examples
    --------
    >>> def log_cosh(z, y):
    ...     return np.logaddexp(z - y, y - z)
    >>> LinearModel(X, y, log_cosh, lambda z, y: np.tanh(z - y), convex=True)
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        loss: RowFunction,
        derivative: RowFunction,
        curvature: RowFunction | None = None,
        *,
        convex: bool | None = None,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        self._functions = Loss(loss, derivative, curvature)
        for name, function in self._functions._asdict().items():
            if not callable(function) and not (name == "curvature" and function is None):
                raise TypeError(f"{name} must be a function of (prediction, y), got {function!r}")
        self.convex = None if convex is None else bool(convex)
        super().__init__(X, y, sample_weight=sample_weight, intercept=intercept)


def _poisson_loss(z: Array, y: Array) -> Array:
    return np.exp(z) - y * z


def _poisson_derivative(z: Array, y: Array) -> Array:
    return np.exp(z) - y


def _poisson_curvature(z: Array, y: Array) -> Array:
    return np.exp(z)


class Poisson(_VectorisedModel):
    """Poisson regression: the mean of ``exp(z) - y * z``, for ``z = X @ x + intercept``.

    Use it for counts. It is their negative log-likelihood, up to a constant, if each has a Poisson
    law with the mean ``exp(z)``. For counts over unequal exposures, give the rates as `y` and the
    exposures as `sample_weight`.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`, except that X cannot be a Dask array.
    y : array_like of shape (n_samples,)
        The counts or rates, none of them negative.

    References
    ----------
    Nelder and Wedderburn (1972), "Generalized Linear Models".
    """

    convex = True
    _functions = Loss(_poisson_loss, _poisson_derivative, _poisson_curvature)

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> VectorisedRegression:
        if targets.min() < 0:
            raise ValueError(f"y must not be negative, but row {targets.argmin()} is")
        if self.intercept and not weights @ targets:
            raise ValueError("y is zero throughout, so no intercept is low enough")
        return _PoissonRegression(data, targets, weights, self.intercept, self._functions, True)


class _PoissonRegression(VectorisedRegression):
    def best_intercept(self, predictions: Array) -> float:
        used, shares = predictions[self.shares > 0], self.shares[self.shares > 0]
        rate = shares @ np.exp(used - used.max())
        return float(np.log(self.shares @ self.targets / rate) - used.max())

    def subsample(self, factor: int) -> Self | None:
        thin = super().subsample(factor)
        return thin if thin and thin.shares @ thin.targets else None

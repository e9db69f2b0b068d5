"""Linear models with one prediction per row."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from condgrad._kernels import losses
from condgrad._linalg.data import DataMatrix
from condgrad._models.scalar import ScalarRegression
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.objectives._model import Model


class Logistic(Model):
    """Logistic regression: the mean of ``log(1 + exp(-y * (X @ x + intercept)))``.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n_samples, n_features)
        A C-ordered array or a CSR matrix, of float32 or float64, is used without a copy. A Dask
        array stays on its workers; `LeastSquares` and `Multinomial` take one too.
    y : array_like of shape (n_samples,)
        Any two labels. The one that sorts last is +1.
    sample_weight : array_like of shape (n_samples,), optional
        Makes the mean a weighted one.
    intercept : bool, default False
        Fit an intercept, free of the constraint. It is returned as ``result.intercept``.

    Attributes
    ----------
    classes : ndarray
        The two labels, sorted.
    """

    convex = _has_classes = True

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> ScalarRegression:
        if len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes, but the logistic loss takes two; "
                "use the multinomial loss"
            )
        return ScalarRegression(data, 2.0 * targets - 1, weights, self.intercept, losses.LOGISTIC)


class LeastSquares(Model):
    """Least squares: half the mean of ``(X @ x + intercept - y)^2``.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`.
    y : array_like of shape (n_samples,)
    """

    convex = True

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> ScalarRegression:
        return ScalarRegression(data, targets, weights, self.intercept, losses.SQUARED)


class _RobustModel(Model):
    _loss: ClassVar[int]
    _takes_dask = False

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        width: float | None = None,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        given = checks.optional(checks.positive, "width", width)
        self._width = given or losses.usual_width(self._loss)
        super().__init__(X, y, sample_weight=sample_weight, intercept=intercept)

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> ScalarRegression:
        return ScalarRegression(data, targets, weights, self.intercept, self._loss, self._width)

    def _identity(self) -> dict[str, object]:
        return super()._identity() | {"width": self._width}


class Huber(_RobustModel):
    """Huber regression: the mean of ``r^2 / 2``, or ``width * (|r| - width / 2)`` past `width`.

    Here r is the residual ``X @ x + intercept - y``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1

    References
    ----------
    Huber, "Robust estimation of a location parameter".
    """

    convex = True
    _loss = losses.HUBER


class Welsch(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``1 - exp(-r^2 / (2 * width))``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1
        The paper's sigma, which is not squared.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi, "One Sample Stochastic Frank-Wolfe", equation (14).
    """

    convex = False
    _loss = losses.WELSCH


class GemanMcClure(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``r^2 / (width + r^2)``.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 2

    References
    ----------
    Nandhan, Khademi and Silveti-Falls, "Boosted Stochastic Frank-Wolfe", Section 5.3.
    """

    convex = False
    _loss = losses.GEMAN_MCCLURE

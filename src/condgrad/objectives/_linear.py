"""Linear models with one prediction per row."""

from typing import Any, ClassVar

from condgrad._kernels import losses
from condgrad._linalg.data import DataMatrix
from condgrad._regression.scalar import CompiledRegression
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike
from condgrad.objectives._model import Model


class Logistic(Model):
    """Logistic regression: the mean of ``log(1 + exp(-y * (X @ x + intercept)))``.

    Use it to classify rows into two classes; `Multinomial` takes more. The variable x has one
    coefficient for each feature, and y counts as -1 or +1.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n_samples, n_features)
        A C-ordered array or a CSR matrix, of float32 or float64, is used without a copy. A Dask
        array stays on its workers; `Multinomial`, `LeastSquares` and `Huber` take one too.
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

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> CompiledRegression:
        if len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes, but the logistic loss takes two; "
                "use the multinomial loss"
            )
        return CompiledRegression(data, 2.0 * targets - 1, weights, self.intercept, losses.LOGISTIC)


class LeastSquares(Model):
    """Least squares: half the mean of ``(X @ x + intercept - y)^2``.

    The variable x has one coefficient for each feature. Over an `L1Ball` this is the lasso. If the
    targets have outliers, see `Huber`.

    Parameters
    ----------
    X, sample_weight, intercept
        As for `Logistic`.
    y : array_like of shape (n_samples,)
        The targets.
    """

    convex = True

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> CompiledRegression:
        return CompiledRegression(data, targets, weights, self.intercept, losses.SQUARED)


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
        self.width = width
        super().__init__(X, y, sample_weight=sample_weight, intercept=intercept)

    @property
    def width(self) -> float:
        """The loss's parameter."""
        return self._width

    @width.setter
    def width(self, width: float | None) -> None:
        given = checks.optional(checks.positive, "width", width)
        self._width = given or losses.usual_width(self._loss)
        self._change(width=self._width)

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> CompiledRegression:
        return CompiledRegression(data, targets, weights, self.intercept, self._loss, self._width)

    def _identity(self) -> dict[str, object]:
        return super()._identity() | {"width": self._width}


class Huber(_RobustModel):
    """Huber regression: the mean of ``r^2 / 2``, or ``width * (|r| - width / 2)`` past `width`.

    Here r is the residual ``X @ x + intercept - y``. The loss is convex and grows only linearly in
    large residuals, so outliers sway it less than they do `LeastSquares`.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1
        The size of residual at which the loss turns from quadratic to linear.

    References
    ----------
    Huber (1964), "Robust Estimation of a Location Parameter".
    """

    convex = _takes_dask = True
    _loss = losses.HUBER


class Welsch(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``1 - exp(-r^2 / (2 * width))``.

    Here r is the residual ``X @ x + intercept - y``. No row can cost more than 1, so gross outliers
    are all but ignored. The loss is not convex, so a result is a stationary point and has no
    `bound`.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 1
        The squared size of residual at which the loss begins to level off. It is the paper's sigma,
        which enters the formula without a square.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe", equation
    (14).
    """

    convex = False
    _loss = losses.WELSCH


class GemanMcClure(_RobustModel):
    """Bounded, nonconvex regression: the mean of ``r^2 / (width + r^2)``.

    Here r is the residual ``X @ x + intercept - y``. No row can cost more than 1, so gross outliers
    are all but ignored. The loss is not convex, so a result is a stationary point and has no
    `bound`. It levels off more slowly than `Welsch`.

    Parameters
    ----------
    X, y, sample_weight, intercept
        As for `LeastSquares`.
    width : float, default 2
        The squared size of residual at which the loss is one half.

    References
    ----------
    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", Section 5.3.
    """

    convex = False
    _loss = losses.GEMAN_MCCLURE

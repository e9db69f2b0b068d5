"""What the built-in models show their users."""

import copy
from typing import Any, ClassVar, Self, cast

import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._regression.regression import DEFINING, Fit, Regression, with_regression
from condgrad._support import checks
from condgrad._support.own import overrides
from condgrad._support.types import Array, ArrayLike
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation, HessianOperator


class _MayBeDistributed(SharedWork):
    """Given Dask arrays, a model's constructor returns a model on the cluster instead."""

    _has_classes: ClassVar[bool] = False
    _takes_dask: ClassVar[bool] = True

    def __new__(cls, X: Any = None, y: Any = None, *loss: Any, **options: Any) -> Any:
        if not hasattr(X, "__dask_graph__"):
            return super().__new__(cls)
        if not cls._takes_dask or overrides(super().__new__(cls), *DEFINING):
            others = "Logistic, Multinomial, LeastSquares and Huber"
            raise TypeError(f"{cls.__name__} takes no Dask arrays; {others} do")
        from condgrad.objectives._distributed import Distributed  # Dask is optional

        X = X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X
        return Distributed(cls, cls._has_classes, X, y, **options)


class Model(_MayBeDistributed):
    """A weighted mean over rows of a loss of the row's predictions."""

    n_samples: int

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        data = DataMatrix(checks.matrix("X", X, keep_float32=True))
        self.n_samples, self.intercept = data.n_rows, bool(intercept)
        weights = checks.weights("sample_weight", sample_weight, data.n_rows)
        y = np.asarray(checks.unmasked("y", y))
        if y.shape not in ((data.n_rows,), (data.n_rows, 1)):
            raise ValueError(f"X has {data.n_rows} rows, but y has shape {y.shape}")
        if self._has_classes:
            self.classes, targets = checks.labels("y", y.ravel())
            present = self.classes[np.bincount(targets, weights) > 0]
            if len(present) < 2:
                raise ValueError(
                    f"y has one class only ({present[0]}); a classifier needs two or more"
                )
        else:
            targets = checks.array("y", y.ravel()).copy()
        self._regression = self._regress(data, targets, weights)
        self.shape = self._regression.shape

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "intercept" and isinstance(value, bool | np.bool_):
            self._change(has_intercept=bool(value))

    def _change(self, **settings: object) -> None:
        if "_regression" in vars(self):  # which copies of this model may share
            self._regression = copy.copy(self._regression)
            vars(self._regression).update(settings)

    def _regress(self, data: DataMatrix, targets: Array, weights: Array) -> Regression:
        """Return the arithmetic of this loss. A classifier's targets are positions in `classes`."""
        raise NotImplementedError

    def evaluation_at(self, x: Array) -> Evaluation:
        return self._regression.evaluation_at(x)

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        return cast(Fit, at).hessian(coordinates, damping, max_products)

    def hessian_diagonal(self, at: Evaluation) -> Array:
        return cast(Fit, at).hessian_diagonal()

    def batch_gradient(self, x: Array, batch: Array) -> Array:
        rows = np.arange(self.n_samples)[batch]  # compiled code does not check its indices
        return self._regression.batch_gradient(self._variable(x), rows, None)

    def subsample(self, factor: int) -> Self | None:
        thin = self._regression.subsample(factor)
        return None if thin is None else with_regression(self, thin)

    def lipschitz_constant(self) -> float:
        return self._regression.lipschitz_constant()

    def _identity(self) -> dict[str, object]:
        rows = self._regression
        return {"X": rows.data.matrix, "y": rows.targets, "weights": rows.weights}

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{self.n_samples} x {self.shape[-1]}>)"

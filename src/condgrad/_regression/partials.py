"""Partial derivatives of a model, each at the cost of one column of the data."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from condgrad._regression.intercepts import Intercept
from condgrad._regression.regression import Regression
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array, SparseMatrix


class ColumnTracker(Resumable):
    """Keeps ``X @ x`` up to date along a run, as `scale` times ``X @ coefficients``.

    A Frank-Wolfe step shrinks x and changes a few entries. The shrinking goes into the scale, so
    only the columns of those entries are read.
    """

    _saved = declare("scale", "coefficients", "predictions")

    def __init__(self, model: Regression) -> None:
        self.model = model
        self.scale, self.coefficients = 1.0, np.zeros(model.shape)
        self.predictions = np.zeros((model.n_samples, *model.shape[:-1]))

    @cached_property
    def columns(self) -> Array | SparseMatrix:
        """The data, stored column by column."""
        matrix = self.model.data.matrix
        if sparse.issparse(matrix):
            return cast(SparseMatrix, matrix).tocsc()
        return np.asfortranarray(matrix)

    def _column(self, feature: int) -> tuple[slice | Array, Array]:
        """Return the rows that a feature touches, and its values there."""
        columns = self.columns
        if isinstance(columns, np.ndarray):
            return slice(None), columns[:, feature]
        span = slice(columns.indptr[feature], columns.indptr[feature + 1])
        return columns.indices[span], columns.data[span]

    def _follow(self, x: Array) -> None:
        held = self.coefficients
        shared = (held != 0) & (x != 0)
        ratios = x[shared] / held[shared]
        if len(ratios):
            self.scale = float(np.partition(ratios, len(ratios) // 2)[len(ratios) // 2])
        if 1e-6 < self.scale < 1e6:
            wanted = x / self.scale
            changed = np.argwhere(np.abs(wanted - held) > 1e-13 * np.abs(held))
            if len(changed) <= 8 + x.size // 16:
                for index in map(tuple, changed):
                    rows, values = self._column(index[-1])
                    self.predictions[rows, *index[:-1]] += (wanted[index] - held[index]) * values
                    held[index] = wanted[index]
                return
        self.scale, self.coefficients, self.predictions = 1.0, x.copy(), self.model.data.dot(x)

    def partial(
        self, x: Array, coordinate: int, intercept: Intercept | None, spacing: float = 0.0
    ) -> float:
        """Return the derivative in one flat coordinate, or a forward difference over `spacing`."""
        self._follow(x)
        *output, feature = np.unravel_index(coordinate, x.shape)
        column: tuple[slice | int, ...] = (slice(None), *map(int, output))
        rows, values = self._column(int(feature))
        targets, shares = self.model.targets[rows], self.model.shares[rows]
        predictions = self.scale * self.predictions[rows] + (0 if intercept is None else intercept)
        losses, slopes = self.model.terms(predictions, targets)
        if not spacing:
            return float((shares * values) @ slopes[column])
        predictions[column] += spacing * values
        return float(shares @ (self.model.terms(predictions, targets)[0] - losses)) / spacing

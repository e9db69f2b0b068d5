"""The losses of a linear model, group by group."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from condgrad._kernels import losses
from condgrad._support import checks
from condgrad._support.types import Array, Matrix, Point
from condgrad.inner._base import Inner, Linearisation


class GroupLosses(Inner):
    """The mean loss of a model in each group of its rows.

    Parameters
    ----------
    model : Objective
        `objectives.Logistic`, `LeastSquares` or a robust regression, with any sample weights. Its
        intercept, if it has one, is shared by the groups and needs the method "auto".
    groups : array_like of shape (n_samples,)
        Any labels.
    overall : bool, default False
        Put the mean over all rows first, as `outer.Fairness` and `outer.ExactPenalty` expect.

    Attributes
    ----------
    groups : ndarray
        The labels, sorted: the order of the entries.
    """

    n_samples: int
    nonnegative = _is_sampled = _has_hessian = True

    def __init__(self, model: Any, groups: ArrayLike, *, overall: bool = False) -> None:
        if not hasattr(model, "_intercept_guess"):
            raise TypeError(f"group losses need a model with one prediction a row, got {model!r}")
        if np.shape(groups) != (model.n_samples,):
            raise ValueError(
                f"X has {model.n_samples} rows, but groups has shape {np.shape(groups)}"
            )
        self.groups, self._codes = checks.labels("groups", groups)
        totals = np.bincount(self._codes, model._shares)
        if not totals.all():
            raise ValueError(f"group {self.groups[totals.argmin()]} has no sample weight")
        self._model, self._shares = model, model._shares / totals[self._codes]
        self._order = np.argsort(self._codes, kind="stable")
        self._counts = np.bincount(self._codes)
        self._starts = np.cumsum(self._counts) - self._counts
        self._totals = totals if overall else None
        self.shape, self.n_samples, self.convex = model.shape, model.n_samples, bool(model.convex)
        self._size, self._has_intercept = len(totals) + overall, model.intercept

    def _with_lead(self, by_group: Array) -> Array:
        if self._totals is None:
            return by_group
        return np.concatenate([[self._totals @ by_group], by_group])

    def value(self, x: Point, *, intercept: float | None = None) -> Array:
        """Return the losses for the coefficients `x` and a result's intercept."""
        return GroupsAt(self, self._model._data.dot(self._model._variable(x)), intercept).values

    def _at(self, x: Point) -> "GroupsAt":
        return GroupsAt(self, self._model._data.dot(x))

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        places = rng.random((len(self._counts), size)) * self._counts[:, None]
        return self._order[self._starts[:, None] + places.astype(int)]

    def _batch_terms(self, x: Point, batch: Array) -> tuple[Array, Array, Array, Array]:
        """Return the predictions, losses, slopes and shares of a batch's rows."""
        model, rows = self._model, batch.reshape(-1)
        predictions = model._data.dot(x, rows)
        shares = (self._shares[batch] * self._counts[:, None] / batch.shape[1]).reshape(-1)
        return predictions, *model._terms(predictions, model._targets[rows]), shares

    def _batch_jacobian(self, mix: Array, batch: Array) -> Matrix:
        pairs = zip(mix.reshape(batch.shape), batch, strict=True)
        return self._with_lead(np.array([self._model._data.combine(*pair) for pair in pairs]))

    def _sample(self, x: Point, batch: Any) -> tuple[Array, Matrix]:
        _, values, slopes, shares = self._batch_terms(x, batch)
        means = (values * shares).reshape(batch.shape).sum(axis=1)
        return self._with_lead(means), self._batch_jacobian(slopes * shares, batch)

    def _jacobian_change(self, x: Point, move: Point, batch: Any) -> Matrix:
        if not self.convex:  # whose compiled curvatures are cut off at zero
            return super()._jacobian_change(x, move, batch)
        model, rows = self._model, batch.reshape(-1)
        predictions, _, slopes, shares = self._batch_terms(x, batch)
        bends = losses.curvatures(
            model._loss, model._width, predictions, model._targets[rows], slopes, 0.0
        )
        return self._batch_jacobian(shares * bends * model._data.dot(move, rows), batch)

    def _identity(self) -> dict[str, object]:
        return {"model": self._model, "codes": self._codes, "size": self._size}


class GroupsAt(Linearisation):
    """The groups at some predictions."""

    def __init__(
        self, inner: GroupLosses, predictions: Array, intercept: float | None = None
    ) -> None:
        self.inner, self.intercept = inner, intercept
        self.predictions = predictions if intercept is None else predictions + intercept
        values, self.slopes = inner._model._terms(self.predictions, inner._model._targets)
        self.values = inner._with_lead(self._sums(values))

    def _sums(self, terms: Array) -> Array:
        # Pairwise within each group, which keeps the rounding of a line search small.
        return np.add.reduceat((terms * self.inner._shares)[self.inner._order], self.inner._starts)

    def intercept_slopes(self) -> Array:
        """Return each entry's derivative in the intercept."""
        return self.inner._with_lead(self._sums(self.slopes))

    def slope_sizes(self) -> Array:
        """Return the size of the terms that sum to each of those."""
        return self.inner._with_lead(self._sums(np.abs(self.slopes)))

    def _row_weights(self, slope: Array) -> Array:
        inner = self.inner
        by_group = slope if inner._totals is None else slope[1:] + slope[0] * inner._totals
        return inner._shares * by_group[inner._codes]

    def pull(self, slope: Array) -> Point:
        return self.inner._model._data.combine(self._row_weights(slope) * self.slopes)

    def jacobian(self) -> Matrix:
        inner, mix = self.inner, self.inner._shares * self.slopes
        members = np.split(inner._order, inner._starts[1:])
        return inner._with_lead(
            np.array([inner._model._data.combine(mix[rows], rows) for rows in members])
        )

    def hessian(
        self, slope: Array, coupling: Callable[[Array], Array], coordinates: Array
    ) -> Array:
        model, block = self.inner._model, self.jacobian()[:, coordinates]
        if model.intercept:
            block = np.column_stack([block, self.intercept_slopes()])
        bends = losses.curvatures(
            model._loss, model._width, self.predictions, model._targets, self.slopes, 0.01
        )
        weights = np.maximum(self._row_weights(slope), 0.0) * bends
        return coupling(block) + model._data.gram(weights, coordinates, with_ones=model.intercept)

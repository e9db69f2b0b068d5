"""The losses of a linear model, group by group."""

import copy
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from condgrad._points import LowRank
from condgrad._regression.intercepts import Intercept
from condgrad._regression.scalar import ScalarRegression
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Matrix, Point
from condgrad.inner._base import Inner, Linearisation, SampledMap


class GroupLosses(Inner):
    """The mean loss of a model in each group of its rows.

    Entry k is the weighted mean of the model's loss over the rows of group k. Use it with
    `outer.Max`, `outer.CVaR` or `outer.Fairness` to fit a model that serves every group.

    Parameters
    ----------
    model : Objective
        `objectives.Logistic`, `LeastSquares` or a robust regression, with any sample weights. Its
        intercept, if it has one, is shared by the groups and needs the method "auto".
    groups : array_like of shape (n_samples,)
        The label of each row's group.
    overall : bool, default False
        Put the mean over all rows first, as `outer.Fairness` and `outer.ExactPenalty` expect.

    Attributes
    ----------
    groups : ndarray
        The labels, sorted: the order of the entries.
    """

    def __init__(self, model: Any, groups: ArrayLike, *, overall: bool = False) -> None:
        regression = getattr(model, "_regression", None)
        if not isinstance(regression, ScalarRegression):
            raise TypeError(f"group losses need a model with one prediction a row, got {model!r}")
        if np.shape(groups) != (regression.n_samples,):
            raise ValueError(
                f"X has {regression.n_samples} rows, but groups has shape {np.shape(groups)}"
            )
        self.groups, codes = checks.labels("groups", groups)
        totals = np.bincount(codes, regression.shares)
        if not totals.all():
            raise ValueError(f"group {self.groups[totals.argmin()]} has no sample weight")
        self._model, self._labels = model, self.groups
        super().__init__(GroupMap(regression, codes, totals, overall))

    def value(self, x: ArrayLike | LowRank, *, intercept: Intercept | None = None) -> Array:
        """Return the losses for the coefficients `x` and a result's intercept."""
        groups = self._current()
        predictions = groups.model.data.dot(cast(Array, self._variable(x)))
        return GroupsAt(groups, predictions, cast("float | None", intercept)).values

    def _current(self) -> "GroupMap":
        if type(self) is GroupLosses and self.groups is not self._labels:
            raise ValueError("GroupLosses reads groups only when it is made; make a new one")
        groups = cast(GroupMap, copy.copy(super()._current()))
        groups.model = self._model._regression  # which is new if its width or intercept is
        groups.has_intercept = groups.model.has_intercept
        return groups

    def _sources(self) -> list[Any]:
        return [self, self._model]

    def _identity(self) -> dict[str, object]:
        groups = cast(GroupMap, self._map)
        return {"model": self._model, "codes": groups.codes, "size": groups.size}


class GroupMap(SampledMap):
    """The groups' mean losses, after that of all rows if `overall`."""

    has_hessian = True

    def __init__(self, model: ScalarRegression, codes: Array, totals: Array, overall: bool) -> None:
        self.model, self.codes, self.shares = model, codes, model.shares / totals[codes]
        self.order, self.counts = np.argsort(codes, kind="stable"), np.bincount(codes)
        self.starts = np.cumsum(self.counts) - self.counts
        self.totals = totals if overall else None
        self.shape, self.n_samples, self.convex = model.shape, model.n_samples, bool(model.convex)
        self.size, self.has_intercept = len(totals) + overall, model.has_intercept
        self.rows_per_sample, self.nonnegative = len(totals), model.is_nonnegative

    def with_lead(self, by_group: Array) -> Array:
        if self.totals is None:
            return by_group
        return np.concatenate([[self.totals @ by_group], by_group])

    def at(self, x: Point) -> "GroupsAt":
        return GroupsAt(self, self.model.data.dot(cast(Array, x)))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        places = rng.random((len(self.counts), size)) * self.counts[:, None]
        return self.order[self.starts[:, None] + places.astype(int)]

    def _batch_terms(self, x: Array, batch: Array) -> tuple[Array, Array, Array, Array]:
        """Return the predictions, losses, slopes and shares of a batch's rows."""
        model, rows = self.model, batch.reshape(-1)
        predictions = model.data.dot(x, rows)
        shares = (self.shares[batch] * self.counts[:, None] / batch.shape[1]).reshape(-1)
        return predictions, *model.terms(predictions, model.targets[rows]), shares

    def _batch_jacobian(self, mix: Array, batch: Array) -> Matrix:
        pairs = zip(mix.reshape(batch.shape), batch, strict=True)
        return self.with_lead(np.array([self.model.data.combine(*pair) for pair in pairs]))

    def sample(self, x: Array, batch: Array) -> tuple[Array, Matrix]:
        _, values, slopes, shares = self._batch_terms(x, batch)
        means = (values * shares).reshape(batch.shape).sum(axis=1)
        return self.with_lead(means), self._batch_jacobian(slopes * shares, batch)

    def jacobian_change(self, x: Array, move: Array, batch: Array) -> Matrix:
        if not self.convex:  # whose curvatures are cut off at zero
            return super().jacobian_change(x, move, batch)
        model, rows = self.model, batch.reshape(-1)
        predictions, _, slopes, shares = self._batch_terms(x, batch)
        bends = model.bends(predictions, model.targets[rows], slopes, 0.0)
        return self._batch_jacobian(shares * bends * model.data.dot(move, rows), batch)


class GroupsAt(Linearisation):
    """The groups at some predictions."""

    def __init__(self, inner: GroupMap, predictions: Array, intercept: float | None = None) -> None:
        self.inner, self.intercept = inner, intercept
        self.predictions = predictions if intercept is None else predictions + intercept
        values, self.slopes = inner.model.terms(self.predictions, inner.model.targets)
        self.values = inner.with_lead(self._sums(values))

    def _sums(self, terms: Array) -> Array:
        # Pairwise within each group, which keeps the rounding of a line search small.
        return np.add.reduceat((terms * self.inner.shares)[self.inner.order], self.inner.starts)

    def intercept_slopes(self) -> Array:
        """Return each entry's derivative in the intercept."""
        return self.inner.with_lead(self._sums(self.slopes))

    def slope_sizes(self) -> Array:
        """Return the size of the terms that sum to each of those."""
        return self.inner.with_lead(self._sums(np.abs(self.slopes)))

    def _row_weights(self, slope: Array) -> Array:
        inner = self.inner
        by_group = slope if inner.totals is None else slope[1:] + slope[0] * inner.totals
        return inner.shares * by_group[inner.codes]

    def vjp(self, slope: Array) -> Point:
        return self.inner.model.data.combine(self._row_weights(slope) * self.slopes)

    def jacobian(self) -> Matrix:
        inner, mix = self.inner, self.inner.shares * self.slopes
        members = np.split(inner.order, inner.starts[1:])
        return inner.with_lead(
            np.array([inner.model.data.combine(mix[rows], rows) for rows in members])
        )

    def hessian(
        self, slope: Array, coupling: Callable[[Array], Array], coordinates: Array
    ) -> Array:
        model, block = self.inner.model, self.jacobian()[:, coordinates]
        if model.has_intercept:
            block = np.column_stack([block, self.intercept_slopes()])
        bends = model.bends(self.predictions, model.targets, self.slopes, 0.01)
        weights = np.maximum(self._row_weights(slope), 0.0) * bends
        return coupling(block) + model.data.gram(
            weights, coordinates, with_ones=model.has_intercept
        )

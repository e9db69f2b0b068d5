"""Sparse fits at rising radii, each solved on a few columns and then checked against all."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._kernels import losses
from condgrad._linalg.columns import ColumnStore
from condgrad._linalg.data import DataMatrix
from condgrad._models.scalar import CompiledRegression, ScalarFit, ScalarRegression
from condgrad._run.solve import solve
from condgrad._support import notices
from condgrad._support.errors import ConvergenceWarning
from condgrad._support.types import Array
from condgrad.methods._corrective.method import Corrective
from condgrad.objectives._base import SharedWork
from condgrad.protocols import BudgetBox, Evaluation, GroupForm, HessianOperator
from condgrad.sets import GroupL1Ball, L1Ball
from condgrad.sets._base import ConvexSet, form_of

# One pass checks up to this many radii, if the last is at most so many times the first.
_MOST_CHECKED, _WIDEST_SPAN = 8, 1.5
# The columns that are kept beyond those in use: at least so many, and this share of those.
_FEWEST_SPARE, _SPARE_SHARE = 150, 0.5
_LARGEST_GRAM = 1500


def nested_balls(sets: Iterable[ConvexSet], size: int) -> tuple[Array, Array] | None:
    """Return the rising radii and the shared groups of some sets, if they are such balls.

    In an l1 ball each entry is a group.
    """
    radii, singles, labels = [-1.0], np.arange(size), None
    for form in (form_of(each, (size,)) for each in sets):
        if isinstance(form, BudgetBox) and not form.spend_all:
            is_ball = min(form.upper.min(), -form.lower.max()) >= form.budget
            form = GroupForm(form.budget, singles) if is_ball else None
        if not isinstance(form, GroupForm) or form.radius <= radii[-1]:
            return None
        if not np.array_equal(labels := form.labels if labels is None else labels, form.labels):
            return None
        radii.append(form.radius)
    return None if labels is None else (np.array(radii[1:]), labels)


class _OnColumns(SharedWork):
    """A model on some columns, which remembers its last evaluation and its last formed Hessian.

    For least squares that Hessian is always right. For other losses it is made again at each
    radius, and after every few steps.
    """

    def __init__(self, whole: ScalarRegression, columns: DataMatrix) -> None:
        self.model, self.order = whole.on_columns(columns), cast("Array | slice", slice(None))
        if columns.is_sparse:
            self.order, rows = columns.by_length()
            self.model = self.model.on_rows(
                rows, whole.targets[self.order], whole.shares[self.order]
            )
        self.shape, self.n_samples, self.convex = self.model.shape, whole.n_samples, whole.convex
        self.is_quadratic = isinstance(whole, CompiledRegression) and whole.loss == losses.SQUARED
        self._regression, self.last = self.model, cast("ScalarFit | None", None)
        self.covered, self.hessian, self.uses_left = np.zeros(0, int), np.zeros((0, 0)), 0

    def evaluation_at(self, x: Array) -> ScalarFit:
        if self.last is None or not np.array_equal(self.last.x, x):
            self.last = self.model.evaluation_at(x)
        return self.last

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        if self.is_quadratic and self.shape[0] <= _LARGEST_GRAM and not self.model.data.is_sparse:
            wanted, max_products, self.uses_left = np.arange(self.shape[0]), np.inf, 1
        else:
            wanted = coordinates
        if self.uses_left == 0 or not np.isin(coordinates, self.covered, kind="table").all():
            hessian = cast(ScalarFit, at).hessian(wanted, damping, max_products)
            if isinstance(hessian, HessianOperator):
                return hessian
            self.covered, self.hessian, self.uses_left = wanted, hessian, 3
        self.uses_left -= 1
        kept = np.searchsorted(self.covered, coordinates)
        kept = np.append(kept, np.arange(len(self.covered), len(self.hessian)))  # the intercept
        return self.hessian.take(kept, 0).take(kept, 1)

    def weighted_slopes(self, at: ScalarFit) -> Array:
        """Return what the rows of the whole data are multiplied by to sum to the gradient."""
        mix = np.empty(self.model.n_samples)
        mix[self.order] = at.slopes * self.model.shares
        return mix

    def _has_a_domain(self) -> None: ...


class ScreenedPath:
    """The fits of a model with one prediction per row, in a ball of groups that grows.

    Each fit starts on the line through the last two. It is made on the groups in use and those
    with the largest gradients. If no other group then has a larger gradient than all of these, the
    LMO gives the same answer on the whole problem, so the fit's certificate holds for that too.
    """

    def __init__(self, model: ScalarRegression, labels: Array, tol: float | None) -> None:
        self.model, self.store, self.tol = model, ColumnStore(model.data), tol
        self.sizes = np.bincount(labels)
        self.has_groups = len(self.sizes) < len(labels)
        self.labels = labels if self.has_groups else np.arange(len(labels))
        self.points = [np.zeros(model.shape)] * 2  # the last two fits, and their radii
        self.radii = [0.0, 0.0]
        self.scores = self._norms(model.evaluation_at(self.points[-1]).gradient)
        self.is_kept = np.zeros(len(self.sizes), bool)

    def _norms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.labels, x * x)) if self.has_groups else np.abs(x)

    def fits(self, radii: Array, solve_whole: Callable[[int, Array], Result]) -> Iterator[Result]:
        """Yield the fit at each radius. `solve_whole` takes a position and a start."""
        at, is_missed = 0, np.zeros(len(self.sizes), bool)
        while at < len(radii):
            columns = self._screen(is_missed)
            block = radii[at : at + _MOST_CHECKED]
            block = block[: max(np.count_nonzero(block <= _WIDEST_SPAN * block[0]), 1)]
            objective = _OnColumns(self.model, self.store.select(columns))
            results, fits = zip(*self._fit_block(objective, columns, block), strict=True)
            gradients = self._gradients(objective, fits)
            for result, fit, gradient in zip(results, fits, gradients, strict=True):
                self.scores = self._norms(gradient)
                is_missed = self.scores > self.scores[self.is_kept].max()
                if is_missed.any() and result.success:
                    break
                if not result.success or fit.minorant():  # whose gradient was not the one checked
                    result = solve_whole(at, cast(Array, result.x))
                self.points = [self.points[-1], cast(Array, result.x)]
                self.radii, at = [self.radii[-1], radii[at]], at + 1
                yield result

    def _screen(self, is_missed: Array) -> Array:
        """Choose the groups to work on, and return their columns."""
        in_use = self._norms(self.points[-1]) > 0
        is_needed = in_use | is_missed | (self.is_kept & is_missed.any())
        fewest = min(_FEWEST_SPARE, len(self.labels) // 20 + 10)
        room = max(fewest, _SPARE_SHARE * self.sizes[in_use].sum())
        if np.count_nonzero(is_missed) > room:  # the best of them will have to do
            is_needed &= ~is_missed
        order = np.flatnonzero(~is_needed)
        if len(order) > (most := int(room) + 1):
            order = order[np.argpartition(-self.scores[order], most)[:most]]
        order = order[np.argsort(-self.scores[order])]
        is_needed[order[: np.searchsorted(np.cumsum(self.sizes[order]), room) + 1]] = True
        self.is_kept = is_needed | (self.sizes[is_needed].sum() > 0.7 * len(self.labels))
        return np.flatnonzero(self.is_kept[self.labels])

    def _fit_block(
        self, objective: _OnColumns, columns: Array, radii: Array
    ) -> Iterator[tuple[Result, ScalarFit]]:
        labels = self.labels[columns]
        (before, last), (earlier, latest) = (x[columns] for x in self.points), self.radii
        for radius in radii:
            ball = GroupL1Ball(radius, labels) if self.has_groups else L1Ball(radius)
            reach = min((radius - latest) / (latest - earlier), 2.0) if latest > earlier else 0.0
            start = last + reach * (last - before)
            start *= np.bincount(labels, start * last)[labels] > 0  # a group that would turn round
            start *= min(radius / (ball.norm(start) or 1.0), 1.1)
            start = start if objective.evaluation_at(start).value < np.inf else last
            objective.uses_left = 0
            with notices.silenced(ConvergenceWarning):  # the whole problem will be tried
                result = solve(
                    Problem(objective, ball), Corrective(), x0=start, tol=self.tol, max_iter=100
                )
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            before, last, earlier, latest = last, cast(Array, result.x), latest, radius
            x = np.zeros(self.model.shape)
            x[columns] = last
            yield dataclasses.replace(result, x=x), objective.evaluation_at(last)

    def _gradients(self, objective: _OnColumns, fits: tuple[ScalarFit, ...]) -> Iterable[Array]:
        """Return the whole gradient of each fit. Dense data is read once for all of them."""
        if self.is_kept.all():
            return (fit.gradient for fit in fits)
        data, mixes = self.model.data, map(objective.weighted_slopes, fits)
        if data.is_sparse or len(fits) < 3:
            return map(data.combine, mixes)
        return data.combine(np.array(list(mixes)).T)

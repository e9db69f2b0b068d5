"""Sparse fits at rising radii, each solved on a few columns and then checked against all."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np

from condgrad._core import Problem, Result, Status
from condgrad._kernels import losses
from condgrad._linalg.columns import ColumnStore
from condgrad._linalg.data import DataMatrix
from condgrad._regression.scalar import CompiledRegression, ScalarFit, ScalarRegression
from condgrad._run.solve import solve
from condgrad._support import notices
from condgrad._support.errors import ConvergenceWarning
from condgrad._support.types import Array
from condgrad.objectives._base import SharedWork
from condgrad.protocols import BudgetBox, Evaluation, GroupForm, HessianOperator
from condgrad.sets import GroupL1Ball, L1Ball
from condgrad.sets._base import ConvexSet, form_of

# The columns that are kept beyond those in use: at least so many, and this share of those.
_FEWEST_SPARE, _SPARE_SHARE = 150, 0.5
# The same columns serve up to so many radii, while at most this share of the spare ones is needed.
_MOST_RADII, _MOST_NEEDED = 6, 0.8
# Groups are ranked by their gradients now, and as extrapolated over this many radii.
_AHEAD = 4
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

    _has_a_domain = True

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
        self.gradients = [model.evaluation_at(self.points[-1]).gradient] * 2
        self.scores = np.zeros(len(self.sizes))
        self.is_kept, self.room = np.zeros(len(self.sizes), bool), 0
        self.drafts: dict[float, Array] = {}  # fits that are unchecked, or lack a few columns

    def _norms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.labels, x * x)) if self.has_groups else np.abs(x)

    def fits(self, radii: Array, solve_whole: Callable[[int, Array], Result]) -> Iterator[Result]:
        """Yield the fit at each radius. `solve_whole` takes a position and a start."""
        at, has_advanced = 0, True
        while at < len(radii):
            columns, began = self._screen(has_advanced), at
            objective = _OnColumns(self.model, self.store.select(columns))
            block = self._fit_block(objective, columns, radii[at : at + _MOST_RADII])
            is_sound, self.scores = True, np.zeros(len(self.sizes))
            for result, fit, gradient in self._with_gradients(objective, block):
                norms, self.gradients = self._norms(gradient), [self.gradients[-1], gradient]
                level = norms[self.is_kept].max()
                is_sound = is_sound and (norms.max() <= level or not result.success)
                if not is_sound:  # but the later drafts show which other groups will be needed
                    self.scores = np.maximum(self.scores, norms / (level or 1.0))
                    if self.model.data.is_sparse:
                        break
                    continue
                if not result.success or fit.minorant():  # whose gradient was not the one checked
                    result = solve_whole(at, cast(Array, result.x))
                self.points = [self.points[-1], cast(Array, result.x)]
                self.radii, at = [self.radii[-1], radii[at]], at + 1
                yield result
            has_advanced = at > began

    def _screen(self, has_advanced: bool) -> Array:
        """Choose the groups to work on, and return their columns."""
        self.drafts = {radius: x for radius, x in self.drafts.items() if radius > self.radii[-1]}
        in_use = sum(map(self._norms, self.drafts.values()), self._norms(self.points[-1])) > 0
        # Until a radius is settled no group is dropped, so that the search ends.
        is_needed = in_use if has_advanced else in_use | self.is_kept
        fewest = min(_FEWEST_SPARE, len(self.labels) // 7 + 10)
        self.room = room = max(fewest, int(_SPARE_SHARE * self.sizes[in_use].sum()))
        before, last = self.gradients
        now, ahead = self._norms(last), self._norms(last + _AHEAD * (last - before))
        level = np.median(now[in_use]) if in_use.any() else now.max()
        self.scores = np.maximum(self.scores, np.maximum(now, ahead) / (level or 1.0))
        order = np.flatnonzero(~is_needed)
        if len(order) > room:
            order = order[np.argpartition(-self.scores[order], room)[:room]]
        order = order[np.argsort(-self.scores[order])]
        is_needed[order[: np.searchsorted(np.cumsum(self.sizes[order]), room) + 1]] = True
        self.is_kept = is_needed | (self.sizes[is_needed].sum() > 0.7 * len(self.labels))
        return np.flatnonzero(self.is_kept[self.labels])

    def _fit_block(
        self, objective: _OnColumns, columns: Array, radii: Array
    ) -> Iterator[tuple[Result, ScalarFit]]:
        """Yield fits on these columns, for as long as they are likely to be enough."""
        labels = np.unique(self.labels[columns], return_inverse=True)[1]
        (before, last), (earlier, latest) = (x[columns] for x in self.points), self.radii
        counts = [np.count_nonzero(last)]
        for radius in radii.tolist():
            ball = GroupL1Ball(radius, labels) if self.has_groups else L1Ball(radius)
            if radius in self.drafts:
                start = self.drafts[radius][columns]
            else:
                reach = (radius - latest) / (latest - earlier) if latest > earlier else 0.0
                start = last + min(reach, 2.0) * (last - before)
                start *= np.bincount(labels, start * last)[labels] > 0  # no group turns round
                start *= min(radius / (ball.norm(start) or 1.0), 1.1)
                start = start if objective.evaluation_at(start).value < np.inf else last
            objective.uses_left = 0
            with notices.silenced(ConvergenceWarning):  # the whole problem will be tried
                result = solve(
                    Problem(objective, ball), "corrective", x0=start, tol=self.tol, max_iter=100
                )
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            before, last, earlier, latest = last, cast(Array, result.x), latest, radius
            self.drafts[radius] = x = np.zeros(self.model.shape)
            x[columns] = last
            yield dataclasses.replace(result, x=x), objective.evaluation_at(last)
            counts.append(np.count_nonzero(last))
            expected = 2 * counts[-1] - counts[-2] - counts[0]
            if expected > _MOST_NEEDED * self.room and not self.is_kept.all():
                return

    def _with_gradients(
        self, objective: _OnColumns, block: Iterator[tuple[Result, ScalarFit]]
    ) -> Iterator[tuple[Result, ScalarFit, Array]]:
        """Add the whole gradient to each fit. Dense data is read once for all of them."""
        data, mix = self.model.data, objective.weighted_slopes
        if self.is_kept.all():
            return ((result, fit, fit.gradient) for result, fit in block)
        if not data.is_sparse and len(fitted := list(block)) > 2:
            gradients = data.combine(np.array([mix(fit) for _, fit in fitted]).T)
            return ((*pair, gradient) for pair, gradient in zip(fitted, gradients, strict=True))
        pairs = block if data.is_sparse else fitted
        return ((result, fit, data.combine(mix(fit))) for result, fit in pairs)

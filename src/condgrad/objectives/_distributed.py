"""Models whose rows stay on the workers of a Dask cluster.

Each run of rows is a shard: an ordinary model whose weights are its share of the whole. Tasks run
the same code as a single process, and only their sums travel. Shards are Dask's to keep, so it
spills them to disk under memory pressure, and rebuilds them if a worker dies.
"""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, Self

import dask
import dask.array
import numpy as np
from scipy import sparse

from condgrad._linalg.data import DataMatrix
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._regression.intercepts import Intercept, best_intercepts, level_minorant
from condgrad._regression.regression import Regression, one_in, with_regression
from condgrad._regression.scalar import ScalarFit
from condgrad._support import checks, clock
from condgrad._support.types import Array, Point
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation

# The most coordinates whose Hessian travels whole, and the results that one task adds up.
_LARGEST_BLOCK, _FAN_IN = 1500, 16
# The most entries of a sample of the rows that is brought to the client.
_MOST_GATHERED = 10**7


class Distributed(SharedWork):
    """`Logistic`, `Multinomial`, `LeastSquares` or `Huber` over Dask arrays."""

    _is_opaque = True  # its fingerprint does not reach the rows
    n_samples: int
    convex = True

    def __init__(
        self,
        kind: Callable[..., Any],
        has_classes: bool,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        intercept: bool = False,
        **loss: Any,
    ) -> None:
        if X.ndim != 2:
            raise ValueError(f"X must have 2 dimension(s), got shape {X.shape}")
        X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
        X = X.compute_chunk_sizes() if np.isnan(X.shape[0]) else X
        columns = _blocks("y", y, X), _blocks("sample_weight", sample_weight, X)
        firsts = np.cumsum(X.chunks[0]) - X.chunks[0]
        parts = zip(X.to_delayed().ravel(), *columns, firsts.tolist(), X.chunks[0], strict=True)
        checked = dask.delayed(_checked)
        self._shards = dask.persist(*(checked(*part[:4], has_classes) for part in parts if part[4]))
        self._firsts = [first for first, count in zip(firsts, X.chunks[0], strict=True) if count]
        summaries = dask.compute(*map(dask.delayed(_summary), self._shards))
        self._total = sum(total for total, _, _ in summaries)
        if not self._total > 0:
            raise ValueError("X has no rows, or sample_weight is all zero")
        # A model on a few empty rows checks the classes, and holds the loss that the shards use.
        labels, weights = np.zeros(1), np.ones(1)
        if has_classes:
            labels, weights = map(np.concatenate, list(zip(*summaries, strict=True))[1:])
        blank = sparse.csr_array((len(labels), X.shape[1]))
        self._template = kind(blank, labels, sample_weight=weights, intercept=intercept, **loss)
        self.shape, self.n_samples = self._template.shape, int(X.shape[0])
        self.intercept, self._loss = bool(intercept), loss
        if has_classes:
            self.classes = self._template.classes

    def _on_each(self, task: Callable[..., tuple[Any, ...]], *columns: Any) -> list[Any]:
        """Return a delayed task for each shard: on its model, and its entry of any `columns`."""
        clock.poll()
        shared = dask.delayed((self._template, self._total, task), traverse=False)
        return list(map(partial(dask.delayed(_on_shard), shared), self._shards, *columns))

    def summed(self, task: Callable[[Any], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Return the sums over the shards of what a task returns, in a fixed order."""
        terms, add = self._on_each(task), dask.delayed(_add)
        while len(terms) > 1:
            terms = [add(*terms[at : at + _FAN_IN]) for at in range(0, len(terms), _FAN_IN)]
        return tuple(terms[0].compute())

    def _joined(self, task: Callable[..., tuple[Any, ...]], *columns: Any) -> list[Any]:
        """Return what a task finds for the rows of each shard, one shard below the other."""
        return list(map(_stacked, zip(*dask.compute(*self._on_each(task, *columns)), strict=True)))

    def evaluation_at(self, x: Array, intercept: Intercept | None = None) -> Evaluation:
        return _DistributedFit(self, x, intercept)

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        point, is_formed = (at.x, at.intercept), len(coordinates) <= _LARGEST_BLOCK
        block = coordinates, damping, np.inf if is_formed else 0  # no work allowed, none formed

        def summed(use: Callable[[Any], Array]) -> Array:
            return self.summed(lambda model: (use(model.evaluation_at(*point).hessian(*block)),))[0]

        if is_formed and self.intercept and len(self.shape) == 1:  # no shard may centre its own
            return ScalarFit.centred(self.summed(partial(_gram, point, coordinates, damping))[0])
        if is_formed:
            return summed(np.asarray)
        diagonal = summed(lambda each: each.diagonal)
        return HessianOperator(diagonal, lambda vector: summed(lambda each: each.product(vector)))

    def hessian_diagonal(self, at: Evaluation) -> Array:
        point = at.x, at.intercept
        return self.summed(lambda model: (model.evaluation_at(*point).hessian_diagonal(),))[0]

    def subsample(self, factor: int) -> Any:
        """Gather a sample of the rows here, unless it would be too large."""
        rows, whole = one_in(factor, self.n_samples), self._template._regression
        if len(rows) * self.shape[-1] > _MOST_GATHERED:
            return None
        parts = np.split(rows, np.searchsorted(rows, self._firsts[1:]))
        X, targets, shares = self._joined(_rows, map(np.subtract, parts, self._firsts))
        if len(np.unique(targets[shares > 0])) < max(whole.n_classes, 1):
            return None
        thin = whole.on_rows(DataMatrix(X), targets, shares / shares.sum())
        return with_regression(self._template, thin)

    @cached_property
    def _remote_rows(self) -> Regression:
        """The loss with its targets and weights here, and features that can only be multiplied."""

        def dot(x: Array, rows: Array | slice = slice(None)) -> Array:
            return self._joined(lambda model: (model.data.dot(x),))[0][rows]

        data = SimpleNamespace(n_rows=self.n_samples, dot=dot)
        targets, shares = self._joined(lambda model: (model.targets, model.shares))
        return self._template._regression.on_rows(data, targets, shares)

    def _without(self, held: Array) -> Self:
        """Return the model with some rows at weight zero, on the same shards."""
        other, is_kept = copy.copy(self), np.ones(self.n_samples, bool)
        is_kept[held] = False
        bits = map(np.packbits, np.split(is_kept, self._firsts[1:]))
        masks = dask.persist(*map(dask.delayed(np.unpackbits), bits))
        other._shards = tuple(map(dask.delayed(_masked), self._shards, masks))
        other._total *= self._remote_rows.shares[is_kept].sum()
        return other

    @property
    def frequencies(self) -> Array:
        return self.summed(lambda model: (model.frequencies,))[0]

    def __repr__(self) -> str:
        return f"{type(self._template).__name__}(<{self.n_samples} x {self.shape[-1]}, on Dask>)"

    def _identity(self) -> dict[str, object]:
        return {
            "loss": type(self._template).__name__,
            "shape": self.shape,
            "n_rows": self.n_samples,
            "intercept": self.intercept,
            "total_weight": self._total,
        } | self._loss


class _DistributedFit(Evaluation):
    objective: Distributed
    x: Array

    def __init__(self, objective: Distributed, x: Array, intercept: Intercept | None) -> None:
        super().__init__(objective, x)
        if objective.intercept and intercept is None:
            mean, square = objective.summed(partial(_moments, x))
            found = best_intercepts(
                lambda factor, each: objective.summed(
                    lambda model: model.intercept_terms(model.data.dot(factor * x) + each)
                ),
                -mean,
                1 + 3 * float(np.sqrt(square)),
            )
            intercept = found if x.ndim == 2 else float(found[0])
        value, self.gradient, *self._slope = objective.summed(partial(_sums, x, intercept))
        self.intercept, self.value, self.tangent_value = intercept, float(value), float(value)

    def intercept_slope(self) -> tuple[Array, float]:
        return self._slope[0], self._slope[1]

    def shifted(self, change: float) -> Evaluation:
        return _DistributedFit(self.objective, self.x, self.intercept + change)

    def minorant(self) -> tuple[float, Point] | None:
        return level_minorant(self) if self.objective.intercept else None


def _blocks(name: str, values: Any, X: Any) -> list[Any]:
    """Return a column that goes with X, cut where X is."""
    if values is None:
        return [None] * X.numblocks[0]
    if not dask.is_dask_collection(values):
        values = np.asarray(checks.unmasked(name, values))
    values = values.to_dask_array(lengths=True) if hasattr(values, "to_dask_array") else values
    values = values.compute_chunk_sizes() if np.isnan(values.shape[0]) else values
    if values.shape != X.shape[:1]:
        raise ValueError(f"X has {X.shape[0]} rows, but {name} has shape {values.shape}")
    if isinstance(values, np.ndarray):
        return np.split(values, np.cumsum(X.chunks[0])[:-1])
    return list(values.rechunk((X.chunks[0],)).to_delayed())


def _checked(X: Any, y: Any, weights: Any, first_row: int, has_classes: bool) -> tuple[Any, ...]:
    """Return a shard as plain arrays, whose size Dask can see. Labels are held once each."""
    try:
        X = checks.matrix("X", X.tocsr() if hasattr(X, "tocsr") else X, keep_float32=True)
        labels, y = checks.labels("y", y) if has_classes else (None, checks.array("y", y))
        weights = np.ones(len(y)) if weights is None else checks.array("sample_weight", weights)
        if weights.min() < 0:
            raise ValueError("sample_weight must not be negative")
    except ValueError as error:
        raise ValueError(f"in the rows from {first_row} on, {error}") from None
    return X, y, weights, labels


def _summary(shard: tuple[Any, ...]) -> tuple[float, Any, Any]:
    _, y, weights, labels = shard
    return weights.sum(), labels, None if labels is None else np.bincount(y, weights)


def _masked(shard: tuple[Any, ...], mask: Array) -> tuple[Any, ...]:
    X, y, weights, labels = shard
    return X, y, weights * mask[: len(y)], labels


def _on_shard(shared: tuple[Any, ...], shard: tuple[Any, ...], *own: Any) -> tuple[Any, ...]:
    (X, y, weights, labels), (template, total, task) = shard, shared
    whole = template._regression
    if labels is not None:  # the template's own rows tell what target each class has
        y = np.unique(whole.targets)[np.searchsorted(template.classes, labels)[y]]
    return tuple(task(whole.on_rows(DataMatrix(X), y, weights / total), *own))


def _add(*terms: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(sum, zip(*terms, strict=True)))


def _stacked(blocks: tuple[Any, ...]) -> Any:
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack(list(map(sparse.csr_array, blocks)), "csr")
    return np.concatenate(blocks)


def _moments(x: Array, model: Regression) -> tuple[Array, float]:
    """Return the mean of what the intercepts must offset, and its mean square."""
    offsets = model.data.dot(x).reshape(model.n_samples, -1)
    offsets -= 0 if model.n_classes else model.targets[:, None]
    return model.shares @ offsets, (model.shares @ offsets**2).max()


def _sums(x: Array, intercept: Intercept | None, model: Regression) -> tuple[Any, ...]:
    fit = model.evaluation_at(x, intercept)
    return fit.value, fit.gradient, *fit.intercept_slope()


def _gram(point: tuple[Any, ...], columns: Array, damping: float, model: Any) -> tuple[Array]:
    fit = model.evaluation_at(*point)
    weights = model.curvatures(fit.predictions, fit.slopes, damping)
    return (model.data.gram(weights, columns, with_ones=True),)


def _rows(model: Regression, rows: Array) -> tuple[Any, ...]:
    return model.data.matrix[rows], model.targets[rows], model.shares[rows]

"""Models whose rows stay on the workers of a Dask cluster.

Each run of rows is a shard: an ordinary model whose weights are its share of the whole. Tasks run
the same code as a single process, and only their sums travel. Shards are Dask's to keep, so it
spills them to disk under memory pressure, and rebuilds them if a worker dies.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dask
import dask.array
import numpy as np

from condgrad._linalg.data import DataMatrix
from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._support import checks, clock
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Evaluation, SharedWork
from condgrad.objectives._intercepts import best_intercepts, level_minorant

# The most coordinates whose Hessian travels whole, and the results that one task adds up.
_LARGEST_BLOCK, _FAN_IN = 1500, 16


class Distributed(SharedWork):
    """`Logistic`, `LeastSquares` or `Multinomial` over Dask arrays."""

    n_samples: int
    convex = _has_hessian = True

    def __init__(
        self, kind: Any, X: Any, y: Any, sample_weight: Any = None, intercept: bool = False
    ) -> None:
        if not kind._is_distributable:
            raise TypeError(
                f"{kind.__name__} takes no Dask arrays; Logistic, LeastSquares, Multinomial do"
            )
        if X.ndim != 2:
            raise ValueError(f"X must have 2 dimension(s), got shape {X.shape}")
        X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
        X = X.compute_chunk_sizes() if np.isnan(X.shape[0]) else X
        columns = _blocks("y", y, X), _blocks("sample_weight", sample_weight, X)
        firsts = np.cumsum(X.chunks[0]) - X.chunks[0]
        parts = zip(X.to_delayed().ravel(), *columns, firsts.tolist(), X.chunks[0], strict=True)
        has_classes = hasattr(kind, "_from_codes")
        self._shards = dask.persist(
            *(dask.delayed(_checked)(*part[:4], has_classes) for part in parts if part[4])
        )
        surveys = dask.compute(
            *(dask.delayed(_survey)(shard, has_classes) for shard in self._shards)
        )
        self._total = sum(total for total, _, _ in surveys)
        if not self._total > 0:
            raise ValueError("X has no rows, or sample_weight is all zero")
        self._template = template = object.__new__(kind)
        template.shape, template.intercept = (X.shape[1],), bool(intercept)
        if has_classes:
            labels, weights = (
                np.concatenate(each) for each in list(zip(*surveys, strict=True))[1:]
            )
            template._weights, template.n_samples = weights, len(labels)
            template._from_codes(*template._encode(labels), X.shape[1])
            self.classes = template.classes
            del template._weights
        self.shape, self.n_samples, self.intercept = (
            template.shape,
            int(X.shape[0]),
            bool(intercept),
        )

    def _summed(self, task: Callable[..., tuple[Any, ...]], *arguments: Any) -> tuple[Any, ...]:
        """Return the sums over the shards of what a task returns, in a fixed order."""
        clock.poll()
        shared = dask.delayed((self._template, self._total, task, arguments), traverse=False)
        terms = [dask.delayed(_on_shard)(shard, shared) for shard in self._shards]
        while len(terms) > 1:
            terms = [
                dask.delayed(_add)(*terms[at : at + _FAN_IN])
                for at in range(0, len(terms), _FAN_IN)
            ]
        return tuple(terms[0].compute())

    def _at(self, x: Point, intercept: Any = None) -> Evaluation:
        return _DistributedFit(self, x, intercept)

    @cached_property
    def _frequencies(self) -> Array:
        return self._summed(_class_shares)[0]

    def __repr__(self) -> str:
        return f"{type(self._template).__name__}(<{self.n_samples} x {self.shape[-1]}, on Dask>)"

    def _identity(self) -> dict[str, object]:
        return {"loss": type(self._template).__name__, "total_weight": self._total}


class _DistributedFit(Evaluation):
    def __init__(self, objective: Distributed, x: Point, intercept: Any) -> None:
        super().__init__(objective, x)
        self.intercept = intercept
        if objective.intercept and intercept is None:
            mean, square = objective._summed(_moments, x)
            found = best_intercepts(
                lambda factor, each: objective._summed(_intercept_terms, factor * x, each),
                -mean,
                1 + 3 * float(np.sqrt(square)),
            )
            self.intercept = found if x.ndim == 2 else float(found[0])
        self.sums = objective._summed(_value_and_gradient, x, self.intercept)

    @cached_property
    def value(self) -> float:
        return float(self.sums[0])

    @cached_property
    def gradient(self) -> Point:
        return self.sums[1]

    @property
    def tangent_value(self) -> float:
        return self.value

    def intercept_slope(self) -> tuple[Array, float]:
        return self.sums[2:] or self.objective._at(self.x, self.intercept).sums[2:]

    def shifted(self, change: float) -> Evaluation:
        return _DistributedFit(self.objective, self.x, self.intercept + change)

    def minorant(self) -> tuple[float, Point] | None:
        return level_minorant(self) if self.objective.intercept else None

    def _summed(self, task: Callable[..., Any], *arguments: Any) -> Array:
        return self.objective._summed(task, self.x, self.intercept, *arguments)[0]

    def hessian(self, coordinates: Array, damping: float, patience: int) -> Array | HessianOperator:
        if len(coordinates) <= _LARGEST_BLOCK:
            return self._summed(_hessian, coordinates, damping)
        return HessianOperator(
            self._summed(_hessian_product, coordinates, damping, None),
            lambda vector: self._summed(_hessian_product, coordinates, damping, vector),
        )

    def hessian_diagonal(self) -> Array:
        return self._summed(_diagonal)


def _blocks(name: str, values: Any, X: Any) -> list[Any]:
    """Return a column that goes with X, cut where X is."""
    if values is None:
        return [None] * X.numblocks[0]
    values = values if dask.is_dask_collection(values) else np.asarray(values)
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


def _survey(shard: tuple[Any, ...], has_classes: bool) -> tuple[float, Any, Any]:
    _, y, weights, labels = shard
    return weights.sum(), labels, np.bincount(y, weights) if has_classes else None


def _on_shard(shard: tuple[Any, ...], shared: tuple[Any, ...]) -> tuple[Any, ...]:
    (X, y, weights, labels), (template, total, task, arguments) = shard, shared
    model = object.__new__(type(template))
    vars(model).update(
        vars(template), _data=DataMatrix(X), _shares=weights / total, n_samples=len(y)
    )
    if labels is not None:
        y = model._from_codes(model.classes, np.searchsorted(model.classes, labels)[y], X.shape[1])
    model._targets = y
    return tuple(task(model, *arguments))


def _add(*terms: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(sum, zip(*terms, strict=True)))


def _moments(model: Any, x: Array) -> tuple[Array, float]:
    """Return the mean of what the intercepts must offset, and its mean square."""
    offsets = model._data.dot(x).reshape(model.n_samples, -1)
    offsets -= 0 if hasattr(model, "classes") else model._targets[:, None]
    return model._shares @ offsets, (model._shares @ offsets**2).max()


def _intercept_terms(model: Any, x: Array, intercepts: Array) -> Any:
    return model._intercept_terms(model._data.dot(x) + intercepts)


def _value_and_gradient(model: Any, x: Array, intercept: Any) -> tuple[Any, ...]:
    fit = model._at(x, intercept)
    return fit.value, fit.gradient, *fit.intercept_slope()


def _class_shares(model: Any) -> tuple[Array]:
    return (model._frequencies,)


def _hessian(
    model: Any, x: Array, intercept: Any, coordinates: Array, damping: float
) -> tuple[Array]:
    return (model._at(x, intercept).hessian(coordinates, damping, np.inf),)


def _hessian_product(
    model: Any, x: Array, intercept: Any, coordinates: Array, damping: float, vector: Array | None
) -> tuple[Array]:
    operator = model._at(x, intercept).hessian(coordinates, damping, 0)
    return (operator.diagonal if vector is None else operator.product(vector),)


def _diagonal(model: Any, x: Array, intercept: Any) -> tuple[Array]:
    return (model._at(x, intercept).hessian_diagonal(),)

"""Matroid polytopes: the convex hulls of the indicator vectors of independent sets."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from condgrad._points import SparseVertex
from condgrad._support import checks, clock
from condgrad._support.types import Array, ArrayLike, Shape
from condgrad.sets._base import ConvexSet, as_array


class Matroid(ConvexSet):
    """The convex hull of the 0/1 vectors of a matroid's independent sets.

    Use it to say which sets of items a submodular maximisation may choose. The LMO is the greedy
    algorithm: it goes through the items with ``g <= 0`` from the cheapest up, and takes each one
    that keeps the set independent.

    Parameters
    ----------
    is_independent : callable
        Takes an array of distinct items, and tells whether they may be chosen together.

    References
    ----------
    Edmonds (1971), "Matroids and the Greedy Algorithm".
    """

    _takes_complex = False

    def __init__(self, is_independent: Callable[[Array], bool]) -> None:
        self._is_independent = is_independent

    def check_shape(self, shape: Shape) -> None:
        if len(shape) != 1:
            raise ValueError(f"{self} holds vectors, but the variable has shape {shape}")

    def start(self, shape: Shape) -> Array:
        return np.zeros(shape)

    def violation(self, x: Array) -> float:
        """Test the bounds and, for a 0/1 vector, its independence; other points are not decided."""
        is_dependent = np.isin(x, (0, 1)).all() and not self._is_independent(np.flatnonzero(x))
        return float(max(-x.min(), x.max() - 1, is_dependent, 0.0))

    def lmo(self, g: ArrayLike) -> SparseVertex:
        g = as_array(g)
        self.check_shape(g.shape)
        chosen = self.cheapest_base(g)
        return SparseVertex(g.shape, chosen[g[chosen] <= 0], 1.0)

    def cheapest_base(self, costs: Array) -> Array:
        """Return a base, that is a largest independent set, of least cost."""
        chosen: list[int] = []
        for item in np.argsort(costs, kind="stable").tolist():
            if self.admits(chosen, item):
                chosen.append(item)
        return np.array(chosen, int)

    def admits(self, chosen: list[int], item: int) -> bool:
        """Tell whether an independent set stays so with one more item."""
        clock.poll()
        return bool(self._is_independent(np.array([*chosen, item])))

    def is_full(self, chosen: list[int]) -> bool:
        """Tell, if that is quick to see, that no item can join."""
        return False

    def merge_bases(self, first: Array, second: Array, keeps_first: Array) -> Array:
        """Merge two bases, given as masks, by symmetric exchanges that `keeps_first` decides."""
        first, second = first.copy(), second.copy()
        for item, keeps in zip(np.flatnonzero(first & ~second).tolist(), keeps_first, strict=False):
            rest = [each for each in np.flatnonzero(first).tolist() if each != item]
            for partner in np.flatnonzero(second & ~first).tolist():
                others = [each for each in np.flatnonzero(second).tolist() if each != partner]
                if self.admits(rest, partner) and self.admits(others, item):
                    first[item] = second[item] = keeps
                    first[partner] = second[partner] = not keeps
                    break
            else:
                raise ValueError(
                    "is_independent does not describe a matroid: two bases allow no exchange"
                )
        return first


class PartitionMatroid(Matroid):
    """The matroid that allows a quota of items from each category, and at most k in all.

    Its polytope is ``0 <= x <= 1`` with ``sum(x[category]) <= quota`` for every category and
    ``sum(x) <= k``. Use it to spread a selection over the categories.

    Parameters
    ----------
    categories : array_like
        A label for each item.
    quota : int or mapping
        One for all categories, or one for each label. A label that a mapping lacks has no limit.
    k : int, optional
        The most items in all. By default only the quotas limit them.
    """

    def __init__(
        self, categories: ArrayLike, quota: int | Mapping[Any, int], *, k: int | None = None
    ) -> None:
        if np.ndim(categories) != 1:
            raise ValueError("categories must give one label for each item")
        labels, self._codes = checks.labels("categories", categories)
        if isinstance(quota, Mapping) and (unknown := quota.keys() - set(labels.tolist())):
            raise ValueError(f"quota names the category {unknown.pop()!r}, which no item has")
        given = [
            quota.get(each, len(self._codes)) if isinstance(quota, Mapping) else quota
            for each in labels.tolist()
        ]
        self._quotas = np.array([checks.count("quota", each, 0) for each in given])
        self.k = int(np.minimum(self._quotas, np.bincount(self._codes)).sum())
        self.k = self.k if k is None else min(self.k, checks.count("k", k, 0))

    def check_shape(self, shape: Shape) -> None:
        if shape != self._codes.shape:
            raise ValueError(
                f"there are {len(self._codes)} categories given, but the variable has shape {shape}"
            )

    def violation(self, x: Array) -> float:
        beyond = (np.bincount(self._codes, x) - self._quotas).max()
        return float(max(-x.min(), x.max() - 1, beyond, x.sum() - self.k, 0.0))

    def _within(self, items: Array, quotas: Array) -> Array:
        """Tell which of these items, taken in order, are within their category's quota."""
        codes = self._codes[items]
        grouped = np.argsort(codes, kind="stable")
        places = np.empty(len(items), int)
        places[grouped] = np.arange(len(items)) - np.searchsorted(codes[grouped], codes[grouped])
        return places < quotas[codes]

    def cheapest_base(self, costs: Array) -> Array:
        for count in (16 * self.k + 16, len(costs)):  # the cheapest few are usually enough
            order = cheapest(costs, count)
            if len(chosen := order[self._within(order, self._quotas)]) >= self.k:
                break
        return chosen[: self.k]

    def admits(self, chosen: list[int], item: int) -> bool:
        code = self._codes[item]
        return (
            len(chosen) < self.k
            and np.count_nonzero(self._codes[chosen] == code) < self._quotas[code]
        )

    def is_full(self, chosen: list[int]) -> bool:
        return len(chosen) >= self.k

    def merge_bases(self, first: Array, second: Array, keeps_first: Array) -> Array:
        # Pair within categories. What is left over has room on both sides, so pairs freely.
        sides = [np.flatnonzero(a & ~b) for a, b in ((first, second), (second, first))]
        shared = np.minimum(
            *(np.bincount(self._codes[s], minlength=len(self._quotas)) for s in sides)
        )
        ours, theirs = (s[np.lexsort((self._codes[s], ~self._within(s, shared)))] for s in sides)
        return _swapped(first, ours, theirs, keeps_first)

    def _identity(self) -> dict[str, object]:
        return {"codes": self._codes, "quotas": self._quotas}


class UniformMatroid(Matroid):
    """The matroid that allows any k items, which is a cardinality constraint.

    Its polytope is ``0 <= x <= 1, sum(x) <= k``. The LMO takes the k items where g is least,
    leaving out those where it is positive.

    Parameters
    ----------
    k : int
        The most items that may be chosen.
    """

    def __init__(self, k: int) -> None:
        self.k = checks.count("k", k, 0)

    def check_shape(self, shape: Shape) -> None:
        super().check_shape(shape)
        if self.k > shape[0]:
            raise ValueError(f"k = {self.k} is above the number of items, {shape[0]}")

    def violation(self, x: Array) -> float:
        return float(max(-x.min(), x.max() - 1, x.sum() - self.k, 0.0))

    def cheapest_base(self, costs: Array) -> Array:
        return cheapest(costs, self.k)

    def admits(self, chosen: list[int], item: int) -> bool:
        return len(chosen) < self.k

    def is_full(self, chosen: list[int]) -> bool:
        return len(chosen) >= self.k

    def merge_bases(self, first: Array, second: Array, keeps_first: Array) -> Array:
        return _swapped(
            first, np.flatnonzero(first & ~second), np.flatnonzero(second & ~first), keeps_first
        )


def cheapest(costs: Array, count: int) -> Array:
    """Return the first `count` items of a stable sort, without sorting the rest."""
    items = np.arange(len(costs))
    if 0 < count < len(costs):
        items = np.flatnonzero(costs <= np.partition(costs, count - 1)[count - 1])
    return items[np.argsort(costs[items], kind="stable")[:count]]


def _swapped(first: Array, ours: Array, theirs: Array, keeps_first: Array) -> Array:
    merged, yields = first.copy(), ~keeps_first[: len(ours)]
    merged[ours[yields]], merged[theirs[yields]] = False, True
    return merged

"""A set as the solvers see it, if a user wrote any of it."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from condgrad._points.vertices import LmoAnswer, cost_of, dense
from condgrad._support import checks
from condgrad._support.own import (
    Shield,
    check_settings,
    inherited,
    is_stale,
    overrides,
    safely,
    unwrapped,
)
from condgrad._support.types import Array, Shape
from condgrad.sets._base import ConvexSet, as_set, extent, quick_violation, takes_complex
from condgrad.sets._matroids import Matroid
from condgrad.sets._product import Product

# What may stand in for `lmo`. The last two return objects that are a user's own in their turn.
_SHORTCUTS = (
    *("standard_form", "project", "lmo_with_l1", "lmo_in_face", "longest_step", "vertex_table"),
    *("warm_lmo", "parametrise"),
)
_TESTS = "violation", "norm", "contains"
# The random costs on which an overriding LMO must agree with the inherited one.
_N_TRIALS = 6


def seen_set(domain: ConvexSet, shape: Shape, is_trusted: bool) -> ConvexSet:
    """Return a set itself if all of it is ours, and else the view of it."""
    if isinstance(domain, OwnSet):
        return domain
    check_settings(domain)
    if overrides(domain, "lmo", "start", *_TESTS, *_SHORTCUTS):
        return OwnSet(domain, shape, is_trusted)
    return _seen_blocks(domain, is_trusted) if isinstance(domain, Product) else domain


def _seen_blocks(domain: Product, is_trusted: bool) -> Product:
    product = copy.copy(domain)
    blocks = zip(map(as_set, domain.sets), map(checks.shape, domain.shapes), strict=True)
    Product.__init__(product, [seen_set(*block, is_trusted) for block in blocks], domain.shapes)
    return product


def blocks_of(domain: ConvexSet) -> ConvexSet:
    """Return the product behind a view, if its blocks' LMOs may stand in for the whole one."""
    given = unwrapped(domain)
    if not (isinstance(domain, OwnSet) and isinstance(given, Product)):
        return domain
    is_whole = domain.is_trusted or not overrides(given, "lmo")
    return _seen_blocks(given, domain.is_trusted) if is_whole else domain


def own_sets(domain: ConvexSet) -> list["OwnSet"]:
    """Return the views among a set that was `seen`, and its blocks."""
    if isinstance(domain, Product):
        return [each for factor in domain.sets for each in own_sets(factor)]
    return [domain] if isinstance(domain, OwnSet) else []


class OwnSet(ConvexSet):
    """A user's set, whose code works on copies, without the shortcuts that its `lmo` has outdated.

    If it `is_trusted`, it keeps those. That is for when nothing could run without them.
    """

    def __init__(self, given: ConvexSet, shape: Shape, is_trusted: bool) -> None:
        self.__wrapped__, self.shape, self.is_trusted = given, shape, is_trusted
        self.lmo = partial(safely, unwrapped(given).lmo)  # type: ignore[method-assign]
        self._takes_complex = takes_complex(given)  # type: ignore[misc]

    def __getattr__(self, name: str) -> Any:
        given = vars(self).get("__wrapped__")
        if name not in _SHORTCUTS or (member := getattr(given, name, None)) is None:
            raise AttributeError(name)
        if is_stale(given, name, ["lmo"]) and not self.is_trusted:
            raise AttributeError(name)
        if name in _SHORTCUTS[-2:] and overrides(given, name):
            return lambda *arguments: Shield(safely(member, *arguments))
        return Shield(member)

    def lmo(self, g: Array) -> LmoAnswer:
        return safely(self.__wrapped__.lmo, g)

    def start(self, shape: Shape) -> LmoAnswer:
        if self.start_calls < 2:
            return safely(self.__wrapped__.start, shape)
        # The inherited start may lie outside. This one cannot, and is the same for any ball.
        return (dense(self.lmo(np.ones(shape))) + dense(self.lmo(-np.ones(shape)))) / 2

    @property
    def start_calls(self) -> int:
        """The calls of the LMO that the start takes."""
        given = self.__wrapped__
        if getattr(given.start, "__func__", None) is ConvexSet.start:
            return 1
        return 2 if is_stale(given, "start", ["lmo"]) and not self.is_trusted else 0

    def violation(self, x: Array) -> float:
        given = self.__wrapped__
        if is_stale(given, "violation", ["contains"]):
            return float(not safely(given.contains, x))
        return safely(given.violation, x)

    def check_shape(self, shape: Shape) -> None:
        self.__wrapped__.check_shape(shape)

    def _quick_violation(self, x: Array) -> float:
        given = self.__wrapped__
        return self.violation(x) if overrides(given, *_TESTS) else quick_violation(given, x)

    def _extent(self, shape: Shape) -> Array | float:
        given = self.__wrapped__
        return super()._extent(shape) if overrides(given, "lmo") else extent(given, shape)

    def agrees(self, cost: Callable[[Shape], Array]) -> bool:
        """Tell whether the LMO does as the inherited one on some random costs."""
        given = unwrapped(self)
        if not overrides(given, "lmo"):
            return True
        owners = (getattr(getattr(given, name, None), "__self__", given) for name in _SHORTCUTS)
        delegate = next((owner.lmo for owner in owners if owner is not given), None)
        if (plain := inherited(given, "lmo") or delegate) is None:
            return not any(
                hasattr(given, name) and is_stale(given, name, ["lmo"]) for name in _SHORTCUTS
            )
        trials = [cost(self.shape) for _ in range(_N_TRIALS)]
        own, usual = ([cost_of(safely(lmo, g), g) for g in trials] for lmo in (given.lmo, plain))
        return bool(np.allclose(own, usual, rtol=0, atol=1e-6 * np.abs(usual).max()))

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def seen_matroid(matroid: Matroid, n_items: int) -> Matroid:
    """Return a matroid all of whose methods follow from those that a user has overridden."""
    if is_stale(matroid, "admits", ["lmo", "cheapest_base"]):
        return _ByLmo(matroid, n_items)
    if not is_stale(matroid, "cheapest_base", ["admits"]):
        return matroid
    return Matroid(
        lambda items: all(matroid.admits(items[:at].tolist(), j) for at, j in enumerate(items))
    )


class _ByLmo(Matroid):
    def __init__(self, given: Matroid, n_items: int) -> None:
        self.given, self.n_items = given, n_items

    def _is_independent(self, items: Array) -> bool:
        costs = np.ones(self.n_items)
        costs[items] = -1.0
        return bool(dense(self.given.lmo(costs))[items].all())

    def cheapest_base(self, costs: Array) -> Array:
        ranks = np.argsort(np.argsort(costs, kind="stable")) - float(len(costs))
        return np.flatnonzero(dense(self.given.lmo(ranks)))

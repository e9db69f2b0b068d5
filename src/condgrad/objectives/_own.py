"""An objective as the solvers see it, if a user wrote any of it or it is maximised."""

import copy
from functools import cached_property
from typing import Any, cast

import numpy as np

from condgrad._regression.regression import DEFINING
from condgrad._support.own import Shield, check_settings, copied, is_stale, overrides, safely
from condgrad._support.types import Array, Point
from condgrad.objectives._base import Objective, for_run
from condgrad.protocols import Evaluation, HessianOperator

# What may stand in for `value` and `gradient`: the methods that take an evaluation, and the rest.
_HESSIANS = "hessian_block", "hessian_product", "hessian_diagonal"
_OTHERS = "batch_gradient", "subsample", "lipschitz_constant", "linear_coefficients"
_SHORTCUTS = *_HESSIANS, *_OTHERS
# What holds whatever the function is.
_OF_A_RUN = "draw_samples", "check_size", "drawn", "load_drawn"
_NEUTRAL = (*_OF_A_RUN, "intercept", "_epsilon")
_FACTS = "shape", "dtype", "convex", "maximised", "n_samples", "has_gradient"


def seen_objective(objective: Objective, is_trusted: bool) -> Objective:
    """Return an objective itself if all of it is ours, and else the view of it."""
    check_settings(objective)
    is_own = overrides(objective, *DEFINING, *_HESSIANS, "batch_gradient", "draw_samples")
    if isinstance(objective, OwnObjective) or not is_own:
        return objective
    return OwnObjective(objective, is_trusted)


class OwnObjective(Objective):
    """A user's objective, whose code works on copies, without the shortcuts that it has outdated.

    If it `is_trusted`, it keeps those. That is for when nothing could run without them.
    """

    def __init__(self, given: Objective, is_trusted: bool) -> None:
        self.__wrapped__, self.is_trusted = given, is_trusted
        vars(self).update({name: getattr(given, name) for name in _FACTS})
        is_written = getattr(given.evaluation_at, "__func__", None) is not Objective.evaluation_at
        self.shares_work = is_written and not is_stale(given, "evaluation_at", DEFINING[:2])
        # A stream is read once a run, by the object that our own class makes for it.
        self.for_run: Any = None

    def _keeps(self, name: str) -> bool:
        return self.is_trusted or not is_stale(self.__wrapped__, name, DEFINING)

    def __getattr__(self, name: str) -> Any:
        given = vars(self).get("__wrapped__")
        if name == "_regression" and self._keeps("batch_gradient"):
            return None if overrides(given, "batch_gradient") else getattr(given, name)
        if name in (*_OF_A_RUN, "batch_hessian_product") and self.for_run:
            return self._source(name)
        if not (name in _NEUTRAL or (name in _SHORTCUTS and self._keeps(name))):
            raise AttributeError(name)
        if not callable(member := getattr(given, name)):
            return member
        if name in _HESSIANS:
            return lambda at, *rest: _shielded(safely(member, at.given, *rest))
        if name == "subsample":
            return lambda factor: (thin := member(factor)) and seen_objective(thin, self.is_trusted)
        return Shield(member)

    def _source(self, name: str) -> Any:
        if self.for_run is None or overrides(self, name):
            return Shield(getattr(self.__wrapped__, name))
        return getattr(self.for_run, name)

    def value(self, x: Array) -> float:
        return self._source("value")(x)

    def gradient(self, x: Array) -> Array:
        return self._source("gradient")(x)

    def evaluation_at(self, x: Array) -> Evaluation:
        return _OwnAt(self, x)

    def _for_run(self, rng: np.random.Generator) -> Objective:
        given = self.__wrapped__
        if self.n_samples is not None or (run := for_run(given, rng)) is given:
            return self
        view = copy.copy(self)
        view.for_run = run
        return view


class _OwnAt(Evaluation):
    objective: OwnObjective

    @cached_property
    def _given(self) -> Evaluation:
        return safely(self.objective.__wrapped__.evaluation_at, self.x)

    @property
    def given(self) -> Evaluation:
        """The user's own evaluation, with a point that earlier calls have not written to."""
        at = self._given
        if isinstance(getattr(at, "x", None), np.ndarray) and at.x.shape == self.x.shape:
            at.x = copied(self.x)
        return at

    @cached_property
    def value(self) -> float:
        if self.objective.shares_work:
            return safely(getattr, self.given, "value")
        return self.objective.value(cast(Array, self.x))

    @cached_property
    def gradient(self) -> Point:
        if self.objective.shares_work:
            return safely(getattr, self.given, "gradient")
        return self.objective.gradient(cast(Array, self.x))

    @property
    def intercept(self) -> Any:
        has_one = self.objective.shares_work or getattr(self.objective, "intercept", False)
        return copied(self._given.intercept) if has_one else None


def _shielded(hessian: Any) -> Any:
    if not isinstance(hessian, HessianOperator):
        return hessian
    return HessianOperator(np.array(hessian.diagonal), Shield(hessian.product))


class Negated(Objective):
    """The function that a run minimises in place of one that is maximised."""

    def __init__(self, original: Any) -> None:
        self.original = original
        vars(self).update({name: getattr(original, name) for name in _FACTS}, maximised=False)

    def __getattr__(self, name: str) -> Any:
        if name not in (*_NEUTRAL, "lipschitz_constant", "batch_gradient", "hessian_product"):
            raise AttributeError(name)
        member = getattr(vars(self).get("original"), name)
        if member is None or name not in ("batch_gradient", "hessian_product"):
            return member
        if name == "batch_gradient":
            return lambda x, batch: -member(x, batch)
        return lambda at, direction: -member(at.plain, direction)

    def value(self, x: Array) -> float:
        return -self.original.value(x)

    def gradient(self, x: Array) -> Array:
        return -self.original.gradient(x)

    def evaluation_at(self, x: Array) -> Evaluation:
        return _NegatedAt(self, x)

    def _for_run(self, rng: np.random.Generator) -> Objective:
        return Negated(for_run(self.original, rng))


class _NegatedAt(Evaluation):
    def __init__(self, objective: Negated, x: Array) -> None:
        super().__init__(objective, x)
        self.plain = objective.original.evaluation_at(x)

    @cached_property
    def value(self) -> float:
        return -self.plain.value

    @cached_property
    def gradient(self) -> Point:
        return -np.asanyarray(self.plain.gradient)

"""A family of engines as a `Method`, which is how the driver runs any of them."""

import math
from typing import cast

from condgrad import _plan
from condgrad._core import Certificate, Method, Oracle, Problem, State, certify
from condgrad._engines.base import Engine
from condgrad._engines.composite.saddle import certify_by_one_minorant
from condgrad._engines.composite.smoothing import Smoothing
from condgrad._engines.greedy.continuous import certify_subset
from condgrad._engines.sdp.engine import Semidefinite, certify_without_bound
from condgrad._support.types import Point

_SEMIDEFINITE = "semidefinite", "factored-newton", "interior-point"
# For each name: the kind of problem that it takes beyond smooth ones, its default number of steps,
# and the checks in a row without progress after which it has stalled. The last two grow with the
# number of steps that one round of its engines can take. Some engines detect a stall themselves.
_FAMILIES = {
    "corrective": ("", 10_000, 50),
    "refined": ("", 10_000, 150),
    "multilevel": ("", 10_000, 300),
    "multipliers": ("constraints", 100_000, 60),
    "composite-corrective": ("composite", 50_000, 300),
    "greedy-polished": ("submodular", 10_000, math.inf),
    **dict.fromkeys(_SEMIDEFINITE, ("constraints", 10_000, math.inf)),
}


class Family(Method):
    """Runs whichever engine of a family the plan chooses."""

    def __init__(self, name: str) -> None:
        self.name = self._family = name  # a user may relabel the first
        kind, self._max_iter, self._patience = _FAMILIES[name]
        self._kinds = frozenset({kind})

    @property
    def max_idle_checks(self) -> float:  # type: ignore[override]
        return self._patience

    @property
    def is_accurate(self) -> bool:  # type: ignore[override]
        return "submodular" not in self._kinds

    @property
    def is_semidefinite(self) -> bool:
        """Whether it is for semidefinite programs, and so needs no bound on their trace."""
        return self._family in _SEMIDEFINITE

    def missing(self, problem: Problem) -> str | None:
        return _plan.lack(self._family, problem.structure)

    def init(self, oracle: Oracle, x: Point) -> State:
        engine = _plan.start(self._family, oracle, x)
        if isinstance(engine, Semidefinite) and self._family != "semidefinite":
            engine.keep_to_route()
        return engine

    def next_check(self, state: State) -> tuple[float, float]:
        return cast(Engine, state).next_check()

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return self._max_iter, None

    def returns_best(self, problem: Problem) -> bool:
        return self.is_semidefinite

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        if "composite" in self._kinds:
            return certify_composite(checker, x)
        if "submodular" in self._kinds:
            return certify_subset(checker, x)
        return (certify_without_bound if self.is_semidefinite else certify)(checker, x)


def certify_composite(checker: Oracle, x: Point) -> Certificate:
    """Check a point of a composite problem by one minorant, whose gap is valid but loose."""
    return certify_by_one_minorant(Smoothing(checker, _plan.start_smooth), x)


def names_of(method: Method, state: State | None) -> tuple[str, str]:
    """Return what a result calls the method and the engine that ran."""
    if not isinstance(state, Engine):
        return getattr(state, "method_name", method.name), method.name
    return state.title if isinstance(state, Semidefinite) else method.name, state.title

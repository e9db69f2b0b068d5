"""What gradient estimators, directions and step rules have in common."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.resumable import Resumable
from condgrad._support.types import Array, Point


class Part(Resumable):
    """A piece of a method. Each run works on its own deep copy, so a part may keep state."""

    def missing(self, problem: Problem) -> str | None:
        """Name what this part needs and `problem` lacks, if anything."""
        return None

    def start(self, oracle: Oracle, x: Point) -> None:
        """Prepare for a run from `x`."""

    def pair_with(self, estimator: Any) -> None:
        """Learn which estimator, already started, this part runs beside."""

    def info(self) -> dict[str, float]:
        """Return figures about the run so far, for ``result.info``."""
        return {}

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self)).parameters
        options = (
            f"{name}={value.__name__ if inspect.isroutine(value) else repr(value)}"
            for name, value in vars(self).items()
            if name in parameters and value != parameters[name].default
        )
        return f"{type(self).__name__}({', '.join(options)})"


# How a part tells the compiled loop what it does, so that the loop can take its steps for it.
class Update(NamedTuple):
    """An estimator's recursion as it stands. Without a `table`, it is a running average."""

    batch_size: int
    gradients_per_sample: float
    corrects: bool
    weight: Callable[[int], float]
    restart_at: float
    table: Array | None


class Pursuit(NamedTuple):
    """A direction's boosting, with no rounds for a plain one, and where to count its work."""

    max_rounds: int
    min_gain: float
    in_predictions: bool
    tally: Callable[[int, int, int], None]


class Sizes(NamedTuple):
    """A step rule's schedule, or else ALFCG's ledger and whether that sets the momentum."""

    schedule: Callable[[int], float] | None
    ledger: Array
    sets_momentum: bool


class Compilable(Protocol):
    """An estimator, a direction or a step rule that the loop knows."""

    def _compiled_form(self) -> Update | Pursuit | Sizes: ...


def compiled_form(part: Any) -> Any:
    """Return a part's `Update`, `Pursuit` or `Sizes`."""
    return part._compiled_form()

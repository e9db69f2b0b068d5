"""How a part tells the compiled loop what it does, so that the loop can take its steps for it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from condgrad._support.types import Array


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

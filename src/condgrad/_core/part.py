"""What gradient estimators, directions and step rules have in common."""

import inspect
from typing import Any

from condgrad._core.oracle import Oracle
from condgrad._core.problem import Problem
from condgrad._support.resumable import Resumable
from condgrad._support.types import Point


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

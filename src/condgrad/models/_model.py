"""What every fitted model can do, and the options that every fit takes."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from condgrad import methods
from condgrad._core import Problem, Result
from condgrad._persist import archive
from condgrad._run.solve import solve
from condgrad._support import checks, clock, notices
from condgrad._support.types import Array
from condgrad.io._names import key
from condgrad.io._text import Dialect, Path, name_of
from condgrad.models import _scores

_LIMITS = "tol", "max_iter", "max_epochs", "time_limit"
_SOLVING = "method", *_LIMITS, "seed", "checkpoint", "callback", "progress"


class Model(ABC):
    """The header and the arrays of a stored model, and what its fit has found."""

    def __init__(self, _header: dict[str, Any], _arrays: dict[str, Array]) -> None:
        self._header, self._arrays = _header, _arrays
        self.classes: list[Any] | None = _header.get("classes")
        self.result: Result | None = None
        self.report: dict[str, Any] = {}

    @abstractmethod
    def _outputs(self, data: Any, options: dict[str, Any]) -> tuple[Array, Any]:
        """Return each row's prediction or its classes' scores, and any `Table.truth`."""

    def predict(self, data: Any, *, probabilities: bool = False, **options: Any) -> Array:
        """Return a prediction for each row or, with `probabilities`, those of the `classes`.

        The data is like the model's own, with columns matched by name. The `options` are those of
        `io.read_table` and, for ratings, the two `columns` of the user and the item.
        """
        found = self._predicted(self._outputs(data, options)[0], probabilities)
        return found["probabilities" if probabilities else "predictions"]

    def score(self, data: Any, **options: Any) -> float:
        """Return the accuracy, or else R², on the rows that come with a target."""
        if "scored" not in (found := self.evaluate(data, **options)):
            raise ValueError(f"{name_of(data)}: has no targets to score the predictions by")
        return float(found["accuracy" if self.classes else "r2"])

    def evaluate(self, data: Any, *, probabilities: bool = False, **options: Any) -> dict[str, Any]:
        """Return the `predictions` and all scores, under the keys of ``condgrad predict --json``.

        If rows come with a target, `scored` counts them, and they give `accuracy` and `log_loss`,
        or `r2` and `rmse`. A class that the model does not know counts as a miss.
        """
        outputs, truth = self._outputs(data, options)
        found = self._predicted(outputs, probabilities)
        if truth is None:
            return found
        targets, outputs = truth[0], outputs[truth[1]]
        if not self.classes:
            return found | _scores.regression_scores(outputs, targets) | {"scored": len(targets)}
        by_value = {each: at for at, each in enumerate(self.classes)}
        by_key = {"false": by_value.get(0, -1), "true": by_value.get(1, -1)}  # as Parquet has them
        by_key |= {key(each): at for each, at in by_value.items()}
        position = cache(lambda label: by_value.get(label, by_key.get(key(label), -1)))
        codes = np.array(list(map(position, targets.tolist())))
        if unknown := np.count_nonzero(codes < 0):
            notices.warn(
                f"{name_of(data)}: {unknown:,} row(s) have a class that the model does not know; "
                "they count as misses, and are left out of the log loss"
            )
        return found | _scores.classification_scores(outputs, codes) | {"scored": len(codes)}

    def _predicted(self, outputs: Array, probabilities: bool) -> dict[str, Any]:
        if not self.classes:
            if probabilities:
                raise ValueError("the model predicts numbers, so it has no --probabilities")
            return {"predictions": outputs}
        labels = np.array(self.classes, object if isinstance(self.classes[0], str) else None)
        found: dict[str, Any] = {"predictions": labels[_scores.likeliest(outputs)]}
        if probabilities:
            found |= {"classes": self.classes, "probabilities": _scores.probabilities(outputs)}
        return found

    def save(self, path: Path) -> None:
        """Write the model for `load` and ``condgrad predict``, atomically and without pickle."""
        archive.save(path, "model", self._header, self._arrays)


def split(options: dict[str, Any]) -> tuple[Dialect, dict[str, Any]]:
    """Return the options for reading, and those for `solve`, checked before a long search."""
    dialect = Dialect.of({name: value for name, value in options.items() if name not in _SOLVING})
    solving = {"seed": 0} | {name: value for name, value in options.items() if name in _SOLVING}
    for name in _LIMITS:
        if solving.get(name) not in (None, math.inf):
            checks.nonnegative(name, solving[name])
    if isinstance(method := options.get("method"), str) and method != "auto":
        methods.get(method)
    return dialect, solving


def solve_since(began: float, problem: Problem, start: Any, options: dict[str, Any]) -> Result:
    """Solve in what a search has left of the time limit."""
    if (limit := options.get("time_limit")) is None:
        return solve(problem, x0=start, **options)
    left = max(limit - (clock.now() - began), 0.0)
    options = options | {"time_limit": left}
    result = solve(problem, x0=start, **options)
    message = result.message.replace(f"time_limit={left:g}", f"time_limit={limit:g}")
    return replace(result, message=message)

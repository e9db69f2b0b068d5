"""What `fit` says about a model: how well it predicts, and what drives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from condgrad._models import diagnosis
from condgrad._models.scales import moments
from condgrad._models.scores import classification_scores, regression_scores
from condgrad._support.types import Array, Matrix
from condgrad.cli._report import Rows

_MOST_LISTED = 10
_SCORES = {"accuracy": "accuracy", "log_loss": "log loss", "r2": "R2", "rmse": "RMSE"}
_ROWS = {
    "cross_validated": "cross-validated",
    "training": "training",
    "constant": "constant baseline",
}


@dataclass(frozen=True)
class Appraisal:
    """A linear model in the data's own units, beside the rows that it was fitted to.

    Attributes
    ----------
    held_out : tuple or None
        Some rows, and their predictions by fits that did not see them.
    """

    X: Matrix
    y: Array
    names: Sequence[str | int]
    classes: Array | None
    coefficients: Array
    intercept: float | Array | None
    held_out: tuple[Array, Array] | None

    @cached_property
    def _targets(self) -> Array:
        return self.y.astype(float) if self.classes is None else self.classes.searchsorted(self.y)

    @cached_property
    def _predictions(self) -> dict[str, tuple[Array, Array]]:
        """The predictions of each kind with their targets, the most telling first."""
        targets, found = self._targets, {}
        if self.held_out:
            found["cross_validated"] = self.held_out[1], targets[self.held_out[0]]
        shift = 0.0 if self.intercept is None else self.intercept
        found["training"] = self.X @ self.coefficients.T + shift, targets
        if self.classes is None:
            return found | {"constant": (np.full(len(targets), targets.mean()), targets)}
        constant = diagnosis.constant_scores(targets, len(self.classes))
        return found | {"constant": (constant, targets)}

    @cached_property
    def scores(self) -> dict[str, dict[str, float]]:
        """The scores of each kind of prediction."""
        score = regression_scores if self.classes is None else classification_scores
        return {kind: score(*pair) for kind, pair in self._predictions.items()}

    @property
    def beats_a_constant(self) -> bool:
        """Whether it does, by cross-validation if there was any."""
        n_classes = 0 if self.classes is None else len(self.classes)
        return diagnosis.beats_a_constant(*next(iter(self._predictions.values())), n_classes)

    @cached_property
    def effects(self) -> Array:
        """What one standard deviation of each feature adds to the prediction."""
        return self.coefficients * moments(self.X)[1]

    @cached_property
    def ranked(self) -> list[tuple[int, ...]]:
        """The position of each used feature's strongest coefficient, by falling effect."""
        sizes = np.abs(np.atleast_2d(self.coefficients))
        used = np.flatnonzero(sizes.any(axis=0))
        strongest = sizes[:, used].argmax(axis=0)
        effects = np.abs(np.atleast_2d(self.effects)[strongest, used])
        pairs = np.column_stack([strongest, used])[np.argsort(-effects, kind="stable")]
        return list(map(tuple, pairs[:, -self.coefficients.ndim :].tolist()))

    def details(self) -> dict[str, Any]:
        """Return the model for JSON, without the features that it does not use."""
        used = sorted(place[-1] for place in self.ranked)
        details = {
            "classes": None if self.classes is None else self.classes.tolist(),
            "intercept": self.intercept,
            "coefficients": {self.names[j]: self.coefficients[..., j] for j in used},
            "effects": {self.names[j]: self.effects[..., j] for *_, j in self.ranked},
            "scores": self.scores,
        }
        is_binary = self.classes is not None and self.coefficients.ndim == 1
        return details | ({"positive_class": np.asarray(self.classes)[1]} if is_binary else {})

    def score_table(self) -> Rows:
        """Return the scores for people."""
        header = ["", *(_SCORES[name] for name in self.scores["training"])]
        return [header] + [
            [_ROWS[kind], *(_shown(name, value) for name, value in scores.items())]
            for kind, scores in self.scores.items()
        ]

    def effect_table(self) -> Rows:
        """Return the strongest features for people."""
        has_classes = self.coefficients.ndim == 2
        table: list[list[Any]] = [["feature", *["class"] * has_classes, "effect", "coefficient"]]
        for place in self.ranked[:_MOST_LISTED]:
            numbers = f"{self.effects[place]:+.4g}", f"{self.coefficients[place]:+.5g}"
            table.append([self.names[place[-1]], *self._label(place), *numbers])
        if (more := len(self.ranked) - _MOST_LISTED) > 0:
            table.append([f"({more:,} more)", *[""] * (2 + has_classes)])
        if self.intercept is not None and not has_classes:
            table.append(["(intercept)", "", f"{self.intercept:+.5g}"])
        return table

    def named_effects(self) -> dict[str, float]:
        """Return the effects in falling size, by feature and, among several, by class."""
        return {
            " for ".join(map(str, [self.names[place[-1]], *self._label(place)])): self.effects[
                place
            ]
            for place in self.ranked
        }

    def errors(self) -> tuple[str, dict[str, float]]:
        """Return the name of a measure of error, and its value for each kind of prediction."""
        name = "rmse" if self.classes is None else "log_loss"
        return _SCORES[name], {_ROWS[kind]: each[name] for kind, each in self.scores.items()}

    def _label(self, place: tuple[int, ...]) -> list[object]:
        return [np.asarray(self.classes).tolist()[row] for row in place[:-1]]

    def meaning(self) -> str:
        """Say what an effect adds to."""
        if self.classes is None:
            return "the prediction"
        if self.coefficients.ndim == 2:
            return "the score of the class that it moves most"
        negative, positive = self.classes.tolist()
        return f"the log-odds of {positive!r} against {negative!r}"


def _shown(name: str, value: float) -> str:
    return f"{value:.5g}" if name == "rmse" else f"{round(value, 4) + 0.0:.4f}"

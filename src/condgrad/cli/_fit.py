"""The command `fit`."""

from argparse import Namespace
from functools import partial
from typing import Any, cast

import numpy as np

from condgrad import Result, models
from condgrad.cli._outputs import attempt
from condgrad.cli._pictures import model_figure
from condgrad.cli._report import Rows, keywords, print_json, report

_MOST_LISTED = 10
_NAMES = {"log_loss": "log loss", "r2": "R2", "rmse": "RMSE"}
_NAMES |= {"cross_validated": "cross-validated", "constant": "constant baseline"}


def data_of(arguments: Namespace) -> Any:
    """Return the command's file, or else scikit-learn's digits."""
    if arguments.file is not None:
        return arguments.file
    from sklearn.datasets import load_digits  # slow to load

    images, digits = load_digits(return_X_y=True)
    return images / 16, digits


def fit(arguments: Namespace) -> int:
    """Fit a constrained linear model."""
    model = models.fit(data_of(arguments), **keywords(arguments))
    facts = model.report
    attempt(arguments.out, model.save, partial(print_json, facts))  # with all the coefficients
    meaning = (
        f"An effect is what one standard deviation of a feature adds to\n{_meaning(facts)}. "
        "A coefficient is what one unit adds."
    )
    lead = [_description(facts), _score_table(facts["scores"]), meaning, _effect_table(facts)]
    lead += [[("group", "loss"), *facts["group_losses"].items()]] if "risk" in facts else []
    certified = f"{facts['risk']} risk" if "risk" in facts else "training loss"
    result, figure = cast(Result, model.result), partial(_figure, model)
    return report(result, arguments, facts, lead=lead, certified=certified, figure=figure)


def _description(facts: dict[str, Any]) -> str:
    of = f" of {facts['target']!r}" if facts["target"] else ""
    kind = {"squared": "least-squares", "huber": "Huber"}.get(facts["loss"], facts["loss"])
    lines = [
        f"A {kind} model{of}, from {facts['samples']:,} rows, that uses "
        f"{len(facts['effects']):,} of {facts['features']:,} features.",
        f"Its {facts['set']} radius is {facts['radius']:.4g}"
        + (" on standardised features" if "standardised" in facts else "")
        + (", by 5-fold cross-validation." if "validation_loss" in facts else "."),
    ]
    if facts["scored"] < facts["samples"]:
        lines.append(f"Training scores and effects are those of {facts['scored']:,} of the rows.")
    return "\n".join(lines)


def _meaning(facts: dict[str, Any]) -> str:
    """Say what an effect adds to."""
    if "positive_class" in facts:
        return "the log-odds of {1!r} against {0!r}".format(*facts["classes"])
    return "the score of the class that it moves most" if facts["classes"] else "the prediction"


def _score_table(scores: dict[str, dict[str, float]]) -> Rows:
    def shown(name: str, value: float) -> str:
        return f"{value:.5g}" if name == "rmse" else f"{round(value, 4) + 0.0:.4f}"

    rows = ([_NAMES.get(on, on), *map(shown, row, row.values())] for on, row in scores.items())
    return [["", *(_NAMES.get(name, name) for name in scores["training"])], *rows]


def _strongest(facts: dict[str, Any]) -> list[tuple[list[Any], float, float]]:
    """Return each feature's name and any class that it moves most, its effect and coefficient."""
    found = []
    for name, effect in facts["effects"].items():
        if isinstance(coefficient := facts["coefficients"][name], list):
            at = int(np.abs(coefficient).argmax())
            found.append(([name, facts["classes"][at]], effect[at], coefficient[at]))
        else:
            found.append(([name], effect, coefficient))
    return found


def _effect_table(facts: dict[str, Any]) -> Rows:
    has_classes, rows = facts["loss"] == "multinomial", _strongest(facts)
    table = [["feature", *["class"] * has_classes, "effect", "coefficient"]]
    table += [[*names, f"{effect:+.4g}", f"{x:+.5g}"] for names, effect, x in rows[:_MOST_LISTED]]
    if len(rows) > _MOST_LISTED:
        table.append([f"({len(rows) - _MOST_LISTED:,} more)", *[""] * (2 + has_classes)])
    if facts["intercept"] is not None and not has_classes:
        table.append(["(intercept)", "", f"{facts['intercept']:+.5g}"])
    return table


def _figure(model: models.Predictor) -> Any:
    if model.path:
        return model.path.plot(model.features)
    facts, name = model.report, "log_loss" if model.classes else "rmse"
    effects = {" for ".join(map(str, names)): effect for names, effect, _ in _strongest(facts)}
    errors = {_NAMES.get(kind, kind): each[name] for kind, each in facts["scores"].items()}
    result = cast(Result, model.result)
    return model_figure(result, effects, _meaning(facts), errors, _NAMES[name], facts.get("search"))

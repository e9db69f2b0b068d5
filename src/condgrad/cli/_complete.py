"""The command `complete`."""

from argparse import Namespace
from typing import Any, cast

from condgrad import Result, models
from condgrad.cli._outputs import attempt
from condgrad.cli._report import Rows, keywords, report

# The kinds of ratings, by the prefix of their keys in the report.
_KINDS = {"": "held-out", "validation_": "validation", "training_": "training"}


def complete(arguments: Namespace) -> int:
    """Complete a matrix of ratings."""
    model = models.complete(arguments.file, **keywords(arguments))
    attempt(arguments.out, model.save)
    lead = _lead(model.report) + ([_recommended(model.report)] if arguments.top else [])
    return report(cast(Result, model.result), arguments, model.report, lead=lead)


def _lead(facts: dict[str, Any]) -> list[str | Rows]:
    """Return what people read first: the model, and how well it predicts."""
    parts = ["user and item biases" if facts["biases"] else "the mean"]
    parts += [f"a matrix of rank {facts['rank']}"] if facts["rank"] else []
    chosen = ", chosen on the validation ratings" if "validation_rmse" in facts else ""
    description = (
        f"{facts['ratings']:,} ratings of {facts['items']:,} items by {facts['users']:,} users\n"
        f"model: {' plus '.join(parts)} (radius {facts['radius']:.4g}{chosen})"
    )
    table = [["RMSE on", "this model", "biases alone", "the mean"]]
    for prefix, kind in _KINDS.items():
        if count := facts.get(f"{prefix}scored"):
            errors = (facts[f"{prefix}rmse{of}"] for of in ("", "_of_biases", "_of_mean"))
            table.append([f"{count:,} {kind} ratings", *(f"{error:#.4g}" for error in errors)])
    advice = []
    if "training_rmse" in facts:
        advice.append("Errors in training flatter a model; --holdout measures it on other ratings.")
    elif not chosen and facts["rmse"] > facts["rmse_of_biases"] * (1 + 1e-9):
        advice.append("Biases alone do better. Without --radius, they are fitted and it is chosen.")
    return [description, table, *advice]


def _recommended(facts: dict[str, Any]) -> Rows:
    among = f", of the items with {n} or more ratings" if (n := facts["min_ratings"]) else ""
    table = [("user", f"recommended (predicted rating){among}")]
    for user, items in facts["recommendations"].items():
        pairs = zip(items, facts["predicted_ratings"][user], strict=True)
        table.append((user, ", ".join(f"{item} ({value:.3g})" for item, value in pairs)))
    return table

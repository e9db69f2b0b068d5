"""The command `predict`."""

import sys
from argparse import Namespace

from condgrad import models
from condgrad.cli._outputs import write_rows, write_table
from condgrad.cli._report import print_json, reading


def predict(arguments: Namespace) -> int:
    """Apply a saved model to a file."""
    model, options = models.load(arguments.model), reading(arguments)
    options |= {"columns": arguments.columns} if isinstance(model, models.Recommender) else {}
    found = model.evaluate(arguments.file, probabilities=arguments.probabilities, **options)
    columns = {"prediction": found["predictions"]}
    if arguments.probabilities:
        names = (f"probability of {each}" for each in found["classes"])
        columns |= dict(zip(names, found["probabilities"].T, strict=True))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_table(arguments.out, list(columns), rows)
    if arguments.json:
        print_json(found)
        return 0
    if not arguments.out:
        write_rows(sys.stdout, list(columns), rows)
    if "scored" in found:
        for name in ("accuracy", "log_loss") if model.classes else ("rmse", "r2"):
            print(f"{name} {found[name]:.6g}", file=sys.stderr)
        count = len(found["predictions"])
        print(f"scored on {found['scored']:,} of {count:,} row(s)", file=sys.stderr)
    return 0

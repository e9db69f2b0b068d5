"""The commands `compare` and `methods`."""

import inspect
from argparse import Namespace
from typing import Any

from condgrad import compare as run_comparison
from condgrad import methods
from condgrad.cli._fit import data_of
from condgrad.cli._outputs import write_table
from condgrad.cli._report import flags, plotting, print_json, reading
from condgrad.methods._presets import FAMILIES, PRESETS
from condgrad.models._pipeline import posed


def compare(arguments: Namespace) -> int:
    """Compare methods on a constrained linear model."""
    model = "target ignore loss set radius p intercept standardise auto seed time_limit"
    problem, facts = posed(data_of(arguments), reading(arguments), **flags(arguments, model))
    names = [name for group in arguments.methods for name in group.split(",") if name]
    has_budget = arguments.max_iter is not None or arguments.time_limit is not None
    comparison = run_comparison(
        problem,
        {name: _configured(name, arguments.batch_size) for name in names},
        seeds=range(arguments.seed, arguments.seed + arguments.seeds),
        tol=arguments.tol or 0.0,
        max_iter=arguments.max_iter,
        max_epochs=30 if arguments.max_epochs is None and not has_budget else arguments.max_epochs,
        time_limit=arguments.time_limit,
        progress=True,
    )
    if arguments.out:
        frame = comparison.to_frame()
        write_table(arguments.out, list(frame), frame.itertuples(index=False))
    with plotting(arguments, lambda: comparison.plot(arguments.measure)):
        if arguments.json:
            names_in_json = {"fun": "objective", "n_iter": "iterations"}
            table, found = comparison.summary().rename(columns=names_in_json), comparison.reference
            reference = found and {"method": found.method, "objective": found.fun, "gap": found.gap}
            summary = {"optimum": comparison.optimum, "methods": table.to_dict("index")}
            print_json(facts | summary | {"reference": reference, "notes": comparison.notes})
        else:
            print(comparison)
    return 0


def _configured(name: str, batch_size: int | None) -> Any:
    if batch_size is None or "batch_size" not in _options(name):
        return name
    return methods.get(name, batch_size=batch_size)


def _options(name: str) -> list[str]:
    return list(inspect.signature(PRESETS[name].build).parameters) if name in PRESETS else []


def list_methods(arguments: Namespace) -> int:
    """List the methods by family, and when to use each."""
    auto = "picks the fastest certified method; use this unless you study methods"
    uses = {"The default": {"auto": auto}}
    uses |= {
        title: {name: each.use for name, each in family.items()}
        for title, family in FAMILIES.items()
    }
    if arguments.json:
        print_json(
            {
                name: {"use": use, "options": _options(name), "family": title}
                for title, family in uses.items()
                for name, use in family.items()
            }
        )
        return 0
    width = max(map(len, PRESETS))
    sections = (
        "\n".join([f"{title}:", *(f"{name:<{width}}  {use}" for name, use in family.items())])
        for title, family in uses.items()
    )
    print("\n\n".join(sections))
    return 0

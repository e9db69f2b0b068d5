"""The command `select`."""

from argparse import Namespace
from typing import Any, cast

import numpy as np

from condgrad._support.types import Array
from condgrad.cli._inputs import about, table_of
from condgrad.cli._report import report, run, write_table
from condgrad.io._names import Role, assigned, matched_ids
from condgrad.io._ratings import ITEM, read_ratings
from condgrad.io._text import listing, quoted
from condgrad.objectives._utilities import Utility
from condgrad.problems._subsets import UTILITIES

_CATEGORY = Role("category categories genre group class type")


def select(arguments: Namespace) -> int:
    """Choose the k items that serve the users best."""
    if (arguments.categories is None) != (arguments.quota is None):
        raise ValueError("--categories and --quota go together")
    ratings = read_ratings(table_of(arguments), arguments.columns, nonnegative=True)
    limits = _quotas(arguments, ratings.items) if arguments.categories else {}
    with about(arguments.file):
        problem = UTILITIES[arguments.utility](ratings.matrix, arguments.k, **limits)
    result = run(problem, arguments)
    chosen = np.flatnonzero(result.x)
    items = ratings.items[chosen].tolist()
    rows = [[item] for item in items]
    if arguments.out:
        write_table(arguments.out, ["item"], rows)
    facts = {
        "utility": arguments.utility,
        "share_of_bound": result.fun / result.bound if result.bound else 1.0,
    }

    def figure() -> Any:
        from condgrad._studies.pictures import subset_figure  # slow to load

        order, gains = _by_gain(cast(Utility, problem.objective), chosen.tolist())
        return subset_figure(result, ratings.items[order].tolist(), gains)

    return report(
        result,
        arguments,
        facts,
        details={"items": items},
        tables=[[["item"], *rows]],
        figure=figure,
    )


def _by_gain(utility: Utility, items: list[int]) -> tuple[list[int], Array]:
    """Return the items in the greedy order, and what each adds to those before it."""
    tally, left, gains = utility.tally([]), list(items), np.empty(len(items))
    for place in range(len(items)):
        offers = tally.gains_of(left)
        best = int(np.argmax(offers))
        gains[place] = offers[best]
        tally.add(left.pop(best))
    return tally.items, gains


def _quotas(arguments: Namespace, items: Array) -> dict[str, Any]:
    """Return each item's category and the quotas. An item without a category has no quota."""
    table = table_of(Namespace(encoding=arguments.encoding), arguments.categories)
    if len(table.names) < 2:
        raise table.fault("needs two columns: item and category")
    (item, category), is_certain = assigned(table.names, [ITEM, _CATEGORY])
    category = category or next(name for name in table.names[::-1] if name != item)
    item = item or next(name for name in table.names if name != category)
    if len(table.names) > 2 and not is_certain:
        table.note(f"took {listing([item, category])} as item and category")
    table = table.keeping(~table.is_missing(category), "have no category")
    ids = table.identifiers(item)
    codes = np.unique(table.labels(category), return_inverse=True)[1].tolist()
    known: dict[str, int] = {}
    for row, (name, code) in enumerate(zip(map(str, ids.tolist()), codes, strict=True)):
        if known.setdefault(name, code) != code:
            raise table.fault(f"the item {quoted(name)} is in two categories", row)
    categories = np.array([*known.values(), -1])[matched_ids(items.tolist(), list(known))]
    if (categories < 0).all():
        raise table.fault("names none of the rated items")
    if (categories < 0).any():
        table.note(
            f"{np.count_nonzero(categories < 0):,} rated item(s) have no category, and so no quota"
        )
    return {
        "categories": categories,
        "quota": dict.fromkeys(set(categories.tolist()) - {-1}, arguments.quota),
    }

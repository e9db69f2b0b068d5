"""The command `select`."""

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from condgrad import io, problems
from condgrad.cli._outputs import write_table
from condgrad.cli._pictures import subset_figure
from condgrad.cli._report import reading, report, solved
from condgrad.io._ratings import read_categories

_UTILITIES = {"facility": problems.facility_location, "concave": problems.concave_over_modular}


def select(arguments: Namespace) -> int:
    """Choose the k items that serve the users best."""
    if (arguments.categories is None) != (arguments.quota is None):
        raise ValueError("--categories and --quota go together")
    options = reading(arguments) | {"columns": arguments.columns}
    ratings, _, names = io.read_ratings(arguments.file, nonnegative=True, **options)
    limits: dict[str, Any] = {}
    if arguments.categories:
        categories = read_categories(arguments.categories, names, arguments.encoding)
        quotas = dict.fromkeys(set(categories.tolist()) - {-1}, arguments.quota)
        limits = {"categories": categories, "quota": quotas}
    build = _UTILITIES[arguments.utility]
    problem, result = solved(arguments, lambda: build(ratings, arguments.k, **limits))
    chosen = np.flatnonzero(result.x)
    items = names[chosen].tolist()
    rows = [[item] for item in items]
    write_table(arguments.out, ["item"], rows)
    share = result.fun / result.bound if result.bound else 1.0

    def figure() -> Any:
        order, gains = _by_gain(problem.objective, chosen.tolist())
        return subset_figure(result, names[order].tolist(), gains)

    facts = {"utility": arguments.utility, "share_of_bound": share}
    return report(result, arguments, facts, {"items": items}, [["item"], *rows], figure=figure)


def _by_gain(utility: Any, items: list[int]) -> tuple[list[int], NDArray[np.float64]]:
    """Return the items in the greedy order, and what each adds to those before it."""
    tally, left, gains = utility.tally([]), list(items), np.empty(len(items))
    for place in range(len(items)):
        offers = tally.gains_of(left)
        best = int(np.argmax(offers))
        gains[place] = offers[best]
        tally.add(left.pop(best))
    return tally.items, gains

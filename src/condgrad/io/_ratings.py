"""Ratings: rows of a user, an item and a number."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from condgrad._support.types import Array
from condgrad.io._table import Table, key

_ROLES = (
    "user|customer|member|viewer|reader",
    "item|movie|product|film|book|song",
    "rating|score|stars|value",
)


@dataclass(frozen=True)
class Ratings:
    """A users x items COO matrix without repeats, and the sorted ids of its rows and columns."""

    matrix: Any
    users: Array
    items: Array


def rating_columns(table: Table, given: list[str] | None, count: int = 3) -> list[str]:
    """Return the columns of user, item and rating: as given, by name, or the first ones."""
    if given:
        return [table.find(name, "--columns") for name in given]
    if len(table.names) < count:
        raise table.fault(f"needs {count} columns (user, item, rating), but has {len(table.names)}")
    found = [
        next((name for name in table.names if re.match(role, key(name))), None)
        for role in _ROLES[:count]
    ]
    rest = iter(name for name in table.names if name not in found)
    return [name or next(rest) for name in found]


def read_ratings(table: Table, given: list[str] | None, *, nonnegative: bool = False) -> Ratings:
    """Return a table's ratings. An incomplete row is left out, and repeats are averaged."""
    user, item, rating = rating_columns(table, given)
    lacks_id = [
        (table.frame[name].astype("string").fillna("") == "").to_numpy(bool)
        for name in (user, item)
    ]
    table = table.keeping(
        ~(lacks_id[0] | lacks_id[1] | table.is_missing(rating)), "lack an id or a rating"
    )
    (rows, users), (columns, items) = (
        pd.factorize(table.identifiers(name), sort=True) for name in (user, item)
    )
    pairs, inverse, counts = np.unique(
        rows * len(items) + columns, return_inverse=True, return_counts=True
    )
    if len(pairs) < len(table):
        table.note(
            f"{np.count_nonzero(counts > 1):,} pair(s) are rated more than once, and take the mean"
        )
    values = table.numbers(rating)
    if nonnegative and values.min() < 0:
        raise table.fault(f"the rating {values.min():g} is negative", int(values.argmin()))
    means = np.bincount(inverse, values) / counts
    return Ratings(
        sparse.coo_array((means, np.divmod(pairs, len(items))), (len(users), len(items))),
        users,
        items,
    )

"""Ratings: rows of a user, an item and a number."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._names import Role, assigned, words
from condgrad.io._table import Table
from condgrad.io._text import listing

_SCORES = "rating score stars value"
_NO_SCORES = "id date time timestamp count votes text"
ITEM = Role("item movie product film book song iid isbn asin", never=_SCORES)
_ROLES = (
    Role("user customer member viewer reader uid reviewer", never=_SCORES),
    ITEM,
    Role(_SCORES, never=_NO_SCORES),
)


@dataclass(frozen=True)
class Ratings:
    """A users x items COO matrix without repeats, and the sorted ids of its rows and columns.

    `column` is the name under which the table held the ratings.
    """

    matrix: Any
    users: Array
    items: Array
    column: str


def rating_columns(table: Table, given: list[str] | None, count: int = 3) -> list[str]:
    """Return the columns of user, item and rating: as given, by name, or the first ones."""
    if given:
        return [table.find(name, "--columns") for name in given]
    if len(table.names) < count:
        raise table.fault(f"needs {count} columns (user, item, rating), but has {len(table.names)}")
    found, is_certain = assigned(table.names, _ROLES[:count])
    rest = [name for name in table.names if name not in found]
    # What only labels or dates a row comes last.
    spare = [name for name in rest if name in table.row_labels or _is_spare(name)]
    rest = sorted(rest, key=spare.__contains__) if len(rest) > found.count(None) else rest
    if len(table.names) == count:  # as in a Parquet file that is indexed by user and item
        rest.sort(key=lambda name: name not in table.row_labels)
    chosen = [name or rest.pop(0) for name in found]
    if table.has_header and len(table.names) > 3 and not is_certain:
        roles = ("user and item", "user, item and rating")[count - 2]
        table.note(f"took {listing(chosen)} as {roles}; --columns names others")
    return chosen


def given_ratings(table: Table, ids: list[str], usual: str) -> str | None:
    """Return the column of ratings beside these columns of ids, if the table has one.

    It has the `usual` name or one that fits. Without a header, it may be the first other column.
    """
    rest = [name for name in table.names if name not in ids]
    if (name := table.match(usual)) in rest:
        return name
    return assigned(rest, _ROLES[2:])[0][0] if table.has_header else next(iter(rest), None)


def _is_spare(name: str) -> bool:
    parts = set(words(name))
    return parts <= {"id", "index", "row"} or bool(parts & {"date", "time", "timestamp", "rating"})


def read_ratings(table: Table, given: list[str] | None, *, nonnegative: bool = False) -> Ratings:
    """Return a table's ratings. An incomplete row is left out, and repeats are averaged."""
    user, item, rating = rating_columns(table, given)
    lacks_id = [_cells.is_blank(table.frame[name]) for name in (user, item)]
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
        rating,
    )

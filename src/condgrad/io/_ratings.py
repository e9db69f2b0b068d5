"""Ratings: rows of a user, an item and a number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._names import Role, assigned, matched_ids, words
from condgrad.io._table import Table
from condgrad.io._table_files import table_in
from condgrad.io._text import Dialect, Path, listing, quoted

_SCORES = "rating score stars value"
_NO_SCORES = "id date time timestamp count votes text"
_ITEM = Role("item movie product film book song iid isbn asin", never=_SCORES)
_ROLES = (
    Role("user customer member viewer reader uid reviewer", never=_SCORES),
    _ITEM,
    Role(_SCORES, never=_NO_SCORES),
)
_CATEGORY = Role("category categories genre group class type")


def rating_columns(table: Table, given: Sequence[str] | None, count: int = 3) -> list[str]:
    """Return the columns of user, item and rating: as given, by name, or the first ones."""
    if given is not None:
        if isinstance(given, str) or len(given) != count:
            raise ValueError(f"columns must be a list of {count} names, got {given!r}")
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


def _is_spare(name: str) -> bool:
    parts = set(words(name))
    return parts <= {"id", "index", "row"} or bool(parts & {"date", "time", "timestamp", "rating"})


def read_ratings(
    source: Any, *, columns: Sequence[str] | None = None, nonnegative: bool = False, **options: Any
) -> tuple[sparse.coo_array, Array, Array]:
    """Read rows of a user, an item and a rating. Incomplete rows are left out, repeats averaged.

    Parameters
    ----------
    source, **options
        As for `read_table`.
    columns : sequence of str, optional
        Those of the user, the item and the rating. By default their names or their order tell.
    nonnegative : bool, default False
        Refuse a negative rating, and name its line.

    Returns
    -------
    ratings : scipy.sparse.coo_array of shape (n_users, n_items)
    users, items : ndarray
        The sorted ids of its rows and of its columns.
    """
    return ratings_in(source, Dialect.of(options), columns, nonnegative)[:3]


def ratings_in(
    source: Any, dialect: Dialect, given: Sequence[str] | None, nonnegative: bool = False
) -> tuple[sparse.coo_array, Array, Array, str]:
    """Return what `read_ratings` does, and the name of the ratings' column."""
    table = table_in(source, dialect)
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
    matrix = sparse.coo_array((means, np.divmod(pairs, len(items))), (len(users), len(items)))
    return matrix, users, items, rating


def pairs_in(
    source: Any, dialect: Dialect, given: Sequence[str] | None, model: dict[str, Any]
) -> tuple[list[Array], tuple[Array, Array] | None]:
    """Return where each row's user and item are among a model's, or -1, and any `Table.truth`."""
    table, positions = table_in(source, dialect), []
    names = rating_columns(table, given, 2)
    for role, name in zip(("users", "items"), names, strict=True):
        positions.append(np.full(len(table), -1))
        if (is_given := ~_cells.is_blank(table.frame[name])).any():
            ids = table.only(is_given).identifiers(name)
            positions[-1][is_given] = matched_ids(ids.tolist(), model[role])
    if unseen := np.count_nonzero((positions[0] < 0) | (positions[1] < 0)):
        table.note(f"{unseen:,} row(s) have an unknown user or item, and take a mean rating")
    rest = [name for name in table.names if name not in names]
    if (rating := table.match(model.get("target", "rating"))) not in rest:
        rating = assigned(rest, _ROLES[2:])[0][0] if table.has_header else next(iter(rest), None)
    truth = table.truth(rating)
    # A column without a name could as well hold times.
    is_in_range = truth and model["lowest"] <= np.median(truth[0]) <= model["highest"]
    return positions, truth if table.has_header or is_in_range else None


def read_categories(path: Path, items: Array, encoding: str | None) -> Array:
    """Return a number for each item's category in a table of both, or -1 if it has none."""
    table = table_in(path, Dialect(encoding))
    if len(table.names) < 2:
        raise table.fault("needs two columns: item and category")
    (item, category), is_certain = assigned(table.names, [_ITEM, _CATEGORY])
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
    return categories

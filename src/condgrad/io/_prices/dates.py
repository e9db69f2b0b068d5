"""Which column of a table holds its dates, and their order."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._names import Role, assigned, key
from condgrad.io._table import Table
from condgrad.io._text import quoted

_DATE = Role("date datum datetime timestamp caldt")
_PERIODS = "time", "period", "day", "week", "month", "year"
_COMPACT = r"(19|20)[0-9]{2}(0[1-9]|1[0-2])([0-3][0-9])?(\.0)?"  # 202401 or 20240131


def with_dates(table: Table, names: list[str]) -> tuple[Table, str | None, list[str]]:
    """Return the table with its dates in one column, that column if any, and the other `names`."""
    called = {key(name): name for name in names}
    units = [called[unit] for unit in ("year", "month", "day") if unit in called]
    dating = assigned(names, [_DATE], worst=0)[0][0]
    if {"year", "month"} <= called.keys() and all(map(table.is_numeric, units)):
        names = [name for name in names if name not in units]
        if dating is None:
            moments = sum(table.numbers(name) * 100.0**-at for at, name in enumerate(units))
            return _with_column(table, units[0], moments), units[0], names
    elif dating and "time" in called and not table.is_numeric(called["time"]):
        moments = table.frame[dating].astype(_cells.TEXT) + " " + table.frame[called["time"]]
        table = _with_column(table, dating, moments)
        names = [n for n in names if n != called["time"]]
    choices = (
        (name for name in names if _holds_dates(table, name)),
        (called[period] for period in _PERIODS if period in called),
        filter(None, assigned(names, [_DATE], worst=2)[0]),
        (name for name in names if name in table.row_labels),
        (name for name in names if not table.is_numeric(name)),
    )
    dating = dating or next(itertools.chain(*choices), None)
    return table, dating, [name for name in names if name != dating]


def _with_column(table: Table, name: str, cells: Any) -> Table:
    return replace(table, frame=table.frame.assign(**{name: cells}))


def _holds_dates(table: Table, name: str) -> bool:
    cells = table.frame[name].iloc[:20].astype(_cells.TEXT).fillna("")
    if cells.str.fullmatch(_COMPACT).all():
        return name in table.names[:2]
    if _cells.is_number(cells).any():
        return False
    return any(
        2 * np.isnan(_cells.to_dates(cells, order)).sum() < len(cells) for order in ("dmy", "mdy")
    )


def moments_of(table: Table, name: str) -> Array:
    """Return a number for each row that rises with its date."""
    codes, cells = table.frame[name].factorize(use_na_sentinel=False)
    if table.is_numeric(name):
        readings = [table.numbers(name)]
    else:
        orders = [table.dialect.date_order] if table.dialect.date_order else ["dmy", "mdy"]
        readings = [_cells.to_dates(pd.Series(cells), order)[codes] for order in orders]
    whole = [dates for dates in readings if not np.isnan(dates).any()]
    if not whole:
        row = max(int(np.isnan(dates).argmax()) for dates in readings)
        found = quoted(str(cells[codes[row]]))
        raise table.fault(f"{found} in column {quoted(name)} is not a date", row)
    # Where day and month could be either way round, a file that is in order tells which. One with
    # a row for each asset and date starts anew for each asset.
    turns = [np.bincount(np.sign(np.diff(dates)).astype(int) + 1, minlength=3) for dates in whole]
    disorder = [min(falls, rises) for falls, _, rises in turns]
    restarts = np.bincount(codes).max() - 1
    likely = [
        dates
        for dates, count in zip(whole, disorder, strict=True)
        if count == min(disorder) <= restarts
    ]
    first, *others = likely or whole
    order = np.argsort(first, kind="stable")
    if any((np.argsort(dates, kind="stable") != order).any() for dates in others):
        raise table.fault("the dates may be day first or month first; give --date-order dmy or mdy")
    return first


def ranks_of(table: Table, name: str, are_returns: bool) -> Array:
    """Return each row's date as a count from 0. Returns need no order, so any labels will do."""
    try:
        return np.unique(moments_of(table, name), return_inverse=True)[1]
    except ValueError:
        if not are_returns:
            raise
        return table.frame[name].factorize(use_na_sentinel=False)[0]


def oldest_first(table: Table, name: str | None, are_returns: bool) -> Array:
    """Return the rows of a table with one for each date, in order."""
    if name is None:
        if not are_returns:
            table.note("has no column of dates, so the first row counts as the oldest")
        return np.arange(len(table))
    ranks = ranks_of(table, name, are_returns)
    order = np.argsort(ranks, kind="stable")
    if (is_repeat := np.diff(ranks[order]) == 0).any():
        row = int(order[is_repeat.argmax() + 1])
        cause = f"the date {quoted(str(table.frame[name].iloc[row]))} occurs twice"
        if not are_returns:
            raise table.fault(cause, row)
        table.note(f"{cause}, and each row counts as a scenario")
    return order

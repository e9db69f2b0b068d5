"""Prices or returns of assets, one row for each date."""

import re

import numpy as np
import pandas as pd

from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._table import Table, key, listing
from condgrad.io._text import quoted


def read_returns(table: Table, ignored: list[str], are_returns: bool) -> tuple[Array, list[str]]:
    """Return scenarios x assets of simple returns, and the assets' names.

    Prices are put in order of their dates. A missing price repeats the one before it, and dates
    before every asset has a price are left out. A row of returns with a gap is left out.
    """
    names = [name for name in table.names if name not in ignored]
    dating = _date_column(table, names)
    assets = [name for name in names if name != dating]
    if others := [
        name for name in assets if table.is_missing(name).all() or not table.is_numeric(name)
    ]:
        table.note(f"left out {listing(others)}: no numbers")
        assets = [name for name in assets if name not in others]
    if not assets:
        raise table.fault("has no column of numbers; check --delimiter")
    if are_returns:
        is_whole = ~np.any([table.is_missing(name) for name in assets], axis=0)
        table = table.keeping(is_whole, "have a gap")
    values = np.column_stack([table.numbers(name) for name in assets])
    if are_returns:
        return values, assets
    if (values <= 0).any():
        row, column = np.argwhere(values <= 0)[0]
        cause = f"{quoted(assets[column])} has the price {values[row, column]:g}"
        raise table.fault(f"{cause}; if these are returns, give --returns", row)
    if dating is None:
        table.note("has no column of dates, so the first row counts as the oldest")
    prices = _without_gaps(
        table, values if dating is None else values[_date_order(table, dating)], assets
    )
    if len(prices) < 2:
        raise table.fault("needs two or more dates on which every asset has a price")
    return prices[1:] / prices[:-1] - 1, assets


def _date_column(table: Table, names: list[str]) -> str | None:
    called = (
        name
        for name in names
        if re.fullmatch(r"dates?|datum|time(stamp)?|datetime|day|month|year|period|week", key(name))
    )
    if (name := next(called, None)) or (
        name := next((n for n in names if not table.is_numeric(n)), None)
    ):
        return name
    first = table.numbers(names[0]) if names else np.zeros(1)
    is_compact_date = ((first >= 19000101) & (first <= 21001231) & (first % 1 == 0)).all()
    return names[0] if is_compact_date else None


def _date_order(table: Table, name: str) -> Array:
    """Return the rows from oldest to newest."""
    cells = table.frame[name]
    if table.is_numeric(name):
        readings = [table.numbers(name)]
    else:
        orders = [table.dialect.date_order] if table.dialect.date_order else ["dmy", "mdy"]
        readings = [_cells.to_dates(cells, order) for order in orders]
    whole = [dates for dates in readings if not np.isnan(dates).any()]
    if not whole:
        row = max(int(np.isnan(dates).argmax()) for dates in readings)
        raise table.fault(
            f"{quoted(str(cells.iloc[row]))} in column {quoted(name)} is not a date", row
        )
    # Where day and month could be either way round, a file that is in order tells which.
    likely = [
        dates for dates in whole if abs(np.sign(np.diff(dates)).sum()) == len(dates) - 1
    ] or whole
    order = np.argsort(likely[0], kind="stable")
    if any((np.argsort(dates, kind="stable") != order).any() for dates in likely[1:]):
        raise table.fault("the dates may be day first or month first; give --date-order dmy or mdy")
    if (is_repeat := np.diff(likely[0][order]) == 0).any():
        row = int(order[is_repeat.argmax() + 1])
        raise table.fault(f"the date {quoted(str(cells.iloc[row]))} occurs twice", row)
    return order


def _without_gaps(table: Table, prices: Array, assets: list[str]) -> Array:
    if (is_closed := np.isnan(prices).all(axis=1)).any():
        table.note(f"left out {is_closed.sum():,} date(s) on which no asset has a price")
        prices = prices[~is_closed]
    is_gap = np.isnan(prices)
    starts = is_gap.argmin(axis=0)
    if first := starts.max():
        latest = quoted(assets[starts.argmax()])
        table.note(f"left out the first {first:,} date(s), before {latest} has a price")
    if (gaps := is_gap[first:].sum(axis=0)).any():
        where = listing([name for name, count in zip(assets, gaps, strict=True) if count])
        table.note(f"{gaps.sum():,} missing price(s) of {where} repeat the price before")
    return pd.DataFrame(prices).ffill().to_numpy()[first:]

"""Prices or returns of assets, from a table in any of the usual shapes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from condgrad.io._names import key
from condgrad.io._prices import dates, shapes
from condgrad.io._prices.quotes import Quotes
from condgrad.io._table_files import table_in
from condgrad.io._text import Dialect, listed, listing, quoted


def read_prices(
    source: Any,
    *,
    returns: bool = False,
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Read the prices of assets as simple returns, ``price / price before - 1``, oldest first.

    The table has a column for each asset, or a row for each date and asset. A missing price repeats
    the one before it, and an asset whose price stands still is left out, each with a warning.

    Parameters
    ----------
    source, **options
        As for `read_table`, and `date_order` ("dmy" or "mdy") for dates such as 01/02/2024.
    returns : bool, default False
        The table holds simple returns already.
    ignore, keep : sequence of str, optional
        Columns, assets or fields to leave out; and assets to keep even if they stand still.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario and a column for each asset, as `problems.cvar_portfolio` takes.
    """
    table = shapes.upright(table_in(source, Dialect.of(options)))
    columns = {flag: table.column(flag) for flag in listed(ignore)}
    parts = {key(flag): flag for flag, name in columns.items() if name is None}
    names = [name for name in table.names if name not in columns.values()]
    table, dating, names = dates.with_dates(table, names)
    known: set[str] = set()
    if dating and (asset := shapes.asset_column(table, dating, names)):
        frame = shapes.from_long(table, dating, asset, names, returns)
    else:
        frame, known = shapes.from_wide(table, names, returns, set(parts))
        frame, asset = frame.iloc[dates.oldest_first(table, dating, returns)], None
    assets = {key(name): name for name in frame}
    for part in parts.keys() - known - assets.keys():
        table.find(parts[part], "--ignore")  # which raises the usual error
    if absent := [name for name in listed(keep) if key(name) not in assets]:
        cause = f"--keep names no asset {quoted(absent[0])}"
        raise table.fault(f"{cause}; there are {listing(list(frame))}")
    frame = frame.drop(columns=[assets[part] for part in parts if part in assets])
    quotes = Quotes(table, frame, returns, is_wide=asset is None)
    return quotes.returns(set(map(key, listed(keep))))

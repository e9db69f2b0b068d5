"""Prices or returns of assets, from a table in any of the usual shapes."""

from collections.abc import Sequence

from condgrad._support.types import Array
from condgrad.io._names import key
from condgrad.io._prices import dates, shapes
from condgrad.io._prices.quotes import Quotes
from condgrad.io._table import Table
from condgrad.io._text import listing, quoted


def read_returns(
    table: Table, ignored: Sequence[str], are_returns: bool, kept: Sequence[str] = ()
) -> tuple[Array, list[str]]:
    """Return scenarios x assets of simple returns, and the assets' names.

    `ignored` names columns, assets or fields, and `kept` names assets that may stand still.
    """
    table = shapes.upright(table)
    columns = {flag: table.column(flag) for flag in ignored}
    parts = {key(flag): flag for flag, name in columns.items() if name is None}
    names = [name for name in table.names if name not in columns.values()]
    table, dating, names = dates.with_dates(table, names)
    known: set[str] = set()
    if dating and (asset := shapes.asset_column(table, dating, names)):
        frame = shapes.from_long(table, dating, asset, names, are_returns)
    else:
        frame, known = shapes.from_wide(table, names, are_returns, set(parts))
        frame, asset = frame.iloc[dates.oldest_first(table, dating, are_returns)], None
    assets = {key(name): name for name in frame}
    for part in parts.keys() - known - assets.keys():
        table.find(parts[part], "--ignore")  # which raises the usual error
    if absent := [name for name in kept if key(name) not in assets]:
        cause = f"--keep names no asset {quoted(absent[0])}"
        raise table.fault(f"{cause}; there are {listing(list(frame))}")
    frame = frame.drop(columns=[assets[part] for part in parts if part in assets])
    return Quotes(table, frame, are_returns, is_wide=asset is None).returns(set(map(key, kept)))

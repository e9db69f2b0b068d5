"""From a wide, long or transposed table to a frame of dates x assets.

A wide table has a column for each asset, or for each asset and field, such as Open or Close. A
long one has a row for each asset and date.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from condgrad.io import _cells
from condgrad.io._layout import check_size
from condgrad.io._names import Role, assigned, key, words
from condgrad.io._prices.dates import ranks_of
from condgrad.io._table import Table
from condgrad.io._text import listing, quoted

_ASSET = Role("permno ticker symbol asset isin cusip security instrument stock fund code name id")
# The fields that hold a price or a return, best first; and others that come with them.
_PRICES = [
    *("adjclose", "adjustedclose", "closeadj", "adjusted", "adjprice", "adjustedprice"),
    *("close", "closelast", "closeprice", "closingprice", "pxlast", "last", "lastprice"),
    *("price", "prc", "nav"),
]
_RETURNS = ["return", "returns", "ret", "dailyreturn", "totalreturn"]
_FIELDS = {*_PRICES, *_RETURNS, "open", "high", "low", "volume", "vol", "dividends"}


def upright(table: Table) -> Table:
    """Return a table with a row for each asset, under a header of dates, the other way round."""
    dates = [name for name in table.names[1:] if re.match(r"\d+[-/.]\d+[-/.]\d|\d{4}-\d\d$", name)]
    if len(dates) < max(len(table.names) - 1, 2):
        return table
    assets = list(map(str, table.identifiers(table.names[0])))
    if len(set(assets)) < len(assets):
        raise table.fault("has a column for each date, and two rows for the same asset")
    frame = pd.DataFrame([table.numbers(name) for name in dates], range(2, len(dates) + 2), assets)
    frame.insert(0, "(date)", pd.array(dates, _cells.TEXT))
    return Table(table.path, frame, True, table.dialect)


def asset_column(table: Table, dating: str, names: list[str]) -> str | None:
    """Return the column that names each row's asset, if the table is long."""
    frame, called = table.frame, assigned(names, [_ASSET], worst=1)[0][0]
    if len(names) < 2:
        return None
    if not frame[dating].duplicated().any():  # which leaves one asset, or one at a time
        has_value = _best(names, _PRICES + _RETURNS)
        return called if called and has_value and not table.is_numeric(called) else None
    if called:
        return called
    for name in sorted(names, key=table.is_numeric):
        is_label = not (table.is_numeric(name) and np.nan_to_num(table.numbers(name) % 1).any())
        recurs = 2 * frame[name].nunique() <= len(table) + 1
        if (
            is_label
            and recurs
            and 10 * frame.duplicated([dating, name]).sum() <= frame[dating].duplicated().sum()
        ):
            return name
    return None


def from_long(table: Table, dating: str, asset: str, names: list[str], are_returns: bool) -> Any:
    """Return the quotes of a long table, oldest first."""
    numeric = [name for name in names if name != asset and table.is_numeric(name)]
    if not numeric:
        raise table.fault("has no column of numbers; check --delimiter")
    value = _chosen(table, numeric, are_returns)
    table.note(f"has a row for each date and {quoted(asset)}, with its value in {quoted(value)}")
    is_placed = ~(_cells.is_blank(table.frame[asset]) | table.is_missing(dating))
    table = table.keeping(is_placed, "lack a date or an asset")
    rows = ranks_of(table, dating, are_returns)
    columns, assets = pd.factorize(table.identifiers(asset))
    check_size(table.path, rows.max() + 1, len(assets))
    cells = pd.DataFrame({"row": rows, "column": columns, "value": table.numbers(value)})
    if (is_copy := cells.duplicated()).any():
        table.note(f"left out {is_copy.sum():,} row(s) that repeat an earlier one")
    cells = cells[~is_copy]
    if (is_clash := cells.duplicated(["row", "column"])).any():
        row = int(is_clash.idxmax())
        date, name = (quoted(str(table.frame[each].iloc[row])) for each in (dating, asset))
        raise table.fault(f"the date {date} occurs twice for {name}", row)
    quotes = cells.pivot(index="row", columns="column", values="value")
    return quotes.set_axis(list(map(str, assets)), axis=1)


def from_wide(
    table: Table, names: list[str], are_returns: bool, ignored: set[str]
) -> tuple[Any, set[str]]:
    """Return the quotes of a wide table, and the keys of all headings, which may be `ignored`."""
    is_quote = {name: table.is_numeric(name) and name not in table.row_labels for name in names}
    if others := [name for name in names if not is_quote[name]]:
        table.note(f"left out {listing(others)}: no numbers, or an index")
    headings = _headings(table, [name for name in names if is_quote[name]])
    known = {key(part) for parts in headings.values() for part in parts}
    headings = {name: parts for name, parts in headings.items() if not ignored & {*map(key, parts)}}
    if not headings:
        raise table.fault("has no column of numbers; check --delimiter and --ignore")
    levels = list(zip(*headings.values(), strict=True))
    if (at := _field_level(levels)) is not None:
        fields = list(dict.fromkeys(filter(None, levels[at])))
        chosen = _chosen(table, fields, are_returns)
        if len(fields) > 1:
            table.note(f"took {quoted(chosen)} of the fields {listing(fields)}")
        headings = {name: parts for name, parts in headings.items() if parts[at] in (chosen, "")}
        levels = [each for k, each in enumerate(zip(*headings.values(), strict=True)) if k != at]
    assets = next((each for each in levels if all(each) and len(set(each)) == len(each)), headings)
    quotes = np.column_stack([table.numbers(name) for name in headings])
    return pd.DataFrame(quotes, columns=list(assets)), known


def _headings(table: Table, names: list[str]) -> dict[str, tuple[str, ...]]:
    """Return equally many headings for each column: those above it, or the parts of its name."""
    if depth := max((len(table.headings.get(name, ())) for name in names), default=0):
        given = {name: table.headings.get(name, (name,)) for name in names}
        return {name: ("",) * (depth - len(parts)) + parts for name, parts in given.items()}
    pairs: dict[str, tuple[str, ...]] = {name: _field_and_asset(name) for name in names}
    # Funds called High Yield and Low Risk have no fields: a price must have others beside it.
    counts = Counter(asset for field, asset in pairs.values() if field)
    priced = {asset for field, asset in pairs.values() if _best([field], _PRICES + _RETURNS)}
    if not any(counts[asset] > (1 if asset else 2) for asset in priced):
        return {name: (name,) for name in names}
    if priced == {""}:  # one asset, whose every column is a field
        return {name: (name, "") for name in names}
    assets = priced - {""}
    for name in [name for name, (field, _) in pairs.items() if not field]:  # as in AAA.Splits
        pairs[name] = next((pair for pair in _splits(name) if pair[1] in assets), pairs[name])
    return pairs


def _splits(name: str) -> list[tuple[str, str]]:
    """Return each way of cutting a name in two, in either order. It may spell a tuple."""
    if parts := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
        return [(parts[1], parts[2]), (parts[2], parts[1])]
    cuts = [(name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[ _.:/-]+", name)]
    return [pair for cut in cuts for pair in (cut, cut[::-1])]


def _field_and_asset(name: str) -> tuple[str, str]:
    """Split a name such as AAA.Close or Close_AAA. Either part may be empty."""
    if _spelling(name) in _FIELDS:
        return name, ""
    splits = [pair for pair in _splits(name) if _spelling(pair[0]) in _FIELDS]
    return max(splits, key=lambda pair: len(pair[0]), default=("", name))


def _field_level(levels: list[tuple[str, ...]]) -> int | None:
    """Return which row of headings names fields, if any does."""
    if len(levels) < 2:
        return None
    known = [sum(_spelling(part) in _FIELDS for part in level) for level in levels]
    at = int(np.argmax(known))
    if _best(levels[at], _PRICES + _RETURNS):
        return at
    sizes = [len(set(level)) for level in levels]
    is_grid = max(sizes) < len(levels[0])  # no row alone tells the assets apart
    return (at if known[at] else int(np.argmin(sizes))) if is_grid else None


def _chosen(table: Table, fields: list[str], are_returns: bool) -> str:
    """Return the field that holds the prices or the returns."""
    best = (
        fields[0]
        if len(fields) == 1
        else _best(fields, [*(_RETURNS if are_returns else _PRICES), "value"])
    )
    if best is None:
        wanted = "returns" if are_returns else "prices"
        raise table.fault(f"the {wanted} may be any of {listing(fields)}; --ignore the others")
    return best


def _best(fields: Iterable[str], preferred: list[str]) -> str | None:
    called = {_spelling(field): field for field in fields}
    return next((called[each] for each in preferred if each in called), None)


def _spelling(field: str) -> str:
    return "".join(words(field))

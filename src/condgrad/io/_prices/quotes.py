"""From series of prices or returns, with their gaps and pauses, to scenarios."""

import re
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support.types import Array
from condgrad.io._names import key
from condgrad.io._table import Table
from condgrad.io._text import listing, quoted

# What data vendors write for a missing value. The small codes count only where returns are
# fractions, since -9.99 can be a return in percent.
_LOW_CODES = [-99, -99.9, -99.99, -99.999, -999, -999.9, -999.99, -9999, -9999.99, -99999, -999999]
_SMALL_CODES = [-0.9999, -9, -9.99, -44, -55, -66, -77, -88]
_HIGH_CODES = [999, 999.9, 999.99, 9999, 9999.99, 99999, 999999]
_CASH = r"\b(cash|rf|risk.?free|riskless|money.?market|t.?bills?|deposit)\b|^(usd|eur|gbp|chf|jpy)$"


class Quotes:
    """A frame of dates x assets, oldest first. If the table `is_wide`, the index holds its rows."""

    def __init__(self, table: Table, frame: Any, are_returns: bool, *, is_wide: bool) -> None:
        self.table, self.are_returns, self.is_wide = table, are_returns, is_wide
        self.frame = self._without_codes(frame)

    def returns(self, kept: set[str]) -> pd.DataFrame:
        """Return scenarios x assets. Those whose keys are `kept` may stand still."""
        table, frame = self.table, self.frame
        if empty := list(frame.columns[frame.isna().all()]):
            table.note(f"left out {listing(empty)}: no numbers")
        if (frame := frame.drop(columns=empty)).empty:
            raise table.fault("has no column of numbers; check --delimiter and --ignore")
        if not self.are_returns:
            self._check_positive(frame)
        if (is_closed := frame.isna().all(axis=1).to_numpy()).any():
            table.note(f"left out {is_closed.sum():,} date(s) on which no asset has a value")
        frame = self._traded(frame[~is_closed], kept)
        values = self._whole(frame.sort_index()) if self.are_returns else self._changes(frame)
        return pd.DataFrame(values, columns=frame.columns)

    def _without_codes(self, frame: Any) -> Any:
        values = frame.to_numpy(float)
        rounded = np.clip(values, -1e30, 1e30).astype(np.float32)  # as Parquet may store them
        is_low, is_small, is_high = (
            np.isin(rounded, np.array(each, np.float32))
            for each in (_LOW_CODES, _SMALL_CODES, _HIGH_CODES)
        )
        others = np.where(is_low | is_small | is_high | np.isnan(values), 0.0, values)
        # A code stands far from the real values.
        is_code = is_low & (values < others.min(axis=0))
        is_code |= is_high & (values > 5 * np.abs(others).max(axis=0)) & others.any(axis=0)
        is_code |= is_small & (others.min(initial=0) >= -1)
        if not self.are_returns and others.min(initial=0) == 0:
            # A price of 0 that is followed by others is no price. A recent fall to 0 may be real.
            is_zero = values == 0
            has_fallen = is_zero[-1] & ~is_zero[-10:].all(axis=0)
            is_code |= is_zero & ~has_fallen
        if is_code.any():
            codes = ", ".join(f"{code:g}" for code in np.unique(values[is_code]))
            where = listing(list(frame.columns[is_code.any(axis=0)]))
            self.table.note(
                f"{is_code.sum():,} value(s) of {where} are {codes}, and count as missing"
            )
        return frame.mask(is_code)

    def _check_positive(self, prices: Any) -> None:
        if len(places := np.argwhere(prices.to_numpy() <= 0)):
            row, column = places[0]
            price = prices.iloc[row, column]
            cause = f"{quoted(prices.columns[column])} has the price {price:g}"
            cause += "; if these are returns, give --returns"
            hint = "; if it means that there is no price, empty the cell" if price == 0 else ""
            raise self.table.fault(cause + hint, prices.index[row] if self.is_wide else None)

    def _traded(self, frame: Any, kept: set[str]) -> Any:
        """Leave out the assets that would look calm only because they are not traded."""
        may_rest = np.array(
            [
                key(name) in kept or bool(re.search(_CASH, key(name).replace("_", " ")))
                for name in frame
            ]
        )
        is_stale = self._is_stale(frame) & ~may_rest
        # Once more, on the dates that remain after the latest start.
        shared = frame.iloc[
            frame.loc[:, ~is_stale].notna().to_numpy().argmax(axis=0).max(initial=0) :
        ]
        is_stale |= self._is_stale(shared) & ~may_rest
        cause = "a series that ends early or stands still for long would look riskless"
        if is_stale.all():
            raise self.table.fault(f"has no asset left, since {cause}; --keep keeps one")
        if is_stale.any():
            self.table.note(
                f"left out {listing(list(frame.columns[is_stale]))}: {cause}; --keep keeps it"
            )
        return frame.loc[:, ~is_stale]

    def _is_stale(self, frame: Any) -> Array:
        changes = frame if self.are_returns else frame.ffill().diff().iloc[1:]
        moves = changes.to_numpy()
        moves = moves[np.nan_to_num(moves).any(axis=1)]  # on other dates the market is closed
        if not len(moves):
            return np.zeros(frame.shape[1], bool)
        is_still, n_dates = moves == 0, np.maximum(np.count_nonzero(~np.isnan(moves), axis=0), 1)
        long = np.clip(n_dates // 10, 4, 10)
        dates = np.arange(1, len(moves) + 1)[:, None]
        pauses = dates - np.maximum.accumulate(np.where(is_still, 0, dates), axis=0)  # so far
        paused = np.where(pauses == long, long, pauses > long).sum(axis=0)
        n_still = is_still.sum(axis=0)
        # A missing return costs its date, so a series that ends early would cost most of them.
        has_ended = np.isnan(moves[len(moves) // 2 :]).all(axis=0) & (len(moves) > 4)
        is_mostly_still = (2 * n_still > n_dates) & (n_still > 2)
        return (pauses[-1] >= long) | (10 * paused > n_dates) | is_mostly_still | has_ended

    def _whole(self, returns: Any) -> Array:
        is_gap = returns.isna().to_numpy()
        is_whole, where = ~is_gap.any(axis=1), listing(list(returns.columns[is_gap.any(axis=0)]))
        if not is_whole.any():
            raise self.table.fault(f"has only rows that have a gap, in {where}")
        if not is_whole.all():
            self.table.note(
                f"left out {np.count_nonzero(~is_whole):,} row(s) that have a gap, in {where}"
            )
        values = returns.to_numpy()[is_whole]
        if values.min() < -1:
            self.table.note(
                f"has the return {values.min():g}, so these may be percentages; "
                "the results and --min-return are in the same unit"
            )
        elif values.min() > 0.5:
            self.table.note("has only returns above 50%; if these are prices, leave out --returns")
        return values

    def _changes(self, prices: Any) -> Array:
        is_gap = prices.isna().to_numpy()
        starts = is_gap.argmin(axis=0)
        if first := starts.max():
            latest = quoted(prices.columns[starts.argmax()])
            self.table.note(f"left out the first {first:,} date(s), before {latest} has a price")
        if (gaps := is_gap[first:].sum(axis=0)).any():
            where = listing(list(prices.columns[gaps > 0]))
            self.table.note(f"{gaps.sum():,} missing price(s) of {where} repeat the price before")
        values = prices.ffill().to_numpy()[first:]
        if len(values) < 2:
            raise self.table.fault("needs two or more dates on which every asset has a price")
        return values[1:] / values[:-1] - 1

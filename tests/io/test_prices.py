"""Prices and returns in the shapes that vendors and pandas save give those of a plain table."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from condgrad._support import notices
from condgrad.io import read_prices

DATES = pd.bdate_range("2023-01-02", periods=61, name="Date")
STEPS = 1 + np.random.default_rng(0).normal(0, 0.01, (61, 3))
PRICES = pd.DataFrame(50 * STEPS.cumprod(axis=0), DATES, ["AAA", "LOW", "NA"]).round(4)
RETURNS = PRICES.pct_change().iloc[1:]
FIELDS = {"Open": PRICES + 1, "Close": PRICES + 2, "Adj Close": PRICES, "Volume": PRICES**2}
WIDE = pd.concat(FIELDS, axis=1, names=["Price", "Ticker"])
BY_TICKER = WIDE.swaplevel(axis=1).sort_index(axis=1)
LONG = WIDE.stack("Ticker", future_stack=True)


@pytest.fixture
def read(tmp_path):
    def read(save, *ignored, returns=False, kept=()):
        save(tmp_path / "file.xlsx")  # the name lets pandas write a workbook, and tells us nothing
        read.notes = []
        with notices.listening(read.notes.append):
            return read_prices(tmp_path / "file.xlsx", ignore=ignored, returns=returns, keep=kept)

    return read


def assert_equal(found, expected):
    assert sorted(found) == sorted(expected)
    np.testing.assert_allclose(found[list(expected)], expected, atol=1e-12)


def flat(pattern):
    return WIDE.set_axis([pattern.format(*pair) for pair in WIDE], axis=1)


SHAPES = {
    "fields over tickers": WIDE.to_csv,
    "tickers over fields": BY_TICKER.to_csv,
    "levels without names": WIDE.rename_axis(index=None, columns=[None, None]).to_csv,
    "one field": WIDE[["Adj Close"]].to_csv,
    "an unknown field": WIDE.rename(columns={"Open": "Market cap"}).to_csv,
    "merged fields": WIDE.to_excel,
    "merged tickers": BY_TICKER.to_excel,
    "one merged field": WIDE[["Adj Close"]].to_excel,
    "levels in Parquet": WIDE.to_parquet,
    "quantmod": flat("{1}.{0}").to_csv,
    "joined levels": flat("{0}_{1}").to_csv,
    "tuples": flat("('{0}', '{1}')").to_csv,
    "an unknown field in the names": flat("{1}_{0}").rename(columns={"AAA_Open": "AAA_Cap"}).to_csv,
    "sectors": pd.concat({"Tech": PRICES.iloc[:, :2], "Banks": PRICES[["NA"]]}, axis=1).to_csv,
    "long": LONG.to_csv,
    "long, by ticker": LONG.swaplevel().sort_index().to_csv,
    "long, day first": lambda path: LONG.sort_index(level=1).to_csv(path, date_format="%d/%m/%Y"),
    "long, shuffled": LONG.sample(frac=1, random_state=0).reset_index().to_csv,
    "long, without a header": lambda path: LONG["Adj Close"].to_csv(path, header=False),
    "long, with odd names": LONG["Adj Close"].rename("x").rename_axis(["when", "what"]).to_csv,
    "long, merged": LONG.to_excel,
    "long, in Parquet": LONG.to_parquet,
    "transposed": PRICES.T.to_csv,
    "an unnamed index in Parquet": PRICES[::-1].rename_axis(None).to_parquet,
    "time zones": lambda path: PRICES[::-1].to_csv(path, date_format="%Y-%m-%d 16:00 EST"),
    "months as numbers": PRICES.set_axis([200001 + k // 12 * 100 + k % 12 for k in range(61)])[
        ::-1
    ].to_csv,
    "dates in three columns": lambda path: PRICES.assign(
        year=DATES.year, month=DATES.month, day=DATES.day
    )[::-1].to_csv(path, index=False),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_returns(shape, read):
    assert_equal(read(SHAPES[shape]), RETURNS)


@pytest.mark.parametrize("frame", [WIDE, LONG, flat("{1} {0}")], ids=["levels", "long", "flat"])
def test_fields_and_tickers_can_be_ignored(frame, read):
    expected = (PRICES + 2).pct_change().iloc[1:, :2]
    assert_equal(read(frame.to_csv, "adj close", "NA"), expected)
    with pytest.raises(ValueError, match="--ignore names no column 'ZZZ'"):
        read(frame.to_csv, "ZZZ")
    with pytest.raises(ValueError, match=r"may be any of 'Open', 'Volume'; --ignore"):
        read(frame.to_csv, "Close", "Adj Close")


def test_the_fields_of_one_ticker_are_one_asset(read):
    assert_equal(read(BY_TICKER["AAA"].to_csv), RETURNS[["AAA"]].set_axis(["Adj Close"], axis=1))
    assert_equal(read(BY_TICKER[["AAA"]].swaplevel(axis=1).to_csv), RETURNS[["AAA"]])


@pytest.mark.parametrize(
    "names",
    [["Low", "High", "Value"], ["High Yield", "Low Vol", "Total Return"], ["DAY", "OPEN", "RET"]],
)
def test_assets_that_are_called_like_fields(names, read):
    frame = PRICES.set_axis(names, axis=1).rename_axis(None)
    assert_equal(read(frame.to_csv), RETURNS.set_axis(names, axis=1))


@pytest.mark.parametrize("save", ["to_csv", "to_excel"])
def test_tickers_that_are_numbers(save, read):
    numbers = {"AAA": "7203", "LOW": "6758", "NA": "9984"}
    assert_equal(read(getattr(WIDE.rename(columns=numbers), save)), RETURNS.rename(columns=numbers))


def test_long_returns_with_numbers_for_assets(read):
    numbered = RETURNS.set_axis(["10107", "14593", "84788"], axis=1)
    long = numbered.rename_axis(columns="gvkey").stack(future_stack=True).rename("ret")
    assert_equal(read(long.to_csv, returns=True), numbered)
    with pytest.raises(ValueError, match="occurs twice for '10107'"):
        read(pd.concat([long, 2 * long[:1]]).to_csv, returns=True)


@pytest.mark.parametrize("code", ["-99.99", "-999", "-9999", "9999", "#N/A N/A"])
def test_codes_are_missing_values(code, read):
    for frame, returns in ((PRICES, False), (RETURNS, True)):
        holed = frame.copy()
        holed.iloc[[5, 40], 1] = np.nan
        found = read(lambda path, holed=holed: holed.to_csv(path, na_rep=code), returns=returns)
        assert_equal(found, holed.dropna() if returns else holed.ffill().pct_change().iloc[1:])


@pytest.mark.parametrize("separator", [",", " "])
def test_the_tables_of_kenneth_frenchs_library(separator, read):
    percent = (100 * RETURNS).round(2).set_axis(["Lo30", "Med40", "Hi30"], axis=1)
    percent.iloc[3] = -9.99  # a real return, where the unit is a percent
    percent.iloc[7, 1] = -99.99
    head = separator + separator.join(f"{name:>7}" for name in percent)
    rows = [
        separator.join([f"{1927 + at // 12}{at % 12 + 1:02}", *(f"{each:7.2f}" for each in row)])
        for at, row in enumerate(percent.to_numpy())
    ]
    text = [
        "This file was created using the 202312 database.  It contains",
        "value-weighted returns for small, medium, large, and all firms.",
        *("", "Missing data are indicated by -99.99 or -999.", "", ""),
        *("  Value Weighted Returns -- Monthly", head, *rows, "", ""),
        *("  Equal Weighted Returns -- Monthly", head, *rows[::-1], ""),
        "Copyright 2023 The Authors",
    ]

    def save(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("Portfolios.CSV", "\r\n".join(text))

    assert_equal(read(save, returns=True), percent.drop(percent.index[7]))
    for said in ("first table only", "-99.99", "percentages"):
        assert any(said in note for note in read.notes)


def still(first, last):
    return PRICES.AAA.mask((np.arange(61) >= first) & (np.arange(61) < last))


STALE = {
    "ends early": still(12, 61),
    "ends a little early": still(52, 61),
    "is filled forward": still(12, 61).ffill(),
    "is filled backward": still(0, 40).bfill(),
    "ends in a code": still(12, 61).fillna(-999),
    "ends in zeros": still(12, 61).fillna(0),
    "is suspended": still(10, 40),
    "is weekly": PRICES.AAA[::5],
    "never moves": 7.5,
}


@pytest.mark.parametrize("kind", STALE)
def test_a_series_that_stands_still_is_left_out(kind, read):
    wide = PRICES.assign(GONE=STALE[kind])
    long = wide.rename_axis(columns="symbol").stack(future_stack=True).dropna().rename("close")
    for frame in (wide, long):
        assert_equal(read(frame.to_csv), RETURNS)
        assert any("'GONE'" in note and "--keep" in note for note in read.notes)
    assert "GONE" in read(wide.to_csv, kept=["gone"])


def test_returns_that_stand_still_or_end_are_left_out(read):
    for gone in (RETURNS.AAA[:12], RETURNS.AAA.where(np.arange(60) < 40, 0)):
        assert_equal(read(RETURNS.assign(GONE=gone)[::-1].to_csv, returns=True), RETURNS[::-1])


def test_cash_and_closed_markets_may_stand_still(read):
    assert_equal(read(PRICES.assign(Cash=1.0).to_csv), RETURNS.assign(Cash=0.0))
    daily = PRICES.asfreq("12h").ffill()
    assert_equal(read(daily.to_csv), daily.pct_change().iloc[1:])

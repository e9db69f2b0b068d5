"""Numbers, dates and missing values as people write them, a column at a time."""

import unicodedata
import warnings
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support.types import Array

TEXT = pd.StringDtype("pyarrow")

_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "?", "-", "--", ".", "<na>", "\u2013", "\u2014"]
_PLAIN = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_SPACES = " '\u00a0\u2009\u202f\u2019"
_CURRENCIES = "$\u20ac\u00a3\u00a5\u20b9"


def normalised(text: str) -> str:
    """Return text with one spelling for each accented letter, and no invisible characters."""
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")


def trimmed(cells: Any) -> Any:
    """Return text cells without padding, or quotes that padding hid from the parser."""
    cells = cells.astype(TEXT).fillna("").str.strip().str.strip("\u200b\ufeff")
    if cells.str.contains("[\u0300-\u036f]").any():  # accents that were typed apart
        cells = cells.str.normalize("NFC")
    if cells.str.startswith('"').any():
        cells = cells.str.replace(r'^"(.*)"$', r"\1", regex=True).str.strip()
    return cells


def is_text(cells: Any) -> bool:
    """Tell whether a column is still text."""
    return bool(cells.dtype == TEXT)


def is_missing(cells: Any) -> Array:
    """Tell which cells are missing."""
    return (cells.str.lower().isin(_MISSING) if is_text(cells) else cells.isna()).to_numpy(bool)


def is_number(cells: Any) -> Array:
    """Tell which text cells are a number with either decimal mark."""
    return ~np.isnan(to_numbers(cells, ".")) | ~np.isnan(to_numbers(cells, ","))


def to_numbers(cells: Any, mark: str) -> Array:
    """Return text cells as floats for a decimal mark, and NaN where they are none.

    Currency signs and thousands separators are dropped, brackets mean minus, and 5% is 0.05.
    """
    if mark == "." and cells.str.fullmatch(_PLAIN).all():
        return cells.astype("float64[pyarrow]").to_numpy(float)
    cells = cells.str.replace(f"[{_SPACES}]*[{_CURRENCIES}][{_SPACES}]*", "", regex=True)
    cells = cells.str.replace("\u2212", "-").str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    is_percent = cells.str.endswith("%").to_numpy(bool)
    cells = cells.str.replace(f"[{_SPACES}]*%$", "", regex=True)
    thousands = f"[{',' if mark == '.' else '.'}{_SPACES}]"
    grouped = rf"[1-9][0-9]{{0,2}}({thousands}[0-9]{{3}})+"
    is_valid = cells.str.fullmatch(
        rf"[-+]?(([0-9]+|{grouped})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    cells = cells.str.replace(thousands, "", regex=True).str.replace(",", ".").where(is_valid)
    values = cells.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return np.where(is_percent, values / 100, values)


def to_dates(cells: Any, order: str) -> Array:
    """Return text cells as seconds, and NaN where they are no date; `order` is "dmy" or "mdy"."""
    numeric = r"^([0-9]{1,2})[-./ ]+([0-9]{1,2})[-./ ]+([0-9]{4}|[0-9]{2})\b"
    parts = cells.astype(object).str.extract(numeric).astype(float).to_numpy()
    day, month = parts.T[:2] if order == "dmy" else parts.T[1::-1]
    is_ordered = ~np.isnan(day)
    is_impossible = is_ordered & ((month > 12) | (day > 31))
    # pandas would read the rest day first too, even 2024-01-02, so these are respelled instead.
    swapped = cells.str.replace(numeric, r"\2/\1/\3" if order == "dmy" else r"\1/\2/\3", regex=True)
    candidates = swapped.where(~is_impossible & cells.str.contains(r"[0-9][0-9]").to_numpy(bool))
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(candidates, format="mixed", errors="coerce", utc=True)
    return np.where(dates.isna(), np.nan, dates.to_numpy("datetime64[us]").view(np.int64) / 1e6)

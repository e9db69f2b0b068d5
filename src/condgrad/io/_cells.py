"""Numbers, dates and missing values as people write them, a column at a time."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from condgrad._support.types import Array
from condgrad.io._names import WIDE, folded

TEXT = pd.StringDtype("pyarrow")

# What a spreadsheet shows for a formula that failed, in English and in German.
ERRORS = [
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
    *("#error!", "#n/a n/a", "#nv", "#wert!", "#bezug!", "#zahl!"),
]
_MISSING = [
    *("", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "\\n"),
    *("?", "-", "--", ".", "..", "\u2013", "\u2014", *ERRORS),
]
_PLAIN = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_COMBINING = "[\u0300-\u036f\u1160-\u11ff\u3099\u309a]"  # accents and syllables, typed in parts
_SPACES = " '\u00a0\u2009\u202f\u2019"
_CURRENCIES = "$\u20ac\u00a3\u00a5\u20b9"
_MONEY = f"(?:[{_SPACES}]*[{_CURRENCIES}][{_SPACES}]*)?"


def _digits(mark: str) -> str:
    """Return the pattern of a number without a sign, perhaps with its thousands apart."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:{_thousands(mark)}[0-9]{{3}})+"
    return rf"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def _thousands(mark: str) -> str:
    return f"[{',' if mark == '.' else '.'}{_SPACES}]"


_AMOUNT = f"{_MONEY}(?:{_digits('.')}|{_digits(',')}){_MONEY}(?:[{_SPACES}]*%)?"
_NUMBER = re.compile(f"(?:{_MONEY}(?:[-+\u2212]?{_AMOUNT}|\\({_AMOUNT}\\){_MONEY}))")


def spells_number(cell: str) -> bool:
    """As `is_number`, for one cell."""
    return _NUMBER.fullmatch(folded(cell)) is not None


def spells_word(cell: str) -> bool:
    """Tell whether a cell is neither missing nor a number."""
    return not spells_number(cell) and cell.lower() not in _MISSING


def contains(cells: Any, pattern: str) -> Array:
    """Tell which text cells hold a pattern. Through pandas, each call would cost a millisecond."""
    return _flags(compute.match_substring_regex(pyarrow.array(cells.array), pattern))


def _is_among(cells: Any, words: list[str]) -> Array:
    lower = compute.utf8_lower(pyarrow.array(cells.array))
    return _flags(compute.is_in(lower, pyarrow.array(words, lower.type)))


def _flags(found: Any) -> Array:
    return np.array(found.fill_null(False), bool)


def trimmed(cells: Any) -> Any:
    """Return text cells without padding, or quotes that padding hid from the parser."""
    cells = cells.astype(TEXT).fillna("")
    if not contains(cells, r'[^ -~]|^[ "]| $').any():  # the usual case, in one pass
        return cells
    cells = cells.str.strip().str.strip("\u200b\ufeff")
    if cells.str.contains(_COMBINING).any():
        cells = cells.str.normalize("NFC")
    if cells.str.startswith('"').any():
        cells = cells.str.replace(r'^"(.*)"$', r"\1", regex=True).str.strip()
    return cells


def is_text(cells: Any) -> bool:
    """Tell whether a column is still text."""
    return bool(cells.dtype == TEXT)


def is_missing(cells: Any) -> Array:
    """Tell which cells are missing."""
    return _is_among(cells, _MISSING) if is_text(cells) else cells.isna().to_numpy(bool)


def is_blank(cells: Any) -> Array:
    """Tell which cells hold nothing, or an error. An id or a name may well be "NA"."""
    return _is_among(cells, ["", *ERRORS]) if is_text(cells) else cells.isna().to_numpy(bool)


def is_number(cells: Any) -> Array:
    """Tell which text cells are a number with either decimal mark."""
    if (is_plain := contains(cells, _PLAIN)).all():
        return is_plain
    return contains(_narrow(cells), f"^{_NUMBER.pattern}$")


def _narrow(cells: Any) -> Any:
    return cells.str.normalize("NFKC") if contains(cells, WIDE).any() else cells


def to_numbers(cells: Any, mark: str) -> Array:
    """Return text cells as floats for a decimal mark, and NaN where they are none.

    Currency signs and thousands separators are dropped, brackets mean minus, and 5% is 0.05.
    """
    if mark == ".":
        is_plain = contains(cells, _PLAIN)
        if is_plain.all() or (is_plain | is_missing(cells)).all():
            plain = compute.if_else(is_plain, pyarrow.array(cells.array), "nan")
            return np.array(plain.cast(pyarrow.float64()))
    cells = _narrow(cells).str.replace(f"[{_SPACES}]*[{_CURRENCIES}][{_SPACES}]*", "", regex=True)
    cells = cells.str.replace("\u2212", "-").str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    is_percent = cells.str.endswith("%").to_numpy(bool)
    cells = cells.str.replace(f"[{_SPACES}]*%$", "", regex=True)
    is_valid = cells.str.fullmatch(f"[-+]?{_digits(mark)}")
    cells = cells.str.replace(_thousands(mark), "", regex=True)
    cells = cells.str.replace(",", ".").where(is_valid)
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
    # The name of a time zone, such as EST, is ambiguous, and pandas warns of it or fails.
    candidates = candidates.str.replace(r"(:[0-9]{2}( ?[AP]M)?) ?[A-Z]{3,5}\b", r"\1", regex=True)
    dates = pd.to_datetime(candidates, format="mixed", errors="coerce", utc=True)
    return np.where(dates.isna(), np.nan, dates.to_numpy("datetime64[us]").view(np.int64) / 1e6)

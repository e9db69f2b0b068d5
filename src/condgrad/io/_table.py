"""A table of named columns, whatever file it came from, and the meaning of its cells."""

import difflib
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._text import Path, fault, quoted


@dataclass(frozen=True)
class Dialect:
    """What the user settles when a file is ambiguous. None means that it is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    date_order: str | None = None


def key(name: object) -> str:
    """Return a name without what people vary freely: letter case and spacing."""
    return " ".join(_cells.normalised(str(name)).casefold().split())


def listing(names: Sequence[object]) -> str:
    """Return some names for a message."""
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(quoted(str(name)) for name in names[:8]) + more


class Table:
    """Columns that are either numbers or trimmed text, indexed by the rows' places in the file.

    Without a header, the columns are called 1, 2, and so on.
    """

    def __init__(
        self,
        path: Path,
        frame: Any,
        has_header: bool,
        dialect: Dialect,
        delimiter: str | None = None,
    ) -> None:
        self.path, self.frame, self.has_header = path, frame, has_header
        self.dialect, self.delimiter = dialect, delimiter
        self.names: list[str] = list(frame.columns)

    def __len__(self) -> int:
        return len(self.frame)

    def fault(self, cause: str, row: int | None = None) -> ValueError:
        """Return the error for a bad table, with a row's place in the file."""
        if row is None:
            return fault(self.path, cause)
        unit = "line" if self.delimiter else "row"
        return fault(f"{os.fspath(self.path)}, {unit} {self.frame.index[row]}", cause)

    def note(self, text: str) -> None:
        """Report a rule that was applied."""
        warnings.warn(f"{os.fspath(self.path)}: {text}", stacklevel=2)

    def match(self, name: str) -> str | None:
        """Return the column with this name, up to case and spacing."""
        return name if name in self.frame else self._by_key.get(key(name))

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {key(name): name for name in self.names}

    def find(self, name: str, flag: str) -> str:
        """Return the column that a flag names, or gives by its position from 1."""
        if (found := self.match(name)) is not None:
            return found
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return self.names[int(name) - 1]
        nearest = difflib.get_close_matches(name, self.names, n=8, cutoff=0)
        raise self.fault(f"{flag} names no column {quoted(name)}; there are {listing(nearest)}")

    def keeping(self, rows: Array, reason: str) -> "Table":
        """Return the table with only some rows, and report the others."""
        if rows.all():
            return self
        if not rows.any():
            raise self.fault(f"has only rows that {reason}")
        first = self.frame.index[rows.argmin()]
        self.note(
            f"left out {np.count_nonzero(~rows):,} row(s) that {reason}, the first at {first}"
        )
        return Table(self.path, self.frame[rows], self.has_header, self.dialect, self.delimiter)

    def renamed(self, names: list[str]) -> "Table":
        """Return the table under a header."""
        return Table(
            self.path, self.frame.set_axis(names, axis=1), True, self.dialect, self.delimiter
        )

    def is_missing(self, name: str) -> Array:
        """Tell which cells are empty, or say so in one of the usual ways."""
        return _cells.is_missing(self.frame[name])

    def is_numeric(self, name: str) -> bool:
        """Tell whether most of a column's cells are numbers."""
        cells = self.frame[name]
        if not _cells.is_text(cells):
            return True
        sample = cells[~self.is_missing(name)].iloc[:: max(len(cells) // 2000, 1)]
        return len(sample) == 0 or bool(_cells.is_number(sample).mean() > 0.5)

    def numbers(self, name: str) -> Array:
        """Return a column as floats, with NaN where a cell is missing."""
        cells = self.frame[name]
        values = (
            self._parsed(name) if _cells.is_text(cells) else cells.to_numpy(float, na_value=np.nan)
        )
        if (is_bad := ~np.isfinite(values) & ~self.is_missing(name)).any():
            row = int(is_bad.argmax())
            found = quoted(str(cells.iloc[row]))
            raise self.fault(f"{found} in column {quoted(name)} is not a finite number", row)
        return values

    def _parsed(self, name: str) -> Array:
        cells = self.frame[name]
        if self.dialect.decimal:
            return _cells.to_numbers(cells, self.dialect.decimal)
        with_point = _cells.to_numbers(cells, ".")
        if self.delimiter != ";" and not cells.str.contains(",", regex=False).any():
            return with_point
        with_comma = _cells.to_numbers(cells, ",")
        lead = int(np.isfinite(with_point).sum()) - int(np.isfinite(with_comma).sum())
        differs = ~np.isnan(with_point) & (with_point != with_comma)
        if lead or not differs.any():
            return with_point if lead >= 0 else with_comma
        if self._decimal_mark is None:
            row = int(differs.argmax())
            cause = f"{quoted(cells.iloc[row])} may be {with_point[row]:g} or {with_comma[row]:g}"
            raise self.fault(f"{cause}; give --decimal . or --decimal ,", row)
        return with_point if self._decimal_mark == "." else with_comma

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the unambiguous numbers of all columns agree on."""
        texts = [self.frame[name].iloc[:2000] for name in self.names]
        cells = pd.concat([each for each in texts if _cells.is_text(each)])
        point, comma = (np.isfinite(_cells.to_numbers(cells, mark)) for mark in ".,")
        marks = {".": (point & ~comma).any(), ",": (comma & ~point).any()}
        if marks["."] != marks[","]:
            return "." if marks["."] else ","
        return "." if self.delimiter == "," and not marks[","] else None

    def labels(self, name: str) -> Array:
        """Return a column without missing cells as classes: numbers, or text up to its case."""
        if not _cells.is_text(self.frame[name]) or _cells.is_number(self.frame[name]).all():
            return _whole_if_possible(self.numbers(name))
        return self._one_spelling(name, self.frame[name].value_counts().index)

    def _one_spelling(self, name: str, commonest_first: Any) -> Array:
        """Return a column in which those of these texts that differ only in case are one."""
        usual: dict[str, str] = {}
        respelt = {
            text: usual[key(text)]
            for text in commonest_first
            if usual.setdefault(key(text), text) != text
        }
        if respelt:
            self.note(
                f"in column {quoted(name)}, {listing(list(respelt))} take a commoner spelling"
            )
        return self.frame[name].replace(respelt).to_numpy(object)

    def identifiers(self, name: str) -> Array:
        """Return a column without missing cells as ids.

        Words that differ only in case are one id. Codes, such as "aB" and "Ab", are kept apart.
        """
        cells = self.frame[name]
        if not _cells.is_text(cells):
            is_whole = cells.dtype.kind in "iu"
            return cells.to_numpy() if is_whole else _whole_if_possible(self.numbers(name))
        whole = r"(0|-?[1-9][0-9]{0,17}|[1-9][0-9]{0,2}([,\xa0][0-9]{3}){1,5})(\.0+)?"
        if cells.str.fullmatch(whole).all():
            return cells.str.replace(r"\.0+$|[,\xa0]", "", regex=True).astype("int64").to_numpy()
        ids = cells.value_counts().index.astype(object)
        is_plain = ids.str.islower() | ids.str.isupper() | ids.str.istitle()
        is_short_word = ids.str.isalpha() & is_plain[ids.str.isalpha()].all()
        is_word = is_plain & (ids.str.contains(r"[^\W\d]{3}") | is_short_word)
        codes = ids[~is_word]
        if len(twins := codes[codes.map(key).duplicated(keep=False)]):
            self.note(f"in column {quoted(name)}, {listing(list(twins))} count as different ids")
        return self._one_spelling(name, ids[is_word])


def _whole_if_possible(values: Array) -> Array:
    return values.astype(int) if np.abs(values).max() < 2**53 and not (values % 1).any() else values

"""A table of named columns, whatever file it came from, and the meaning of its cells."""

import difflib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from condgrad._support import notices
from condgrad._support.types import Array
from condgrad.io import _cells
from condgrad.io._names import folded, key
from condgrad.io._text import Dialect, Path, fault, listing, note, quoted

_OTHER = {".": ",", ",": "."}


@dataclass(eq=False)
class Table:
    """Columns that are either numbers or trimmed text, indexed by the rows' places in the file.

    Without a header, the columns are called 1, 2, and so on.
    """

    path: Path
    frame: Any
    has_header: bool
    dialect: Dialect
    delimiter: str | None = None
    # The columns that only label the rows, as a pandas index does.
    row_labels: Sequence[str] = ()
    # What stands above a column in each row of a header that has several.
    headings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The values of those cells that the file stores as numbers, and NaN for the others.
    stored: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.names: list[str] = list(self.frame.columns)
        self._is_numeric: dict[str, bool] = {}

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
        note(self.path, text)

    def match(self, name: str) -> str | None:
        """Return the column with this name, up to case and spacing."""
        return name if name in self.frame else self._by_key.get(key(name))

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {key(name): name for name in self.names}

    def column(self, name: str) -> str | None:
        """Return the column that a flag names, or gives by its position from 1."""
        is_position = name.isdecimal() and 1 <= int(name) <= len(self.names)
        return self.match(name) or (self.names[int(name) - 1] if is_position else None)

    def find(self, name: str, flag: str) -> str:
        """As `column`, with an error if there is none."""
        if np.ndim(name):
            raise TypeError(f"{flag} must be a column's name, got {type(name).__name__}")
        if (found := self.column(name := str(name))) is not None:
            return found
        nearest = difflib.get_close_matches(name, self.names, n=8, cutoff=0)
        is_garbled = self.delimiter and not (name.isascii() or "".join(self.names).isascii())
        hint = "; if these look garbled, give --encoding" if is_garbled else ""
        raise self.fault(
            f"{flag} names no column {quoted(name)}; there are {listing(nearest)}{hint}"
        )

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
        return self.only(rows)

    def only(self, rows: Array) -> "Table":
        """Return the table with only some rows."""
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def truth(self, name: str | None, *, are_labels: bool = False) -> tuple[Array, Array] | None:
        """Return any values in a column to score predictions by, and which rows have one."""
        if name is None or not (is_given := ~self.is_missing(name)).any():
            return None
        try:
            given = self.only(is_given)
            return given.labels(name) if are_labels else given.numbers(name), is_given
        except ValueError as error:  # the predictions themselves do not need the column
            notices.warn(f"{error}, so the predictions are not scored")
            return None

    def renamed(self, names: list[str]) -> "Table":
        """Return the table under a header."""
        new = dict(zip(self.names, names, strict=True))
        stored = {new[name]: values for name, values in self.stored.items()}
        return replace(
            self, frame=self.frame.set_axis(names, axis=1), has_header=True, stored=stored
        )

    def is_missing(self, name: str) -> Array:
        """Tell which cells are empty, or say so in one of the usual ways."""
        return _cells.is_missing(self.frame[name])

    def is_numeric(self, name: str) -> bool:
        """Tell whether most of a column's cells are numbers."""
        if name not in self._is_numeric:
            cells = self.frame[name]
            if _cells.is_text(cells):
                cells = cells.iloc[
                    np.flatnonzero(~self.is_missing(name))[:: max(len(cells) // 2000, 1)]
                ]
            is_stored = cells.empty or not _cells.is_text(cells)
            self._is_numeric[name] = bool(is_stored or _cells.is_number(cells).mean() > 0.5)
        return self._is_numeric[name]

    def numbers(self, name: str) -> Array:
        """Return a column as floats, with NaN where a cell is missing."""
        cells = self.frame[name]
        if not _cells.is_text(cells):
            values = cells.to_numpy(float, na_value=np.nan)
        elif name in self.stored:
            values = self._stored(name)
            values = np.where(np.isnan(values), self._parsed(name), values)
        else:
            values = self._parsed(name)
        is_bad = ~np.isfinite(values)
        if is_bad.any() and (is_bad := is_bad & ~self.is_missing(name)).any():
            row = int(is_bad.argmax())
            found = quoted(str(cells.iloc[row]))
            raise self.fault(f"{found} in column {quoted(name)} is not a finite number", row)
        return values

    def _stored(self, name: str) -> Array:
        return self.stored[name].loc[self.frame.index].to_numpy(float)

    def _written(self, name: str) -> Any:
        """Return a column of text, blank where the file stores a number."""
        cells = self.frame[name]
        return cells.where(np.isnan(self._stored(name)), "") if name in self.stored else cells

    def _parsed(self, name: str) -> Array:
        cells = self._written(name)
        if self.dialect.decimal:
            return _cells.to_numbers(cells, self.dialect.decimal)
        with_point = _cells.to_numbers(cells, ".")
        if self.delimiter != ";" and not _cells.contains(cells, ",").any():
            dotted = _cells.contains(first := cells.iloc[:2000], r"\.")
            may_group = (
                dotted.any() and _cells.contains(first, r"[1-9][0-9]*\.[0-9]{3}\b")[dotted].all()
            )
            if not (may_group and self._votes[","] > self._votes["."]):
                return with_point
        readings = {".": with_point, ",": _cells.to_numbers(cells, ",")}
        fits = {mark: np.isfinite(values) for mark, values in readings.items()}
        own = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}
        differs = fits["."] & fits[","] & (with_point != readings[","])
        if not differs.any():
            return readings[max(own, key=own.__getitem__)]
        if (mark := self._decimal_mark(own, int(differs[:2000].sum()))) is None:
            row = int(differs.argmax())
            cause = (
                f"{quoted(cells.iloc[row])} may be {with_point[row]:g} or {readings[','][row]:g}"
            )
            if (is_odd := fits["."] != fits[","]).any():
                cause += f", and the column also has {quoted(cells.iloc[is_odd.argmax()])}"
            raise self.fault(f"{cause}; give --decimal . or --decimal ,", row)
        return readings[mark]

    def _decimal_mark(self, own: dict[str, int], doubtful: int) -> str | None:
        """Return the mark of a column with `doubtful` numbers, such as 1.234, and its `own` votes.

        A stray cell does not decide for many against the custom that goes with the delimiter,
        since that would scale them all by a thousand.
        """
        usual, votes = "," if self.delimiter == ";" else ".", self._votes
        for each in (own, votes):
            for mark, other in _OTHER.items():
                is_enough = 10 * each[mark] > doubtful or (each[mark] and mark == usual)
                if is_enough and each[mark] >= 10 * each[other] and own[mark] >= own[other]:
                    return mark
        return "." if self.delimiter == "," and not (own[","] or votes[","]) else None

    @cached_property
    def _votes(self) -> dict[str, int]:
        """How many numbers in the first rows of all columns can be read with only this mark."""
        texts = [name for name in self.names if _cells.is_text(self.frame[name])]
        cells = pd.concat([self._written(name).iloc[:2000] for name in texts])
        fits = {mark: np.isfinite(_cells.to_numbers(cells, mark)) for mark in _OTHER}
        return {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}

    def labels(self, name: str) -> Array:
        """Return a column without missing cells as classes: numbers, or text up to its case."""
        cells = self.frame[name]
        if _cells.is_text(cells) and not _cells.is_number(cells).all():
            return self._one_spelling(name, key)
        values = _whole_if_possible(self.numbers(name))
        is_rounded = cells.dtype.kind != "f" and _is_long(values)
        return self.identifiers(name) if is_rounded else values

    def _one_spelling(self, name: str, meaning: Callable[[str], str]) -> Array:
        """Return a column in which texts with the same meaning are spelled alike."""
        counts = self.frame[name].value_counts(sort=False)
        usual: dict[str, str] = {}  # the commonest spelling, and of those the earliest
        texts = counts.sort_values(ascending=False, kind="stable").index
        respelt = {t: one for t in texts if (one := usual.setdefault(meaning(t), t)) != t}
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
        if cells.dtype.kind in "iu":
            return cells.to_numpy()
        if not _cells.is_text(cells):
            if _is_long(values := self.numbers(name)):
                self.note(f"column {quoted(name)} is stored as floats, which round such long ids")
            return _whole_if_possible(values)
        if self._has_respelled_ids(cells):
            return self.numbers(name).astype(np.int64)
        whole = r"(0|-?[1-9][0-9]{0,17}|[1-9][0-9]{0,2}([,\xa0][0-9]{3}){1,5})(\.0+)?"
        if cells.str.fullmatch(whole).all():
            return cells.str.replace(r"\.0+$|[,\xa0]", "", regex=True).astype("int64").to_numpy()
        ids = pd.Index(cells.unique()).map(folded).unique().astype(object)
        is_plain = ids.str.islower() | ids.str.isupper() | ids.str.istitle()
        is_short_word = ids.str.isalpha() & is_plain[ids.str.isalpha()].all()
        is_word = is_plain & (ids.str.contains(r"[^\W\d]{3}") | is_short_word)
        codes = ids[~is_word]
        if len(twins := codes[codes.map(key).duplicated(keep=False)]):
            self.note(f"in column {quoted(name)}, {listing(list(twins))} count as different ids")
        words = set(ids[is_word])
        return self._one_spelling(
            name, lambda text: key(text) if folded(text) in words else f" {folded(text)}"
        )

    def _has_respelled_ids(self, cells: Any) -> bool:
        """Tell whether a spreadsheet has written whole numbers as 1.001 or as 1.001E+03."""
        if not cells.str.contains(".", regex=False).any():
            return False
        if self.delimiter == ";" and cells.str.fullmatch(r"[1-9][0-9]{0,2}(\.[0-9]{3}){0,4}").all():
            return self._votes[","] > 0 and not self._votes["."]
        is_scientific = cells.str.fullmatch(r"[1-9][0-9]{0,14}|[0-9]\.[0-9]+[eE]\+(0?[0-9]|1[0-4])")
        return bool(is_scientific.all() and not (_cells.to_numbers(cells, ".") % 1).any())


def _is_long(values: Array) -> bool:
    """Tell whether these are whole numbers, some with more digits than a float keeps."""
    return bool(np.abs(values).max() >= 2**53 and not (values % 1).any())


def _whole_if_possible(values: Array) -> Array:
    return values.astype(int) if np.abs(values).max() < 2**53 and not (values % 1).any() else values

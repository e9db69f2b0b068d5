"""From the lines of a graph's file to fields, without the comments."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from condgrad.io._graphs.edges import Row
from condgrad.io._text import Path, fault, to_number

_DELIMITERS = ["::", "\t", ";", "|", ",", " "]
_ARROWS = {"-", "--", "->", "<->", "-->", "\u2192"}
# A name in quotes or a tuple, as in the grids of networkx, may hold any delimiter.
_ENCLOSED = r'"(?:[^"]|"")*+"|\((?:[^()]|\([^()]*+\))*+\)'
_WORD = re.compile(rf"(?:{_ENCLOSED})(?!\S)|\S+")
_DICTIONARY = re.compile(r"""[\s,;|]"?(\{(?:['"].*)?\})"?$""")
_DATED = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d?:\d\d")
_GROUPED = re.compile(
    r"-?[$\u20ac\u00a3]?\d{1,3}((,\d{3})*(\.\d+)?|(\.\d{3})+,\d+|(\s\d{3})+[.,]\d+)%?"
)
_SPECIAL = re.compile(r'["{(#%]| -+>? | <-> |\u2192')


@dataclass
class Lines:
    """A file's rows of fields."""

    rows: list[Row]
    delimiter: str | None = None
    # The lines that start with # or %, with the mark.
    comments: list[tuple[int, str]] = field(default_factory=list)
    # The text of each line's dictionary of attributes, by the line's number.
    dictionaries: dict[int, str] = field(default_factory=dict)


def is_number(text: str) -> bool:
    """Tell whether text is a number, with either decimal mark."""
    return to_number(text.replace(",", ".")) is not None or bool(_GROUPED.fullmatch(text))


def is_dated(text: str) -> bool:
    """Tell whether text starts with a date or a time of day."""
    return bool(_DATED.match(text))


def split_lines(path: Path, text: str, delimiter: str | None) -> Lines:
    """Return the fields of all lines, between the delimiter that is given or fits best."""
    texts = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if texts and (hint := re.fullmatch(r'"?sep=(.)"?\s*', texts[0][1], re.IGNORECASE)):
        delimiter, texts = delimiter or hint[1], texts[1:]
    lines, plain = Lines([]), texts
    if is_special := bool(_SPECIAL.search(text)):
        plain = []
        for number, line in texts:
            if line.lstrip()[0] in "#%":
                lines.comments.append((number, line.strip()))
                continue
            line, dictionary = apart_from_attributes(line)
            plain.append((number, line))
            if dictionary:
                lines.dictionaries[number] = dictionary
    sample = [line for _, line in plain[:: len(plain) // 100 + 1] or lines.comments[:100]]
    if len(plain) < 3:  # the rest may be hashtags
        sample += [line for _, line in lines.comments[:100] if line[1:2].isalnum()]
    lines.delimiter = delimiter = delimiter or _detect_delimiter(sample)
    is_simple = delimiter == " " and not re.search("[,;|]", text)
    for number, line in plain:
        if is_simple and not (is_special and _SPECIAL.search(line)):
            lines.rows.append((number, line.split()))
        elif (fields := fields_of(line, delimiter)) is None:
            raise fault(path, "a quotation mark is not closed", number)
        elif fields:
            lines.rows.append((number, fields))
    return lines


def apart_from_attributes(line: str) -> tuple[str, str]:
    """Return a line without the dictionary that networkx writes at its end, and that, or ""."""
    found = _DICTIONARY.search(line.rstrip()) if "{" in line else None
    return (line[: found.start()], found[1]) if found else (line, "")


def fields_of(line: str, delimiter: str) -> list[str] | None:
    """Return a line's fields without a comment at its end, or None if a quote is not closed."""
    fields = _split(line, delimiter)
    if fields and len(fields) == 1 and '"' not in line:  # this line may have another delimiter
        words = line.split()
        other = next((mark for mark in _DELIMITERS[1:-1] if mark in line), None)
        fields = _split(line, other) if other else words if all(map(is_number, words)) else fields
    return fields


def _split(line: str, delimiter: str) -> list[str] | None:
    if delimiter == " ":
        fields = _words(line)
    elif '"' in line and len(delimiter) == 1:
        if line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})\s*"', line):
            return None
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return None
    elif "(" in line and delimiter == ",":
        fields = re.split(r",(?![^()]*+\))", line)
    else:
        fields = line.split(delimiter)
    if fields is None:
        return None
    fields = [each.strip().strip("\u200b\ufeff") for each in fields]
    if delimiter != " " and " #" in line and not line.rstrip().endswith('"'):
        fields = _without_comment(fields)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _words(line: str) -> list[str] | None:
    words: list[str] = []
    for word in _WORD.findall(line):
        if word[0] == "#" and words and (len(words) > 1 or word == "#"):
            break
        if word[0] == '"':
            if len(word) == 1 or word[-1] != '"':
                return None
            word = word[1:-1].replace('""', '"')
        words.append(word)
    return [words[0], *words[2:]] if len(words) > 2 and words[1] in _ARROWS else words


def _without_comment(fields: list[str]) -> list[str]:
    """Cut at a # that follows a number, or precedes a sentence. "Pump #1" is a name."""
    for at, text in enumerate(fields):
        before, mark, after = text.partition(" #")
        if mark and at and (is_number(before) or re.match(r" \D", after)):
            return [*fields[:at], before.strip()]
    return fields


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter under which most lines look like edges, and are equally wide."""
    present = [mark for mark in _DELIMITERS if mark == " " or any(mark in line for line in lines)]
    if len(present) == 1:
        return " "
    spaced = [_words(line) or [] for line in lines]
    with_commas = [row for row, line in zip(spaced, lines, strict=True) if "," in line]
    if present == [",", " "] and all(map(_has_decimal_comma, with_commas)):
        return " "
    if all(is_number(word) and "," not in word for row in spaced for word in row):
        return " "  # KONECT mixes tabs and spaces
    fits = {mark: _fit(lines, mark) for mark in present}
    # Spaces are usual within names, and other delimiters are not.
    names = (name for row in spaced if len(row) > 1 for name in row[:2] if name[:1] != "(")
    if "\t" in present or any(re.search("[;,]", name) for name in names):
        fits[" "] *= 0.7
    return max(fits, key=fits.__getitem__)


def _has_decimal_comma(words: list[str]) -> bool:
    return len(words) == 3 and is_number(words[2]) and "," not in words[0] + words[1]


def _fit(lines: list[str], delimiter: str) -> float:
    """Score a delimiter: mostly by the lines that it splits, then by their evenness and sense."""
    rows = [row for line in lines if len(row := _split(line, delimiter) or []) > 1]
    n_even = max(Counter(map(len, rows)).values(), default=0)
    n_edges = sum(len(row) == 2 or is_number(row[2]) or is_dated(row[2]) for row in rows)
    return 4 * len(rows) + n_even + n_edges / 2


def table_rows(path: Path, content: bytes, header: bool | None) -> Lines:
    """Return the rows of a workbook, a Parquet file or an array, under any header."""
    from condgrad.io import _cells  # pandas is slow to load
    from condgrad.io._table_files import table_in
    from condgrad.io._text import Dialect

    is_sheet = content.startswith(b"PK")
    table = table_in(path, Dialect(header=False if is_sheet else header), content)
    cells = table.frame.astype(_cells.TEXT).fillna("")
    rows = [(0, table.names)] if table.has_header else []
    for number, *fields in cells.itertuples():
        while fields and not fields[-1]:
            fields.pop()
        rows += [(number, fields)] if fields else []
    return Lines(rows)

"""Which of a table's first rows are its title, and which its header."""

import itertools
import re
import statistics
from collections.abc import Sequence

from condgrad.io._cells import spells_number, spells_word

_Rows = Sequence[Sequence[str]]
_UNIT = re.compile(r"[$%\u20ac\u00a3\u00a5]|[(\[].*[)\]]")


def has_repeats(names: Sequence[str]) -> bool:
    """Tell whether a name occurs twice."""
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)


def title_rows(rows: _Rows) -> int:
    """Return how many of the first rows are too sparsely filled to belong to the table."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    usual = statistics.median([len(cells) for cells in filled[len(rows) // 3 :] if cells] or [1])
    for at, cells in enumerate(filled):
        is_full = len(cells) > max(usual / 2, 1) or usual <= 1
        if cells and (is_full or all(map(spells_number, cells)) or not rows[at][0].strip()):
            # Names that repeat are told apart by merged cells above them.
            is_over_label = any(len(each) == 1 for each in filled[at + 1 : at + 2])
            is_names = not any(map(spells_number, cells[: 1 if is_over_label else None]))
            is_lowest = is_names and has_repeats(cells)
            while is_lowest and at and len(filled[at - 1]) > 1:
                at -= 1
            return at
    return 0


def numeric_columns(rows: _Rows) -> list[int]:
    """Return the positions of the columns that hold more numbers than words."""
    return [
        at
        for at, cells in enumerate(zip(*rows, strict=True))
        if sum(map(spells_number, cells)) > sum(map(spells_word, cells))
    ]


def is_header(heads: Sequence[str], below: _Rows) -> bool:
    """Tell whether a word stands above numbers, or the row holds names or 0, 1, 2, ... only."""
    counting = [str(at) for at in range(len(heads))]
    if not any(map(spells_number, heads)):
        return any(map(spells_word, heads))
    if len(heads) > 1 and list(heads) in (counting, ["", *counting[:-1]]):
        return True
    for at in [at for at, head in enumerate(heads) if spells_word(head)][:20]:
        cells = [row[at] for row in below if spells_number(row[at]) or spells_word(row[at])]
        is_dated = all(re.match(r"\d+[-/.]\d+[-/.]\d", cell) for cell in cells)
        is_numeric = sum(map(spells_number, cells)) > 0.9 * len(cells)
        if cells and (is_numeric or (is_dated and not _has_digit(heads[at]))):
            return True
    return False


def headings(heads: Sequence[str], below: _Rows) -> tuple[list[tuple[str, ...]], int]:
    """Return what stands above each column, and how many of the rows `below` that takes."""
    rows, label = [list(heads)], ""
    for at, row in enumerate(below[: min(len(below) - 1, 4) if len(heads) > 1 else 0]):
        firsts = [each[0] for each in below[at + 3 :]]
        is_caption = row[0] and not _has_digit(row[0]) and firsts and all(map(_has_digit, firsts))
        # pandas gives the index's name a row of its own.
        if is_caption and not any(row[1:]) and not _UNIT.fullmatch(row[0]):
            label = row[0]
            break
        needs_more = has_repeats(heads) or (is_caption and "" in heads[1:])
        if not (
            (is_caption and needs_more and not at) or _continues(row, below[at + 1 :], needs_more)
        ):
            break
        rows.append(list(row))
    for upper, lower in itertools.pairwise(rows) if has_repeats(rows[-1]) else ():
        for at in range(2, len(upper)):  # a merged cell is written once
            upper[at] = upper[at] or (upper[at - 1] if lower[at] else "")
    found = [tuple(dict.fromkeys(filter(None, each))) for each in zip(*rows, strict=True)]
    return ([(label,), *found[1:]], len(rows)) if label else (found, len(rows) - 1)


def _continues(row: Sequence[str], below: _Rows, is_needed: object) -> bool:
    """Tell whether a row has names or units where all later rows have numbers."""
    if any(map(spells_number, row)) or not any(map(spells_word, row)):
        return False
    data = [each[:24] for each in below[3:] or below[-1:]]
    columns = enumerate(zip(*data, strict=True))
    numeric = [
        at
        for at, cells in columns
        if any(map(spells_number, cells)) and not any(map(spells_word, cells))
    ]
    names = [row[at] for at in numeric if spells_word(row[at])]
    if names and all(map(_UNIT.fullmatch, names)):
        return True
    return len(names) > (0 if is_needed else 1) and 2 * len(names) >= len(numeric)


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))

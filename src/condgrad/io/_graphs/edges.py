"""What every reader of graphs is asked, and the edges and weights that it answers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from condgrad._support.types import Array
from condgrad.io._names import Role, assigned, folded, key
from condgrad.io._text import Path, fault, listing, note, quoted, remark, to_number

MOST_NODES = 20_000_000

# A line's number, and its fields.
Row = tuple[int, list[str]]
WEIGHT = Role("weight value cost w wt", never="id date time unit type")

_WHOLE = re.compile("0|-?[1-9][0-9]{0,17}")
_WHOLE_FLOAT = re.compile(r"[0-9]+\.0+|[0-9]\.[0-9]+e\+[0-9]+")


@dataclass(frozen=True)
class Request:
    """A file, and what the user has settled about it. None means that it is detected."""

    path: Path
    weight: bool | str
    layout: str | None
    delimiter: str | None
    header: bool | None

    def attribute(self, names: Iterable[str], numeric: Iterable[str]) -> str | None:
        """Return which attribute of the edges holds their weights, and report if others might."""
        names = list(names)
        if self.weight is False:
            return None
        wanted = "weight" if self.weight is True else key(self.weight)
        if found := next((name for name in names if key(name) == wanted), None):
            return found
        if self.weight is not True:
            cause = f"--weight names no attribute {quoted(self.weight)}"
            raise fault(self.path, f"{cause}; the edges have {listing(names) or 'none'}")
        if others := list(numeric):
            hint = assigned(others, [WEIGHT])[0][0] or others[0]
            note(self.path, f"every edge has the weight 1; --weight {quoted(hint)} uses that")
        return None


@dataclass(frozen=True)
class Edges:
    """Pairs of positions among the names, each with its weight as written, or "" for none."""

    names: Sequence[str | int]
    ends: Array
    weights: list[str]
    lines: Sequence[int] = ()

    def line(self, at: int) -> int | None:
        """Return the line on which an edge is given."""
        return self.lines[at] if self.lines else None


def between_names(path: Path, rows: Sequence[Row]) -> Edges:
    """Return the edges in rows of two names and perhaps a weight. A name alone is a node."""
    counts = Counter(name for _, fields in rows for name in fields[:2])
    numbers = _whole_numbers(list(counts))
    meanings: Sequence[str | int] = numbers or _usual_spellings(path, counts)
    names: Sequence[str | int] = sorted(set(numbers)) if numbers else list(dict.fromkeys(meanings))
    position = {name: at for at, name in enumerate(names)}
    index = {name: position[each] for name, each in zip(counts, meanings, strict=True)}
    edges = [row for row in rows if len(row[1]) > 1]
    ends = [index[name] for _, fields in edges for name in fields[:2]]
    return Edges(
        names,
        np.array(ends, np.int64).reshape(-1, 2),
        [fields[2] if len(fields) > 2 else "" for _, fields in edges],
        [number for number, _ in edges],
    )


def _usual_spellings(path: Path, counts: Counter[str]) -> list[str]:
    """Return each name in its commonest spelling. Case counts, since nodes are often codes."""
    plain = {name: " ".join(folded(name).split()) for name in counts}
    usual = {plain[name]: name for name, _ in counts.most_common()[::-1]}
    if respelt := [name for name in counts if usual[plain[name]] != name]:
        note(path, f"{listing(respelt)} take a commoner spelling")
    cases = Counter(name.casefold().rstrip(".") for name in usual)
    if twins := [name for name in usual if cases[name.casefold().rstrip(".")] > 1]:
        remark(path, f"{listing(twins)} count as different nodes")
    return [usual[plain[name]] for name in counts]


def _whole_numbers(names: list[str]) -> list[int] | None:
    """Return names as numbers if all are whole, also as NumPy and pandas write floats."""
    numbers = []
    for name in names:
        if _WHOLE.fullmatch(name):
            numbers.append(int(name))
        elif (
            _WHOLE_FLOAT.fullmatch(name)
            and (to_number(name) or 0.0) % 1 == 0
            and float(name) < 2**53
        ):
            numbers.append(int(float(name)))
        else:
            return None
    return numbers


def between_declared(path: Path, names: Iterable[str], edges: list[tuple[str, str, str]]) -> Edges:
    """Return edges, given as two names and a weight, between nodes that were declared."""
    index = {name: at for at, name in enumerate(dict.fromkeys(names))}
    try:
        ends = [index[name] for edge in edges for name in edge[:2]]
    except KeyError as error:
        raise fault(path, f"an edge names the undeclared node {quoted(error.args[0])}") from None
    weights = [edge[2].strip() for edge in edges]
    return Edges(list(index), np.array(ends, np.int64).reshape(-1, 2), weights)


def weights_of(path: Path, edges: Edges) -> Array:
    """Return each edge's weight; 1 where it has none."""
    values = {text: to_number(text) for text in dict.fromkeys(edges.weights) if text}
    if None in values.values():
        values = _as_in_tables(list(values))
    for text, value in values.items():
        if value is None:
            is_grouped = re.fullmatch(r"-?[0-9]+,[0-9]{3}", text)
            cause = "may have a decimal comma or not" if is_grouped else "is not a finite number"
            line = edges.line(edges.weights.index(text))
            raise fault(path, f"the weight {quoted(text)} {cause}; --unweighted ignores it", line)
    if values and (n_bare := edges.weights.count("")):
        remark(path, f"{n_bare:,} edge(s) without a weight have the weight 1")
    return np.array([values.get(text, 1.0) for text in edges.weights], float)


def _as_in_tables(texts: list[str]) -> dict[str, float | None]:
    """Read numbers with the one decimal mark that fits them all, or else each with its own."""
    import pandas as pd  # slow to load

    from condgrad.io import _cells

    point, comma = (_cells.to_numbers(pd.Series(texts, dtype=_cells.TEXT), mark) for mark in ".,")
    whole = [values for values in (point, comma) if np.isfinite(values).all()]
    if len(whole) == 1 or (whole and not any("," in text for text in texts)):
        return dict(zip(texts, whole[0].tolist(), strict=True))
    is_clear = np.isnan(point) | np.isnan(comma) | (point == comma)
    either = np.where(is_clear, np.fmax(point, comma), np.nan).tolist()
    return {
        text: value if np.isfinite(value) else to_number(text)
        for text, value in zip(texts, either, strict=True)
    }

"""Adjacency lists and matrices, and how they differ from a list of edges."""

import os
import re

from condgrad.io._graphs import columns
from condgrad.io._graphs.edges import Request, Row
from condgrad.io._graphs.lines import Lines, is_dated, is_number
from condgrad.io._text import fault, note, remark


def _is_labelled(rows: list[Row]) -> bool:
    """Tell whether the first row and the first column name the same nodes, around numbers."""
    top, below = rows[0][1], [fields for _, fields in rows[1:]]
    if len(below) < 2 or top[-len(below) :] != [fields[0] for fields in below]:
        return False
    has_corner = len(top) == len(rows) and not is_number(top[0])
    is_full = len(top) == len(below) and all(len(fields) == len(rows) for fields in below)
    entries = {text for fields in below for text in fields[1:] if text}
    return (has_corner or is_full) and bool(entries) and all(map(is_number, entries))


def is_matrix(rows: list[Row]) -> bool:
    """Tell whether the rows are a square matrix: labelled, symmetric, or of zeros and ones."""
    if _is_labelled(rows):
        return True
    if len(rows) < 4 or any(len(fields) != len(rows) for _, fields in rows):
        return False
    entries = [tuple(fields) for _, fields in rows]
    is_binary = {each for row in entries for each in row} == {"0", "1"}
    return is_binary or (
        entries == list(zip(*entries, strict=True)) and all(map(is_number, entries[0]))
    )


def matrix_entries(request: Request, rows: list[Row]) -> list[Row]:
    """Return the nodes of a matrix, and an edge for each entry that is not 0."""
    names = list(map(str, range(1, len(rows) + 1)))
    if _is_labelled(rows):
        names = rows[0][1][1 - len(rows) :]
        rows = [(number, fields[1:]) for number, fields in rows[1:]]
    remark(request.path, "is read as an adjacency matrix")
    entries: list[Row] = [(0, [name]) for name in names]
    for name, (number, fields) in zip(names, rows, strict=True):
        if len(fields) > len(names):
            raise fault(
                request.path, f"has more than the {len(names):,} entries of a square matrix", number
            )
        entries += [
            (number, [name, other, text])
            for other, text in zip(names, fields, strict=False)
            if not re.fullmatch(r"-?0*[.,]?0*(e[-+]?0+)?", text)
        ]
    return entries


def is_adjacency(request: Request, lines: Lines) -> bool:
    """Tell whether each row is a node and its neighbours."""
    path, rows = request.path, lines.rows
    if all(fields[0].endswith(":") for _, fields in rows):
        return True
    heads, widths = {fields[0] for _, fields in rows}, {len(fields) for _, fields in rows}
    if max(widths) < 3 or len(heads) < len(rows):
        return False
    names = {name for _, fields in rows for name in fields}
    if names != heads and columns.names_roles(rows[0][1]):
        return False
    is_networkx = any(text.startswith("# GMT") for _, text in lines.comments[:3])
    if names == heads and (is_networkx or ".adj" in os.fspath(path).lower()):
        return True
    further = {name for _, fields in rows for name in fields[2:]}
    is_numbered, is_ragged = all(map(str.isdecimal, names)), len(widths - {1}) > 1
    if not is_numbered:
        is_named = not any(is_number(name) or is_dated(name) for name in further - heads)
        is_likely = (
            is_named
            and 3 * len(further & heads) > 2 * len(further)
            and 3 * len(heads) > 2 * len(names)
        )
    elif max(widths) > 3:
        is_likely = len(widths) > 2 or (names == heads and (len(widths) > 1 or _is_symmetric(rows)))
    else:  # the third number may be a weight
        is_closed = names == heads and len(rows) > 2
        is_likely = is_closed and len(widths) > 1 and (_is_forward(rows) or _is_symmetric(rows))
        is_possible = (is_closed and is_ragged) or (len(rows) > 3 and _is_symmetric(rows))
        if is_possible and not is_likely:
            note(path, "is read as weighted edges; --layout adjacency reads neighbours")
    if is_likely:
        is_certain = names == heads and len(widths) > 1 and (max(widths) > 3 or not is_numbered)
        say = remark if is_certain else note
        say(path, "is read as an adjacency list; --layout edges reads one edge a line")
    return is_likely


def _is_forward(rows: list[Row]) -> bool:
    """Tell whether each edge is listed once, with its earlier node, as networkx does."""
    lines = {fields[0]: number for number, fields in rows}
    return all(lines[name] > number for number, fields in rows for name in fields[1:])


def _is_symmetric(rows: list[Row]) -> bool:
    pairs = {(fields[0], name) for _, fields in rows for name in fields[1:]}
    return all(pair[::-1] in pairs for pair in pairs)


def neighbours(rows: list[Row]) -> list[Row]:
    """Return each row's node, and an edge to each of the others in it."""
    edges: list[Row] = []
    for number, (node, *others) in rows:
        node = node.removesuffix(":")
        edges += [(number, [node])] + [(number, [node, other]) for other in others if other]
    return edges

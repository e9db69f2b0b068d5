"""Graphs in plain lines, whose layout must be told from their content."""

import os
import re

from condgrad.io._graphs import columns, numbered
from condgrad.io._graphs.edges import Edges, Request, Row, between_names
from condgrad.io._graphs.lines import (
    Lines,
    apart_from_attributes,
    fields_of,
    is_dated,
    is_number,
    split_lines,
)
from condgrad.io._text import fault, note, quoted, remark

_ATTRIBUTE = re.compile(r"""(['"]+)([^'"]+)\1: *(?:[\w.]+\()?['"]*([^,'")}]*)""")


def from_text(request: Request, text: str) -> Edges:
    """Return the edges in a list of edges or of neighbours, or in a matrix."""
    lines = split_lines(request.path, text, request.delimiter)
    if not request.layout and (edges := numbered.from_metis(request, lines)):
        return edges
    if lines.comments:
        lines.rows = sorted(lines.rows + _marked_edges(request, lines))
    return from_rows(request, lines)


def from_rows(request: Request, lines: Lines) -> Edges:
    """Return the edges in rows of fields."""
    path, rows = request.path, lines.rows
    if not rows:
        return between_names(path, [])
    if lines.dictionaries:
        return between_names(path, _with_attributes(request, lines))
    layout = request.layout or _layout(request, lines)
    if layout == "gset":
        return numbered.from_gset(request, rows)
    if layout == "matrix":
        return between_names(path, _matrix_entries(request, rows))
    if layout == "adjacency":
        return between_names(path, _neighbours(rows))
    edges = columns.edge_rows(request, lines)
    if lines.comments and re.match(r"%\s*bip\b", lines.comments[0][1]):
        edges = _two_sided(request, edges)
    return between_names(path, edges)


def _layout(request: Request, lines: Lines) -> str:
    rows = lines.rows
    # networkx, KONECT and SNAP begin with comments, and never with a line of sizes.
    is_described = any(
        re.match(r"# GMT|%\s*(a?sym|bip)\b|# Nodes:", text) for _, text in lines.comments[:9]
    )
    may_count = not is_described and request.header is not False and rows[0][1][0] != "0"
    is_counted = may_count and rows[0][1][1:] == [str(len(rows) - 1)]
    if not is_counted and _is_matrix(rows):
        return "matrix"
    if not is_counted and _is_adjacency(request, lines):
        return "adjacency"
    return "gset" if may_count and numbered.is_gset(request.path, rows) else "edges"


def _marked_edges(request: Request, lines: Lines) -> list[Row]:
    """Return the lines that start with # or % but are edges, as those of hashtags are."""
    if not (marked := _comments_like_edges(lines)):
        return []
    rows, (first, example) = lines.rows, marked[0]
    nodes = {name for _, fields in rows for name in fields[:2]}
    is_disabled = any(fields[0][1:] in nodes for _, fields in marked)
    is_headed = rows and rows[0][0] < first and columns.names_roles(rows[0][1])
    has_such_names = any(
        name[:1] == example[0][0] for name in nodes | {fields[1] for _, fields in marked}
    )
    if has_such_names or (is_headed and not is_disabled):
        note(request.path, f"{len(marked):,} line(s) that start with # or % are read as edges")
        return marked
    is_preamble = rows and marked[-1][0] < rows[0][0] and example[1] not in nodes
    say = remark if is_disabled or is_preamble else note
    found = f"{len(marked):,} line(s) such as {quoted(' '.join(example))}"
    say(request.path, f"{found} are comments; quote a name that starts with #")
    return []


def _comments_like_edges(lines: Lines) -> list[Row]:
    rows = [fields for _, fields in lines.rows]
    widths = {len(fields) for fields in rows if len(fields) > 1} or {2, 3}
    is_weighted = any(is_number(fields[2]) for fields in rows[-9:] if len(fields) > 2)
    is_numbered = len(rows) > 1 and all(
        is_number(name) for fields in rows[1:] for name in fields[:2]
    )
    marked = []
    for number, text in lines.comments:
        if not text[1:2].isalnum():
            continue
        text, dictionary = apart_from_attributes(text)
        fields = fields_of(text, lines.delimiter or " ") or []
        numbers = fields[1 if is_numbered else 2 : 3 if is_weighted else 2]
        if (
            len(fields) in widths
            and all(map(is_number, numbers))
            and not columns.names_roles(fields)
        ):
            marked.append((number, fields))
            lines.dictionaries |= {number: dictionary} if dictionary else {}
    return marked


def _with_attributes(request: Request, lines: Lines) -> list[Row]:
    """Return the edges of networkx's edge list, or its adjacency list of several lines a node."""
    parsed = {
        text: {name: value.strip() for _, name, value in _ATTRIBUTE.findall(text)[::-1]}
        for text in set(lines.dictionaries.values())
    }
    examples = {name: value for each in parsed.values() for name, value in each.items()}
    chosen = request.attribute(
        sorted(examples), sorted(name for name in examples if is_number(examples[name]))
    )
    rows: list[Row] = []
    is_multiline = any(
        len(fields) == 1 and number in lines.dictionaries for number, fields in lines.rows
    )
    node = ""
    for number, fields in lines.rows:
        has_attributes = number in lines.dictionaries
        if not (has_attributes or is_multiline):
            rows += [(number, fields)] if rows or not columns.names_roles(fields) else []
            continue
        fields = [node, *fields] if is_multiline and has_attributes else fields
        if len(fields) != 2 or "" in fields:
            cause = f"expected two fields, found {quoted(' '.join(fields))}"
            raise fault(request.path, f"{cause}; names with spaces need another delimiter", number)
        if not has_attributes:  # a node, and how many neighbours follow
            rows.append((number, [node := fields[0]]))
            continue
        rows.append((number, [*fields, parsed[lines.dictionaries[number]].get(chosen or "", "")]))
    return rows


def _is_labelled(rows: list[Row]) -> bool:
    """Tell whether the first row and the first column name the same nodes, around numbers."""
    top, below = rows[0][1], [fields for _, fields in rows[1:]]
    if len(below) < 2 or top[-len(below) :] != [fields[0] for fields in below]:
        return False
    has_corner = len(top) == len(rows) and not is_number(top[0])
    is_full = len(top) == len(below) and all(len(fields) == len(rows) for fields in below)
    entries = {text for fields in below for text in fields[1:] if text}
    return (has_corner or is_full) and bool(entries) and all(map(is_number, entries))


def _is_matrix(rows: list[Row]) -> bool:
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


def _matrix_entries(request: Request, rows: list[Row]) -> list[Row]:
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


def _is_adjacency(request: Request, lines: Lines) -> bool:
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
        note(path, "is read as an adjacency list; --layout edges reads one edge a line")
    return is_likely


def _is_forward(rows: list[Row]) -> bool:
    """Tell whether each edge is listed once, with its earlier node, as networkx does."""
    lines = {fields[0]: number for number, fields in rows}
    return all(lines[name] > number for number, fields in rows for name in fields[1:])


def _is_symmetric(rows: list[Row]) -> bool:
    pairs = {(fields[0], name) for _, fields in rows for name in fields[1:]}
    return all(pair[::-1] in pairs for pair in pairs)


def _neighbours(rows: list[Row]) -> list[Row]:
    edges: list[Row] = []
    for number, (node, *others) in rows:
        node = node.removesuffix(":")
        edges += [(number, [node])] + [(number, [node, other]) for other in others if other]
    return edges


def _two_sided(request: Request, rows: list[Row]) -> list[Row]:
    """Tell apart the sides of KONECT's bipartite graphs, which are both numbered from 1."""
    if not all(len(fields) > 1 and (fields[0] + fields[1]).isdecimal() for _, fields in rows):
        return rows
    shift = max(int(fields[0]) for _, fields in rows)
    note(
        request.path,
        f"is bipartite, so the nodes of its second column are numbered from {shift + 1:,}",
    )
    return [
        (number, [left, str(int(right) + shift), *rest]) for number, (left, right, *rest) in rows
    ]

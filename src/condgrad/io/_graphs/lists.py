"""Graphs in plain lines, whose layout must be told from their content."""

import re

from condgrad.io._graphs import adjacency, columns, numbered
from condgrad.io._graphs.edges import Edges, Request, Row, between_names
from condgrad.io._graphs.lines import (
    Lines,
    apart_from_attributes,
    fields_of,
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
        return between_names(path, adjacency.matrix_entries(request, rows))
    if layout == "adjacency":
        return between_names(path, adjacency.neighbours(rows))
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
    if not is_counted and adjacency.is_matrix(rows):
        return "matrix"
    if not is_counted and adjacency.is_adjacency(request, lines):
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
        say = remark if has_such_names else note
        say(request.path, f"{len(marked):,} line(s) that start with # or % are read as edges")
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

"""Formats that declare how many nodes there are: Gset, Matrix Market, DIMACS, METIS and Pajek."""

import re
from bisect import bisect
from dataclasses import replace

import numpy as np

from condgrad.io._graphs.edges import MOST_NODES, Edges, Request, Row
from condgrad.io._graphs.lines import Lines, fields_of, split_lines
from condgrad.io._text import Path, fault, note, quoted, remark


def _between_numbers(
    request: Request, sizes: Row, rows: list[Row], widths: tuple[int, ...], *, first: int = 1
) -> Edges:
    """Return the edges under a row of sizes, which has the number of nodes and then of edges."""
    path, (line, counts) = request.path, sizes
    if isinstance(request.weight, str):
        raise fault(path, "has one place for weights, so --weight does not apply")
    if not all(map(str.isdecimal, counts)):
        raise fault(path, f"expected the sizes, found {quoted(' '.join(counts))}", line)
    if float(counts[0]) > MOST_NODES:
        raise fault(path, f"claims {quoted(counts[0])} nodes; the limit is {MOST_NODES:,}", line)
    if len(counts) > 1 and float(counts[-1]) != len(rows):
        raise fault(path, f"claims {quoted(counts[-1])} edges, but {len(rows):,} follow", line)
    for number, fields in rows:
        if len(fields) not in widths or not (fields[0].isdecimal() and fields[1].isdecimal()):
            raise fault(path, f"expected an edge, found {quoted(' '.join(fields))}", number)
    names = range(first, int(float(counts[0])) + first)
    ends = np.array([float(name) for _, fields in rows for name in fields[:2]]).reshape(-1, 2)
    if (is_beyond := ((ends < first) | (ends >= names.stop)).any(axis=1)).any():
        cause = f"nodes are numbered from {first} to {names.stop - 1}"
        raise fault(path, cause, rows[is_beyond.argmax()][0])
    weights = [fields[2] if len(fields) > 2 else "" for _, fields in rows]
    return Edges(names, ends.astype(np.int64) - first, weights, [number for number, _ in rows])


def is_gset(path: Path, rows: list[Row]) -> bool:
    """Tell whether the first row counts the nodes and the edges, rather than being an edge."""
    first = rows[0][1]
    if len(first) != 2 or not all(map(str.isdecimal, first)):
        return False
    n_nodes, n_edges = map(float, first)
    if len(rows) == 1:
        return n_edges == 0
    n_weighted = sum(len(fields) > 2 for _, fields in rows)
    if len(rows[1][1]) > 2 and (2 * n_weighted > len(rows) or n_edges == len(rows) - 1):
        return True
    names = {name for _, fields in rows[1:] for name in fields[:2]}
    if not all(map(str.isdecimal, names)) or (highest := max(map(float, names))) > n_nodes:
        return False
    if n_edges == len(rows) - 1:
        if n_edges > n_nodes + 1:  # no node would have so high a number
            return True
        is_rising = all(float(fields[0]) <= float(fields[:2][-1]) for _, fields in rows[1:])
        if is_rising or n_edges >= n_nodes - 1 or highest < n_nodes - 1:
            cause = "the first line counts the nodes and the edges, as in Gset"
            note(path, f"{cause}; --layout edges reads it as an edge")
            return True
        note(path, "the first line is read as an edge; --layout gset reads it as the sizes")
    if n_edges > n_nodes + 1 and n_nodes <= 2 * highest and len(rows) > 3:
        cause = f"claims {quoted(first[1])} edges, but {len(rows) - 1:,} follow"
        note(path, f"the first line is read as an edge; with --layout gset it {cause}")
    return False


def from_gset(request: Request, rows: list[Row]) -> Edges:
    """Return the edges under a line of sizes. The nodes may count from 0."""
    if len(rows[0][1]) != 2:
        raise fault(request.path, "expected the numbers of nodes and edges", rows[0][0])
    names = {name for _, fields in rows[1:] for name in fields[:2]}
    first = 0 if "0" in names and rows[0][1][0] not in names else 1
    return _between_numbers(request, rows[0], rows[1:], (2, 3), first=first)


def from_matrix_market(request: Request, text: str) -> Edges:
    """Return the entries of a square matrix in coordinates."""
    path, banner = request.path, text.lstrip().partition("\n")[0].lower().split()
    if "coordinate" not in banner or {"complex", "skew-symmetric"} & set(banner):
        raise fault(path, "a graph needs a real, integer or pattern matrix in coordinates", 1)
    rows = split_lines(path, text, None).rows
    if not rows or len(rows[0][1]) != 3 or rows[0][1][0] != rows[0][1][1]:
        raise fault(path, "expected the sizes of a square matrix", rows[0][0] if rows else 1)
    return _between_numbers(request, rows[0], rows[1:], (2,) if "pattern" in banner else (3,))


def from_dimacs(request: Request, text: str) -> Edges:
    """Return the lines with e or a, under the line with p. The files of PACE omit the letter."""
    rows = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    (line, problem), *rows = [row for row in rows if row[1] and row[1][0][0] not in "cC"]
    if problem[1].lower() in ("cnf", "wcnf", "sat"):
        raise fault(request.path, "holds a formula in DIMACS format, not a graph", line)
    edges = [
        (number, fields[1:] if fields[0].lower() in ("e", "a") else fields)
        for number, fields in rows
        if fields[0].lower() not in ("n", "v", "d", "x")
    ]
    if len(edges) < len(rows):
        remark(request.path, f"skipped {len(rows) - len(edges):,} line(s) that describe nodes")
    sizes = problem[2:4]
    if len(edges) in (float(sizes[1]) / 2, float(sizes[1]) * 2) and edges:
        note(
            request.path,
            f"claims {sizes[1]} edges and lists {len(edges):,}, as if one counted both ways",
        )
        sizes = sizes[:1]
    return _between_numbers(request, (line, sizes), edges, (2, 3))


def from_metis(request: Request, lines: Lines) -> Edges | None:
    """Return the edges if the lines under the sizes list the neighbours of nodes 1, 2, and so on.

    Nothing declares this format, but in it every edge is listed at both of its ends. The first
    line is ``nodes edges [fmt [ncon]]``. The three digits of fmt say whether each node has a size,
    whether it has ncon weights, and whether edges have weights.
    """
    if len(lines.rows) < 3:
        return None
    (top, sizes), *rows = lines.rows
    if not (1 < len(sizes) < 5 and all(map(str.isdecimal, sizes)) and len(rows) <= float(sizes[0])):
        return None
    fmt, ncon = [*sizes[2:], "0", "0"][:2]
    if not re.fullmatch("0*[01]{1,3}", fmt) or len(ncon) > 9:
        return None
    has_size, has_weights, is_weighted = map(int, fmt.zfill(3)[-3:])
    first, step = has_size + has_weights * max(int(ncon), 1), 1 + is_weighted
    skipped = [number for number, _ in lines.comments if number > top]
    # A blank line is a node without neighbours, unless every node has numbers of its own.
    nodes = range(1, len(rows) + 1) if first else [n - top - bisect(skipped, n) for n, _ in rows]
    n_fields = first * float(sizes[0]) + 2 * step * float(sizes[1])
    if sum(len(fields) for _, fields in rows) == n_fields:
        arcs = [
            (number, [str(node), *fields[at : at + step]])
            for node, (number, fields) in zip(nodes, rows, strict=True)
            for at in range(first, len(fields), step)
        ]
        pairs = {(fields[0], fields[1]) for _, fields in arcs}
        is_whole = len(pairs) == len(arcs) == 2 * float(sizes[1])
        if is_whole and all(a != b and (b, a) in pairs for a, b in pairs):
            if first:
                remark(request.path, "is read as METIS, without the nodes' sizes and weights")
            once = [arc for arc in arcs if arc[1][0] < arc[1][1]]
            return _between_numbers(request, (top, sizes[:2]), once, (step + 1,))
    if re.fullmatch("0[01]{2}", fmt) and len(rows) == float(sizes[0]):  # hardly an edge's weight
        cause = f"begins as METIS does, but does not list {quoted(sizes[1])} edges at both ends"
        raise fault(request.path, f"{cause}; --layout edges reads one edge a line", top)
    return None


def from_pajek(request: Request, text: str) -> Edges:
    """Return the edges and arcs of a Pajek network, between its vertices' labels."""
    sizes: Row = 0, []
    section, labels, rows = "", {}, []
    for number, line in enumerate(text.split("\n"), 1):
        if not (fields := fields_of(line, " ")) or fields[0].startswith("%"):
            if fields is None:
                raise fault(request.path, "a quotation mark is not closed", number)
        elif fields[0].startswith("*"):
            section = fields[0].lower()
            if section == "*vertices" and not sizes[0]:
                sizes = number, fields[1:2] or [""]
            elif not re.fullmatch(r"\*(network|(edges|arcs)(list)?)", section):
                raise fault(request.path, f"the section {quoted(fields[0])} is not read", number)
        elif section == "*vertices":
            labels[fields[0]] = fields[1] if len(fields) > 1 else fields[0]
        elif section.endswith("list"):
            rows += [(number, [fields[0], other]) for other in fields[1:]]
        else:
            rows.append((number, fields[: 2 if fields[2:] and fields[2].isalpha() else 3]))
    edges = _between_numbers(request, sizes, rows, (2, 3))
    names = [labels.get(str(node), str(node)) for node in edges.names] if labels else []
    return replace(edges, names=names) if len(set(names)) == len(edges.names) else edges

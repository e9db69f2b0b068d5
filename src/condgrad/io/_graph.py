"""Graphs: edge lists, Gset, Matrix Market and GraphML."""

import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import Matrix
from condgrad.io._text import Path, decode, fault, quoted, read_bytes, to_number

MOST_NODES = 20_000_000

_Lines = list[tuple[int, list[str]]]
# What the columns of an edge list are called, if it has a header.
_ROLES = r"source|from|src|node ?_?1|u", r"target|to|dst|node ?_?2|v", r"weights?|value|cost|w"


def read_graph(path: Path, *, repeated: str = "same", return_names: bool = False) -> Any:
    """Read an undirected graph, in whichever of four formats the content has.

    - An edge list: ``node node [weight]`` on each line, separated by spaces, tabs, commas or
      semicolons. Nodes are any names, and a name alone on a line is an isolated node.
    - Gset: the same with nodes 1 to n, under a line with the numbers of nodes and edges.
    - Matrix Market coordinates.
    - GraphML, with the edge attribute called "weight".

    Loops are dropped, since no cut contains one.

    Parameters
    ----------
    path : str or path-like
    repeated : {"same", "sum"}, default "same"
        An edge that is listed again, in either direction, is the same edge and must have the
        same weight; or else the weights add up.
    return_names : bool, default False
        Whether to return the nodes' names too.

    Returns
    -------
    adjacency : scipy.sparse.csr_matrix
        Symmetric. An edge list's nodes are in numerical order if all are whole numbers, and
        otherwise in order of appearance.
    names : sequence of str or int
        Only with `return_names`.

    Raises
    ------
    ValueError
        For a malformed file, with the line and the cause.
    """
    graph = _Graph(path, checks.choice("repeated", repeated, ["same", "sum"]) == "sum")
    content = read_bytes(path)
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", content)
    is_legacy = declared and not declared[1].lower().startswith(b"utf")
    text = decode(path, content, declared[1].decode() if declared and is_legacy else None).lstrip(
        "\n "
    )
    if text.startswith("<"):
        _read_graphml(graph, text)
    elif text.lstrip("%").lower().startswith("matrixmarket"):
        _read_matrix_market(graph, text)
    else:
        _read_edge_list(graph, list(_fields(path, decode(path, content))))
    if not graph.names:
        raise fault(path, "has no nodes")
    return (graph.adjacency(), graph.names) if return_names else graph.adjacency()


class _Graph:
    """The edges read so far."""

    def __init__(self, path: Path, adds_up: bool) -> None:
        self.path, self.adds_up = path, adds_up
        self.names: Sequence[str | int] = []
        self.weights: dict[tuple[int, int], float] = {}

    def add(self, first: int, second: int, text: str, line: int | None) -> None:
        if (weight := to_number(text)) is None:
            raise fault(self.path, f"the weight {quoted(text)} is not a finite number", line)
        if first == second:
            return
        edge = (first, second) if first < second else (second, first)
        if self.adds_up:
            self.weights[edge] = self.weights.get(edge, 0.0) + weight
        elif (known := self.weights.setdefault(edge, weight)) != weight:
            ends = " and ".join(quoted(str(self.names[end])) for end in edge)
            cause = f"the edge between {ends} has the weights {known:g} and {weight:g}"
            raise fault(self.path, f"{cause}; --repeated sum (repeated='sum') adds them", line)

    def add_numbered(
        self, header: tuple[int, list[str]], edges: _Lines, widths: tuple[int, ...]
    ) -> None:
        """Add the edges under a header of sizes, whose last is their number."""
        number, sizes = header
        if not all(size.isdecimal() for size in sizes):
            raise fault(self.path, f"expected the sizes, found {quoted(' '.join(sizes))}", number)
        if float(sizes[0]) > MOST_NODES:
            raise fault(
                self.path, f"claims {quoted(sizes[0])} nodes; the limit is {MOST_NODES:,}", number
            )
        if float(sizes[-1]) != len(edges):
            raise fault(
                self.path, f"claims {quoted(sizes[-1])} edges, but {len(edges):,} follow", number
            )
        self.names = range(1, int(float(sizes[0])) + 1)
        for number, fields in edges:
            if len(fields) not in widths or not (fields[0].isdecimal() and fields[1].isdecimal()):
                raise fault(
                    self.path, f"expected an edge, found {quoted(' '.join(fields))}", number
                )
            ends = float(fields[0]), float(fields[1])
            if min(ends) < 1 or max(ends) > len(self.names):
                raise fault(self.path, f"nodes are numbered from 1 to {len(self.names)}", number)
            self.add(int(ends[0]) - 1, int(ends[1]) - 1, fields[2] if fields[2:] else "1", number)

    def adjacency(self) -> Matrix:
        ends = np.array(list(self.weights), int).reshape(-1, 2).T
        side = len(self.names)
        upper = sparse.csr_matrix((list(self.weights.values()), ends), (side, side), dtype=float)
        return upper + upper.T


def _fields(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the fields of each line that is not blank or a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition(" #")[0].strip()
        if not line or line[0] in "#%":
            continue
        separator = next((mark for mark in ";\t," if mark in line), None)
        if separator == "," and line.count(",") == 1 and len(line.partition(",")[0].split()) == 3:
            separator = None  # the comma is a decimal one
        if '"' in line:
            lexer = shlex.shlex(line, posix=True)
            lexer.whitespace, lexer.whitespace_split = separator or " ", True
            lexer.quotes, lexer.commenters, lexer.escape = '"', "", ""
            try:
                fields = list(lexer)
            except ValueError:
                raise fault(path, "a quotation mark is not closed", number) from None
        else:
            fields = line.split(separator)
        fields = [field.strip() for field in fields]
        if separator == "\t" and all(to_number(word) is not None for word in line.split()):
            fields = line.split()
        while fields and not fields[-1]:
            fields.pop()
        if len(fields) == 3 and separator != "," and not re.search(r"[1-9]\d*,\d{3}$", fields[2]):
            fields[2] = fields[2].replace(",", ".")
        if fields:
            yield number, fields


def _read_edge_list(graph: _Graph, lines: _Lines) -> None:
    if not lines:
        return
    first = lines[0][1]
    if (
        len(first) == 2
        and all(map(str.isdecimal, first))
        and all(len(row) >= 3 for _, row in lines[1:2])
    ):
        is_weighted = sum(len(row) >= 3 for _, row in lines) > len(lines) / 2
        if is_weighted or float(first[1]) == len(lines) - 1:
            graph.add_numbered(lines[0], lines[1:], (2, 3))
            return
    lines = _below_header(lines)
    names = list(dict.fromkeys(name for _, fields in lines for name in fields[:2]))
    is_numbered = all(re.fullmatch("0|-?[1-9][0-9]{0,17}", name) for name in names)
    names = sorted(names, key=int) if is_numbered else names
    graph.names = list(map(int, names)) if is_numbered else names
    index = {name: at for at, name in enumerate(names)}
    for number, fields in lines:
        if len(fields) > 3 or "" in fields:
            found = quoted(" ".join(fields))
            raise fault(graph.path, f"expected 'node node [weight]', found {found}", number)
        if len(fields) > 1:
            graph.add(index[fields[0]], index[fields[1]], fields[2] if fields[2:] else "1", number)


def _below_header(lines: _Lines) -> _Lines:
    """Return the edges under any title and header, with their columns in the usual order."""
    for at, (_, words) in enumerate(lines[:10]):
        places = [
            [j for j, word in enumerate(words) if re.fullmatch(role, word.lower())]
            for role in _ROLES
        ]
        if places[0] and places[1] and (places[2] or len(words[places[0][0]]) > 1):
            order = [each[0] for each in places if each]
            order += [2] if len(words) == 3 and not places[2] and 2 not in order else []
            return [
                (number, [row[j] for j in order if j < len(row)]) for number, row in lines[at + 1 :]
            ]
    first = lines[0][1]
    names_weight = len(first) == 3 and first[2].isalpha() and first[2].lower() not in ("nan", "inf")
    rest_is_numbered = len(lines) > 1 and all(row[0].isdecimal() for _, row in lines[1:])
    return (
        lines[1:]
        if names_weight or (rest_is_numbered and not any(map(str.isdecimal, first)))
        else lines
    )


def _read_matrix_market(graph: _Graph, text: str) -> None:
    banner = text.partition("\n")[0].lower().split()
    if "coordinate" not in banner or {"complex", "skew-symmetric"} & set(banner):
        raise fault(graph.path, "a graph needs a real, integer or pattern matrix in coordinates", 1)
    lines = list(_fields(graph.path, text))
    if not lines or len(lines[0][1]) != 3 or lines[0][1][0] != lines[0][1][1]:
        raise fault(
            graph.path, "expected the sizes of a square matrix", lines[0][0] if lines else 1
        )
    graph.add_numbered(lines[0], lines[1:], (2,) if "pattern" in banner else (3,))


def _read_graphml(graph: _Graph, text: str) -> None:
    if "<!ENTITY" in text:
        raise fault(graph.path, "declares XML entities, which are not expanded")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise fault(graph.path, f"is not well-formed XML ({error})") from None
    keys = [
        key
        for key in root.iterfind("{*}key")
        if key.get("attr.name", key.get("id", "")).strip().lower() == "weight"
        and key.get("for", "all") in ("edge", "all")
    ]
    weight_ids = {key.get("id") for key in keys}
    usual = keys[0].findtext("{*}default", "1") if keys else "1"
    graph.names = list(dict.fromkeys(node.get("id", "") for node in root.iterfind(".//{*}node")))
    index = {name: at for at, name in enumerate(graph.names)}
    for edge in root.iterfind(".//{*}edge"):
        ends = edge.get("source", ""), edge.get("target", "")
        if unknown := [end for end in ends if end not in index]:
            raise fault(graph.path, f"an edge names the undeclared node {quoted(unknown[0])}")
        given = (
            data.text or "" for data in edge.iterfind("{*}data") if data.get("key") in weight_ids
        )
        graph.add(index[ends[0]], index[ends[1]], next(given, usual).strip(), None)

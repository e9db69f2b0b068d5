"""Graphs: which format a file has, and from its edges to an adjacency matrix."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import Array, SparseMatrix
from condgrad.io._graphs import lists, markup, numbered
from condgrad.io._graphs.edges import MOST_NODES, Edges, Request, weights_of
from condgrad.io._graphs.lines import table_rows
from condgrad.io._text import BINARY_TABLES, Path, decode, fault, note, quoted, read_bytes, remark

# How the text of each format begins, after any comments.
_FORMATS = {
    r"<[?!]|<[\w:]+(\s+[\w:]+\s*=|>\s*<|\s*/>)": markup.from_xml,
    r"%+matrixmarket": numbered.from_matrix_market,
    r"((c\b.*)?\n\s*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s": numbered.from_dimacs,
    r"(((%|\*network).*)?\n)*+\*vertices\s": numbered.from_pajek,
    r"(((#|creator|version).*)?\n)*+graph\s*\[": markup.from_gml,
}
_UNREAD = {
    r"((//.*)?\n)*+(strict\s+)?(di)?graph\b[^\n{]*\s*\{(?!['}])": "Graphviz DOT",
    r"[{\[]\s*[\"{\[]": "JSON",
    r">>(graph|sparse)6<<": "graph6",
}


def read_graph(
    path: Path,
    *,
    repeated: str = "same",
    return_names: bool = False,
    weight: bool | str = True,
    layout: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> Any:
    """Read an undirected graph, in whichever format the content has.

    - An edge list: ``node node [weight]`` on each line, or a table with such columns. Nodes are
      any names, and a name alone on a line is an isolated node. The weight may be in a dictionary,
      as networkx writes it.
    - Gset: the same with nodes 1 to n, under a line with the numbers of nodes and edges.
    - An adjacency list, with a node and its neighbours on each line; or an adjacency matrix.
    - Matrix Market coordinates, DIMACS, METIS, Pajek, GraphML, GEXF or GML.

    Loops are dropped, since no cut contains one.

    Parameters
    ----------
    path : str or path-like
    repeated : {"same", "sum"}, default "same"
        An edge that is listed again, in either direction, is the same edge and must have the
        same weight; or else the weights add up.
    return_names : bool, default False
        Whether to return the nodes' names too.
    weight : bool or str, default True
        The column or attribute that holds the weights, by name or by position from 1. True
        detects it, and False gives every edge the weight 1.
    layout : {"edges", "gset", "adjacency", "matrix"}, optional
        What the lines of a file without a declared format mean. By default it is detected.
    delimiter, header, encoding : optional
        The text between the fields, whether the first line names the columns, and the text's
        encoding. By default they are detected.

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
        For a malformed or ambiguous file, with the line and the cause.

    Warns
    -----
    UserWarning
        If a guess shapes the graph, if part of the file is left out, or if there are no edges.
    """
    adds_up = checks.choice("repeated", repeated, ["same", "sum"]) == "sum"
    if layout is not None:
        checks.choice("layout", layout, ["edges", "gset", "adjacency", "matrix"])
    edges = _read(Request(path, weight, layout, delimiter, header), encoding)
    if not edges.names:
        raise fault(path, "has no nodes")
    if len(edges.names) > MOST_NODES:
        raise fault(path, f"has {len(edges.names):,} nodes; the limit is {MOST_NODES:,}")
    weights = np.ones(len(edges.ends)) if weight is False else weights_of(path, edges)
    adjacency = _adjacency(path, edges, weights, adds_up and weight is not False)
    if not adjacency.nnz:
        note(path, "has no edges; if it should, check --delimiter")
    return (adjacency, edges.names) if return_names else adjacency


def _read(request: Request, encoding: str | None) -> Edges:
    path = request.path
    content = read_bytes(path)
    if content.startswith(BINARY_TABLES):
        return lists.from_rows(request, table_rows(path, content, request.header))
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", content)
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    text = decode(path, content, encoding)
    head = "" if request.layout else text[: 1 << 20].lstrip() + "\n"
    for start, read in _FORMATS.items():
        if re.match(start, head, re.IGNORECASE):
            return read(request, text)
    for start, name in _UNREAD.items():
        if re.match(start, head, re.IGNORECASE):
            raise fault(path, f"is in the format {name}; save it as GraphML, or as an edge list")
    return lists.from_text(request, text)


def _adjacency(path: Path, edges: Edges, weights: Array, adds_up: bool) -> SparseMatrix:
    side, (low, high) = len(edges.names), np.sort(edges.ends, axis=1).T
    kept = np.flatnonzero(low != high)
    if len(kept) < len(low):
        remark(path, f"left out {len(low) - len(kept):,} loop(s), which no cut contains")
    if not adds_up:
        pairs = low[kept] * side + high[kept]
        _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
        earlier = weights[kept[firsts[which]]]
        if (differs := weights[kept] != earlier).any():
            at = kept[differs.argmax()]
            ends = " and ".join(quoted(str(edges.names[end])) for end in (low[at], high[at]))
            both = f"the weights {earlier[differs.argmax()]:g} and {weights[at]:g}"
            cause = f"the edge between {ends} has {both}; --repeated sum (repeated='sum') adds them"
            raise fault(path, cause, edges.line(at))
        if len(firsts) not in (len(kept), len(kept) / 2):  # half, if each is listed both ways
            remark(path, f"{len(kept) - len(firsts):,} repeat(s) of an edge add no weight")
        kept = kept[firsts]
    upper = sparse.csr_matrix((weights[kept], (low[kept], high[kept])), (side, side))
    return upper + upper.T

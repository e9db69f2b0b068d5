"""Graphs in nested markup: GraphML, GEXF and GML."""

import html
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from condgrad.io._graphs.edges import Edges, Request, between_declared
from condgrad.io._graphs.lines import is_number
from condgrad.io._text import fault, listing, note, quoted, remark

# An edge's two nodes, and its attributes by name.
_Edge = tuple[str, str, dict[str, str]]


def from_xml(request: Request, text: str) -> Edges:
    """Return the edges of GraphML or GEXF."""
    if "<!ENTITY" in text:
        raise fault(request.path, "declares XML entities, which are not expanded")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise fault(request.path, f"is not well-formed XML ({error})") from None
    kind = root.tag.rpartition("}")[2]
    if kind not in ("graphml", "gexf", "graph"):
        raise fault(request.path, f"is XML of the kind {quoted(kind)}, not GraphML or GEXF")
    _check_one(request, len(root.findall("{*}graph")))
    return _from_gexf(request, root) if kind == "gexf" else _from_graphml(request, root)


def _check_one(request: Request, n_graphs: int) -> None:
    if n_graphs > 1:
        raise fault(request.path, f"holds {n_graphs} graphs; save one graph to a file")


def _from_graphml(request: Request, root: ElementTree.Element) -> Edges:
    keys = [key for key in root.iterfind("{*}key") if key.get("for", "all") in ("edge", "all")]
    names = {key.get("id", ""): key.get("attr.name", key.get("id", "")) for key in keys}
    defaults = {
        names[key.get("id", "")]: text for key in keys if (text := key.findtext("{*}default"))
    }
    edges = []
    for edge in [*root.iterfind(".//{*}edge"), *root.iterfind(".//{*}hyperedge")]:
        ends = [edge.get("source", ""), edge.get("target", "")]
        if edge.tag.endswith("hyperedge"):
            ends = [end.get("node", "") for end in edge.iterfind("{*}endpoint")]
            if len(ends) != 2:
                cause = (
                    f"has a hyperedge between {listing(ends)}, which has no one meaning in a cut"
                )
                raise fault(request.path, f"{cause}; replace it by edges")
        data = {
            names.get(key := each.get("key", ""), key): each.text or ""
            for each in edge.iterfind("{*}data")
        }
        edges.append((ends[0], ends[1], defaults | data))
    nodes = root.findall(".//{*}node")
    groups = [node.get("id", "") for node in nodes if node.find("{*}graph/{*}node") is not None]
    return _flattened(request, [node.get("id", "") for node in nodes], groups, edges)


def _from_gexf(request: Request, root: ElementTree.Element) -> Edges:
    declared = root.findall(".//{*}attributes[@class='edge']/{*}attribute")
    names = {each.get("id", ""): each.get("title", each.get("id", "")) for each in declared}
    defaults = {
        names[each.get("id", "")]: text
        for each in declared
        if (text := each.findtext("{*}default"))
    }
    edges = []
    for edge in root.iterfind(".//{*}edge"):
        values = [
            (names.get(key := each.get("for", ""), key), each.get("value", ""))
            for each in edge.iterfind(".//{*}attvalue")
        ]
        if (
            request.weight
            and len({value for name, value in values if name.lower() == "weight"}) > 1
        ):
            raise fault(
                request.path, "has weights that change over time; --unweighted ignores them"
            )
        own = {"weight": edge.attrib["weight"]} if "weight" in edge.attrib else {}
        edges.append(
            (edge.get("source", ""), edge.get("target", ""), defaults | dict(values) | own)
        )
    nodes = root.findall(".//{*}node")
    groups = [node.get("id", "") for node in nodes if node.find(".//{*}node") is not None]
    groups += [node.attrib["pid"] for node in nodes if "pid" in node.attrib]
    groups += [parent.get("for", "") for parent in root.iterfind(".//{*}parent")]
    return _flattened(request, [node.get("id", "") for node in nodes], groups, edges)


def _flattened(
    request: Request, nodes: list[str], groups: Iterable[str], edges: list[_Edge]
) -> Edges:
    """Return the edges with their weights. A group of nodes is itself one only if it has edges."""
    if groups := list(dict.fromkeys(groups)):
        ends = {end for edge in edges for end in edge[:2]}
        if joined := [name for name in groups if name in ends]:
            note(
                request.path,
                f"the nested group(s) {listing(joined)} have edges, so they count as nodes",
            )
        if idle := [name for name in groups if name not in ends]:
            remark(request.path, f"left out {listing(idle)}: a group that only holds nested nodes")
            left_out = set(idle)
            nodes = [name for name in nodes if name not in left_out]
    examples = {name: value for _, _, data in edges for name, value in data.items()}
    numeric = (
        name
        for name, value in examples.items()
        if is_number(value) and not re.search("(^|[_ ])(id|key)$", name.lower())
    )
    chosen = request.attribute(examples, numeric)
    weighted = [(source, target, data.get(chosen or "", "")) for source, target, data in edges]
    return between_declared(request.path, nodes, weighted)


def from_gml(request: Request, text: str) -> Edges:
    """Return the edges of GML, between the nodes' labels if those are distinct, or else ids."""
    graphs = _lists(_parse_gml(request, text), "graph")
    _check_one(request, len(graphs))
    nodes, edges = (
        [
            {name: value for name, value in each if isinstance(value, str)}
            for graph in graphs
            for each in _lists(graph, kind)
        ]
        for kind in ("node", "edge")
    )
    labels = {node.get("id", ""): node.get("label", node.get("id", "")) for node in nodes}
    groups = [node["gid"] for node in nodes if "gid" in node]
    triples = [(edge.pop("source", ""), edge.pop("target", ""), edge) for edge in edges]
    found = _flattened(request, list(labels), groups, triples)
    names = [labels[str(name)] for name in found.names]
    return replace(found, names=names) if len(set(names)) == len(names) else found


def _lists(entries: list[tuple[str, Any]], kind: str) -> list[Any]:
    return [value for name, value in entries if name.lower() == kind and isinstance(value, list)]


def _parse_gml(request: Request, text: str) -> list[tuple[str, Any]]:
    """Return pairs of a name and a value, which is text or a list of such pairs."""
    tokens = (each for each in re.findall(r'"[^"]*"|#.*|[][]|[^][\s]+', text) if each[0] != "#")
    open_lists: list[list[tuple[str, Any]]] = [[]]
    for name in tokens:
        if name == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif (value := next(tokens, "]")) == "]" or not name[0].isalpha():
            raise fault(request.path, f"is not well-formed GML, at {quoted(name)}")
        elif value == "[":
            open_lists.append([])
            open_lists[-2].append((name, open_lists[-1]))
        else:
            open_lists[-1].append((name, html.unescape(value.strip('"'))))
    if len(open_lists) > 1:
        raise fault(request.path, "is not well-formed GML: a bracket is not closed")
    return open_lists[0]

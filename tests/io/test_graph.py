import numpy as np
import pandas as pd
import pytest

from condgrad._support import notices
from condgrad.io import _graph, read_graph

WEIGHTS = [[0, 2, -1.5, 0], [2, 0, 1, 0], [-1.5, 1, 0, 0], [0, 0, 0, 0]]
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d1" for="edge" attr.name="colour"/>
<key id="d0" for="edge" attr.name="weight"><default>1</default></key>
<graph><node id="a"/><node id="b"/><node id="c"/><node id="d"/>
<edge source="a" target="b"><data key="d1">7</data><data key="d0">2</data></edge>
<edge source="c" target="a"><data key="d0">-1.5</data></edge><edge source="b" target="c"/>
</graph></graphml>"""

ENDPOINT = '<endpoint node="a"/>'

FORMS = {
    "gset": "4 3\n1 2 2\n1 3 -1.5\n2 3 1\n",
    "both ways, with a loop": "# a remark\n0 1 2\n1 0 2\n2 0 -1.5\n1\t2\n3 3 9\n",
    "named": 'source,target,weight\n"Ann, Dr",Bo b,2\n"Ann, Dr",Cy,-1.5\nBo b,Cy,1\nDee\n',
    "semicolons": "a;b;2\na;c;-1,5\n\nb;c;1\nd;;\n",
    "matrix market": "%%MatrixMarket matrix coordinate real symmetric\n%\n"
    "4 4 3\n2 1 2\n3 1 -1.5\n3 2 1\n",
    "graphml": GRAPHML,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_graph(form, encoding, tmp_path):
    (tmp_path / "graph").write_text(FORMS[form], encoding, newline="\r\n")
    np.testing.assert_array_equal(read_graph(tmp_path / "graph").toarray(), WEIGHTS)


def test_names_and_summed_repeats(tmp_path):
    (tmp_path / "graph").write_text("10 9 1\n9 10 2\n")
    adjacency, names = read_graph(tmp_path / "graph", repeated="sum", return_names=True)
    assert (adjacency[0, 1], names) == (3, [9, 10])


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("G55.txt", 5000, 12498),
        ("dolphins.mtx", 62, 159),
        ("insecta-ant-colony4-day10.graphml.gz", 102, 4036),
    ],
)
def test_real_files(data, name, nodes, edges):
    adjacency = read_graph(data / "graphs" / name)
    assert (adjacency.shape[0], adjacency.nnz) == (nodes, 2 * edges)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("99999999999 1\n1 2 1\n", "line 1: claims '99999999999' nodes"),
        ("4 9\n1 2 1\n2 3 1\n", "line 1: claims '9' edges, but 2 follow"),
        ("3 2\n1 2 1\n2 7 1\n", "line 3: nodes are numbered from 1 to 3"),
        ("a b 1\nb c nan\n", "line 2: the weight 'nan'"),
        ("a b 1\nb a 2\n", "line 2: .* has the weights 1 and 2; --repeated sum"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 0\n", "square matrix"),
        (GRAPHML[:-9], "not well-formed"),
        (GRAPHML.replace('target="b"', 'target="z"'), "undeclared node 'z'"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("", "has no nodes"),
        ("p edge 3 5\ne 1 2\n", "claims '5' edges"),
        ("New York Boston\nBoston Miami\n", "line 1: .* quote names with spaces"),
        ("New York Boston {}\nBoston Miami {}\n", "line 1: .* names with spaces"),
        ("Ann Lee E1\nBo Wu E2\n", "'E1' may be a label, .* --unweighted"),
        ("graph {\n a -- b;\n}\n", "Graphviz DOT"),
        ('{"nodes": [], "links": []}', "JSON"),
        ('<svg xmlns="x"/>', "not GraphML or GEXF"),
        (GRAPHML.replace("</graph>", "</graph><graph/>"), "holds 2 graphs"),
        (
            GRAPHML.replace("</graph>", f"<hyperedge>{3 * ENDPOINT}</hyperedge></graph>"),
            "hyperedge",
        ),
    ],
)
def test_faults_are_named(text, cause, tmp_path):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_graph(tmp_path / "graph")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        """Return the number of nodes, and the weight of each pair of names."""
        path, read.notes = tmp_path / "graph.xlsx", []
        path.write_text(text, "utf-8") if isinstance(text, str) else text(path)
        with notices.listening(read.notes.append):
            adjacency, names = read_graph(path, return_names=True, **options)
        entries = adjacency.todok().items()
        return len(names), {(str(names[i]), str(names[j])): w for (i, j), w in entries}

    return read


def graph(edges, n_nodes=4):
    return n_nodes, {pair: w for a, b, w in edges for pair in ((a, b), (b, a))}


def lines(pattern, edges):
    return "".join(pattern.format(*edge) + "\n" for edge in edges)


KITE = [("1", "2", 2), ("1", "3", 0.5), ("1", "4", 7), ("2", "3", 1), ("3", "4", 3)]
PLAIN = [(a, b, 1) for a, b, _ in KITE]
FRAME = pd.DataFrame(KITE, columns=["source", "target", "weight"])
NODES = lines('<node id="{}"/>', "1234")
WEIGHTED = {
    **{mark: lines(mark.join(["{}"] * 3), KITE) for mark in ("|", " | ", "::", ", ", ";")},
    "decimal commas": lines("{} {} {}", KITE).replace(".", ","),
    "comments": "#1 4 9\n" + lines("{},{},{} # seen twice, or so", KITE),
    "pandas": FRAME.to_csv(),
    "joined files": FRAME[:2].to_csv(index=False) + FRAME[2:].to_csv(index=False),
    "workbook": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "gephi": "Source,Target,Type,Id,Label,Weight\n" + lines("{},{},Undirected,9,,{}", KITE),
    "other order": "weight_id,weight,to_id,from_id\n" + lines("9,{2},{0},{1}", KITE),
    "other names": "protein1 protein2 combined_score\n" + lines("{} {} {}", KITE),
    "numpy": lambda path: np.savetxt(path, np.array(KITE, float), header="from to weight"),
    "networkx": lines("{} {} {{'tag': 'a, #b', 'weight': np.float64({})}}", KITE),
    "networkx, commas": lines("{},{},{{'weight': {}, 'weight_class': 9}}", KITE),
    "konect": "% sym positive\n% 5 4 4\n" + lines("{}\t{} {} 1246255260", KITE),
    "dates": lines("{},{},{},2024-03-01", KITE),
    "dimacs": "c roads\np sp 4 10\nc\n" + lines("a {0} {1} {2}\na {1} {0} {2}", KITE),
    "metis": "4 5 001\n2 2 3 0.5 4 7\n1 2 3 1\n1 0.5 2 1 4 3\n1 7 3 3\n",
    "pajek": "*Vertices 4\n"
    + lines('{0} "{0}" 0.1 0.2', "1234")
    + "*Edges\n"
    + lines("{} {} {}", KITE),
    "matrix": ",1,2,3,4\n1,0,2,0.5,7\n2,2,0,1,0\n3,0.5,1,0,3\n4,7,0,3,0\n",
    "bare matrix": "0 2 0.5 7\n2 0 1 0\n0.5 1 0 3\n7 0 3 0\n",
    "gml": "graph [\n"
    + lines('node [ id 1{0} label "{0}" ]', "1234")
    + lines("edge [ source 1{} target 1{} weight {} ]", KITE)
    + "]",
    "gexf": f'<gexf><graph><nodes><node id="box"><nodes>{NODES}</nodes></node></nodes><edges>'
    + lines('<edge source="{}" target="{}" weight="{}"/>', KITE)
    + "</edges></graph></gexf>",
    "nested graphml": f'<graphml><key id="weight"/><graph><node id="box"><graph>{NODES}'
    + "</graph></node>"
    + lines('<edge source="{}" target="{}"><data key="weight">{}</data></edge>', KITE)
    + "</graph></graphml>",
}
UNWEIGHTED = {
    "snap": "# Nodes: 4 Edges: 5\n# FromNodeId\tToNodeId\n" + lines("{}\t{}", KITE),
    "snap, temporal": "".join(
        f"{a} {b} {1082040961 + 99 * k}\n" for k, (a, b, _) in enumerate(KITE)
    ),
    "named times": "from,to,timestamp\n" + lines("{},{},{}", KITE),
    "dates": lines("{} {} 2024-03-01 12:00", KITE),
    "kinds": lines("{},{},friend", KITE),
    "days": lines("{} {} 20240301", KITE),
    "R": '"from" "to"\n' + "".join(f'"{k}" {a} {b}\n' for k, (a, b, _) in enumerate(KITE, 1)),
    "arrows": lines("{} -> {}", KITE),
    "networkx": lines("{} {} {{}}", KITE),
    "adjacency list": "#script.py\n# GMT Mon Jan  1 00:00:00 2024\n# \n1 2 3 4\n2 3\n3 4\n4\n",
    "adjacency list, both ways": "1,2,3,4\n2,1,3\n3,1,2,4\n4,1,3\n",
    "adjacency list, colons": "1: 2 3 4\n2: 3\n3: 4\n",
    "adjacency list, many lines": "1 3\n2 {}\n3 {}\n4 {}\n2 1\n3 {}\n3 1\n4 {}\n4 0\n",
    "gset": "4 5\n" + lines("{} {}", KITE),
    "dimacs": "c a kite\np col 4 5\n" + lines("e {} {}", KITE),
    "pace": "p tw 4 5\n" + lines("{} {}", KITE),
    "metis": "% a kite\n4 5\n2 3 4\n1 3\n1 2 4\n1 3\n",
}


@pytest.mark.parametrize("form", WEIGHTED)
def test_weighted_files_as_programs_write_them(form, read):
    assert read(WEIGHTED[form]) == graph(KITE)
    assert read(WEIGHTED[form], weight=False) == graph(PLAIN)


@pytest.mark.parametrize("form", UNWEIGHTED)
def test_unweighted_files_as_programs_write_them(form, read):
    assert read(UNWEIGHTED[form]) == graph(PLAIN)


@pytest.mark.parametrize(
    ("names", "delimiters"),
    [
        (["Pump #1", "Pump #2", "C#", "Tank 3"], ",;\t|"),
        (["#rain", "#wind", "sun", "#snow"], ", \t"),
        (["#rain", "#wind", "#sun", "#snow"], ", \t"),
        (["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"], ", \t"),
        (["sp|P1|A", "sp|P2|B", "sp|P3|C", "sp|P4|D"], ", \t"),
        (["Lee, Ann", "Wu, Bo", "Roe, Cy", "Fox, Di"], ";\t|"),
        (["node1", "node2", "c", "p"], ", "),
        (["source", "target", "u", "v"], ", "),
    ],
)
def test_names_may_hold_any_marks(names, delimiters, read):
    for edges, width in (KITE, 3), (PLAIN, 2):
        edges = [(names[int(a) - 1], names[int(b) - 1], w) for a, b, w in edges]
        for mark in delimiters:
            assert read(lines(mark.join(["{}"] * width), edges)) == graph(edges), (mark, width)


@pytest.mark.parametrize(
    "weights",
    [("1,200.5", "3,000"), ("1.200,5", "3.000"), ("$1 200.5", "\uff13\uff10\uff10\uff10")],
)
def test_weights_are_spelled_as_in_tables(weights, read):
    text = "a b;c;{}\na\u00a0b;\uff44;{}\nd".format(*weights)
    assert read(text) == graph([("a b", "c", 1200.5), ("a b", "\uff44", 3000)], 3)
    with pytest.raises(ValueError, match="'3,000' may have a decimal comma"):
        read("a;b;3,000")


def test_the_sides_of_a_bipartite_graph_are_kept_apart(read):
    edges = [("1", "3", 1), ("1", "4", 1), ("2", "3", 1)]
    assert read("% bip unweighted\n1 1\n1 2\n2 1\n") == graph(edges)


@pytest.mark.parametrize(
    ("text", "said", "options", "expected"),
    [
        (
            "a>b\nb>c\n",
            "has no edges",
            {"delimiter": ">"},
            graph([("a", "b", 1), ("b", "c", 1)], 3),
        ),
        (
            "5 9\n1 2\n2 3\n3 4\n4 5\n",
            "claims '9' edges",
            {"header": True},
            graph([(str(k), str(k + 1), 1) for k in range(1, 5)], 5),
        ),
        (
            "1 2 3\n2 3\n3 4 1\n4\n",
            "--layout adjacency",
            {"layout": "adjacency"},
            graph([*PLAIN[:2], *PLAIN[3:]]),
        ),
        ("3 1\n1 2\n", "--layout edges", {"layout": "edges"}, graph(PLAIN[:2], 3)),
        ("u,v,km,toll\n1,2,2,9\n", "--weight", {"weight": "KM"}, graph(KITE[:1], 2)),
        ("1 2 {'km': 2}\n", "--weight 'km'", {"weight": "km"}, graph(KITE[:1], 2)),
        ("1 2 9 2\n", "--weight", {"weight": "4"}, graph(KITE[:1], 2)),
        (
            "ash elm\n" + lines("n{} n{}", KITE),
            "--header",
            {"header": True},
            graph([(f"n{a}", f"n{b}", 1) for a, b, _ in KITE]),
        ),
    ],
)
def test_a_guess_is_said_with_the_flag_that_settles_it(text, said, options, expected, read):
    assert read(text) != expected
    assert any(said in note for note in read.notes)
    assert read(text, **options) == expected


def test_the_limit_on_nodes_holds_for_edge_lists(read, monkeypatch):
    monkeypatch.setattr(_graph, "MOST_NODES", 3)
    with pytest.raises(ValueError, match="has 4 nodes; the limit is 3"):
        read(lines("{} {}", KITE))


@pytest.mark.parametrize(
    "form", ["0", "000", "1", "10", "010 1", "010 3", "11", "011 2", "100", "101", "110 2", "111"]
)
@pytest.mark.parametrize("side", [2, 3, 4, 9])
def test_metis_with_any_sizes_and_weights(form, side, tmp_path, rng):
    fmt, ncon, *_ = *form.split(), 1
    has_size, has_weights, is_weighted = map(int, fmt.zfill(3))
    upper = np.triu(rng.integers(0, 9 if is_weighted else 2, (side, side)), 1)
    upper[:, 2:3] = upper[2:3] = 0  # a node without neighbours
    upper[0, 1] = 1
    expected, lines = upper + upper.T, [f"{side} {np.count_nonzero(upper)} {form}", "% a remark"]
    for row in expected:
        fields = list(rng.integers(0, 5, has_size + has_weights * int(ncon)))
        for other in np.flatnonzero(row):
            fields += [other + 1, row[other]][: 1 + is_weighted]
        lines.append(" ".join(map(str, fields)))
    (tmp_path / "g").write_text("\n".join(lines) + "\n")
    assert np.array_equal(read_graph(tmp_path / "g").toarray(), expected)


@pytest.mark.parametrize("rest", ["5 2\n6 1 3\n7\n", "5 2\n6 1 3\n7 1\n"])
def test_damaged_metis_is_not_taken_for_edges(rest, tmp_path):
    (tmp_path / "g").write_text(f"3 2 010\n{rest}")
    with pytest.raises(ValueError, match="METIS"):
        read_graph(tmp_path / "g")

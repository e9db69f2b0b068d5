"""Each format is written and read back; mutated, it gives a result or an error that names it."""

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import condgrad as cg
from condgrad.io._table_files import table_in
from condgrad.io._text import Dialect
from tests.io import test_graph, test_libsvm, test_sdpa, test_tables

N_MUTANTS = 200
every_seed = pytest.mark.parametrize("seed", range(6))


def symmetric(rng, n):
    upper = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.5), 1)
    return upper + upper.T


@every_seed
def test_libsvm_files(seed, tmp_path):
    rng = np.random.default_rng(seed)
    X, y = symmetric(rng, 12) * 10.0 ** rng.integers(-30, 30), rng.standard_normal(12)
    dump_svmlight_file(X, y, str(tmp_path / "file"), zero_based=bool(seed % 2), query_id=range(12))
    found, labels = cg.io.read_libsvm(tmp_path / "file", n_features=12, zero_based=bool(seed % 2))
    np.testing.assert_allclose(np.column_stack([found.toarray(), labels]), np.column_stack([X, y]))


@every_seed
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_graphs(seed, symmetry, tmp_path):
    weights = symmetric(np.random.default_rng(seed), 7)
    scipy_io.mmwrite(tmp_path / "graph.mtx", sparse.coo_array(weights), symmetry=symmetry)
    edges = [f"{i + 1} {j + 1} {weights[i, j]}" for i, j in np.argwhere(np.triu(weights))]
    (tmp_path / "gset").write_text("\n".join([f"7 {len(edges)}", *edges]))
    for name in ("graph.mtx", "gset"):
        np.testing.assert_array_equal(cg.io.read_graph(tmp_path / name).toarray(), weights)


@every_seed
def test_sdpa_files(seed, tmp_path):
    rng = np.random.default_rng(seed)
    matrices, demands = np.array([symmetric(rng, 5) + np.eye(5) for _ in range(3)]), rng.random(2)
    entries = [
        f"{m} 1 {i + 1} {j + 1} {matrices[m, i, j]}" for m, i, j in np.argwhere(np.triu(matrices))
    ]
    (tmp_path / "file").write_text(
        "\n".join(["2", "1", "5", f"{demands[0]} {demands[1]}", *entries])
    )
    problem = cg.io.read_sdpa(tmp_path / "file", trace_bound=9)
    rows = problem.constraints[0]._rows
    np.testing.assert_array_equal(problem.objective.gradient(None).toarray(), matrices[0])
    np.testing.assert_array_equal(rows.A.toarray(), matrices[1:].reshape(2, -1))
    np.testing.assert_array_equal(rows.lower, demands)


def table(path):
    cg.io.read_table(path)
    found = table_in(path, Dialect())
    return [
        found.numbers(name) if found.is_numeric(name) else found.labels(name)
        for name in found.names
    ]


SAMPLES = {
    "libsvm": (cg.io.read_libsvm, test_libsvm.TEXT),
    "sdpa": (cg.io.read_sdpa, test_sdpa.PROGRAM),
    **{name: (cg.io.read_graph, text) for name, text in test_graph.FORMS.items()},
    "csv": (table, test_tables.FORMS["american"].decode()),
    "untidy csv": (table, test_tables.FORMS["untidy"].decode()),
    "ratings": (cg.io.read_ratings, "1::a::5\n2::b::3\n2::a::1\n"),
    "prices": (
        cg.io.read_prices,
        "Date;A;B\n13.01.2024;1,5;2\n14.01.2024;1,6;\n15.01.2024;1,4;3\n",
    ),
}
PIECES = [
    *'\n\t ,;:"#%-.0179e<>/\x00\xff\u0663\u00b2',
    "",
    "99999999999999999999",
    "1e999",
    "nan",
    "\n\n",
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(name, tmp_path, rng):
    (read, sound), path, faults = SAMPLES[name], tmp_path / "mutant", []
    for _ in range(N_MUTANTS):
        text = sound
        for _ in range(rng.integers(1, 5)):
            start = rng.integers(len(text) + 1)
            end = start + rng.choice([0, 0, 1, 1, 4, 30])
            text = text[:start] + PIECES[rng.integers(len(PIECES))] + text[end:]
        path.write_text(text, "utf-8")
        try:
            read(path)
        except ValueError as error:
            faults.append((str(error), text))
    assert 0 < len(faults) < N_MUTANTS
    assert [fault for fault in faults if not fault[0].startswith(str(path))] == []

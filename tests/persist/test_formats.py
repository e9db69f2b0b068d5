"""Files that released versions wrote open as they are."""

import hashlib
import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import condgrad as cg
from condgrad.methods import _resolve
from tests.persist.runs import LATER_RUNS, RUNS, a_little_further, run, with_intercept
from tests.persist.write_samples import sequel
from tests.reference import LABELS, X

SAMPLES = Path(__file__).parents[1] / "formats"
ARCHIVES = {1: ["checkpoints-1.zip", "checkpoints-1-more.zip"], 2: ["checkpoints-2.zip"]}

# Their LMO meets a repeated or nearly repeated eigenvalue, so the vertex depends on the machine's
# rounding. OPENBLAS_CORETYPE shows which runs do.
TIED = {(version, name) for version in (1, 2) for name in ("cut by h-1sfw", "homotopy")}
TIED |= {(2, "cgal"), (2, "max cut")}
# Their steps have reached the rounding level, so the work that they take depends on it too.
AT_ROUNDING = {(2, name) for name in ("named multipliers", "family", "quasi-Newton")}
# These took corrective steps on a model that is no longer used, and go on from their stored point.
REPLACED = {(1, name) for name in ("atoms", "named multipliers", "family", "blocks")}
# These ran an engine that is gone. They go on from their point and their multipliers.
GONE = {(1, "max cut"), (1, "triangles"), (2, "triangles")}
REPLACED |= GONE

# A released sample is never rewritten. Add new ones beside it.
HASHES = """
cf07e070eabf69aed8502829fd0415668f66125dbdb89e8b063f518f1050bd05 checkpoints-1-more.zip
f2a3bde750b9da454d69741eaddce404c6ec5cc0514c1e213cde053e85d72901 checkpoints-1.zip
fabfdfcc25abaee7e45d0b0c07df17860d95de2d0f9c60232ce7d3e9ee2cfaf0 checkpoints-2.zip
c007ac1de79b81a06b0b892ca77b93bd2709fc9a6ccee129eee4ea7f21d8838a libsvm-1.model
94c0cba2a9d887926c463715a533051198b16d8d952434970485ba012398bac9 ratings-1.model
5a388a06998fd9624308d2798aa801e7820666fb8b8f24e8797eff57c04dba83 ratings-biases-1.model
52fa07ff3d950c2e1c375d34113347b0cd40804d00744f195d6c746b796cbb23 table-1.model
"""


def test_the_samples_are_as_they_were_written():
    found = {hashlib.sha256(path.read_bytes()).hexdigest(): path.name for path in SAMPLES.iterdir()}
    assert found == dict(map(str.split, HASHES.strip().splitlines()))


def stored(version, name):
    for archive in ARCHIVES[version]:
        with zipfile.ZipFile(SAMPLES / archive) as opened:
            if name in opened.namelist():
                return opened.read(name)
    raise KeyError(name)


def extracted(version, name, folder):
    (folder / "sample").write_bytes(stored(version, name))
    return folder / "sample"


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, name) for name in RUNS if name not in LATER_RUNS] + [(2, name) for name in RUNS],
)
def test_a_stored_run_goes_on_as_it_would_have(version, name, tmp_path):
    expected = np.load(io.BytesIO(stored(version, f"{name}.sequel")))
    found = sequel(name, extracted(version, name, tmp_path))
    np.testing.assert_array_equal(found["steps"], expected["steps"])
    n_alike = 1 if (version, name) in TIED | REPLACED else None
    np.testing.assert_allclose(
        found["points"][:n_alike], expected["points"][:n_alike], rtol=1e-7, atol=1e-8
    )
    np.testing.assert_allclose(
        found["values"][: len(expected["values"])], expected["values"], rtol=1e-7
    )
    if n_alike is None and (version, name) not in AT_ROUNDING:
        np.testing.assert_allclose(found["counts"], expected["counts"], rtol=0.1)


@pytest.mark.parametrize(("version", "name"), sorted(REPLACED))
def test_a_run_whose_algorithm_was_replaced_still_reaches_the_optimum(version, name, tmp_path):
    options = {"tol": 1e-6, "max_iter": 3000}
    resumed = run(name, checkpoint=extracted(version, name, tmp_path), **options)
    assert resumed.status == "converged"
    assert resumed.fun == pytest.approx(run(name, **options).fun, rel=1e-5)


@pytest.mark.parametrize(("version", "name"), sorted(GONE))
def test_a_run_of_an_engine_that_is_gone_keeps_its_multipliers(version, name, tmp_path):
    # With no step taken, only the stored multipliers can bound a point so well.
    n_iter = int(np.load(io.BytesIO(stored(version, f"{name}.sequel")))["steps"][0])
    resumed = run(name, checkpoint=extracted(version, name, tmp_path), max_iter=n_iter + 1)
    afresh = cg.solve(RUNS[name][0](), "multipliers", x0=resumed.x, max_iter=1)
    assert resumed.n_iter == n_iter + 1
    assert resumed.history.n_iter[0] == 0
    assert resumed.gap < 0.1 * afresh.gap


def test_every_method_has_a_sample():
    assert set(cg.methods.names()) <= {method for _, method, _ in RUNS.values()}


@pytest.mark.parametrize("version", ARCHIVES)
def test_a_stored_run_is_not_taken_for_another(version, tmp_path):
    path, task = extracted(version, "named sag", tmp_path), with_intercept()
    other_data = cg.objectives.Logistic(X[::-1], LABELS[::-1], intercept=True)
    for other, method, seed, what in [
        (cg.Problem(other_data, task.domain), "sag", 1, "problem"),
        (cg.Problem(task.objective, cg.sets.L1Ball(1)), "sag", 1, "problem"),
        (cg.Problem(task.objective, cg.sets.L2Ball(3)), "sag", 1, "problem"),
        (task, "saga", 1, "method"),
        (task, "auto", 1, "method"),
        (task, cg.methods.get("sag", batch_size=2), 1, "method"),
        (task, "sag", 2, "seed"),
    ]:
        with pytest.raises(ValueError, match=f"checkpoint of another {what}"):
            cg.solve(other, method, seed=seed, checkpoint=path)
    assert path.read_bytes() == stored(version, "named sag")


@pytest.mark.parametrize("version", ARCHIVES)
@pytest.mark.parametrize("change", ["choice", "version"])
def test_a_replaced_algorithm_goes_on_from_the_stored_point(version, change, tmp_path, monkeypatch):
    _, ((n_iter, point), *_) = a_little_further(
        "spectrahedron", extracted(version, "spectrahedron", tmp_path)
    )
    if change == "choice":
        monkeypatch.setattr(_resolve, "family_for", lambda structure: "corrective")
    else:
        monkeypatch.setattr(type(cg.methods.get("refined")), "version", 99)
    path = extracted(version, "spectrahedron", tmp_path)
    result, seen = a_little_further("spectrahedron", path)
    assert seen[0][0] == n_iter
    np.testing.assert_array_equal(seen[0][1], point)
    assert result.history.n_iter[0] == 0
    assert result.fun < result.history.fun[result.history.n_iter == n_iter][0]
    assert run("spectrahedron", checkpoint=path).n_iter == RUNS["spectrahedron"][2]


def test_models_of_format_1_still_predict(cli, tmp_path):
    data = tmp_path / "data"
    for name, text, expected in [
        ("table", "colour,size\nred,1\nblue,9\n", ["small", "large"]),
        ("libsvm", "0 1:2\n0 2:1\n", [2, -1]),
        ("ratings", "user,item\nann,tea\nbo,tea\n", [5, 1]),
        ("ratings-biases", "user,item\nann,oats\nbo,new\nnew,new\n", [4.312, 2.283, 3.786]),
    ]:
        data.write_text(text)
        found = cli.json("predict", SAMPLES / f"{name}-1.model", data)["predictions"]
        assert found == (expected if name == "table" else pytest.approx(expected, abs=0.01))


def test_a_file_of_another_kind_or_a_later_format_is_refused(cli, tmp_path):
    shutil.copy(SAMPLES / "table-1.model", tmp_path / "model")
    assert "not a condgrad checkpoint" in cli.error("fit", "--checkpoint", tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model", "w") as archive:
        archive.writestr("header.json", '{"format": "condgrad-model", "version": 99}')
    assert "newer condgrad" in cli.error("predict", tmp_path / "model", __file__)

import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import condgrad as cg
from tests.persist.runs import RUNS, assert_same, run
from tests.reference import CENTRE, LABELS, X, problem, squared_distance

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_ends_on_the_same_bits(name, tmp_path):
    path, whole = tmp_path / "run", run(name)
    for stop in (0, whole.n_iter // 3, 2 * whole.n_iter // 3):
        assert run(name, checkpoint=path, callback=lambda at, n=stop: at.n_iter == n).n_iter == stop
    assert_same(run(name, checkpoint=path), whole)


def killed(name, path, number, step):
    """Run in a process that saves at every step, and is sent a signal some time after `step`."""
    script = f"""
import time, condgrad._persist.checkpoint as checkpoint
from tests.persist.runs import run
checkpoint._INTERVAL = checkpoint._WORK_PER_SAVE = 0
def announce(at):
    if at.n_iter == {step}:
        print(flush=True)
    time.sleep(0.003 * (at.n_iter >= {step}))
print(run({name!r}, checkpoint={str(path)!r}, callback=announce).status)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=ROOT, text=True
    ) as child:
        child.stdout.readline()
        time.sleep(np.random.default_rng(step).uniform(0, 0.02))
        child.send_signal(number)
        return child.stdout.read().strip(), child.wait()


@pytest.mark.parametrize(
    "name",
    ["refined", "compiled", "general", "factored", "triangles", "homotopy", "hybrid", "greedy"],
)
def test_sigkill(name, tmp_path):
    assert killed(name, tmp_path / "run", signal.SIGKILL, RUNS[name][2] // 4)[1] == -signal.SIGKILL
    assert_same(run(name, checkpoint=tmp_path / "run"), run(name))


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGINT, ("interrupted", 0)), (signal.SIGTERM, ("", -15))]
)
def test_signals_save_first(number, ending, tmp_path):
    assert killed("compiled", tmp_path / "run", number, 50) == ending
    assert_same(run("compiled", checkpoint=tmp_path / "run"), run("compiled"))


def test_another_run_or_damage_is_refused_and_left_alone(tmp_path):
    path, task = tmp_path / "saved", problem("logistic", "l1")
    cg.solve(task, "sag", max_iter=9, checkpoint=path)
    content, nudged = path.read_bytes(), X.copy()
    nudged[40, 3] += 1e-6
    for other, method, seed, what in [
        (cg.Problem(cg.objectives.Logistic(nudged, LABELS), task.domain), "sag", 0, "problem"),
        (cg.Problem(task.objective, cg.sets.L1Ball(2)), "sag", 0, "problem"),
        (task, cg.methods.get("sag", batch_size=2), 0, "method"),
        (task, "sag", 1, "seed"),
    ]:
        with pytest.raises(ValueError, match=f"saved: is the checkpoint of another {what}"):
            cg.solve(other, method, seed=seed, checkpoint=path)
        assert path.read_bytes() == content
    for damaged in (b"", content[:-40], content[:900] + b"?" + content[901:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="saved: is damaged"):
            cg.solve(task, "sag", checkpoint=path)
        assert path.read_bytes() == damaged


def test_another_function_is_told_by_its_values(tmp_path):
    cg.solve(cg.Problem(squared_distance(CENTRE), cg.sets.Simplex()), checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):
        cg.solve(
            cg.Problem(squared_distance(-CENTRE), cg.sets.Simplex()), checkpoint=tmp_path / "run"
        )


def test_private_names_are_no_part_of_a_checkpoint(tmp_path):
    for name in RUNS:
        if not name.startswith("own"):
            run(name, max_iter=1, checkpoint=tmp_path / name)
            header = zipfile.ZipFile(tmp_path / name).read("header.json").decode()
            assert not re.search(r'["/]_|condgrad\.|State|Parametrisation', header), name


def test_a_stream_is_refused(tmp_path):
    stream = cg.objectives.Expectation(lambda x, z: x @ x, lambda x, z: 2 * x, iter(X), shape=9)
    with pytest.raises(ValueError, match="cannot hold a stream"):
        cg.solve(cg.Problem(stream, cg.sets.Simplex()), checkpoint=tmp_path / "run")


def test_a_run_without_a_seed_goes_on_with_its_own_draws(tmp_path):
    first = run("expectation", seed=None, max_iter=20, checkpoint=tmp_path / "run")
    shutil.copy(tmp_path / "run", tmp_path / "copy")
    again = [run("expectation", seed=None, checkpoint=tmp_path / name) for name in ("run", "copy")]
    assert again[0].history.fun[0] == first.history.fun[0]
    assert_same(*again)

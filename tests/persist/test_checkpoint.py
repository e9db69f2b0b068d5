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


def varied(name, change):
    """Return a problem that a change makes better, away from where it is at first optimal."""
    ball, rise = cg.sets.L1Ball(1), change * (np.arange(9) == np.abs(CENTRE).argmin())
    function = cg.objectives.Function(
        lambda x: (np.sum((x - CENTRE) ** 2) / 2 - 9 * rise @ x, x - CENTRE - 9 * rise),
        True,
        shape=9,
        convex=True,
    )
    distance = squared_distance(CENTRE, convex=True)
    cap = 0.1 + change * (np.arange(9) == CENTRE.argmax())
    curved = cg.inner.Function(
        lambda x: function.value(x) + x[:2],
        lambda x: function.gradient(x) + np.eye(2, 9),
        shape=9,
        size=2,
        convex=True,
    )
    own = type("Own", (), {"lmo": lambda _, g: (1 + change) * np.asarray(ball.lmo(g))})()
    gains = np.arange(9.0) + 30 * change * (np.arange(9) == 0)
    objective, domain, rows = {
        "function": (function, ball, None),
        "set": (distance, own, None),
        "constrained": (function, ball, cg.constraints.Linear(np.eye(9), upper=0.9)),
        "family": (distance, ball, cg.constraints.Family(lambda i: (np.eye(9)[i], -9, cap[i]), 9)),
        "sides": (distance, ball, cg.constraints.Linear(np.eye(10, 9), upper=[*cap, 1e20])),
        "composite": (cg.objectives.Composite(cg.outer.Max(), curved), ball, None),
        "subsets": (
            cg.objectives.SetFunction(lambda items: gains[items].sum(), 9),
            cg.sets.UniformMatroid(2),
            None,
        ),
    }[name]
    return cg.Problem(objective, domain, constraints=rows)


@pytest.mark.parametrize(
    "name", ["function", "set", "constrained", "family", "sides", "composite", "subsets"]
)
def test_a_stored_bound_is_not_taken_on_trust(name, tmp_path):
    path, best = tmp_path / "run", cg.solve(varied(name, 1))
    first, sign = cg.solve(varied(name, 0), checkpoint=path), -1 if name == "subsets" else 1
    assert sign * first.bound > sign * best.fun + 0.01
    shutil.copy(path, tmp_path / "copy")
    again = cg.solve(varied(name, 0), checkpoint=tmp_path / "copy")
    assert (again.status, again.fun) == (first.status, pytest.approx(first.fun, rel=1e-3))
    try:
        outcome = cg.solve(varied(name, 1), checkpoint=path)
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "checkpoint of another problem" in outcome
    else:
        assert name not in ("function", "set", "sides")
        assert sign * outcome.bound <= sign * best.fun + 1e-3


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_huge_entry_hides_no_change_to_another(dtype, tmp_path):
    def task(entry):
        return cg.Problem(
            cg.objectives.Linear(np.array([1e20, entry, 1], dtype)), cg.sets.L1Ball(1)
        )

    cg.solve(task(2), checkpoint=tmp_path / "run")
    assert cg.solve(task(2 + 4e-16), checkpoint=tmp_path / "run").success  # another machine's 2
    with pytest.raises(ValueError, match="another problem"):
        cg.solve(task(2 + 1e-8), checkpoint=tmp_path / "run")

import io
import json
import os
import subprocess
import sys

import numba
import pytest

from condgrad._kernels import inner_kernel, kernel
from condgrad._run.monitor import ProgressBar
from condgrad._support import compiling


@inner_kernel
def shifted(x, by):
    return x + by


def thrice_shifted(x):
    by = 1
    for _ in range(3):
        x, by = shifted(x, by), by + 1
    return x


@pytest.fixture
def first_run(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_was_announced", False)


def test_a_kernel_that_another_calls_is_stored_only_within_it(first_run, tmp_path):
    assert kernel(thrice_shifted)(1.0) == 7
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
    assert not shifted.signatures
    again = kernel(thrice_shifted)
    assert (again(2.0), again.stats.cache_hits.total()) == (8, 1)


def test_a_program_is_told_once_and_only_if_it_shows_progress(first_run, capsys):
    kernel(thrice_shifted)(1.0)
    assert capsys.readouterr().err == ""
    bar = ProgressBar("run", None)
    kernel(thrice_shifted)(1.0)
    assert "compiling" not in capsys.readouterr().err
    kernel(thrice_shifted)(1)
    kernel(thrice_shifted)(1j)
    bar.close()
    assert capsys.readouterr().err.count("compiling") == 1


def test_a_terminal_is_told(first_run, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    kernel(thrice_shifted)(1.0)
    assert "compiling" in terminal.getvalue()


def test_a_first_fit_says_that_it_compiles_and_equals_the_second(tmp_path):
    (tmp_path / "table.csv").write_text("a,b,y\n1,2,0.5\n2,1,1.5\n3,2,2.5\n1,3,0.25\n")
    command = [sys.executable, "-m", "condgrad", "fit", tmp_path / "table.csv", "--target", "y"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run([*command, "--json"], env=environment, capture_output=True, check=True)
        for _ in range(2)
    )
    assert [run.stderr.count(b"compiling") for run in (first, second)] == [1, 0]
    assert json.loads(first.stdout)["objective"] == json.loads(second.stdout)["objective"]
    assert len(list(tmp_path.rglob("active_set.advance*.nbc"))) == 1

"""What is assumed of Numba, and what happens where that does not hold."""

import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import pytest
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

import condgrad as cg
from condgrad._kernels import _compiler, elementary, inner_kernel, kernel
from condgrad._support import clock
from tests.reference import problem


def printed(code, **environment):
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True).split()


def test_a_change_to_a_called_kernel_is_noticed(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(cg.__file__).parent, tmp_path / "condgrad", ignore=ignored)
    head = "from condgrad._kernels import kernel\n"
    (copy / "_kernels/caller.py").write_text(
        f"{head}from .callee import g\n@kernel\ndef f(): return g()"
    )
    code = "from condgrad._kernels.caller import f; print(f(), f.stats.cache_hits.total())"
    for value, hits in ("1", "0"), ("1", "1"), ("2", "0"):
        (copy / "_kernels/callee.py").write_text(f"{head}@kernel\ndef g(): return {value}")
        assert printed(code, PYTHONPATH=str(tmp_path)) == [value, hits]


def test_a_kernel_can_be_sent_to_another_process():
    sent = pickle.dumps(elementary.exp_of_negative)
    assert printed(f"import pickle; print(pickle.loads({sent!r})(0.0))") == ["1.0"]


def broken(*_):
    raise AttributeError


@pytest.mark.parametrize(
    "name",
    [
        None,
        "_OptionalCache.__init__",
        "_OptionalCache.load_overload",
        "_Part.get_call_template",
        "_PartCompiler.define_pipelines",
        "_PartLibrary._finalize_final_module",
    ],
)
def test_kernels_outlive_a_change_to_numbas_internals(name, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_compiler.Kernel, "has_failed", False)
    if name:
        monkeypatch.setattr(f"{_compiler.__name__}.{name}", broken)
    else:
        monkeypatch.setitem(sys.modules, _compiler.__name__, None)
    inverse = inner_kernel(lambda x: 1 / x)
    twice = kernel(lambda x: 2 * inverse(x))
    assert [twice(4.0), twice(0.0), inverse(2.0)] == [0.5, float("inf"), 0.5]
    assert _compiler.Kernel.has_failed or not isinstance(twice, _compiler.Kernel)


def test_plain_python_takes_the_same_steps():
    code = """
import condgrad as cg, numpy as np, scipy.sparse
X = np.random.default_rng(0).normal(size=(40, 6))
for data in X, scipy.sparse.csr_array(X):
    problem = cg.Problem(cg.objectives.Logistic(data, X[:, 0] > X[:, 1]), cg.sets.L1Ball(3))
    for method in "auto", "sfw", "alfcg-mvr2", "boosted-heavy-ball":
        print(cg.solve(problem, method, max_iter=20, tol=0, seed=0).fun)
"""
    plain, compiled = (list(map(float, printed(code, NUMBA_DISABLE_JIT=flag))) for flag in "10")
    assert plain == pytest.approx(compiled, rel=1e-6)


@pytest.fixture
def wall(monkeypatch):
    """Return a list whose sum is the time, which passes only when a test adds to it."""
    seconds = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(sum(seconds)))
    for name in "depth", "account":
        monkeypatch.setattr(clock._compiling, name, getattr(clock._Compiling, name))
    return seconds


@pytest.mark.parametrize("method", ["fw", "sfw", "heavy-ball"])
def test_compiling_takes_nothing_from_a_time_limit(method, wall):
    def compile_slowly(_):
        with global_compiler_lock:
            wall.append(10)

    options = {"tol": 0, "max_iter": 5, "time_limit": 1, "callback": compile_slowly}
    assert cg.solve(problem("logistic", "l1"), method, **options).status == "max_iter"


def test_the_clock_stands_while_another_thread_compiles_but_not_for_ever(wall):
    thread = threading.Thread(target=event.start_event, args=["numba:compiler_lock"])
    thread.start()
    thread.join()
    wall.append(30)
    assert clock.now() == 0
    wall.append(1000)
    assert clock.now() > 0

"""No result is lost, and no file is damaged, when a command saves."""

import ast
import errno
import json
import os
import stat
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

import condgrad as cg
from condgrad._kernels import kernel
from condgrad._support import files
from tests.reference import problem

pytestmark = pytest.mark.skipif(os.name != "posix", reason="links, pipes and the umask")

COMMANDS = {
    "fit": ["fit", "table.csv", "--target", "c"],
    "compare": ["compare", "table.csv", "--target", "c", "--methods", "fw", "--seeds", 1],
    "portfolio": ["portfolio", "table.csv", "--returns"],
    "select": ["select", "table.csv", "-k", 1],
    "complete": ["complete", "table.csv", "--radius", 1],
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text("a,b,c\n1,2,0.5\n2,1,1.5\n3,2,2.5\n1,3,0.25\n")


def full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_result_is_printed_when_the_disk_is_full(command, cli, monkeypatch):
    Path("out").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert cli.run(*COMMANDS[command], "--max-iter", 2, "--out", "out", "--json") == 2
    assert json.loads(cli.out)
    assert "out: could not be saved (No space" in cli.err.splitlines()[-1]
    assert Path("out").read_text() == "earlier"
    assert sorted(os.listdir()) == ["out", "table.csv"]


def test_what_was_not_saved_is_printed(cli, monkeypatch):
    cli.text(*COMMANDS["portfolio"], "--out", "out")
    monkeypatch.setattr(os, "fsync", full)
    assert cli.run(*COMMANDS["portfolio"], "--out", "out", "--plot", "run.svg") == 2
    assert cli.out.endswith(Path("out").read_text())
    assert "run.svg: could not be saved" in cli.err


def test_links_and_permissions_stay():
    Path("link").symlink_to("target")
    umask = os.umask(0o027)
    try:
        for expected, content in (0o640, b"first"), (0o604, b"second"):
            with files.writing("link") as file:
                file.write(content)
            assert (Path("link").is_symlink(), Path("target").read_bytes()) == (True, content)
            assert stat.S_IMODE(os.stat("target").st_mode) == expected
            os.chmod("target", 0o604)
    finally:
        os.umask(umask)


def test_a_model_goes_through_a_pipe(cli):
    os.mkfifo("pipe")
    reader = threading.Thread(
        target=lambda: Path("model").write_bytes(Path("pipe").read_bytes()), daemon=True
    )
    reader.start()
    cli.text(*COMMANDS["fit"], "--out", "pipe")
    reader.join(10)
    assert Path("pipe").is_fifo()
    assert len(cli.json("predict", "model", "table.csv")["predictions"]) == 4


def test_an_open_descriptor_is_written_where_it_stands():
    with open("log", "wb", buffering=0) as log:
        log.write(b"one ")
        with files.writing(f"/dev/fd/{log.fileno()}") as file:
            file.write(b"two ")
        log.write(b"three")
    assert Path("log").read_text() == "one two three"


def test_hopeless_paths_are_refused_before_the_run(cli):
    Path("dangling").symlink_to("unmounted/out")
    Path("loop").symlink_to("loop")
    Path("alias").symlink_to("table.csv")
    for flags, cause in [
        (["--out", "dangling"], "dangling: --out needs"),
        (["--out", "loop"], "loop: --out needs"),
        (["--out", "alias"], "would overwrite the input"),
        (["--out", "run", "--checkpoint", "./run"], "would overwrite the checkpoint"),
        (["--checkpoint", "dangling"], "folder does not exist"),
    ]:
        assert cause in cli.error(*COMMANDS["fit"], *flags)


def test_a_run_outlives_its_checkpoint(monkeypatch):
    task, options = problem("logistic", "l1"), {"method": "fw", "max_iter": 9, "tol": 0}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="run: the checkpoint cannot be saved") as caught:
        result = cg.solve(task, checkpoint="run", **options)
    assert len(caught) == 1
    np.testing.assert_array_equal(result.x, cg.solve(task, **options).x)


def double(x):
    return 2 * x


def test_the_cache_of_compiled_code_is_optional(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert kernel(double)(2) == 4
    assert kernel(double)(3) == 6
    again = kernel(double)
    assert (again(4), again.stats.cache_hits.total()) == (8, 1)
    for index in tmp_path.glob("cache/**/*.nbi"):
        index.write_bytes(b"")
    assert kernel(double)(5) == 10


def test_no_code_changes_the_warning_filters():
    sources = Path(cg.__file__).parent.rglob("*.py")
    nodes = (node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not used & {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}

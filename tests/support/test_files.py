"""The drafts that writers leave when they are killed."""

import os
import subprocess
import sys

import pytest

from condgrad._support import files

fcntl = pytest.importorskip("fcntl")

WRITER = """
import sys
from condgrad._support import files
with files.writing(sys.argv[1]) as file:
    file.write(b"theirs")
    print(flush=True)
    input()
"""


def writer_of(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes)
    process.stdout.readline()
    return process


def write(path):
    with files.writing(path) as file:
        file.write(b"ours")


@pytest.mark.parametrize("name", ["run", "[a long name]+" * 9])
def test_only_the_draft_of_a_dead_writer_is_removed(name, tmp_path):
    path, others = tmp_path / name, [f".{name[:40]}.{end}" for end in ("tmp", f"{0:020}.tmp")]
    for other in others:
        (tmp_path / other).touch()
    with writer_of(path) as living, writer_of(path) as killed:
        killed.kill()
        killed.wait()
        assert len(os.listdir(tmp_path)) == 4
        write(path)
        living.communicate(b"\n")
    assert (living.returncode, path.read_text()) == (0, "theirs")
    assert set(os.listdir(tmp_path)) == {name, *others}


@pytest.mark.parametrize(("module", "moment"), [(fcntl, "flock"), (os, "replace")])
def test_a_second_writer_may_come_at_the_worst_moment(module, moment, tmp_path, monkeypatch):
    def interrupted(*arguments):
        monkeypatch.undo()
        write(tmp_path / "run")
        getattr(module, moment)(*arguments)

    monkeypatch.setattr(module, moment, interrupted)
    with files.writing(tmp_path / "run") as file:
        file.write(b"last")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last"]


def test_without_locks_no_draft_is_removed(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError

    monkeypatch.setattr(fcntl, "flock", refuse)
    with files.writing(tmp_path / "run") as file:
        write(tmp_path / "run")
        file.write(b"last")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last"]

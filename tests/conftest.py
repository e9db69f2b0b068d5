import gc
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from condgrad.cli import main


def pytest_configure():
    """Let tests send Ctrl-C even in a shell's background job, which starts with it ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the garbage collector its walks over the modules and the tests, which all stay."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """Return the folder of real files."""
    if not os.environ.get("CONDGRAD_DATA"):
        pytest.skip("CONDGRAD_DATA is not set")
    return Path(os.environ["CONDGRAD_DATA"])


class CommandLine:
    def __init__(self, capsys):
        self.capsys = capsys

    def run(self, *words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        self.out, self.err = self.capsys.readouterr()
        return status

    def text(self, *words):
        assert self.run(*words) == 0, self.err
        return self.out

    def json(self, *words):
        return json.loads(self.text(*words, "--json"), parse_constant=pytest.fail)

    def error(self, *words):
        """Return the one line that bad input must produce."""
        assert self.run(*words) == 2
        assert self.out == ""
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture
def cli(capsys):
    return CommandLine(capsys)

"""The frameworks are optional. These tests run with or without them."""

import subprocess
import sys
from importlib import import_module

import pytest


def test_the_library_imports_neither_framework():
    code = (
        "import sys, condgrad, condgrad.cli; from condgrad import *; "
        "print(sorted({'torch', 'jax'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_a_missing_framework_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"condgrad.{name}", raising=False)
    with pytest.raises(ModuleNotFoundError, match=rf"condgrad\[{name}\]"):
        import_module(f"condgrad.{name}")

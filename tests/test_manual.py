"""The manual's Python runs, page by page, and its commands parse."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import condgrad as cg
from condgrad.cli._parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(text, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)


@pytest.mark.parametrize("page", sorted(name for name in PAGES if blocks(PAGES[name], "python")))
def test_snippets(page, tmp_path, monkeypatch):
    for extra in re.findall(r"(?m)^import (torch|jax)\b", PAGES[page]):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(PAGES[page], "python"):
        assert block.count("\n") < 30
        exec(compile(block, page, "exec"), names)
    plt.close("all")
    assert any(isinstance(value, cg.Result) for value in names.values())


def test_commands():
    lines = "".join(block for text in PAGES.values() for block in blocks(text, "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("condgrad ")]
    assert len({build_parser().parse_args(words[1:]).command for words in commands}) >= 9


def test_every_method_is_in_the_manual():
    names = {name for name in cg.methods.names() if not name.startswith("boosted-")}
    assert {name for name in names if f"`{name}`" not in PAGES["methods.md"]} == set()

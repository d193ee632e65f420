"""The manual's code runs: each page's ```python blocks in order, and each example script."""

import re
import runpy
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\b.*\n((?s:.*?))^\1```$", re.MULTILINE)
DESIGNS = re.compile(r"\b(design|retrain)\(")


def blocks(text):
    """Each is padded, so that a traceback gives the line on the page."""
    return [
        "\n" * text.count("\n", 0, found.start(2)) + textwrap.dedent(found[2])
        for found in BLOCK.finditer(text)
    ]


def cases(paths, read):
    for path in sorted(paths):
        if code := read(path.read_text(encoding="utf-8")):
            marks = [pytest.mark.slow] if DESIGNS.search("".join(code)) else []
            yield pytest.param(path, code, id=path.name, marks=marks)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def skip_without_simbench(code):
    if "simbench" in code:
        pytest.importorskip("simbench")


@pytest.mark.parametrize(
    ("path", "code"), list(cases([ROOT / "README.md", *ROOT.glob("docs/*.md")], blocks))
)
def test_a_page_runs(path, code, monkeypatch):
    page = ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", page)  # dataclasses look their module up
    for block in code:
        skip_without_simbench(block)
        exec(compile(block, path, "exec"), vars(page))


@pytest.mark.parametrize(("path", "code"), list(cases(ROOT.glob("docs/examples/*.py"), str)))
def test_an_example_runs(path, code, monkeypatch):
    skip_without_simbench(code)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")


def test_blocks_are_found_with_their_lines_and_fragments_are_not():
    text = "```python\na = 1\n```\n```py\nb\n```\n- c\n\n    ```python\n    d = 2\n    ```\n"
    assert blocks(text) == ["\na = 1\n", "\n" * 9 + "d = 2\n"]

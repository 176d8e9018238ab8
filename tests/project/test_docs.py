"""The code in the docs runs, their links lead somewhere, and the API reference is current."""

import io
import re
import shutil
import sys
import types
import warnings
from contextlib import redirect_stdout
from urllib.parse import unquote

import matplotlib
import matplotlib.pyplot as plt
import pytest

import conicmi as cm
from tests.project.pages import PAGES, ROOT, anchors, blocks, links, script

make_api = script("docs/make_api.py")
WITH_CODE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]


def run(page, names):
    printed = None
    for language, lines_before, text in blocks(page.read_text(encoding="utf-8")):
        if language == "python":
            code = compile("\n" * lines_before + text, page, "exec")
            with redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
                warnings.simplefilter("error", cm.SolveWarning)
                warnings.simplefilter("error", RuntimeWarning)
                exec(code, names)
            printed = stream.getvalue()
        elif language == "output":
            assert printed == text, f"{page.name}:{lines_before}"
    assert printed is not None


def broken_links(page):
    for link in links(page.read_text(encoding="utf-8")):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        has_anchor = anchor and target.suffix == ".md"
        if not target.exists() or (has_anchor and anchor not in anchors(target.read_text("utf-8"))):
            yield link


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("documentation")  # importable, so that its functions pickle
    monkeypatch.setitem(sys.modules, module.__name__, module)
    matplotlib.use("Agg")
    try:
        run(page, vars(module))
    finally:
        plt.close("all")


def test_wrong_code_and_wrong_output_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nn = 1\n```\n\n- item\n\n  ```python\n  n / 0\n  ```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run(page, {})
    assert caught.traceback[-1].lineno + 1 == 8
    page.write_text("```python\nprint(1)\n```\n\n```output\n2\n```\n")
    with pytest.raises(AssertionError, match=r"page\.md:5"):
        run(page, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_broken_links_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# What `f` is, then\n## Twice\n## Twice\n```sh\n# comment\n```\n`f[0](x)`\n"
        "[a](#what-f-is-then) [b](page.md#twice-1) [c](https://example.org/none)\n"
        '[d](#comment) ![e](gone.png) [`f`](page.md#twice-2) <img src="lost.png">\n'
    )
    assert list(broken_links(page)) == ["#comment", "gone.png", "page.md#twice-2", "lost.png"]


def test_the_api_reference_is_current():
    current = make_api.PAGE.read_text(encoding="utf-8") == make_api.page()
    assert current, "run: python docs/make_api.py"


def test_every_public_name_is_on_a_reference_page():
    text = make_api.page() + (ROOT / "docs" / "atoms.md").read_text(encoding="utf-8")
    assert [name for name in cm.__all__ if not re.search(rf"(`|### ){name}\b", text)] == []


def test_every_public_name_has_a_docstring():
    assert list(make_api.undocumented()) == []


def test_a_missing_docstring_is_noticed(monkeypatch):
    for thing in (cm.Minimize, cm.exp, cm.Problem.explain):
        monkeypatch.setattr(thing, "__doc__", None)
    assert {"Minimize", "exp", "Problem.explain"} <= set(make_api.undocumented())

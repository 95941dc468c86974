"""Runs the Python examples of each page, in order, in the recipe of tests/tiny/system.py."""

import importlib.util
import re

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (not run|needs k2) -->\n)?^```python\n(.*?)^```", re.M | re.S)
HAS_K2 = importlib.util.find_spec("k2") is not None


def examples(page):
    """An environment with k2 runs the pages that need it; any other runs all that do not."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    if HAS_K2 and not any(mark == "needs k2" for mark, _ in blocks):
        return []
    return [code for mark, code in blocks if not mark or (mark == "needs k2" and HAS_K2)]


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tiny):
    namespace = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target

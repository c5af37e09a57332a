"""Every Python example in the README and the manual runs, a page's in order."""

import re
import sys
import types
from pathlib import Path

import pytest

import pycomp as pc

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for example in examples(page):
        exec(compile(example, page.name, "exec"), vars(module))
    assert len(vars(module)) > len(vars(types.ModuleType("empty")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_in_the_readme_and_every_public_name_in_a_page():
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in texts[0]] == []
    assert [name for name in pc.__all__ if not (getattr(pc, name) and re.search(rf"\b{name}\b", "".join(texts)))] == []

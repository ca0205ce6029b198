import re
from dataclasses import fields
from pathlib import Path

import pytest

import tiepoint
from tiepoint._records.options import flag

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}
EXAMPLES = {name: blocks for name, text in TEXTS.items() if (blocks := re.findall(r"(?ms)^```python\n(.*?)^```", text))}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)
    assert names.keys() & {"tiepoint", "h5py"}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", TEXTS[page])
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_every_page_option_and_public_name_is_in_the_manual():
    assert [name for name in PAGES if name != "README.md" and f"docs/{name}" not in TEXTS["README.md"]] == []
    assert [f.name for f in fields(tiepoint.Options) if f"`{flag(f.name)}" not in TEXTS["daily-run.md"]] == []
    assert [name for name in tiepoint.__all__ if name not in TEXTS["scripting.md"] or not getattr(tiepoint, name)] == []

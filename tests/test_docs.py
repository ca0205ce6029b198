import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import tiepoint
from tiepoint._records.options import flag

ROOT = Path(__file__).parents[1]
PAGES = {page.relative_to(ROOT).as_posix(): page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}
EXAMPLES = {name: blocks for name, text in TEXTS.items() if (blocks := re.findall(r"(?ms)^```python\n(.*?)^```", text))}


@pytest.mark.parametrize("page", EXAMPLES)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), names)
    assert names.keys() & {"tiepoint", "h5py"}


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    text = TEXTS["docs/tutorial.md"]
    files = re.findall(r"(?ms)^```(?:text|toml)\n(.*?)^```", text)
    for name, content in zip(("switches.txt", "remote.txt", "study.toml"), files[:3], strict=True):
        (tmp_path / name).write_text(content)
    check_printed(text, tmp_path)


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if "/guides/" in name and "```console" in text])
@pytest.mark.slow
def test_a_guide_shows_what_its_commands_print(page, tmp_path):
    for name, content in re.findall(r"(?ms)Save it as `(\S+)`:\s+^```text\n(.*?)^```", TEXTS[page]):
        (tmp_path / name).write_text(content)
    check_printed(TEXTS[page], tmp_path)


def check_printed(text, tmp_path):
    runs = re.findall(r"(?ms)^\$ (tiepoint .*?)\n(.*?)(?=^\$ |^```)", text)
    assert runs
    for command, shown in runs:
        done = subprocess.run(
            [sys.executable, "-m", *command.split()], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        printed = (done.stdout + done.stderr).splitlines()
        assert [line for line in shown.splitlines() if line and line not in printed] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    pictures = re.findall(r'<img src="([^"]+)()"', TEXTS[page])
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]) + pictures:
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_page_option_and_public_name_is_in_the_manual():
    assert [name for name in PAGES if name != "README.md" and f"({name})" not in TEXTS["README.md"]] == []
    assert [f.name for f in fields(tiepoint.Options) if f"`{flag(f.name)}" not in TEXTS["docs/options.md"]] == []
    scripting = TEXTS["docs/guides/scripting.md"]
    assert [name for name in tiepoint.__all__ if name not in scripting or not getattr(tiepoint, name)] == []

"""The public API's types, docstrings and reference page."""

import doctest
import inspect
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Literal, get_origin, get_type_hints

import pytest

import plain
import tiepoint

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(tiepoint, name) for name in tiepoint.__all__}
PUBLIC |= {f"Result.{name}": getattr(tiepoint.Result, name) for name in ("frame", "table", "save")}


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "scripts" / "docs" / "reference.py"))


@pytest.mark.parametrize(
    ("file", "maker"), [("KEYWORDS", "keywords_module"), ("PAGE", "api_page"), ("FINDINGS", "findings_page")]
)
def test_the_generated_files_are_current(file, maker, reference):
    assert reference[file].read_text(encoding="utf-8") == reference[maker](), f"Run {reference['COMMAND']}"


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if inspect.isfunction(item)])
def test_a_function_documents_its_arguments_result_and_errors(name, reference):
    signature, parts = inspect.signature(PUBLIC[name]), reference["sections"](inspect.getdoc(PUBLIC[name]))
    arguments = [argument for argument in signature.parameters if argument != "self"]
    assert [key.lstrip("*") for key in reference["entries"](parts.get("Parameters", ""))] == arguments
    assert ("Returns" in parts) == (signature.return_annotation is not None)
    assert "Raises" in parts or not arguments


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs(name, tmp_path, monkeypatch):
    if name == "batch":
        pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    names = {"tiepoint": tiepoint, "Path": Path}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


SCRIPT = """
from pathlib import Path
from typing import Any, assert_type

import tiepoint

def own(search: tiepoint.Search) -> None: ...

shared: dict[str, Any] = {"seed": 1}
options = tiepoint.Options(lock="Line.b7", add=[Path("battery.dss")], v_min=1, hour=18, column={"load": "kW"})
day = tiepoint.daily(Path("a.dss"), options, max_operations=4, lock=["a", "b"], switches={"a", "b"}, **shared)
tiepoint.optimize("a.dss", method=own, objective="loss-ivd", outage=("Line.a",), time_limit=None, output="a.h5")
tiepoint.contingency(day, plan=day, hour="peak", priorities=Path("p.csv"))
tiepoint.compare("a.dss", methods=[own, "pso"], daily=True, step="2h")
tiepoint.replay(day, day, load_mult=1.1)
tiepoint.pareto("a.dss", method="crow", source_price=["source=0.02"])
assert_type(day.summary["baseline_loss_kwh"], float)
assert_type(day.summary["notices"], list[str])
assert_type(tiepoint.inspect("a.dss", switches="all")["loops"], int)
assert_type(tiepoint.__version__, str)

tiepoint.daily("a.dss", max_operatoins=4)  # wrong
tiepoint.daily("a.dss", max_operations="4")  # wrong
tiepoint.daily("a.dss", objective="losses")  # wrong
tiepoint.optimize("a.dss", method="apos")  # wrong
tiepoint.optimize("a.dss", days=2)  # wrong
tiepoint.pareto("a.dss", method="pso")  # wrong
tiepoint.contingency("a.dss", outage="Line.a")  # wrong
tiepoint.compare("a.dss", methods=["pso"], method="pso")  # wrong
tiepoint.replay("a.dss", day, seed=1)  # wrong
tiepoint.inspect("a.dss", swiches="all")  # wrong
tiepoint.Options(objective="losses")  # wrong
tiepoint.optimise("a.dss")  # wrong
day.summary["los_kwh"]  # wrong
"""


@pytest.mark.slow
def test_mypy_catches_the_wrong_calls_and_no_others(tmp_path):
    """The scripting guide's examples count among the right ones. mypy runs in the project, to share its cache."""
    pytest.importorskip("mypy")
    guide = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/guides/scripting.md").read_text(encoding="utf-8"))
    script = plain.write(tmp_path, "\n".join([SCRIPT, *guide]), "planning_script.py")
    command = [sys.executable, "-m", "mypy", str(script), "plugin"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    wrong = {number for number, line in enumerate(SCRIPT.split("\n"), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"planning_script.py:(\d+): error", done.stdout))) == wrong, (
        done.stdout + done.stderr
    )


@pytest.mark.parametrize(
    ("study", "feeder", "settings"),
    [
        ("inspect", "bus16", {}),
        ("optimize", "bus16", {"alternatives": True, "price": 1}),
        ("optimize", "bus16", {"outage": "Line.b2", "shed": True}),
        ("daily", "bus16", {"step": "12h", "alternatives": True, "objective": "cost", "price": 1}),
        ("optimize", "bus16", {"objective": "loading"}),
        ("daily", "bus16", {"step": "24h", "scenarios": 2}),
        ("pareto", "bus16", {"method": "crow", "population": 3, "iterations": 1}),
        ("contingency", "bus16", {}),
    ],
)
@pytest.mark.slow
def test_every_key_has_its_declared_type_and_a_result_shows_its_verdict(study, feeder, settings):
    found = getattr(tiepoint, study)(f"example:{feeder}", **settings)
    declared = get_type_hints(tiepoint.Inspection if study == "inspect" else tiepoint.Summary)
    values = json.loads(json.dumps(found)) if study == "inspect" else found.summary
    kinds = {key: str if get_origin(kind) is Literal else get_origin(kind) or kind for key, kind in declared.items()}
    assert {key: type(value) for key, value in values.items() if type(value) is not kinds.get(key)} == {}
    if study != "inspect":
        assert ("Wholly restored" if study == "contingency" else "Switch operations") in found._repr_html_()


def test_a_notebook_shows_the_saving_and_keeps_names_as_text(tmp_path):
    text = plain.ring().replace("Line.tie", "Line.<i>tie")
    result = tiepoint.optimize(plain.write(tmp_path, text))
    before, after = plain.loss_kw(text), plain.loss_kw(text + "Close Line.<i>tie 1\nOpen Line.bc 1")
    assert f"losses from {before:.1f} to {after:.1f}" in result._repr_html_()
    assert "Line.&lt;i&gt;tie" in result._repr_html_() and "<i>" not in result._repr_html_()


def test_ci_fails_a_test_of_the_shared_data_that_skips(tmp_path, monkeypatch):
    monkeypatch.delenv("TIEPOINT_SHARED", raising=False)
    plain.write(tmp_path, (ROOT / "tests/conftest.py").read_text(encoding="utf-8"), "conftest.py")
    plain.write(tmp_path, "def test_feeder(shared): ...", "test_feeder.py")
    command = [sys.executable, "-m", "pytest", "--require-shared"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "shared data was skipped" in done.stdout

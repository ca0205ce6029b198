import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import tiepoint

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--require-shared", action="store_true", help="Fail a test of the shared data if it skips.")
    parser.addoption("--slow", action="store_true", help="Also run the tests that are marked slow.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A run that silently leaves out the real feeders would pass for a full one. The slow sweeps may still skip."""
    report = yield
    required = item.config.getoption("--require-shared") and "shared" in item.fixturenames
    if required and report.skipped and not hasattr(report, "wasxfail") and "TIEPOINT_SLOW" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"A test of the shared data was skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of public feeders, benchmarks and the referee, which are not part of the project."""
    folder = os.environ.get("TIEPOINT_SHARED")
    if not folder:
        pytest.skip("TIEPOINT_SHARED is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def referee(shared):
    """Exports a result and judges the script with the independent referee; returns its verdict."""

    def judge(feeder, result, folder):
        script = Path(folder) / "exported.dss"
        tiepoint.export(result, dss=script)
        # The script is in UTF-8, and the referee reads it in Python's default encoding.
        command = [sys.executable, "-X", "utf8", str(shared / "referee.py"), str(feeder), str(script)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
        assert done.stdout, done.stderr
        verdict = json.loads(done.stdout.splitlines()[-1])
        assert verdict["faults"] == []
        assert verdict["loss_kw"] == pytest.approx(result.frame("loss_kw").loss_kw.tolist(), rel=1e-3)
        return verdict

    return judge

"""What the command does as a process: its arguments, what it loads, and how it waits."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from processes import interruptible
from tiepoint._cli.main import main
from tiepoint._opendss.process import child, waiting
from tiepoint._records.errors import EngineError

PIPES = [waiting.WatchedPipe, *[waiting.PolledPipe] * (os.name == "posix")]
WATCHING = """
import json, sys
from tiepoint._cli.launch import launch
try:
    launch()
finally:
    from threadpoolctl import threadpool_info
    print(json.dumps([list(sys.modules), [pool["num_threads"] for pool in threadpool_info()]]))
"""


@pytest.fixture(params=PIPES)
def sleeper(request, tmp_path, monkeypatch):
    """A child that serves the `time` module, awaited in each platform's way."""
    (tmp_path / "sleeper.py").write_text(
        "import time\nfrom tiepoint._opendss.process.child import serve\nserve(time)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(child, "ReplyPipe", request.param)
    with closing(child.Child("sleeper", "The sleeper")) as process:
        assert process.call("gmtime", 0).tm_year == 1970
        yield process


def test_a_day_loads_no_library_that_it_does_not_need(tmp_path):
    command = [sys.executable, "-c", WATCHING, "daily", "example:ieee33-der", "--step", "12h"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    modules, threads = json.loads(done.stdout.splitlines()[-1])
    assert not {"dss", "opendssdirect", "pandas", "plotly", "jinja2", "openpyxl", "dask"} & set(modules)
    assert set(threads) <= {1}


def test_the_engine_loads_no_library_that_it_does_not_need():
    command = [sys.executable, "-c", "import sys, tiepoint._opendss.process.server; print(*sys.modules)"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "dss" in modules
    assert not {"opendssdirect", "pandas", "scipy", "h5py", "click"} & set(modules)


def test_a_pattern_is_not_matched_against_file_names(tmp_path, monkeypatch, capsys):
    (tmp_path / "b1-notes.txt").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("click.core.os", type("Windows", (), vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["tiepoint", "inspect", "example:bus16", "--lock", "b1*", "--json"])
    main(standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["switches"] == 16 - 8  # B1, and B10 to B16


def test_ctrl_c_does_not_wait_for_the_child(sleeper):
    # As on Windows, the signal arrives on another thread, so that it breaks no wait of this one.
    would_end = time.monotonic() + 120
    with interruptible(), pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        sleeper.call("sleep", 120)
    assert time.monotonic() < would_end
    assert not sleeper.alive
    with pytest.raises(ValueError, match="closed"):  # no late reply can answer the next request
        sleeper.call("time")


def test_a_child_that_dies_in_a_call_is_an_error(sleeper):
    threading.Timer(0.2, sleeper.process.kill).start()
    with pytest.raises(EngineError, match="The sleeper crashed"):
        sleeper.call("sleep", 120)


def test_a_chore_is_done_once_during_a_long_wait_and_never_later(sleeper):
    done = []
    with waiting.meanwhile(lambda: done.append("late")):
        pass
    with waiting.meanwhile(lambda: done.append(threading.current_thread())):
        assert [sleeper.call("sleep", 0.3) for _ in range(2)] == [None, None]
    sleeper.call("sleep", 0.1)
    assert done == [threading.current_thread()]

"""No accident damages a finished result, or leaves a file that only looks like one."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import h5py
import pytest
from click.testing import CliRunner

import tiepoint
from processes import PATIENCE_S, TIEPOINT, all_gone, descendants, started, wait_for
from same_result import assert_same_result
from tiepoint._cli.main import main
from tiepoint._results.schema import FORMAT_VERSION

DAYS = 12
STUDY = ["daily", "example:bus16", "--no-switching", "--step", "6h", "--days", str(DAYS)]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

# Runs the command, and stands still once the given function has returned for the given time.
PAUSING = """
import pathlib, pkgutil, sys, time
from tiepoint._cli.main import main
_, owner, name, times, flag, *arguments = sys.argv
owner, calls = pkgutil.resolve_name(owner), []
original = getattr(owner, name)
def pausing(*args):
    calls.append(original(*args))
    if len(calls) == int(times):
        pathlib.Path(flag).touch()
        while True:
            time.sleep(0.05)
    return calls[-1]
setattr(owner, name, pausing)
main(arguments)
"""
MOMENTS = {
    "writing a day": ("os", "fsync", 3),
    "between days": ("tiepoint._results.store:FolderStore", "add_day", 3),
    "joining the days": ("tiepoint._results.merge", "combined", 3),
    "before the rename": ("os", "fsync", DAYS + 1),
}


def run(*arguments):
    return CliRunner().invoke(main, [str(word) for word in arguments])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "whole.h5"
    assert run(*STUDY, "-o", path).exit_code == 0
    return path


@pytest.fixture
def output(whole, tmp_path):
    """A finished result that the next run is told to replace."""
    return shutil.copy(whole, tmp_path / "run.h5")


@contextmanager
def paused(moment, output, **settings):
    command = [sys.executable, "-c", PAUSING, *MOMENTS[moment], output.with_name("paused")]
    scratch = {"TMPDIR": str(output.parent), "TEMP": str(output.parent)}
    command += [*STUDY, "-o", output, "--force"]
    with started(command, env=os.environ | scratch, stderr=subprocess.PIPE, **settings) as process:
        wait_for(lambda: output.with_name("paused").exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        yield process


def assert_resumes(output, whole):
    assert output.read_bytes() == whole.read_bytes()
    done = run(*STUDY, "-o", output, "--force")
    assert done.exit_code == 0
    assert "Resuming after" in done.stderr
    assert_same_result(output, whole)
    assert not output.with_name("run.h5.partial").exists()


@pytest.mark.parametrize("moment", ["writing a day", "joining the days", "before the rename"])
@pytest.mark.slow
def test_a_kill_costs_only_the_day_in_hand(moment, output, whole):
    with paused(moment, output) as process:
        engines = descendants(process.pid)
        process.kill()
        wait_for(lambda: all_gone(engines))
    for leftover in output.with_name("run.h5.partial").iterdir():
        if moment != "before the rename" or leftover.suffix != ".tmp":  # that one is whole
            with pytest.raises(tiepoint.InputError):
                tiepoint.open_result(leftover)
    assert_resumes(output, whole)


@posix_only
@pytest.mark.slow
def test_a_second_run_is_refused_and_ctrl_c_ends_the_first_cleanly(output, whole):
    with paused("between days", output, start_new_session=True) as process:
        second = run(*STUDY, "-o", output, "--force")
        assert second.exit_code == 2
        assert "Another run is writing" in second.stderr
        engines = descendants(process.pid)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
    assert process.returncode == 1
    assert all_gone(engines)
    assert not list(output.parent.glob("tiepoint-*"))
    assert_resumes(output, whole)


def test_a_finished_result_is_not_overwritten_unasked(output, whole):
    done = run(*STUDY, "-o", output)
    assert done.exit_code == 2
    assert "--force" in done.stderr
    assert output.read_bytes() == whole.read_bytes()


@posix_only
@pytest.mark.parametrize("room_for", ["no day", "the days but not their sum"])
@pytest.mark.slow
def test_a_full_disk(room_for, output, whole):
    import resource

    limit = 50_000 if room_for == "no day" else whole.stat().st_size - 500
    done = subprocess.run(
        [*TIEPOINT, *STUDY, "-o", output, "--force"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert f"Cannot write {output}" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(output.parent.rglob("*.tmp"))
    assert output.read_bytes() == whole.read_bytes()
    if room_for != "no day":
        assert_resumes(output, whole)


def truncated(path):
    path.write_bytes(path.read_bytes()[:-2000])


def foreign(path):
    with h5py.File(path, "w") as file:
        file["data"] = [1, 2]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncated, "truncated or damaged"),
        (foreign, "not a finished tiepoint result"),
        (newer, "Upgrade tiepoint"),
        (lambda path: path.write_text("hour,load\n"), "not an HDF5 file"),
        (lambda path: path.write_bytes(b""), "not an HDF5 file"),
        (os.remove, "Cannot find"),
    ],
)
def test_a_bad_result_file_gets_a_clear_message(spoil, message, output):
    spoil(output)
    done = run("export", output, "--csv", output.parent / "tables")
    assert done.exit_code == 2
    assert message in done.stderr
    assert str(output) in done.stderr


HOLDING = "import h5py, sys; file = h5py.File(*sys.argv[1:]); print('open', flush=True); input()"


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("holder", ["this process", "another"])
def test_a_result_that_is_open_in_h5py(holder, mode, output, whole):
    with ExitStack() as stack:
        if holder == "another":
            command = [sys.executable, "-c", HOLDING, output, mode]
            process = stack.enter_context(started(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            assert process.stdout.readline() == "open\n"
        else:
            stack.enter_context(h5py.File(output, mode))
        try:
            result = tiepoint.open_result(output)
        except tiepoint.InputError as error:  # the locks of Windows bind every reader
            assert (os.name, mode) == ("nt", "r+") and "open for writing" in str(error)
            return
        assert result.frame("voltage_pu").equals(tiepoint.open_result(whole).frame("voltage_pu"))
        assert tiepoint.inspect(output)["switches"] == 16
        assert run("export", output, "--dss", output.with_name("plan.dss")).exit_code == 0


@pytest.mark.slow
def test_replacing_a_result_that_is_open_in_h5py(output, whole):
    with h5py.File(output) as held:
        done = run(*STUDY, "-o", output, "--force")
        assert len(held["hour"][()]) == 4 * DAYS
    if os.name == "nt":
        assert done.exit_code == 2 and "open in another program" in done.stderr
        assert_resumes(output, whole)
    else:
        assert done.exit_code == 0
        assert_same_result(output, whole)


def test_an_orphan_finishes_its_last_act_though_its_reply_has_no_reader(tmp_path):
    child = (
        "import pathlib, time; from tiepoint._opendss.process.child import serve;"
        "serve(time, last_act=lambda: (time.sleep(0.3), pathlib.Path('tidied').touch()))"
    )
    with started([sys.executable, "-c", child], cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.close()
        process.stdin.buffer.write(pickle.dumps(("sleep", (0,))))
        process.stdin.close()
        process.wait(PATIENCE_S)
    assert (tmp_path / "tidied").exists()

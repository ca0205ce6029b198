"""Batches, on a local cluster and on real Dask processes."""

import errno
import json
import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import tiepoint
from browser import assert_opens_cleanly
from processes import PATIENCE_S, TIEPOINT, UNDER_WINE, all_gone, descendants, started, wait_for
from same_result import assert_same_result
from tiepoint._cli.main import main
from tiepoint._inputs.examples import resolve_feeder

distributed = pytest.importorskip("distributed")

BUS16 = resolve_feeder("example:bus16").read_text()
ENDLESS = BUS16 + "Solve mode=yearly number=2000000000 stepsize=1s\n"
STUDY_PROCESS, ENGINE = "tiepoint._fleet.study_process", "tiepoint._opendss.process.server"


def plan_in(folder, *studies):
    text = '[defaults]\nstep = "6h"\n'
    for study in studies:
        text += "[[study]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in study.items())
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


def run(plan, *arguments):
    return CliRunner().invoke(main, ["batch", str(plan), "-o", str(plan.parent / "out"), *arguments])


def summary_in(folder):
    return pd.read_csv(folder / "out" / "summary.csv", encoding="utf-8-sig", index_col="name")


def running(folder, name):
    return (folder / "out" / f"{name}.h5.partial").exists()


@pytest.mark.slow
def test_a_bad_feeder_or_a_hang_costs_only_its_study(tmp_path):
    (tmp_path / "junk.dss").write_text("this is no feeder\n")
    (tmp_path / "endless.dss").write_text(ENDLESS)
    plan = plan_in(
        tmp_path,
        {"feeder": "endless.dss", "timeout": 2},
        {"feeder": ["junk.dss", "missing.dss", "none/*.dss"], "name": "bad"},
        {"feeder": "example:bus16", "load_mult": [0.5, 1.0]},
    )
    done = run(plan, "--workers", "2")
    assert done.exit_code == 1
    assert "2 done, 4 failed" in done.stdout
    assert "Study bad-missing failed" in done.stderr
    summary = summary_in(tmp_path)
    assert summary.index[:2].tolist() == ["bus16-load_mult_1.0", "bus16-load_mult_0.5"]
    assert summary["rank"].dropna().tolist() == [1, 2]
    assert summary.status.tolist() == ["done"] * 2 + ["failed"] * 4
    for error, words in zip(summary.error[2:], ("timeout of 2 s", "line 1", "Cannot find", "*.dss"), strict=True):
        assert words in error
    best = summary.iloc[0]
    stored = tiepoint.open_result(tmp_path / "out" / best.result).summary
    assert best.saving_kwh == pytest.approx(stored["baseline_loss_kwh"] - stored["loss_kwh"])
    assert (best.switch_operations, best.violations) == (stored["switch_operations"], 0)
    assert not descendants(os.getpid(), STUDY_PROCESS)
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert f"saves most: {best.saving_kwh:,.1f} kWh" in page and "timeout of 2 s" in page
    assert re.findall('href="(reports/.*?)"', page) == [f"reports/{name}.html" for name in summary.index[:2]]
    assert_opens_cleanly(tmp_path / "out" / "reports" / f"{summary.index[0]}.html")


@pytest.mark.slow
def test_a_rerun_redoes_only_what_changed(tmp_path):
    for name in ("same", "edited", "broken", "cut"):
        (tmp_path / f"{name}.dss").write_text(f"{BUS16}Redirect {name}.txt\n")
        (tmp_path / f"{name}.txt").write_text("New Load.more bus1=7 kv=23 kw=100\n")
    out = tmp_path / "out"

    def statuses(seed):
        plan = plan_in(tmp_path, {"feeder": "*.dss", "no_switching": True}, {"feeder": "example:bus16", "seed": seed})
        summary = tiepoint.batch(plan, output=out, workers=1).set_index("name")
        assert summary.saving_kwh.isna().tolist() == (summary.status == "failed").tolist()
        return summary.status.to_dict()

    assert set(statuses(seed=1).values()) == {"done"}
    before = {path.stem: path.read_bytes() for path in out.glob("*.h5")}
    (tmp_path / "edited.txt").write_text("New Load.more bus1=7 kv=23 kw=200\n")
    (tmp_path / "broken.txt").write_text("New Nonsense.x\n")
    (out / "cut.h5").write_bytes(before["cut"][:9000])
    assert statuses(seed=2) == {
        "same": "unchanged",
        "edited": "done",
        "broken": "failed",
        "cut": "done",
        "bus16": "done",
    }
    assert (out / "same.h5").read_bytes() == before["same"]
    assert not (out / "broken.h5").exists()
    assert sorted(path.name for path in (out / "outdated").iterdir()) == ["broken.h5", "cut.unreadable"]

    (tmp_path / "broken.txt").write_text((tmp_path / "same.txt").read_text())
    assert set(statuses(seed=2).values()) == {"unchanged"}
    assert (out / "broken.h5").read_bytes() == before["broken"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--workers", "0"], "at least 1"),
        (["--timeout", "0"], "above 0"),
        (["--workers", "1", "--scheduler", "127.0.0.1:1"], "not both"),
    ],
)
def test_bad_arguments(arguments, message, tmp_path):
    done = run(plan_in(tmp_path, {"feeder": "example:bus16"}), *arguments)
    assert done.exit_code == 2
    assert message in done.stderr


def test_without_dask_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = run(plan_in(tmp_path, {"feeder": "example:bus16"}))
    assert done.exit_code == 2
    assert "tiepoint[cluster]" in done.stderr


def test_a_scheduler_that_does_not_answer(tmp_path):
    import dask

    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        done = run(plan_in(tmp_path, {"feeder": "example:bus16"}), "--scheduler", address)
    assert done.exit_code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in done.stderr


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
@pytest.mark.slow
def test_a_local_cluster_is_private_and_ends_with_the_command(ending, tmp_path):
    if ending == "ctrl-c" and os.name != "posix":
        pytest.skip("needs POSIX signals")
    (tmp_path / "endless.dss").write_text(ENDLESS)
    plan = plan_in(tmp_path, {"feeder": "endless.dss"})
    command = [*TIEPOINT, "batch", plan, "-o", tmp_path / "out"]
    scratch = os.environ | {"TMPDIR": str(tmp_path)}
    with started(command, stderr=subprocess.PIPE, start_new_session=True, env=scratch) as process:
        wait_for(lambda: running(tmp_path, "endless") and descendants(process.pid, ENGINE))
        family = [psutil.Process(process.pid), *descendants(process.pid)]
        listening = [c for member in family for c in member.net_connections() if c.status == psutil.CONN_LISTEN]
        if listening or not UNDER_WINE:  # which may not tell whose a socket is
            assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        if ending == "kill":
            process.kill()
        else:
            assert "Another run is writing" in run(plan).stderr
            os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
        wait_for(lambda: all_gone(family))
    assert process.returncode != 0
    assert summary_in(tmp_path).status.tolist() == ["not run"]
    assert not list(tmp_path.glob("tiepoint-*"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each a process of its own."""
    folder = tmp_path_factory.mktemp("cluster")
    dask, contact = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def address():
        with suppress(OSError, ValueError):
            return json.loads(contact.read_text())["address"]

    with ExitStack() as stack:

        def start(*words):
            return stack.enter_context(started([*dask, *words, *private], env=os.environ | {"TMPDIR": str(folder)}))

        start("scheduler", "--port", "0", "--scheduler-file", contact)
        at = wait_for(address)
        workers = [start("worker", at, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(at, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE_S)
        yield SimpleNamespace(address=at, workers=workers)


def test_workers_are_checked_before_the_start(cluster, tmp_path, monkeypatch):
    from tiepoint._fleet import batch

    # Workers on this machine see every file, so the batch is made to believe in one that is not there.
    monkeypatch.setattr(batch, "_inputs", lambda _: [str(tmp_path / "only-here.dss")])
    done = run(plan_in(tmp_path, {"feeder": "example:bus16"}), "--scheduler", cluster.address)
    assert done.exit_code == 2
    assert done.stderr.count(f"cannot read {tmp_path / 'only-here.dss'}") == 2
    assert not list((tmp_path / "out").iterdir())


def test_workers_must_see_the_lists_of_remote_and_protective_switches(tmp_path):
    from tiepoint._fleet import batch
    from tiepoint._inputs.batch_file import read_plan

    lists = [tmp_path / "protective.txt", tmp_path / "remote.txt"]
    for path in lists:
        path.write_text("Line.b1\n")
    plan = plan_in(tmp_path, {"feeder": "example:bus16", "remote": "remote.txt", "protective": "protective.txt"})
    assert batch._inputs(read_plan(plan)) == [str(path) for path in lists]


def test_a_worker_must_see_the_output_folder(tmp_path, monkeypatch):
    from tiepoint._fleet import worker

    monkeypatch.setattr(worker, "_SHARE_DELAY_S", 0)
    assert worker.obstacles([], "out", str(tmp_path / "beacon")) == ["cannot see the output folder out"]


def test_a_share_that_denies_writing_is_asked_once(tmp_path, monkeypatch):
    from tiepoint._fleet import worker

    def denied(*_):
        attempts.append(1)
        raise PermissionError(errno.EACCES, "Access is denied")

    attempts, beacon = [], tmp_path / "beacon"
    beacon.touch()
    assert worker.obstacles([], "out", str(beacon)) == []
    assert list(tmp_path.iterdir()) == [beacon]
    with monkeypatch.context() as patch:
        # On Windows such a folder still counts as writable, and tempfile then tries name after name.
        patch.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt", "open": denied}))
        patch.setattr(os, "open", denied)
        assert worker.obstacles([], "out", str(beacon)) == ["cannot write in out (Access is denied)"]
    assert len(attempts) == 1


@pytest.mark.slow
def test_an_engine_crash_costs_only_its_study(cluster, tmp_path):
    (tmp_path / "endless.dss").write_text(ENDLESS)
    plan = plan_in(tmp_path, {"feeder": "endless.dss", "timeout": PATIENCE_S}, {"feeder": "example:bus16"})

    def crash_its_engine():
        for worker in cluster.workers:
            for process in descendants(worker.pid, STUDY_PROCESS):
                with suppress(psutil.Error):
                    if any("endless.h5.partial" in file.path for file in process.open_files()):
                        for engine in descendants(process.pid, ENGINE):
                            engine.kill()
        return job.done()

    with ThreadPoolExecutor() as pool:
        job = pool.submit(tiepoint.batch, plan, output=tmp_path / "out", scheduler=cluster.address)
        wait_for(crash_its_engine)
    summary = job.result().set_index("name")
    assert summary.status.to_dict() == {"bus16": "done", "endless": "failed"}
    # After a crash, tiepoint runs the feeder in new engines to find the line at fault, and this test kills those too.
    # If one dies as it starts, the error only says that OpenDSS crashed. If it dies later, the error names a line.
    assert re.search(r"OpenDSS crashed|endless\.dss, line \d+: OpenDSS crashes on this line", summary.error["endless"])


@pytest.mark.slow
def test_a_killed_worker_changes_no_result(cluster, tmp_path):
    levels, days = [0.6, 0.8, 1.0], 3
    plan = plan_in(tmp_path, {"feeder": "example:bus16", "load_mult": levels, "days": days})
    victim, survivor = cluster.workers

    def in_mid_study():
        """Frozen while we look, so that the study cannot end between the look and the kill."""
        assert not job.done()
        for process in descendants(victim.pid, STUDY_PROCESS):
            process.suspend()
            locks = [file.path for file in process.open_files() if file.path.endswith("lock")]
            if locks and any(name.endswith(".day") for name in os.listdir(os.path.dirname(locks[0]))):
                return process
            process.resume()

    with ThreadPoolExecutor() as pool:
        job = pool.submit(run, plan, "--scheduler", cluster.address)
        frozen = wait_for(in_mid_study)
        family = descendants(victim.pid)
        victim.kill()
        with suppress(psutil.NoSuchProcess):
            frozen.resume()
    assert job.result().exit_code == 0, job.result().output
    wait_for(lambda: all_gone(family))
    assert not descendants(survivor.pid, STUDY_PROCESS)
    assert len(summary_in(tmp_path)) == len(levels)
    for level in levels:
        serial = tiepoint.daily("example:bus16", step="6h", days=days, load_mult=level, output=tmp_path / f"{level}.h5")
        assert_same_result(tmp_path / "out" / f"bus16-load_mult_{level}.h5", serial.path)

"""What a run leaves in the user's folders, and what it does when a folder or a side file fails it."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import tiepoint
from areas import pair
from plain import BEST_33, ring, write
from processes import TIEPOINT, started, wait_for

COMPILE = """
import tiepoint
from tiepoint._search.tree.tree import Tree
plain = Tree.__init__
Tree.__init__ = lambda *arguments, **settings: plain(*arguments, **settings | {"compiled": True})
print(sorted(tiepoint.optimize("example:ieee33").summary["open_switches"]))
"""


def test_an_export_replaces_its_own_tables_and_no_others(tmp_path):
    feeder, folder = write(tmp_path, ring()), tmp_path / "tables"
    folder.mkdir()
    own = write(folder, "hour,Line.tie\n0,open\n", "schedule.csv")
    outage, plan = tiepoint.optimize(feeder, outage="ab"), tiepoint.optimize(feeder, alternatives=True)
    with pytest.raises(tiepoint.InputError, match=r"schedule\.csv exists, and no export wrote it"):
        tiepoint.export(plan, csv=folder)
    assert [file.name for file in folder.iterdir()] == [own.name] and own.read_text() == "hour,Line.tie\n0,open\n"
    notes = own.rename(folder / "notes.csv")
    tiepoint.export(plan, csv=folder)
    assert (folder / "alternatives.csv").exists()
    tiepoint.export(outage, csv=folder)
    assert notes.exists() and not (folder / "alternatives.csv").exists()
    own.write_text("edited")
    with pytest.raises(tiepoint.InputError, match="has been edited"):
        tiepoint.export(plan, csv=folder)
    tiepoint.export(plan, csv=folder, force=True)
    assert own.read_text(encoding="utf-8-sig").startswith("step,")


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    feeder = write(tmp_path, ring())

    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", no_room)
    with pytest.raises(tiepoint.TiepointError, match=r"temporary folder .* has no room.*TMPDIR"):
        tiepoint.optimize(feeder)


@pytest.mark.skipif(os.name != "posix", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_copy_of_the_feeder(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    command = [*TIEPOINT, "daily", "example:ieee33-der", "--days", "300", "-o", tmp_path / "plan.h5"]
    with started(command, env=os.environ | {"TMPDIR": str(scratch)}) as process:
        wait_for(lambda: any(scratch.rglob("*.dss")))
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM
    assert not any(scratch.rglob("*.dss"))


@pytest.mark.slow
def test_a_damaged_cache_of_compiled_code_is_compiled_again(tmp_path):
    def open_switches():
        command = [sys.executable, "-c", COMPILE]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()

    assert open_switches() == str(sorted(BEST_33))
    cached = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert cached
    for file in cached:
        file.write_bytes(b"")
    assert open_switches() == str(sorted(BEST_33))


def test_a_plan_is_replayed_after_its_ties_and_lists_have_gone(tmp_path):
    masters = pair(tmp_path, tie="")
    ties, locks = write(tmp_path, "name\ntie\n", "ties.csv"), write(tmp_path, "south:*\n", "locks.txt")
    plan = tiepoint.optimize(iter(masters), ties=ties, lock=locks, output=tmp_path / "plan.h5")
    assert plan.summary["open_switches"] == ["Line.north:mid"]
    ties.unlink()
    locks.unlink()
    assert tiepoint.replay(plan.path, plan.path).summary["loss_kw"] == pytest.approx(plan.summary["loss_kw"])


def test_a_file_of_locks_holds_what_its_patterns_name(tmp_path):
    feeder = write(tmp_path, ring())
    assert tiepoint.optimize(feeder).summary["open_switches"] == ["Line.bc"]
    locks = write(tmp_path, "b*  # under repair\n", "locks.txt")
    assert tiepoint.optimize(feeder, lock=locks).summary["open_switches"] == ["Line.ab"]
    with pytest.raises(tiepoint.InputError, match=r"there is no file gone\.txt"):
        tiepoint.optimize(feeder, lock="gone.txt")


def test_a_workbook_whose_formulas_have_no_values_says_so(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [("hour", "load"), *((hour, f"=0.5+A{hour + 2}/48") for hour in range(24))]:
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    with pytest.raises(tiepoint.InputError, match="cell B2: its formula has no stored value"):
        tiepoint.daily(write(tmp_path, ring()), profile=tmp_path / "load.xlsx")


def test_the_switch_hour_may_be_a_time_of_day():
    assert tiepoint.Options(switch_hour="14:30").switch_hour == 14.5


def test_a_copied_export_never_takes_the_users_own_table_for_its_own(tmp_path):
    result = tiepoint.optimize(write(tmp_path, ring()))
    tiepoint.export(result, csv=tmp_path / "out")
    (tmp_path / "out/.tiepoint-export.json").unlink()
    (own := tmp_path / "out/mine.csv").write_text("a,b\n", encoding="utf-8-sig")
    tiepoint.export(result, csv=tmp_path / "out", force=True)
    assert own.exists()
    with pytest.raises(tiepoint.InputError, match="is a file"):
        tiepoint.export(result, csv=own)

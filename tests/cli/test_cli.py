import json
import logging
import subprocess
import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import plain
import tiepoint
from plain import write
from tiepoint._cli.main import COMMANDS, main

SHARED_KEYS = {"v_min_pu", "v_max_pu", "switch_operations", "feasible", "proven_optimal", "method", "engine_solves"}
SHARED_KEYS |= {"seconds", "notices"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def test_json_is_all_that_a_real_process_prints(tmp_path):
    feeder = write(tmp_path, plain.ring() + "Solve\nShow Voltages\nhelp\n", "noisy.dss")
    work = tmp_path / "work"
    work.mkdir()
    command = [sys.executable, "-m", "tiepoint", "daily", str(feeder), "--json", "--step", "6h"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=work, check=True)
    assert json.loads(done.stdout).keys() >= SHARED_KEYS | {"loss_kwh", "baseline_loss_kwh"}
    assert "Notice: " in done.stderr
    assert [path.name for path in work.iterdir()] == ["noisy.h5"]


def test_optimize_then_export(run, tmp_path):
    summary = json.loads(run("optimize", "example:ieee33", "--json").stdout)
    assert summary.keys() >= SHARED_KEYS
    assert (round(summary["baseline_loss_kw"], 2), round(summary["loss_kw"], 2)) == (202.68, 139.55)
    assert summary["open_switches"] == plain.BEST_33
    assert run("export", "ieee33.h5", "--dss", "plan.dss", "--csv", "tables").exit_code == 0
    assert plain.circuit((tmp_path / "plan.dss").read_text()).Losses[0] / 1e3 == pytest.approx(139.55, abs=0.005)
    assert "Line.b7" in (tmp_path / "tables/switching_order.csv").read_text()


def test_the_summary_reads_as_is_against_plan_with_the_order(run):
    text = run("optimize", "example:bus16").stdout
    assert all(part in text for part in ("As is", "511.44", "466.13", "(-8.9 %)", "1. close", "saves"))
    assert "190" in run("inspect", "example:bus16").stdout


def test_the_verdict_comes_first_and_then_what_needs_action(run, tmp_path):
    fuse = "New Fuse.f monitoredobj=Line.tie ratedcurrent=20\n"
    feeder = write(tmp_path, plain.ring(after=fuse + "Open Line.tie 1\n"))
    lines = run("daily", feeder, "--step", "12h").output.splitlines()
    assert lines[0].startswith("The plan cuts total losses by") and lines[0].endswith("2 switch operations.")
    assert lines[1].startswith("Worth +") and lines[2].startswith("Limits: met")
    assert lines[3].startswith("Warning: Check these, which carry more than their rating")
    assert lines[5] == "Switching order:"
    assert any("less is bought" in line for line in lines) and any(line.startswith("Notice: ") for line in lines)


def test_a_snapshot_says_what_it_stands_for_and_cut_load_is_no_gain(run, tmp_path):
    feeder = write(tmp_path, plain.ring(plain.line("spur", "a", "d") + plain.load("d", 200)))
    text = run("optimize", feeder, "--load-mult", "0.5", "--outage", "spur").stdout
    assert text.startswith("The outage leaves 1 load without supply")
    assert "loads at 0.5 times the model's kW, 1,000 kW in all" in text
    assert "(-" not in text


def test_optimize_and_daily_keep_each_others_result(run, tmp_path):
    def commands():
        return {path.name: tiepoint.open_result(path).provenance["command"] for path in tmp_path.glob("*.h5")}

    feeder, day = write(tmp_path, plain.ring()), ("--step", "12h")
    run("optimize", feeder)
    assert "feeder-daily.h5" in run("daily", feeder, *day).stdout
    assert [run("daily", feeder, *day, *more).exit_code for more in ([], ["--force"])] == [2, 0]
    assert commands() == {"feeder.h5": "optimize", "feeder-daily.h5": "daily"}
    (tmp_path / "feeder-daily.h5").unlink()
    run("daily", feeder, *day, "--force")
    assert commands() == {"feeder.h5": "daily"}


def test_a_result_is_overwritten_only_by_force(run, tmp_path):
    (tmp_path / "bus16.h5").write_text("precious")
    refused = run("optimize", "example:bus16")
    assert (refused.exit_code, (tmp_path / "bus16.h5").read_text()) == (2, "precious")
    assert "--force" in refused.stderr
    assert run("optimize", "example:bus16", "--force").exit_code == 0


def test_an_input_is_never_overwritten(run, tmp_path):
    feeder = write(tmp_path, plain.ring())
    assert run("optimize", feeder, "-o", feeder, "--force").exit_code == 2
    run("optimize", feeder)
    assert run("export", "feeder.h5", "--dss", feeder).exit_code == 2
    assert feeder.read_text() == plain.ring()
    own = write(tmp_path, "! my own script", "own.dss")
    assert (run("export", "feeder.h5", "--dss", own).exit_code, own.read_text()) == (2, "! my own script")
    assert [run("export", "feeder.h5", "--dss", own, *more).exit_code for more in (["--force"], [])] == [0, 0]


def test_unmet_limits_exit_3_and_still_store_the_plan(run, tmp_path):
    done = run("daily", "example:ieee33", "--v-min", "0.96", "--step", "8h", "--json")
    assert (done.exit_code, json.loads(done.stdout)["feasible"]) == (3, False)
    assert "Load.l3" in done.stderr and "step 2 (16:00)" in done.stderr
    assert (tmp_path / "ieee33.h5").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "feeder.dss"),
        ("", "feeder.dss"),
        ("Clear\n", "no circuit"),
        (plain.SOURCE + "New Line.a bus1=s bus2=a\nNew Load.x bus1=a wattage=5\n", "feeder.dss, line 4"),
        (plain.SOURCE + "Redirect gone.dss\n", "line 3"),
        (plain.SOURCE + "Redirect feeder.dss\n", "line 3"),
        (plain.SOURCE + plain.line("short", "s", "a", 0), "feeder.dss, line 3"),
    ],
)
@pytest.mark.parametrize("command", ["inspect", "daily"])
def test_a_bad_feeder_exits_2_with_the_place(command, text, words, run, tmp_path):
    if text is not None:
        write(tmp_path, text)
    done = run(command, "feeder.dss")
    assert done.exit_code == 2
    assert words.lower() in done.stderr.lower() and "Traceback" not in done.stderr
    assert not list(tmp_path.glob("*.h5*"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--method apsoo", "Did you mean apso"),
        ("--objective losses", "Choose from loss"),
        ("--v-min 1.1 --v-max 1.0", "must be below"),
        ("--v-min 95", "between 0 and 2"),
        ("--load-mult nan", "finite"),
        ("--ignore-limits --v-min 0.9", "contradicts"),
        ("--switches some", "no file some"),
        ("--outage b99", "no such line"),
        ("--day 0", "at least 1"),
        ("--profile gone.csv", "gone.csv"),
        ("--add gone.dss", "gone.dss"),
    ],
)
def test_a_bad_option_exits_2_with_the_cause(options, words, run):
    done = run("daily", "example:bus16", *options.split())
    assert (done.exit_code, words in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, run):
    assert f"{command} [OPTIONS]" in run(command, "--help").stdout


def test_in_a_log_the_progress_bar_ends_its_line(capsys, monkeypatch):
    from tiepoint._cli import console

    clock = iter(range(0, 1000, 30))
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    handler = console._Console()
    for done in (1, 2):
        handler.emit(logging.makeLogRecord({"unit": "candidates", "done": done}))
    handler.end_progress()
    printed = capsys.readouterr().err
    assert "2 candidates" in printed and printed.endswith("\n")

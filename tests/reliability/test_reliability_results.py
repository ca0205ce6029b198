"""What a study says about reliability: the summary, what gets worse, the pages and a batch's table."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import tiepoint
from interruptions import AS_IS, MOVED, TWO_FEEDERS
from plain import write
from tiepoint._cli.main import main

KEYS = ("saifi", "saidi_h", "ens_kwh")
RISE = "SAIFI rises by 85.7 %, SAIDI by 22.2 % and energy not supplied by 50.0 %"


def indices(summary, prefix=""):
    return [summary[prefix + key] for key in KEYS]


def test_a_rise_is_told_in_the_terminal_the_report_and_the_sheet(tmp_path):
    path = tmp_path / "plan.h5"
    told = CliRunner().invoke(main, ["optimize", str(write(tmp_path, TWO_FEEDERS)), "-o", str(path)]).stdout
    summary = tiepoint.open_result(path).summary
    assert indices(summary, "baseline_") == pytest.approx(AS_IS)
    assert indices(summary) == pytest.approx(MOVED)
    assert summary["worse"] == [RISE]
    assert any(notice.startswith("The reliability indices assume 0.065") for notice in summary["notices"])
    tiepoint.report(path, tmp_path / "report.html")
    tiepoint.report(path, tmp_path / "sheet.html", sheet=True)
    for text in (told, *((tmp_path / f"{page}.html").read_text(encoding="utf-8") for page in ("report", "sheet"))):
        assert f"Worse than as is: {RISE}." in text
        assert "at assumed failure rates: SAIFI +85.7 %, SAIDI +22.2 %" in text


def test_each_alternative_has_its_indices(tmp_path):
    path = tmp_path / "plan.h5"
    words = ["optimize", str(write(tmp_path, TWO_FEEDERS)), "--alternatives", "-o", str(path)]
    told = CliRunner().invoke(main, words).stdout
    assert tiepoint.open_result(path).table("alternatives")[list(KEYS)].values == pytest.approx(
        np.array([AS_IS, MOVED])
    )
    assert "0 0.00 0.114 0.439 351" in " ".join(told.split())
    tiepoint.report(path, tmp_path / "report.html")
    assert "Reliability of each plan" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_stated_rates_give_the_levels(tmp_path):
    text = TWO_FEEDERS.replace("units=km", "units=km faultrate=0.26 pctperm=100 repair=5")
    told = CliRunner().invoke(main, ["optimize", str(write(tmp_path, text)), "-o", str(tmp_path / "plan.h5")]).stdout
    assert "Reliability in a year: SAIFI 0.845 (+85.7 %), SAIDI 2.1" in told


def test_topologies_are_weighted_by_time_and_energy_uses_the_mean_load(tmp_path):
    """The load is moved for 6 of the 48 hours, and is at half its kW on average."""
    rows = [f"{hour},{int(hour >= 6)},{int(hour < 6)}" for hour in range(48)]
    schedule = write(tmp_path, "\n".join(["hour,Line.ab,Line.tie", *rows]), "schedule.csv")
    profile = write(tmp_path, "hour,load\n" + "".join(f"{h},{0.25 + h % 2 / 2}\n" for h in range(48)), "profile.csv")
    result = tiepoint.replay(write(tmp_path, TWO_FEEDERS), schedule, profile=profile)
    assert indices(result.summary, "baseline_") == pytest.approx(AS_IS * [1, 1, 0.5], rel=1e-4)
    assert indices(result.summary) == pytest.approx((AS_IS * 42 + MOVED * 6) / 48 * [1, 1, 0.5], rel=1e-4)
    assert result.table("days").saifi.tolist() == pytest.approx([(3 * AS_IS[0] + MOVED[0]) / 4, AS_IS[0]])
    rise = "SAIFI rises by 10.7 %, SAIDI by 2.8 % and energy not supplied by 6.2 %"
    assert [text[:55] for text in result.summary["worse"]] == [rise[:55]]
    assert sum("SAIFI rises" in notice for notice in result.summary["notices"]) == 1


def test_each_load_has_the_mean_of_its_own_shape(tmp_path):
    shapes = f"New LoadShape.low npts=24 mult=[{'0.1 0.3 ' * 12}]\nEdit Load.b daily=low\n"
    summary = tiepoint.daily(write(tmp_path, TWO_FEEDERS + shapes), no_switching=True).summary
    assert summary["ens_kwh"] == pytest.approx(0.065 * (500 + 0.2 * 900 + 4000), rel=1e-4)


def test_an_outage_has_the_indices_as_is_only(tmp_path):
    summary = tiepoint.optimize(write(tmp_path, TWO_FEEDERS), outage="Line.ab").summary
    assert indices(summary, "baseline_") == pytest.approx(AS_IS)
    assert not summary.keys() & set(KEYS)


def test_a_batch_lists_the_indices_and_their_rise(tmp_path):
    write(tmp_path, TWO_FEEDERS)
    plan = write(tmp_path, '[[study]]\nname = "one"\nfeeder = "feeder.dss"\nprotective = "tie*"\n', "plan.toml")
    assert CliRunner().invoke(main, ["batch", str(plan), "-o", str(tmp_path / "out")]).exit_code == 0
    (row,) = csv.DictReader((tmp_path / "out" / "summary.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["baseline_saifi"]), float(row["saifi"])] == pytest.approx([AS_IS[0], MOVED[0]], rel=1e-3)
    assert RISE in row["worse"]
    assert "+22.2" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("version", [1, 2])
def test_old_results_have_no_indices_rather_than_zeros(version, tmp_path):
    path = Path(__file__).parents[1] / "data" / f"result-v{version}.h5"
    assert not any(key.endswith(KEYS) for key in tiepoint.open_result(path).summary)
    for sheet in (False, True):
        tiepoint.report(path, tmp_path / f"{sheet}.html", sheet=sheet)
        assert "SAIDI, h" not in (text := (tmp_path / f"{sheet}.html").read_text(encoding="utf-8"))
        assert "Reliability" not in text

"""What the terminal, the report and the sheet say first. At 12.47 kV, 100 kW of these loads draws 4.88 A."""

import re

import pytest
from click.testing import CliRunner

import tiepoint
from plain import BASES, SOURCE, line, load, write
from tiepoint._cli.main import main

RATED = {"ohms": 0.01, "more": "normamps=100"}
LOADS = load("a", 400) + load("b", 200) + load("c", 1000)
SERVICE = """
New Transformer.pole buses=[a lv] kvs=[12.47 0.48] kvas=[25 25] xhl=4 %loadloss=2
New Load.shop bus1=lv kv=0.48 kw=45 kvar=20 vminpu=0.6
"""


def ring(head="s", extra=""):
    """As is, 1,600 kW pass through `sa`. At best the tie takes the 1,000 kW at c."""
    ends = {"sa": (head, "a"), "ab": ("a", "b"), "bc": ("b", "c"), "tie": (head, "c")}
    lines = "".join(line(name, *buses, **RATED) for name, buses in ends.items())
    return SOURCE + lines + LOADS + extra + BASES + "Open Line.tie 1\n"


def said(folder, text, *flags):
    """Return what the terminal, the report and the sheet say."""
    result, report, sheet = (folder / name for name in ("plan.h5", "plan.html", "sheet.html"))
    done = CliRunner().invoke(main, ["optimize", str(write(folder, text)), "-o", str(result), *flags])
    assert done.exit_code == 0, done.output
    tiepoint.report(result, report)
    tiepoint.report(result, sheet, sheet=True)
    return done.stdout, report.read_text(encoding="utf-8"), sheet.read_text(encoding="utf-8")


def test_the_loading_objective_leads_with_the_loading_and_names_the_feeders(tmp_path):
    second = line("sd", "s", "d", **RATED) + load("d", 200) + "Edit Line.tie bus1=d\n"
    for text in said(tmp_path, ring(extra=second), "--objective", "loading"):
        assert "The plan cuts the highest loading from 78 % on sa to 59 % on sd" in text


def test_a_loading_that_switching_cannot_change_is_not_the_one_relieved(tmp_path):
    trunk = line("trunk", "s", "h", 0.01, switch=False, more="normamps=80") + load("h", 200)
    terminal, report, _ = said(tmp_path, ring("h", trunk), "--objective", "loading")
    assert terminal.startswith("The plan cuts the highest loading that switching can change from 78 to 49 %:")
    assert "Worst branch: Line.trunk at 110 %" in terminal
    assert "from 78 %, where switching can change it" in report


def test_without_a_loop_the_loading_objective_speaks_of_losses(tmp_path):
    radial = SOURCE + line("sa", "s", "a") + load("a", 400) + BASES
    assert said(tmp_path, radial, "--objective", "loading")[0].startswith("The plan leaves total losses unchanged")


def test_the_primary_network_is_named_where_a_service_hides_it(tmp_path):
    for text in said(tmp_path, ring(extra=SERVICE), "--no-switching"):
        assert "Worst customer: Load.shop" in text and "Worst branch: Transformer.pole" in text
        assert re.search(r"Worst primary bus: c at 0\.999\d pu", text)
        assert re.search(r"Worst primary branch: Line\.sa.* at 81 %", text)


def test_the_primary_network_is_not_named_twice(tmp_path):
    assert "primary b" not in said(tmp_path, ring())[0]


@pytest.mark.parametrize(("flags", "verdict"), [((), "no worse (outside:"), (("--primary-only",), "met (")])
def test_the_limits_are_reported_where_they_were_judged(flags, verdict, tmp_path):
    assert f"Limits: {verdict}" in said(tmp_path, ring(extra=SERVICE), "--no-switching", *flags)[0]


def test_over_several_days_the_worst_day_gives_the_loading_and_the_names(tmp_path):
    """On the second day b draws 1,600 kW and c nothing. The worst branch is then `sa`, with 2,000 kW, not `bc`."""
    rows = "".join(f"{hour},1,1\n" if hour < 24 else f"{hour},8,0\n" for hour in range(0, 48, 6))
    profile = write(tmp_path, "hour,Load.at_b,Load.at_c\n" + rows, "days.csv")
    feeder = write(tmp_path, ring(extra="Edit Line.bc normamps=60\n"))
    summary = tiepoint.daily(feeder, profile=profile, step="6h", days=2, objective="loading").summary
    assert summary["baseline_transferable_loading_pct"] == pytest.approx(20 * 4.88, abs=0.2)
    assert summary["baseline_worst_primary_branch"] == "Line.sa"

"""Where a finding is shown follows from its code, and the verdict from the findings."""

import html
import json
import shutil
from pathlib import Path
from typing import get_type_hints

import h5py
import pytest
from click.testing import CliRunner

import plain
import tiepoint
from plain import ring, write
from tiepoint._cli.main import main
from tiepoint._records.codes import Code
from tiepoint._records.combining import MOST_LISTED, RULES, Days, combined
from tiepoint._records.findings import Finding, findings_keys

DATA = Path(__file__).parents[1] / "data"
CASES = DATA / "cases"


def page(result, folder, **options):
    tiepoint.report(result, folder / "page.html", **options)
    return html.unescape((folder / "page.html").read_text(encoding="utf-8").replace("<wbr>", ""))


def with_summary(source, target, change):
    shutil.copyfile(source, target)
    with h5py.File(target, "r+") as file:
        summary = json.loads(file["summary"][()])
        del file["summary"]
        file["summary"] = json.dumps(change(summary))
    return target


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    return tiepoint.optimize(write(folder, ring()), output=folder / "plan.h5").path


@pytest.mark.parametrize("wording", ["Nothing much, number {}.", "CHECK THIS AT ONCE, a flagged step, number {}."])
def test_the_sheet_shows_what_needs_action_however_it_is_worded(wording, stored, tmp_path):
    said_otherwise = (Code.WORSE_THAN_AS_IS, Code.LESS_RELIABLE)
    findings = [Finding(code, wording.format(k)) for k, code in enumerate(Code) if code not in said_otherwise]
    for first in range(0, len(findings), 12):
        some = findings[first : first + 12]
        result = with_summary(
            stored, tmp_path / "reworded.h5", lambda summary, some=some: summary | findings_keys(some)
        )
        sheet = page(result, tmp_path, sheet=True)
        assert [each.code for each in some if each.text in sheet] == [e.code for e in some if e.severity != "info"]


def test_no_caution_is_crowded_off_the_sheet(stored, tmp_path):
    findings = [Finding(Code.FLAGGED_STEPS, f"Warning {k}.") for k in range(20)]
    findings += [Finding(Code.NO_SOUND_SCHEDULE, f"Danger {k}.") for k in range(20)]
    result = with_summary(stored, tmp_path / "crowded.h5", lambda summary: summary | findings_keys(findings))
    sheet = page(result, tmp_path, sheet=True)
    assert all(finding.text in sheet for finding in findings)


def test_a_result_of_a_release_without_codes_still_has_its_cautions(stored, tmp_path):
    notices = ["No sound schedule was found. In the best, it fails.", "Check these: Fuse.f1.", "Left alone: Line.x."]

    def as_released(summary):
        return {key: value for key, value in summary.items() if key not in ("findings", "verdict")} | {
            "notices": notices
        }

    result = tiepoint.open_result(with_summary(stored, tmp_path / "old.h5", as_released))
    assert result.summary["notices"] == notices
    assert [text in page(result, tmp_path, sheet=True) for text in notices] == [True, True, False]
    assert all(text in page(result, tmp_path) for text in notices)


def test_no_released_code_is_lost():
    released = set((DATA / "finding-codes.txt").read_text(encoding="utf-8").split())
    assert released == {code.slug for code in Code}, "add new codes to the file, and never take one out"


def test_findings_name_all_their_elements(tmp_path):
    names = [f"Load.exempt_{k}" for k in range(9)]
    text = ring("".join(f"New {name} bus1=a kv=12.47 kw=1 status=exempt\n" for name in names))
    summary = tiepoint.daily(write(tmp_path, text), days=2, step="12h", v_min=0.999).summary
    assert [finding["text"] for finding in summary["findings"]] == summary["notices"]
    by_code = {finding["code"]: finding for finding in summary["findings"]}
    assert by_code["exempt-loads"]["elements"] == names
    assert by_code["limits-broken"]["severity"] == "danger"
    assert by_code["limits-broken"]["elements"][0] in by_code["limits-broken"]["text"]


@pytest.mark.parametrize(
    ("words", "verdict", "usual", "detailed"),
    [
        ("optimize example:bus16", "orders", 0, 10),
        ("optimize example:bus16 --no-switching", "no-change", 0, 0),
        ("daily example:ieee33-der --no-switching --step 6h", "orders", 0, 10),
        ("daily example:bus16 --step 12h --days 2 --seasonal", "orders", 0, 10),
        ("optimize example:bus16 --v-min 0.999", "limits-not-met", 3, 3),
        ("optimize example:ieee33 --outage Line.b2", "limits-not-met", 0, 3),
        ("optimize example:ieee33 --outage Line.b2 --shed", "load-unsupplied", 0, 3),
        ("contingency example:north", "load-unsupplied", 0, 3),
    ],
)
def test_the_verdict_and_its_exit_status(words, verdict, usual, detailed, tmp_path):
    words = [*words.split(), "--json", "--force", "-o", str(tmp_path / "out.h5")]
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert (json.loads(done.stdout)["verdict"], done.exit_code) == (verdict, usual)
    assert CliRunner().invoke(main, [*words, "--detailed-exit-status"]).exit_code == detailed


def test_sources_are_said_to_be_apart_only_where_the_plan_parts_them(tmp_path):
    second = "New Vsource.other bus1=t basekv=12.47 r1=0 x1=1e-4 r0=0 x0=1e-4\n" + plain.line("tc", "t", "c")
    feeder = write(tmp_path, ring(second))
    for options, expected in (({}, "sources-apart"), ({"keep_loops": True}, "sources-joined")):
        codes = {finding["code"] for finding in tiepoint.optimize(feeder, **options).summary["findings"]}
        assert codes & {"sources-apart", "sources-joined"} == {expected}


def test_every_summary_key_that_can_span_days_says_how_they_combine():
    of_one_day = (
        "_kw",
        "_chance",
        "_bound",
        "scenarios",
        "_mean_kwh",
        "_deviation_kwh",
        "_p5_kwh",
        "_p50_kwh",
        "_p95_kwh",
    )
    of_sweeps = {"contingencies", "not_studied", "fully_restored", "worst_outage", "worst_source_outage", "moment"}
    of_sweeps |= {"step", "outages_better", "outages_worse", "source_unsupplied_customers"}
    of_sweeps |= {"unlimited_saidi_h", "unlimited_ens_kwh"}
    of_sites = {"count", "switches"}
    of_hosting = {"bus", "buses", "x", "y", "distance_km", "limit", "element", "hour", "operations", "switching"}
    of_hosting |= {"growth_pct", "years", "switched_loss_kwh"}
    of_hosting |= {f"planned_{key}" for key in ("pf", "limit", "element", "hour", "growth_pct", "years")}
    others = {"open_switches", "customers_outside", "pareto_points", "seconds", "notices", "findings"}
    keys = {key.removeprefix("baseline_") for key in get_type_hints(tiepoint.Summary)}
    assert {
        key for key in keys - RULES.keys() if not key.endswith(of_one_day)
    } == of_sweeps | of_sites | of_hosting | others
    assert RULES.keys() <= keys


def test_a_late_danger_survives_a_long_study():
    summary = findings_keys([Finding(Code.PROFILE_PEAK, f"Day {k}.") for k in range(MOST_LISTED)])
    for day, finding in enumerate([Finding(Code.NO_SAFE_ORDER, "Unsafe."), Finding(Code.PROFILE_PEAK, "Last.")], 2):
        summary = combined(Days(summary, findings_keys([finding]), day))
    assert "Unsafe." in summary["notices"] and len(summary["notices"]) == MOST_LISTED + 2

"""What a plan is worth in money, and that the default plan pays its way."""

import numpy as np
import pytest
from click.testing import CliRunner

import tiepoint
from interruptions import AS_IS, MOVED, TWO_FEEDERS
from plain import BASES, SOURCE, circuit, line, load, loss_kw, ring, said, write
from tiepoint._cli.main import main

FLAT = "New LoadShape.flat npts=2 interval=12 mult=[1 1]\nBatchEdit Load..* daily=flat\n"
MOVE = "Close Line.tie 1\nOpen Line.ab 1\n"
SAVED_KWH = 8760 * (loss_kw(TWO_FEEDERS) - loss_kw(TWO_FEEDERS + MOVE))
ADDED_KWH = MOVED[2] - AS_IS[2]


def plan(tmp_path, **options):
    return tiepoint.daily(write(tmp_path, TWO_FEEDERS + FLAT), step="12h", **options)


@pytest.mark.parametrize("span", [{}, {"days": 3}, {"days": 3, "seasonal": True}])
def test_the_worth_is_that_of_a_year_and_the_crew_is_paid_once(span, tmp_path):
    summary = plan(tmp_path, payback_days=730, **span).summary
    expected = {"loss_worth": 0.1 * SAVED_KWH, "interruption_worth": -3 * ADDED_KWH, "crew_cost": 150}
    expected["net_worth"] = 2 * (0.1 * SAVED_KWH - 3 * ADDED_KWH) - 150
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("span", [{}, {"days": 2, "seasonal": True}, {"no_return": True}])
@pytest.mark.parametrize(("share", "operations"), [(0.98, 2), (1.02, 0)])
def test_an_operation_is_made_only_if_it_pays_for_its_crew(share, operations, span, tmp_path):
    result = plan(tmp_path, crew_cost=share * (0.1 * SAVED_KWH - 3 * ADDED_KWH) / 2, **span)
    assert result.summary["switch_operations"] == operations and result.summary["net_worth"] >= 0
    if not span:
        assert said(result, "would not pay for their crew within 365 days (--crew-cost)") == (not operations)


def test_the_default_charges_for_interruptions_and_the_old_defaults_do_not(tmp_path):
    rate = 0.065 * 0.1 * SAVED_KWH / (3 * ADDED_KWH)  # at which they cost all that the losses gain
    held = plan(tmp_path, failure_rate=rate)
    assert held.summary["verdict"] == "no-change"
    assert said(held, f"would lose {SAVED_KWH / 365:,.1f} kWh less, but failures would leave")
    assert plan(tmp_path, failure_rate=rate, defaults="0.3.0").summary["switch_operations"] == 2
    assert plan(tmp_path, failure_rate=rate, defaults="0.3.0", lost_load_price=3).summary["switch_operations"] == 0


def test_fewer_interruptions_are_rewarded_only_at_a_given_price(tmp_path):
    feeder = write(tmp_path, TWO_FEEDERS + FLAT + MOVE)
    assert tiepoint.daily(feeder, step="12h", failure_rate=10).summary["switch_operations"] == 0
    assert tiepoint.daily(feeder, step="12h", failure_rate=10, lost_load_price=3).summary["switch_operations"] == 2


def test_a_limit_outranks_any_price_and_a_snapshot_has_none_by_default(tmp_path):
    limited = plan(tmp_path, crew_cost=1e6, v_min=0.99).summary
    assert limited["feasible"] and limited["switch_operations"] == 2 and limited["net_worth"] < 0
    feeder = write(tmp_path, TWO_FEEDERS)
    assert "net_worth" not in tiepoint.optimize(feeder).summary
    assert tiepoint.optimize(feeder, crew_cost=0.06 * SAVED_KWH).summary["switch_operations"] == 0


def test_the_terminal_the_report_and_the_sheet_give_one_line(tmp_path):
    feeder, path = write(tmp_path, TWO_FEEDERS + FLAT), tmp_path / "plan.h5"
    told = CliRunner().invoke(main, ["daily", str(feeder), "--step", "12h", "--alternatives", "-o", str(path)]).stdout
    (worth,) = (text for text in told.splitlines() if text.startswith("Worth"))
    net = 0.1 * SAVED_KWH - 3 * ADDED_KWH - 150
    assert f"{net:+,.0f} net" in worth and f"paid back in {int(150 * 365 / (net + 150)) + 1} days" in worth
    assert "no recloser is known" in told.lower()
    for sheet in (False, True):
        tiepoint.report(path, tmp_path / "page.html", sheet=sheet)
        assert worth in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert tiepoint.open_result(path).table("alternatives").net_worth.tolist() == pytest.approx([0, net], rel=1e-3)


def test_alternatives_say_why_a_number_of_operations_is_missing(tmp_path):
    """Either move alone would load a thin line past its rating, so they gain only together."""
    text = SOURCE + line("x", "s", "a", 0.1, more="normamps=60") + line("y", "s", "b", 0.1, more="normamps=60")
    text += (
        line("far1", "a", "c", 9) + line("far2", "b", "d", 9) + line("t1", "b", "c", 0.1) + line("t2", "a", "d", 0.1)
    )
    text += load("c", 1000) + load("d", 1000) + FLAT + "Edit Line.x normamps=60\nEdit Line.y normamps=60\n" + BASES
    feeder = write(tmp_path, text + "Open Line.t1 1\nOpen Line.t2 1\n")
    result = tiepoint.daily(feeder, step="12h", alternatives=True, lock=["x", "y"])
    assert result.table("alternatives").operations.tolist() == [0, 4]
    assert said(result, "With 2 operations, no plan within the limits")


def test_the_currents_at_the_head_are_those_of_plain_opendss(tmp_path):
    text = SOURCE + line("head", "s", "a") + load("a", 600) + "New Load.one bus1=a.3 phases=1 kv=7.2 kw=400\n" + BASES
    result = tiepoint.optimize(write(tmp_path, text))
    amps = circuit(text + "Set tolerance=1e-8\nSolve").CktElements("Line.head").CurrentsMagAng[:6:2]
    row = result.table("feeders").iloc[0]
    assert [row[f"phase_{k}_amps"] for k in (1, 2, 3)] == pytest.approx(amps, rel=1e-4)
    assert result.summary["head_unbalance_pct"] == pytest.approx(100 * (max(amps) / np.mean(amps) - 1), rel=1e-4)
    tiepoint.report(result, tmp_path / "page.html", sheet=True)
    assert "{:.0f}, {:.0f} and {:.0f} A".format(*amps) in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_batch_ranks_by_net_worth_and_takes_sitings(tmp_path):
    write(tmp_path, TWO_FEEDERS + FLAT, "two.dss")
    write(tmp_path, ring(), "ring.dss")
    studies = {
        "dear": 'feeder = "two.dss"\nload_mult = 1.1\ncrew_cost = 4000',
        "cheap": 'feeder = "two.dss"',
        "sited": 'feeder = "ring.dss"\ncommand = "site"\nreclosers = 1',
    }
    text = "".join(f'[[study]]\nname = "{name}"\nstep = "12h"\n{rest}\n' for name, rest in studies.items())
    path = write(tmp_path, text, "plan.toml")
    assert tiepoint.batch(path, output=tmp_path / "out", workers=1).name.tolist() == ["dear", "cheap", "sited"]
    ranking = tiepoint.batch(path, output=tmp_path / "out", workers=1, rank_by="net-worth")
    assert ranking.name.tolist() == ["cheap", "dear", "sited"] and ranking.sites[2].startswith("Line.")
    assert ranking.net_worth[0] == pytest.approx(0.1 * SAVED_KWH - 3 * ADDED_KWH - 150, rel=1e-3)
    assert "cheap is worth most" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def days_of(tmp_path, **columns):
    """A profile with these values for whole days, in two steps each."""
    rows = [",".join(map(str, (12 * k, *(each[k // 2] for each in columns.values())))) for k in range(2 * 3)]
    return {"profile": write(tmp_path, "\n".join([",".join(["hour", *columns]), *rows]), "days.csv"), "days": 3}


@pytest.mark.parametrize("seasonal", [False, True])
def test_a_crew_is_judged_at_the_prices_of_all_the_days(seasonal, tmp_path):
    days = days_of(tmp_path, load=[1, 1, 1], price=[0, 0.15, 0.15])
    summary = plan(tmp_path, **days, seasonal=seasonal, crew_cost=0.04 * SAVED_KWH).summary
    assert summary["switch_operations"] == 2 and summary["worth_prices"]["price"] == pytest.approx(0.1)
    assert summary["net_worth"] == pytest.approx(0.02 * SAVED_KWH - 3 * ADDED_KWH, rel=0.02)


@pytest.mark.parametrize("more", [{}, {"remote": "spur"}, {"seasonal": True}], ids=str)
def test_a_light_first_day_does_not_decide_for_the_rest(more, tmp_path):
    feeder = write(tmp_path, TWO_FEEDERS + FLAT + line("spur", "s", "end"))
    result = tiepoint.daily(feeder, step="12h", **days_of(tmp_path, load=[0.1, 1, 1]), crew_cost=1000, **more)
    assert result.table("switching_order").step.tolist() == [0, 0] and result.summary["crew_cost"] == 2000


def test_a_season_names_the_price_that_holds_it_back(tmp_path):
    result = plan(tmp_path, days=2, seasonal=True, crew_cost=SAVED_KWH)
    assert said(result, f"would lose {SAVED_KWH / 365:,.1f} kWh less on the average day")


def test_a_head_of_parallel_lines_is_read_at_the_source_whichever_way_they_are_drawn(tmp_path):
    loads = load("a", 600) + "New Load.one bus1=a.3 phases=1 kv=7.2 kw=400\n"
    found = [
        tiepoint.optimize(
            write(
                tmp_path, SOURCE + line("p", "s", "a", switch=False) + line("q", *ends, switch=False) + loads + BASES
            ),
            keep_loops=True,
        ).summary["head_unbalance_pct"]
        for ends in ("sa", "as")
    ]
    assert found[0] > 50 and found[1] == pytest.approx(found[0], rel=1e-3)

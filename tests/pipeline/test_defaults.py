"""What makes a default plan one that a utility would carry out."""

import csv

import numpy as np
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, load, ring, said, write
from tiepoint._pipeline.planning.seasonal import representatives

# Load moves from c in the morning to a in the evening, so the best open point moves from ab to bc.
SWING = SOURCE + plain.RING_LINES + "New LoadShape.am npts=2 interval=12 mult=[1 0.05]\n"
SWING += "New LoadShape.pm npts=2 interval=12 mult=[0.05 1]\n"
SWING += load("a", 3000, "daily=am") + load("b", 600, "status=fixed") + load("c", 2900, "daily=pm")
SWING += BASES + "Open Line.tie 1\n"
BATTERY = "New Storage.{} bus1={} kv=12.47 kwrated=300 kva=300 kwhrated=2000 %stored=50 {}\n"


def test_the_33_bus_day_buys_less_by_what_it_announces(shared, referee, tmp_path):
    feeder = shared / "benchmarks/bus33_day.dss"
    result = tiepoint.daily(feeder)
    verdict, summary = referee(feeder, result, tmp_path), result.summary
    less_kwh = summary["baseline_source_kwh"] - verdict["source_kwh"]
    assert less_kwh >= 390 and verdict["operations_after_step_0"] <= 8
    assert summary["baseline_total_loss_kwh"] - summary["total_loss_kwh"] == pytest.approx(less_kwh, abs=0.1)


@pytest.mark.parametrize("name", ["MAGC513", "DVLU13"])
@pytest.mark.slow
def test_cemig_plans_beat_the_utilitys(name, shared):
    rows = csv.DictReader((shared / "cemig/expected.csv").read_text().splitlines())
    row = next(row for row in rows if row["name"] == name)
    summary = tiepoint.daily(shared / f"cemig/{name}/{name}AnualA.dss").summary
    assert summary["baseline_loss_kwh"] == pytest.approx(float(row["as_is_kwh"]), rel=1e-4)
    assert summary["loss_kwh"] < float(row["utility_kwh"]) and summary["switch_operations"] <= 4


def test_total_losses_are_what_is_bought_and_neither_served_nor_stored(tmp_path):
    feeder = write(tmp_path, ring(BATTERY.format("b", "c", "")))
    result = tiepoint.daily(feeder, objective="loss", step="4h")
    summary, gained_kwh = result.summary, result.frame("stored_kwh").iloc[-1, 0] - 1000
    assert summary["storage_loss_kwh"] > 100
    assert summary["total_loss_kwh"] == pytest.approx(summary["source_kwh"] - summary["load_kwh"] - gained_kwh, abs=0.1)
    assert tiepoint.daily(feeder, step="4h").summary["total_loss_kwh"] < summary["total_loss_kwh"] - 50


def test_batteries_do_not_charge_each_other(tmp_path):
    ideal = "%effcharge=100 %effdischarge=100 %idlingkw=0"
    text = SWING.replace(BASES, BATTERY.format("p", "a", ideal) + BATTERY.format("q", "c", ideal) + BASES)
    kw = tiepoint.daily(write(tmp_path, text), step="12h", no_switching=True).frame("storage_kw")
    assert kw.abs().max(axis=None) > 10
    assert not ((kw.max(axis=1) > 1) & (kw.min(axis=1) < -1)).any()


def test_a_bound_broken_as_is_has_one_tap_step_of_slack(tmp_path):
    """Bus x hangs off c and is below 0.95 pu. Feeding b through c saves losses, and lowers x by about 0.003 pu."""
    text = SOURCE + line("sa", "s", "a", 3) + line("ab", "a", "b") + line("bc", "b", "c") + line("sc", "s", "c")
    text += line("cx", "c", "x", 60, switch=False) + load("a", 1500) + load("b", 330) + load("x", 100)
    feeder = write(tmp_path, text + BASES + "Open Line.bc 1\n")
    result = tiepoint.optimize(feeder)
    summary = result.summary
    assert summary["open_switches"] == ["Line.ab"] and summary["worst_customer"] == "Load.at_x"
    assert 0.001 < summary["baseline_v_min_pu"] - summary["v_min_pu"] < 0.00625
    assert said(result, "within the slack of do no harm: the lowest voltage falls")
    assert tiepoint.optimize(feeder, strict_limits=True).summary["open_switches"] == ["Line.bc"]
    assert tiepoint.inspect(feeder)["worst_customer"] == "Load.at_x"


def test_only_remote_switches_move_within_the_day(tmp_path):
    feeder = write(tmp_path, SWING)
    free, both, one = (tiepoint.daily(feeder, step="12h", remote=names).summary for names in ([], ["ab", "b?"], "bc"))
    assert free["later_operations"] == both["later_operations"] == free["return_operations"] == 2
    assert one["later_operations"] == 0 and one["switch_operations"] == 2
    listed = write(tmp_path, "Line.ab\nLine.bc\n", "remote.txt")
    assert tiepoint.daily(feeder, step="12h", remote=listed).summary["later_operations"] == 2


def test_the_return_to_the_first_state_has_its_price(tmp_path):
    feeder = write(tmp_path, SWING)
    hourly, held = (tiepoint.daily(feeder, step="12h", switch_cost=0, fixed_topology=f).summary for f in (False, True))
    price = (held["loss_kwh"] - hourly["loss_kwh"]) / 3  # worth two operations, but not four
    assert tiepoint.daily(feeder, step="12h", switch_cost=price).summary["later_operations"] == 0
    assert tiepoint.daily(feeder, step="12h", switch_cost=price, no_return=True).summary["later_operations"] == 2


def test_a_loop_that_is_closed_as_given_can_be_kept(tmp_path):
    feeder = write(tmp_path, ring(after=""))
    assert tiepoint.optimize(feeder).summary["open_switches"] == ["Line.bc"]
    kept = tiepoint.optimize(feeder, keep_loops=True).summary
    assert kept["open_switches"] == [] and kept["loss_kw"] == pytest.approx(plain.loss_kw(ring(after="")), rel=1e-6)


def test_alternatives_are_the_best_at_each_number_of_operations():
    """The losses are those of enumerating every radial configuration of Civanlar's 16-bus network."""
    result = tiepoint.optimize("example:bus16", alternatives=True)
    table = result.table("alternatives")
    best = [tiepoint.optimize("example:bus16", method="exhaustive", max_operations=n).summary for n in (0, 2, 4)]
    assert table.operations.tolist() == [0, 2, 4] and table.chosen.tolist() == [False, False, True]
    assert table.total_loss_kwh.tolist() == pytest.approx([summary["loss_kw"] for summary in best])


def test_the_saving_is_split_by_what_brings_it(tmp_path):
    pv = "New PVSystem.p bus1=b kv=12.47 kva=500 pmpp=1 %cutin=0 %cutout=0\n"
    summary = tiepoint.optimize(write(tmp_path, ring(pv)), alternatives=True).summary
    before_kw, switched_kw = (plain.loss_kw(ring(pv, f"Open Line.{name} 1\n")) for name in ("tie", "bc"))
    assert summary["saving_switching_kw"] == pytest.approx(before_kw - switched_kw, rel=1e-5)
    assert summary["saving_vars_kw"] == pytest.approx(switched_kw - summary["loss_kw"], rel=1e-4)
    assert summary["saving_vars_kw"] > 0 == summary["saving_storage_kw"]


@pytest.mark.slow
def test_a_season_has_the_one_topology_that_is_best_over_all_its_days(tmp_path):
    """The first day alone would have bc open; the other nine want ab."""
    text = SWING.replace("npts=2 interval=12", "npts=10 interval=24").replace("daily=", "yearly=")
    text = text.replace("[1 0.05]", f"[0.05{' 1' * 9}]").replace("[0.05 1]", f"[1{' 0.05' * 9}]")
    feeder = write(tmp_path, text)
    result = tiepoint.daily(feeder, days=10, step="24h", seasonal=True)
    states = ("tie", "sa", "ab", "bc")
    season = [
        plain.day_losses_kw(text.replace("Line.tie 1", f"Line.{s} 1") + "Set mode=yearly", 1, "mode=yearly")
        for s in states
    ]
    assert states[int(np.argmin(season))] == "bc"
    closed = result.frame("closed")
    assert len(closed.drop_duplicates()) == 1 and not closed["Line.ab"].any()
    assert result.summary["switch_operations"] == 2 and not result.summary["proven_optimal"]
    with pytest.raises(tiepoint.InputError, match="--seasonal"):
        tiepoint.daily(feeder, seasonal=True, scenarios=3)


def test_representative_days_hold_the_extremes_and_stand_for_all():
    level = np.random.default_rng(0).random(365)
    chosen = representatives(np.column_stack([level, level + 1, level - 1]))
    assert {level.argmax(), level.argmin()} <= chosen.keys() and sum(chosen.values()) == 365
    assert np.dot(level[list(chosen)], list(chosen.values())) == pytest.approx(level.sum(), rel=0.03)


def overloaded(mults):
    shape = f"New LoadShape.d npts=4 interval=6 mult=[{mults}]\nBatchEdit Load..* daily=d vminpu=0.01 vlowpu=0.001\n"
    return ring(shape)


def test_a_step_that_does_not_solve_is_left_out_of_both_totals(tmp_path):
    result = tiepoint.daily(write(tmp_path, overloaded("1 1 40 1")), step="6h")
    summary = result.summary
    assert summary["baseline_loss_kwh"] == pytest.approx(18 * plain.loss_kw(ring()), rel=1e-5)
    assert summary["loss_kwh"] == pytest.approx(18 * plain.loss_kw(ring(after="Open Line.bc 1\n")), rel=1e-5)
    assert result.frame("loss_kw").loss_kw.isna().tolist() == [False, False, True, False]
    assert summary["unsolved_steps"] == 1 and said(result, "does not converge in step 2")
    with pytest.raises(tiepoint.FeederError, match="does not converge in step 0"):
        tiepoint.daily(write(tmp_path, overloaded("40 40 40 1")), step="6h")


@pytest.mark.parametrize(
    ("study", "settings", "named"),
    [
        (tiepoint.daily, {"scenarios": 2, "alternatives": True}, "--alternatives"),
        (tiepoint.daily, {"scenarios": 2, "taps": True}, "--taps"),
        (tiepoint.pareto, {"capacitors": True}, "--capacitors"),
        (tiepoint.compare, {"methods": ["auto"], "alternatives": True}, "--alternatives"),
        (tiepoint.optimize, {"method": "apso", "taps": True}, "apso"),
    ],
)
def test_an_option_that_a_study_would_ignore_is_refused(study, settings, named):
    with pytest.raises(tiepoint.InputError, match=named):
        study("example:bus16", **settings)

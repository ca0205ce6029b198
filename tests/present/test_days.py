"""Dates, forecasts, re-plans, orders and the morning's check."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from dss import DSS
from hypothesis import given
from hypothesis import strategies as st

import tiepoint
from tiepoint._cli.main import main
from tiepoint._inputs.forecast import History, load_forecast

CASES = Path(__file__).parents[1] / "data/cases/present"
STORM, DEPOT, HISTORY = CASES / "storm.dss", CASES / "depot.dss", CASES / "history.csv"
DER = "example:ieee33-der"


def codes(result):
    return [finding["code"] for finding in result.summary["findings"]]


def history():
    return pd.read_csv(HISTORY, index_col=0, parse_dates=True)


def orders_of(result, folder, **settings):
    tiepoint.export(result, orders=folder / "orders.json", **settings)
    return json.loads((folder / "orders.json").read_text())


def engine_with(master, *commands):
    dss = DSS.NewContext()
    dss.AllowChangeDir = False
    for command in (f'Redirect "{master}"', *commands):
        dss.Text.Command = command
    return dss


@given(st.integers(7, 60), st.integers(0, 6), st.integers(0, 9), st.integers(0, 2**32 - 1))
def test_a_load_that_repeats_every_week_is_forecast_exactly_despite_gaps(days, weekday, ahead, seed):
    rng, first = np.random.default_rng(seed), date(2026, 3, 2 + weekday)
    working, saturday, sunday = rng.uniform(1, 2, (3, 24))
    load = np.array([[*[working] * 5, saturday, sunday][(weekday + k) % 7] for k in range(days + ahead + 1)])
    readings = load[:days].copy()
    readings[:-7][rng.random(readings[:-7].shape) < 0.2] = np.nan
    assert load_forecast(History(readings, first), days + ahead) == pytest.approx(load[-1])


def test_the_forecast_beats_the_mean_of_yesterday_and_last_week_on_measured_load(shared):
    days = pd.read_csv(shared / "measured/stentaway.csv")["load"].to_numpy().reshape(-1, 48)
    own = [load_forecast(History(days[:k], date(2019, 3, 1)), k) for k in range(7, len(days))]
    assert np.abs(own - days[7:]).sum() < np.abs((days[6:-1] + days[:-7]) / 2 - days[7:]).sum()


@pytest.mark.parametrize(
    ("rows", "day", "doubt"),
    [
        (lambda rows: rows, "2026-03-16", None),
        (lambda rows: rows[:-5], "2026-03-16", None),
        (lambda rows: rows.drop(rows.index[30:80]), "2026-03-16", None),
        (lambda rows: rows[-72:], "2026-03-16", "too short"),
        (lambda rows: rows, "2026-04-13", "too old"),
    ],
)
def test_a_forecast_copes_with_gaps_and_doubts_a_short_or_old_history(rows, day, doubt):
    result = tiepoint.daily(DEPOT, profile=rows(history()), date=day, no_der=True)
    working_days_kwh = history()[history().index.day_of_week < 5].resample("D").sum().replace(0, np.nan)
    assert working_days_kwh.min().item() - 1 <= result.summary["load_kwh"] <= working_days_kwh.max().item() + 1
    doubts = [f["text"] for f in result.summary["findings"] if f["code"] == "forecast-doubtful"]
    assert "forecast" in codes(result) and [doubt in text for text in doubts] == [True] * bool(doubt)


def test_a_date_before_the_profile_is_refused():
    with pytest.raises(tiepoint.InputError, match="after --date 2026-02-01"):
        tiepoint.daily(DEPOT, profile=HISTORY, date="2026-02-01")


def test_vars_for_a_dull_forecast_fit_in_full_sun():
    hours = pd.date_range("2026-06-01", periods=8 * 24, freq="h")
    sun = np.clip(np.sin((hours.hour - 6) / 12 * np.pi), 0, None)
    dull = pd.DataFrame({"load": 1.0, "pv": 0.2 * sun}, index=hours)
    plan = tiepoint.daily(DER, profile=dull, date="2026-06-09", no_switching=True)
    kvar = plan.frame("pv_kvar", "setpoints").to_numpy()
    assert np.nanmax(kvar) > 400 and np.nanmax(np.hypot(550 * sun[:24].to_numpy()[:, None], kvar)) <= 605.01


@pytest.mark.parametrize("hour", ["18:40", "peak"])
def test_a_snapshot_at_an_hour_is_that_step_of_a_plain_day(hour):
    dss = engine_with(tiepoint.examples()["ieee33-der"], "Set mode=daily stepsize=1h tolerance=1e-8")
    dss.Text.Command = f"Solve number={19 if hour != 'peak' else 17}"
    result = tiepoint.optimize(DER, hour=hour)
    assert result.summary["baseline_loss_kw"] == pytest.approx(dss.ActiveCircuit.Losses[0] / 1e3, rel=1e-5)
    assert tiepoint.replay(DER, result).summary["loss_kw"] == pytest.approx(result.summary["loss_kw"])


def test_an_open_circuit_is_planned_from_its_present_hour():
    dss = engine_with(tiepoint.examples()["ieee33-der"], "Set mode=daily stepsize=1h tolerance=1e-8", "Solve number=20")
    result = tiepoint.daily(dss, from_="now", no_switching=True, no_der=True)
    rest_kwh = 0.0
    for _ in range(4):
        dss.Text.Command = "Solve number=1"
        rest_kwh += dss.ActiveCircuit.Losses[0] / 1e3
    assert result.steps == 4 and result.summary["baseline_loss_kwh"] == pytest.approx(rest_kwh, rel=1e-5)
    with pytest.raises(tiepoint.InputError, match="open circuit"):
        tiepoint.daily(DER, from_="now")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "settings"),
    [(DER, {}), (DER, {"objective": "loss", "switch_cost": 0.5}), (DEPOT, {"objective": "peak"})],
    ids=str,
)
def test_a_replan_with_nothing_changed_is_no_worse_than_the_rest_of_the_plan(feeder, settings, tmp_path):
    morning = tiepoint.daily(feeder, output=tmp_path / "morning.h5", **settings)
    again = tiepoint.daily(feeder, previous=morning.path, from_="14:00", **settings)
    rest, new = morning.table("steps")[14:], again.table("steps")
    if "peak" in settings.values():
        assert again.summary["peak_source_kw"] <= morning.frame("source_kw")[14:].max().item() * 1.001
    else:
        lost = ["loss_kw"] if settings else ["loss_kw", "storage_loss_kw"]
        assert new[lost].sum().sum() <= rest[lost].sum().sum() * 1.001
    assert (again.frame("stored_kwh").iloc[-1] >= morning.frame("stored_kwh").iloc[-1] - 1).all()
    assert tiepoint.replay(feeder, again).summary["loss_kwh"] == pytest.approx(again.summary["loss_kwh"])
    tiepoint.export(again, csv=tmp_path / "tables")
    assert tiepoint.replay(feeder, tmp_path / "tables/schedule.csv", previous=morning.path).steps == 10
    tiepoint.report(again, tmp_path / "sheet.html", sheet=True)
    assert "14:00" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


def two_towns(days, heavy):
    """Return a profile in which the load at the end of one feeder is the heavy one on each day."""
    hours = pd.date_range("2026-03-02", periods=24 * days, freq="h")
    is_a = np.repeat([letter == "a" for letter in heavy], 24)
    return pd.DataFrame({"Load.a1": np.where(is_a, 3, 0.2), "Load.a5": 1.0, "Load.b1": np.where(is_a, 0.2, 3)}, hours)


def test_a_crew_is_not_sent_for_one_odd_day():
    odd_day = two_towns(9, "bbbbbbbba")
    odd_day.loc["2026-03-10", "Load.a1"] = 9
    assert tiepoint.daily(STORM, profile=odd_day, day=9, step="12h").summary["switch_operations"] == 2
    steady = tiepoint.daily(STORM, profile=odd_day, date="2026-03-10", step="12h", remote="cb*")
    assert "Line.sa2" not in set(steady.table("switching_order")["switch"]) and "kept-steady" in codes(steady)


def test_a_switch_is_moved_back_only_for_a_limit(tmp_path):
    settings = {"step": "12h", "remote": "cb*"}
    heavy_a, heavy_b = two_towns(1, "a") * [3, 1, 1], two_towns(1, "b") * [1, 1, 3]
    first = tiepoint.daily(STORM, profile=heavy_a, output=tmp_path / "1.h5", **settings)
    moved = set(first.table("switching_order")["switch"])
    second = tiepoint.daily(STORM, profile=heavy_b, previous=first.path, output=tmp_path / "2.h5", **settings)
    third = tiepoint.daily(STORM, profile=heavy_b, previous=second.path, **settings)
    assert moved and second.summary["verdict"] == third.summary["verdict"] == "no-change"
    limit_pct = second.summary["max_loading_pct"] - 5
    forced = tiepoint.daily(STORM, profile=heavy_b, previous=second.path, max_loading=limit_pct, **settings)
    assert forced.summary["feasible"] and moved & set(forced.table("switching_order")["switch"])


def test_no_change_is_one_line_and_the_result_is_named_by_its_date(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(
        main, ["daily", str(DEPOT), "--profile", str(HISTORY), "--date", "2026-03-14", "--no-der"]
    )
    assert done.stdout.splitlines()[0] == "No change for 2026-03-14: leave the network as it is."
    assert len(done.stdout.splitlines()) == 2 and (tmp_path / "depot-2026-03-14.h5").exists()


@pytest.mark.parametrize(("day", "hours"), [("2026-03-10", 24), ("2026-03-29", 23), ("2026-10-25", 25)])
def test_orders_carry_their_date_and_zone_through_a_clock_change(day, hours, tmp_path):
    plan = tiepoint.daily(DEPOT, objective="peak", date=day, time_zone="Europe/Rome")
    orders = orders_of(plan, tmp_path)
    times = [datetime.fromisoformat(order["time"]) for order in orders]
    assert times == sorted(times) and {time.date().isoformat() for time in times} == {day}
    assert [order["sequence"] for order in orders] == list(range(1, len(orders) + 1))
    assert ("clock-change" in codes(plan)) == (hours != 24)
    assert len({time.utcoffset() for time in times}) == 1 + (hours != 24)
    if hours != 23:  # the battery gets the energy that was planned
        powers = [(time, order["value"]) for time, order in zip(times, orders, strict=True) if order["action"] == "kw"]
        ends = [time for time, _ in powers[1:]] + [times[-1].replace(hour=23) + pd.Timedelta(hours=1)]
        kwh = sum(kw * (end - time).total_seconds() / 3600 for (time, kw), end in zip(powers, ends, strict=True))
        assert kwh == pytest.approx(plan.frame("storage_kw", "setpoints").sum().item(), abs=0.1)


def test_the_orders_of_an_outage_have_the_reclosing_and_the_return(tmp_path):
    plan = tiepoint.daily(STORM, outage="a23", outage_hours="6-12", step="6h", remote=["cb1", "tie"], date="2026-03-10")
    orders = [(o["time"][11:16], o["action"], o["device"][5:], o["by"]) for o in orders_of(plan, tmp_path)]
    assert orders[:4] == [
        ("06:00", "open", "sa1", "crew"),
        ("06:00", "open", "sa2", "crew"),
        ("06:00", "close", "cb1", "remote"),
        ("06:00", "close", "tie", "remote"),
    ]
    assert {order[:3] for order in orders[4:]} == {
        ("12:00", *o) for o in [("close", "sa1"), ("close", "sa2"), ("open", "tie")]
    }
    (tmp_path / "mine.csv").write_text("the user's own")
    with pytest.raises(tiepoint.InputError, match="force"):
        tiepoint.export(plan, orders=tmp_path / "mine.csv")


def day_in_the_field(orders, load):
    """Return the losses in kWh and the head's kW of the 33-bus day in a plain engine, under these orders."""
    dss = engine_with(tiepoint.examples()["ieee33-der"], f"Edit LoadShape.demand mult={load}")
    dss.Text.Command = "Set mode=daily stepsize=1h number=1 tolerance=1e-8"
    loss_kwh, head_kw = 0.0, []
    for hour in range(24):
        for order in (order for order in orders if int(order["time"][11:13]) == hour):
            device, action = order["device"], order["action"]
            switching = [f"Edit {device} enabled=yes", f"{action} {device} 1", f"{action} {device} 2"]
            dss.Text.Commands(switching if order["value"] is None else [f"Edit {device} {action}={order['value']}"])
        dss.ActiveCircuit.Solution.Solve()
        loss_kwh += dss.ActiveCircuit.Losses[0] / 1e3
        head_kw.append(-dss.ActiveCircuit.TotalPower[0])
    return loss_kwh, head_kw


@pytest.mark.parametrize("done", [None, 2, 1, 0])
def test_verify_finds_the_saving_from_the_head_alone(done, tmp_path):
    plan = tiepoint.daily(DER, objective="loss", fixed_topology=True, max_operations=4, date="2026-06-16")
    orders = orders_of(plan, tmp_path, time_zone="UTC")
    switching = [order for order in orders if order["value"] is None]
    orders = [order for order in orders if done is None or order not in switching[done:]]
    load = [round(0.5 + 0.02 * hour, 2) for hour in range(24)]
    (without_kwh, _), (with_kwh, head_kw) = day_in_the_field([], load), day_in_the_field(orders, load)
    measured = pd.DataFrame({"head (kW)": head_kw}, pd.date_range("2026-06-16", periods=24, freq="h"))
    events = None if done is None else pd.DataFrame(switching[:done], columns=["time", "device", "action"])
    checked = tiepoint.verify(plan, measured, events=events)
    saving_kwh = checked.summary["baseline_loss_kwh"] - checked.summary["loss_kwh"]
    assert saving_kwh == pytest.approx(without_kwh - with_kwh, rel=0.01)
    assert ("unsound-as-operated" in codes(checked)) == (done == 1)
    with pytest.raises(tiepoint.InputError, match="ends before the plan does"):
        tiepoint.verify(plan, measured.shift(-1, freq="D"))


def test_a_replan_keeps_what_has_remote_control_and_a_fault_cancels_standing_orders(tmp_path):
    profile = pd.DataFrame({"hour": [0, 12], "Load.a1": [9, 0.2], "Load.b1": [0.2, 9]})
    settings = {"profile": profile, "step": "6h", "date": "2026-03-10"}
    morning = tiepoint.daily(STORM, output=tmp_path / "morning.h5", **settings)
    assert morning.summary["later_operations"]
    again = tiepoint.daily(STORM, previous=morning.path, from_="12:00", **settings)
    within_the_day = set(morning.table("switching_order").query("step > 0")["switch"])
    by = {order["device"]: order["by"] for order in orders_of(again, tmp_path)}
    assert within_the_day & set(by)
    assert by == {name: "remote" if name in within_the_day else "crew" for name in by}
    fault = tiepoint.optimize(STORM, previous=morning.path, hour="7:00", outage="a23", **settings)
    assert "orders-replaced" in codes(fault)


def test_a_forecast_of_the_head_does_not_count_the_battery_twice_after_a_replan(tmp_path):
    settings = {"objective": "peak", "date": "2026-03-13", "profile": HISTORY}
    plan = tiepoint.daily(DEPOT, output=tmp_path / "plan.h5", **settings)
    again = tiepoint.daily(DEPOT, previous=plan.path, from_="19:00", output=tmp_path / "again.h5", **settings)
    hours = pd.date_range("2026-03-02", "2026-03-13 23:00", freq="h")
    heads = pd.DataFrame({"head (kW)": np.tile(plan.frame("source_kw").sum(axis=1), 12)}, hours)
    for previous in (plan, again):
        next_day = tiepoint.daily(DEPOT, profile=heads, date="2026-03-14", previous=previous.path, no_der=True)
        assert next_day.frame("load_kw").to_numpy() == pytest.approx(plan.frame("load_kw").to_numpy(), rel=0.02)


def test_verify_finds_the_plans_day_and_claims_no_saving_from_a_blackout():
    plan = tiepoint.daily(DEPOT, profile=history().loc["2026-03-10"], no_der=True)
    assert tiepoint.verify(plan, HISTORY).summary["load_kwh"] == pytest.approx(19184, rel=1e-3)
    plan = tiepoint.daily(STORM, step="6h", no_switching=True)
    trip = pd.DataFrame({"time": ["06:00", "12:00"], "device": "cb1", "state": ["open", "closed"]})
    summary = tiepoint.verify(plan, CASES / "flat.csv", events=trip).summary
    assert summary["verdict"] == "load-unsupplied" and summary["unsupplied_kw"] == 1000


def test_orders_take_the_zone_of_a_frame_across_a_clock_change(tmp_path):
    frame = history().tz_localize("Europe/Rome")
    plan = tiepoint.daily(DEPOT, profile=frame, date="2026-03-29", objective="peak")
    assert orders_of(plan, tmp_path)[-1]["time"].endswith("+02:00")

"""Scenarios of load and weather, and one plan for all of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tiepoint
from tiepoint._cli.scenarios import scenario_lines
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records import uncertainty, weather
from tiepoint._records.schedule import Horizon
from tiepoint._studies import scenarios

QUANTILES = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
SOURCE = "New Circuit.ring bus1=s basekv=12.47 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
LINE = "New Line.{} bus1={} bus2={} switch=yes r1={r} x1={r} r0={r} x0={r} c1=0 c0=0 length=1 units=none\n"
BAND = "kv=12.47 vminpu=0.6 vmaxpu=1.4"
BASES = "Set VoltageBases=[12.47]\nCalcVoltageBases\n"
# The load is fed through 4 ohms, and a tie of 2 ohms is open.
RING = (
    SOURCE
    + LINE.format("long", "s", "a", r=4)
    + LINE.format("short", "s", "a", r=2)
    + "New LoadShape.day npts=2 interval=12 mult=[0.5 1]\n"
    + f"New Load.town bus1=a kw=1000 kvar=800 daily=day {BAND}\n"
    + BASES
    + "Open Line.short 1\n"
)
PV = (
    "New LoadShape.sun npts=2 interval=12 mult=[0.6 0.8]\n"
    f"New PVSystem.roof bus1=a kva=500 pmpp=500 daily=sun %cutin=0 %cutout=0 {BAND}\n"
)


@pytest.fixture(autouse=True)
def few_fresh(monkeypatch):
    monkeypatch.setattr(scenarios, "LEAST_FRESH", 6)


def written(folder, text):
    (folder / "feeder.dss").write_text(text)
    return folder / "feeder.dss"


def plan(folder, text=RING, **settings):
    return tiepoint.daily(written(folder, text), **{"scenarios": 3, "step": "12h"} | settings)


def drawn(stream, count):
    rng = np.random.default_rng([0, 1, stream])
    return [uncertainty.draw(rng, 2, 12.0) for _ in range(count)]


def ring_loss_kwh(ohms, scenario):
    """The two-bus power flow, by hand."""
    amount = np.array([0.5, 1]) * (1 + 0.08 * scenario["load deviate"])
    volt_amps, volts = amount * (1e6 + 8e5j), 12470.0
    for _ in range(50):
        volts = 12470 - ohms * (1 + 1j) * np.conj(volt_amps / volts)
    return 12 * ohms * (np.abs(volt_amps / volts) ** 2).sum() / 1e3


@given(st.floats(0.001, 1))
def test_weather_curves_are_inverted(share):
    assert weather.wind_multiplier(weather.wind_speed_m_s(share)) == pytest.approx(share)
    assert weather.pv_multiplier(weather.irradiance_w_m2(share)) == pytest.approx(share)


@given(st.floats(0.01, 0.99))
def test_irradiance_is_beta_with_the_forecasts_mean(forecast):
    drawn_w_m2 = weather.irradiance_w_m2(uncertainty.pv_share(np.array(forecast), QUANTILES))
    mean = weather.irradiance_w_m2(forecast) / 1000
    assert drawn_w_m2.mean() == pytest.approx(1000 * mean, rel=1e-3)
    assert drawn_w_m2.std() == pytest.approx(400 * mean * np.sqrt(1 - mean), rel=0.02)


@given(st.floats(0.01, 1))
def test_wind_speed_is_weibull_with_the_forecasts_median(forecast):
    scale = weather.wind_speed_m_s(forecast) / stats.weibull_min(4).median()
    wanted = weather.wind_multiplier(stats.weibull_min(4, scale=scale).ppf(stats.norm.cdf(QUANTILES)))
    assert uncertainty.wind_share(np.array(forecast), QUANTILES) == pytest.approx(wanted, abs=1e-9)


@given(st.sampled_from(["pv", "wind"]), st.floats(0, 1), st.floats(-8, 8))
def test_output_stays_within_the_rating_and_night_stays_dark(kind, forecast, deviate):
    assert 0 <= forecast * uncertainty.factor(kind, np.array([forecast]), np.array([deviate]))[0] <= 1 + 1e-12


@pytest.mark.parametrize("step_h", [0.25, 1.0])
def test_errors_persist_for_hours_whatever_the_step(step_h):
    rng, lag = np.random.default_rng(1), round(6 / step_h)
    deviates = np.array([uncertainty.draw(rng, lag + 1, step_h)["load deviate"] for _ in range(1500)])
    assert deviates[:, -1].std() == pytest.approx(1, abs=0.06)
    assert np.corrcoef(deviates[:, 0], deviates[:, -1])[0, 1] == pytest.approx(np.exp(-1), abs=0.07)


def test_scenario_reaches_every_kind_of_shape(tmp_path):
    more = (
        "New LoadShape.metered npts=2 interval=12 mult=[100 200] qmult=[50 50] useactual=yes\n"
        f"New Load.metered bus1=a daily=metered {BAND}\n"
        f"New Load.flat bus1=a kw=30 {BAND}\n"
        f"New Load.pump bus1=a kw=7 status=fixed {BAND}\n"
        f"New Generator.wind bus1=a kw=200 pf=1 {BAND}\n"
        f"New Generator.diesel bus1=a kw=40 pf=1 {BAND}\n"
    )
    deviates = np.array([1.0, -1.0])
    with open_study(written(tmp_path, RING + PV + more), tiepoint.Options()) as study:
        scenario = dict.fromkeys(uncertainty.COLUMNS.values(), deviates)
        run = prepare_day(study, study.case(Horizon(True, 12.0)), columns=scenario).baseline
    assert run.load_kw == pytest.approx([1.08 * 630 + 7, 0.92 * 1230 + 7], rel=1e-5)
    assert run.pv_kw[:, 0] == pytest.approx(500 * uncertainty.pv_share(np.array([0.6, 0.8]), deviates), rel=1e-5)
    assert run.generator_kw[:, 0] == pytest.approx(200 * uncertainty.wind_share(np.ones(2), deviates), rel=1e-5)
    assert run.generator_kw[:, 1] == pytest.approx(40, rel=1e-5)


def test_spread_is_that_of_fresh_scenarios(tmp_path):
    result = plan(tmp_path)
    summary, table = result.summary, result.table("scenarios")
    for prefix, ohms in (("", 2), ("baseline_", 4)):
        wanted = [ring_loss_kwh(ohms, scenario) for scenario in drawn(2, 6)]
        assert table[f"{prefix}loss_kwh"].tolist() == pytest.approx(wanted, rel=1e-5)
        figures = [summary[f"{prefix}loss_{name}_kwh"] for name in ("mean", "deviation", "p95")]
        assert figures == pytest.approx([np.mean(wanted), np.std(wanted, ddof=1), np.percentile(wanted, 95)], rel=1e-4)
    assert (summary["scenarios"], summary["violation_chance"], summary["proven_optimal"]) == (3, 0, False)
    assert summary["violation_chance_bound"] == pytest.approx(1 - 0.05 ** (1 / 6))
    assert "3 scenarios, tried on 6 fresh" in scenario_lines(summary)[1]
    assert scenario_lines({}) == []


@pytest.mark.parametrize(("share", "operations"), [(0.999, 2), (1.001, 0)])
def test_switching_must_pay_on_the_mean_of_the_scenarios(tmp_path, share, operations):
    saving_kwh = np.mean([ring_loss_kwh(4, scenario) - ring_loss_kwh(2, scenario) for scenario in drawn(1, 3)])
    summary = plan(tmp_path, switch_cost=share * saving_kwh / 2, method="exhaustive").summary
    assert summary["switch_operations"] == operations


def test_budget_of_operations_holds(tmp_path):
    assert plan(tmp_path, max_operations=1).summary["switch_operations"] == 0


def test_limit_that_only_the_forecast_meets_is_not_feasible(tmp_path):
    v_min = tiepoint.daily(written(tmp_path, RING), step="12h").summary["v_min_pu"] - 1e-5
    result = plan(tmp_path, v_min=v_min, scenarios=6)
    assert not result.summary["feasible"]
    assert any("in every scenario" in notice and "Load.town" in notice for notice in result.summary["notices"])
    heavier = [scenario["load deviate"][1] > 0 for scenario in drawn(2, 6)]
    assert result.table("scenarios").violation.tolist() == heavier
    assert result.summary["violation_chance"] == np.mean(heavier)


def test_vars_leave_room_for_the_sunniest_scenario(tmp_path):
    result = plan(tmp_path, RING + PV, no_switching=True)
    forecast = np.array([0.6, 0.8])
    shares = [forecast, *(uncertainty.pv_share(forecast, scenario["pv deviate"]) for scenario in drawn(1, 3))]
    room_kvar = 500 * np.sqrt(1 - np.max(shares, axis=0) ** 2)
    ordered_kvar = result.frame("pv_kvar", "setpoints").to_numpy().ravel()
    assert (ordered_kvar <= room_kvar + 0.01).all()
    assert ordered_kvar[1] == pytest.approx(room_kvar[1], rel=0.01)
    assert result.summary["violation_chance"] == 0


def test_charging_backs_off_from_a_limit_that_the_forecast_would_sit_on(tmp_path):
    battery = f"New Storage.bank bus1=a kwrated=900 kva=900 kvarmax=0 kwhrated=9000 %stored=20 %idlingkw=0 {BAND}\n"
    rows = "".join(f"{hour},1,{0.05 if hour < 12 else 0.3}\n" for hour in range(24))
    (tmp_path / "tariff.csv").write_text("hour,load,price\n" + rows)
    settings = {"objective": "cost", "profile": tmp_path / "tariff.csv", "v_min": 0.935, "no_switching": True}
    bold, wary = (plan(tmp_path, RING + battery, scenarios=count, **settings).summary for count in (None, 3))
    assert bold["v_min_pu"] == pytest.approx(0.935, abs=1e-3)
    assert wary["feasible"]
    assert wary["v_min_pu"] > bold["v_min_pu"] + 5e-4
    assert bold["cost"] < wary["cost"] < wary["baseline_cost"]


def test_plan_passes_the_referee(tmp_path, referee):
    battery = f"New Storage.bank bus1=a kwrated=200 kva=250 kwhrated=2000 %stored=50 {BAND}\n"
    referee(tmp_path / "feeder.dss", plan(tmp_path, RING + PV + battery, objective="cost"), tmp_path)


def test_own_method_is_used_and_the_seed_fixes_the_result(tmp_path):
    calls = []

    def guess(search):
        calls.append(search.score(search.random()))

    first, again, other = (plan(tmp_path, method=guess, seed=seed).table("scenarios") for seed in (1, 1, 2))
    assert calls
    assert first.equals(again)
    assert not first.equals(other)


def test_several_days_are_refused(tmp_path):
    with pytest.raises(tiepoint.InputError, match=r"--scenarios.*--days"):
        plan(tmp_path, days=2)

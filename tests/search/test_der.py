import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
import tiepoint
from plain import BASES, SOURCE, line, said, write
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.battery import fit_orders, idle_draw_kw
from tiepoint._records.options import Options

SHAPES = "New LoadShape.d npts=6 interval=4 mult=[0.2 0.3 0.6 1 1 0.5]\n"
SHAPES += "New LoadShape.sun npts=6 interval=4 mult=[0 0.3 1 0.8 0 0]\n"
RADIAL = SOURCE + line("sa", "s", "a", 3) + SHAPES + "New Load.a bus1=a kv=12.47 kw=1000 kvar=500 daily=d vminpu=0.7\n"
PV = "New PVSystem.p bus1=a kv=12.47 kva=500 pmpp=400 %cutin=0.1 %cutout=0.1 daily=sun "
BATTERY = "New Storage.b bus1=a kv=12.47 kwrated=300 kva=300 kwhrated=2000 %stored=50 "
CURVE = "New XYCurve.eff npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]\n"
BATTERIES = {
    "default": BATTERY,
    "heavy idling": BATTERY + "%idlingkw=5",
    "full": BATTERY + "%stored=100",
    "below reserve": BATTERY + "%stored=5",
    "cut-in": BATTERY + "%cutin=30 %cutout=30",
    "efficiency curve": CURVE + BATTERY + "effcurve=eff",
    "vars need power": BATTERY + "%cutin=5 %cutout=5 varfollowinverter=yes",
    "follows a shape": BATTERY + "dispmode=follow daily=d",
    "controller": BATTERY + "\nNew StorageController.c element=Line.sa modedischarge=peakshave kwtarget=700",
}


def day(tmp_path, extra, **settings):
    return tiepoint.daily(write(tmp_path, RADIAL + extra + "\n" + BASES), step="4h", **settings)


def test_vars_cancel_the_loads_own_within_the_kva_circle(tmp_path):
    result = day(tmp_path, PV)
    assert result.frame("pv_kw").iloc[:, 0].tolist() == pytest.approx([0, 120, 400, 320, 0, 0], abs=0.01)
    # The load's kvar, or what the circle leaves: sqrt(500^2 - kW^2). The line's own vars add a little.
    assert result.frame("pv_kvar").iloc[:, 0].tolist() == pytest.approx([100, 150, 300, 384.2, 500, 250], abs=8)


@pytest.mark.parametrize(
    ("setting", "expected_kvar"),
    [
        ("kvarmax=120", [100, 120, 120, 120, 120, 120]),
        ("varfollowinverter=yes", [0, 150, 300, 384.2, 0, 0]),
        ("%pminnovars=50", [0, 0, 300, 384.2, 0, 0]),
    ],
)
def test_var_limits_and_night_settings(setting, expected_kvar, tmp_path):
    assert day(tmp_path, PV + setting).frame("pv_kvar").iloc[:, 0].tolist() == pytest.approx(expected_kvar, abs=8)


def test_an_inverter_control_acts_as_is_and_not_in_the_plan(referee, tmp_path):
    control = "\nNew XYCurve.vv npts=3 xarray=[0.5 0.9 1.5] yarray=[-0.2 -0.2 -0.2]\n"
    control += "New InvControl.i mode=voltvar vvc_curve1=vv\n"
    result = day(tmp_path, PV + control)
    expected = plain.day_losses_kw(RADIAL + PV + control + BASES + "Set maxcontroliter=100", 6)
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(expected, rel=1e-4)
    assert (result.frame("pv_kvar", "baseline") < 0).all(axis=None) and (result.frame("pv_kvar") > 90).all(axis=None)
    referee(tmp_path / "feeder.dss", result, tmp_path)
    assert day(tmp_path, PV + control, no_der=True).summary["loss_kwh"] == pytest.approx(4 * expected.sum(), rel=1e-4)


@pytest.mark.parametrize("kind", BATTERIES)
@pytest.mark.slow
def test_a_battery_keeps_its_accounts(kind, referee, tmp_path):
    result = day(tmp_path, BATTERIES[kind], objective="loss")
    start_kwh = 20 * {"full": 100, "below reserve": 5}.get(kind, 50)
    stored = result.frame("stored_kwh").iloc[:, 0]
    assert stored.iloc[-1] >= start_kwh - 0.05
    assert stored.min() >= min(400, start_kwh) - 0.05 and stored.max() <= 2000.05
    assert result.frame("storage_kw").iloc[:, 0].max() > 20  # it does shave the peak
    assert result.summary["loss_kwh"] < 4 * plain.day_losses_kw(RADIAL + BASES, 6).sum()
    if kind != "efficiency curve":  # which the referee's accounts leave out
        referee(tmp_path / "feeder.dss", result, tmp_path)


@pytest.mark.parametrize("kind", ["default", "heavy idling", "below reserve", "cut-in", "efficiency curve"])
@pytest.mark.slow
def test_fitted_orders_are_delivered_in_full_by_the_engine(kind, tmp_path):
    text = RADIAL + BATTERIES[kind] + " dispmode=external\n" + BASES
    with open_study(write(tmp_path, text), Options()) as study:
        unit, start_kwh = study.feeder.storage[0], study.feeder.loaded_state.stored_kwh[0]

    @given(st.lists(st.floats(-500, 500), min_size=6, max_size=6))
    def check(wanted_kw):
        orders = fit_orders(unit, np.array(wanted_kw), start_kwh=start_kwh, end_kwh=start_kwh, step_h=4)
        solved = plain.circuit(text + "Set mode=daily\nSet stepsize=4h number=1 tolerance=1e-8")
        for kw in orders:
            plain.send(f"Edit Storage.b kw={kw}\nSolve")
            solved.SetActiveElement("Storage.b")
            assert -solved.ActiveCktElement.TotalPowers[0] == pytest.approx(kw or -idle_draw_kw(unit), abs=0.05)
        assert float(solved.ActiveCktElement.Properties("kwhstored").Val) >= start_kwh - 0.02

    check()


def test_the_user_may_let_the_battery_end_lower(tmp_path):
    assert day(tmp_path, BATTERY, end_soc=30, objective="loss").frame("stored_kwh").iloc[-1, 0] == pytest.approx(
        600, abs=0.5
    )


def test_an_end_state_out_of_reach_is_refused(tmp_path):
    with pytest.raises(tiepoint.InputError, match=r"Storage\.b"):
        day(tmp_path, BATTERY + "kwrated=10", end_soc=100)


@pytest.mark.parametrize(("state", "kw"), [("", -3), ("kw=120", 120), ("kw=-80", -80)])
def test_a_snapshot_keeps_storage_kw_and_sets_its_vars(state, kw, tmp_path):
    result = tiepoint.optimize(write(tmp_path, RADIAL + BATTERY + state + "\n" + BASES))
    assert result.frame("storage_kw").iloc[0, 0] == pytest.approx(kw, abs=0.01)
    assert result.frame("storage_kvar").iloc[0, 0] == pytest.approx(np.sqrt(300**2 - kw**2), abs=0.5)


def test_a_planned_battery_is_added_without_touching_the_feeder(referee, tmp_path):
    planned = write(tmp_path, line("ax", "a", "x", 0.01) + BATTERY.replace("bus1=a", "bus1=x"), "planned.dss")
    result = day(tmp_path, "", add=planned, objective="loss")
    assert result.frame("storage_kw").iloc[:, 0].max() > 20
    assert referee(tmp_path / "feeder.dss", result, tmp_path)["v_max_pu"] < 1.01


def test_a_unit_outside_its_voltage_band_or_unfed_gets_no_orders(tmp_path):
    others = (
        "\nNew PVSystem.weak bus1=a kv=15 kva=300 pmpp=50 daily=sun\nNew Storage.lost bus1=zz kv=12.47\n"
        + plain.load("zz", 1)
    )
    result = day(tmp_path, PV + others)
    assert said(result, "PVSystem.weak") and said(result, "Storage.lost")
    assert result.frame("pv_kvar")["PVSystem.weak"].abs().max() < 0.01
    assert result.frame("pv_kvar")["PVSystem.p"].min() > 90


@pytest.mark.parametrize("state", ["idling", "charging", "discharging"])
def test_a_battery_without_supply_is_switched_off_and_keeps_its_energy(tmp_path, state):
    island = line("az", "a", "z") + plain.load("z", 40) + "Open Line.az 1\n"
    battery = BATTERY.replace("bus1=a", "bus1=z") + f"state={state}\n"
    result = day(tmp_path, PV + "\n" + island + battery, end_soc=80)
    assert said(result, "switched off in both cases: Storage.b")
    assert result.frame("stored_kwh")["Storage.b"].tolist() == [1000] * 6
    assert result.summary["loss_kwh"] == pytest.approx(day(tmp_path, PV).summary["loss_kwh"], rel=1e-4)


def test_an_idle_battery_alone_on_a_bus_is_refused(tmp_path):
    day(tmp_path, PV)  # leaves likely voltages in the engine's memory
    with pytest.raises(tiepoint.FeederError, match="alone on a bus"):
        day(tmp_path, PV + "\n" + BATTERY.replace("bus1=a", "bus1=z"))


def test_a_battery_left_at_the_default_kv_on_a_low_voltage_bus_is_switched_off(tmp_path):
    low = "\nNew Transformer.t buses=[a z] conns=[wye delta] kvs=[12.47 0.48] kvas=[750 750] xhl=5\n"
    result = day(tmp_path, PV + low + "New Storage.b bus1=z kwrated=250 kwhrated=9000 state=discharging")
    assert said(result, "Check the kV") and result.frame("stored_kwh")["Storage.b"].tolist() == [9000] * 6
    assert result.summary["loss_kwh"] == pytest.approx(day(tmp_path, PV + low).summary["loss_kwh"], rel=1e-4)


def test_hundreds_of_pv_units_share_the_work(tmp_path):
    units = "".join(f"New PVSystem.p{k} bus1=a kv=12.47 kva={4 + k % 3} pmpp=3 daily=sun\n" for k in range(150))
    assert day(tmp_path, units).frame("pv_kvar").sum(axis=1).tolist() == pytest.approx(
        [100, 150, 300, 500, 500, 250], abs=25
    )


def test_a_unit_that_switching_lifts_into_its_band_gets_orders(tmp_path):
    """As it stands, bus c is at 0.96 pu; fed through the tie, at 0.99."""
    unit = "New PVSystem.p bus1=c kv=12.47 kva=300 pmpp=100 vminpu=0.98\n"
    result = tiepoint.optimize(write(tmp_path, plain.ring(unit)))
    assert result.frame("pv_kvar").iloc[0, 0] == pytest.approx(np.sqrt(300**2 - 100**2), abs=0.5)


def test_energy_from_nowhere_in_the_models_own_dispatch_is_pointed_out(tmp_path):
    assert said(day(tmp_path, BATTERY + "kw=290", no_der=True, days=2), "that energy is not real")


@pytest.mark.parametrize(("kv", "over"), [(10, True), (12.47, False)])
def test_a_unit_that_the_model_drives_past_its_kva_is_named(tmp_path, kv, over):
    # At 1.24 of its rated voltage it gives (1.24 / 1.1)^2 of its 300 kW.
    feeder = write(tmp_path, RADIAL + f"New PVSystem.hot bus1=a kv={kv} kva=300 pmpp=300\n" + BASES)
    assert bool(said(tiepoint.optimize(feeder), "which no real one can: PVSystem.hot")) == over

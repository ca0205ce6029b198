"""One doubtful unit costs that unit, never the study."""

import numpy as np
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, load, ring, said, write

SHAPES = """New LoadShape.demand npts=4 interval=6 mult=[0.4 0.7 1 0.6]
New LoadShape.sun npts=4 interval=6 mult=[0 1 0.8 0]
BatchEdit Load..* daily=demand
"""
SOUND_PV = "New PVSystem.sound bus1=b kv=12.47 kva=300 pmpp=150 daily=sun\n"
BATTERY = "Storage.odd bus1=c kwrated=100 kva=110 kwhrated=400 %stored=50"


@pytest.mark.parametrize(
    "unit",
    [
        *(f"{BATTERY} kv={kv}" for kv in (0.48, 4.16, 7.2, 9, 21.6, 69)),
        f"{BATTERY} kv=7.2 state=discharging",
        f"{BATTERY} bus1=c.1 phases=1 kv=12.47",
        *(f"PVSystem.odd bus1=c kva=100 pmpp=100 daily=sun pf=0.95 kv={kv}" for kv in (7.2, 21.6)),
    ],
)
@pytest.mark.slow
def test_a_unit_with_the_wrong_kv_is_named_and_the_rest_is_planned(unit, tmp_path):
    text = ring(f"{SHAPES}{SOUND_PV}New {unit}\n")
    result = tiepoint.daily(write(tmp_path, text), step="6h")
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(
        plain.day_losses_kw(text, 4), rel=1e-4
    )
    assert any("Check the kV" in notice and unit.split()[0] in notice for notice in result.summary["notices"])
    assert not result.frame("closed")["Line.bc"].any()
    assert result.frame("pv_kvar")["PVSystem.sound"].abs().max() > 10


@pytest.mark.parametrize("kv", [10.8, 15])
def test_a_battery_just_outside_its_band_is_not_taken_for_empty(kv, tmp_path):
    result = tiepoint.daily(write(tmp_path, ring(f"{SHAPES}New {BATTERY} kv={kv} %idlingkw=5\n")), step="6h")
    assert not said(result, "energy range")
    assert not result.frame("closed")["Line.bc"].any()


CAPPING = {
    "volt-watt": "mode=voltwatt voltwatt_curve=vw deltap_factor=0.3",
    "with volt-var": "combimode=vv_vw voltwatt_curve=vw vvc_curve1=vv deltap_factor=0.3 deltaq_factor=0.3",
    "watt-var": "mode=wattvar wattvar_curve=wv",
}


@pytest.mark.parametrize("control", CAPPING)
def test_an_inverter_control_leaves_no_cap_behind(control, referee, tmp_path):
    """The master's Solve leaves the control's cap at 40 % of the day's sun. Voltage never calls for one."""
    text = ring(
        SHAPES.replace("0 1 0.8 0", "0 2.5 2 0")
        + "New PVSystem.p bus1=c kv=12.47 kva=900 pmpp=500 irradiance=0.4 daily=sun %cutin=0 %cutout=0\n"
        + "New XYcurve.vw npts=4 xarray=[0.5 1.05 1.1 1.5] yarray=[1 1 0.2 0.2]\n"
        + "New XYcurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[0.1 0.1 -0.1 -0.1]\n"
        + "New XYcurve.wv npts=2 xarray=[0 1] yarray=[0 -0.1]\n"
        + f"New InvControl.ic {CAPPING[control]}\n",
        after="Open Line.tie 1\nSet maxcontroliter=100\nSolve\n",
    )
    result = tiepoint.daily(feeder := write(tmp_path, text), step="6h")
    assert result.frame("pv_kw").iloc[:, 0].tolist() == pytest.approx([0, 500, 400, 0], abs=10)
    assert result.frame("pv_kvar").iloc[:, 0].max() > 100
    assert not result.frame("closed")["Line.bc"].any()
    referee(feeder, result, tmp_path)


def one_or_three_phases(phases):
    share, kv = phases / 3, 12.47 if phases == 3 else 12.47 / 3**0.5
    size = f"phases={phases} kv={kv}"
    text = SOURCE.replace("basekv=12.47", f"phases={phases} basekv={kv}")
    text += "".join(line(a + b, a, b, more=f"phases={phases}") for a, b in ("sa", "ab", "bc", "sc"))
    text += "".join(
        f"New Load.{bus} bus1={bus} {size} kw={kw * share} pf=0.9\n" for bus, kw in (("a", 300), ("c", 1200))
    )
    text += SHAPES + f"New PVSystem.p bus1=c {size} kva={450 * share} pmpp={300 * share} daily=sun %cutin=0 %cutout=0\n"
    text += f"New Generator.g bus1=b {size} kw={90 * share} pf=1\n"
    text += (
        f"New Storage.b bus1=c {size} kwrated={150 * share} kva={150 * share} kwhrated=3000 %stored=50 %idlingkw=0\n"
    )
    return text + "Set CktModel=Positive\n" * (phases == 1) + BASES + "Open Line.sc 1\n"


def test_a_positive_sequence_model_gives_the_three_phase_answer(tmp_path):
    three, one = (tiepoint.daily(write(tmp_path, one_or_three_phases(n)), step="6h", objective="loss") for n in (3, 1))
    assert one.summary["baseline_loss_kwh"] == pytest.approx(three.summary["baseline_loss_kwh"], rel=1e-4)
    assert one.summary["loss_kwh"] == pytest.approx(three.summary["loss_kwh"], rel=0.01)
    for series in ("pv_kw", "generator_kw", "pv_kvar", "storage_kw"):
        assert one.frame(series).to_numpy() == pytest.approx(three.frame(series).to_numpy(), abs=5)
    assert np.abs(one.frame("storage_kw").to_numpy()).max() > 50
    engine = plain.circuit(one_or_three_phases(1) + "Set mode=daily\nSet stepsize=6h number=1 hour=12 tolerance=1e-8")
    tiepoint.apply_step(one, 2, plain._engine)
    engine.Solution.Solve()
    assert engine.Losses[0] / 1e3 == pytest.approx(one.frame("loss_kw").loss_kw[2], rel=1e-4)


@pytest.mark.parametrize(("setting", "day", "amps"), [("", 1, 400), ("yes", 1, 100), ("yes", 3, 50)])
def test_seasonal_ratings_count_where_the_model_turns_them_on(setting, day, amps, tmp_path):
    text = SOURCE + line("sa", "s", "a", more="seasons=2 ratings=[100 50]") + load("a", 1000, "status=fixed") + BASES
    text += "New XYcurve.season npts=4 xarray=[0 47 48 8760] yarray=[0 0 1 1]\n"
    text += "Set SeasonRating=yes SeasonSignal=season\n" * bool(setting)
    solved = plain.circuit(text + "Solve")
    solved.SetActiveElement("Line.sa")
    result = tiepoint.daily(write(tmp_path, text), day=day, step="12h")
    expected = 100 * solved.ActiveCktElement.CurrentsMagAng[0] / amps
    assert result.summary["baseline_max_loading_pct"] == pytest.approx(expected, rel=1e-3)
    assert said(result, "easonal ratings")


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("New Isource.i bus1=b amps=5", "Isource.i"),
        ("New IndMach012.m bus1=b kv=12.47 kw=100 kva=150", "IndMach012.m"),
        ("New VCCS.v bus1=b.1 phases=1 prated=3000 vrated=7200", "VCCS.v"),
        ("New Fault.f bus1=b.1 r=900", "FAULT IS APPLIED"),
        (
            "New Generator.g bus1=b kv=12.47 kw=50\nNew GenDispatcher.d element=Line.sa kwlimit=9000 kwband=1e5",
            "GenDispatcher.d",
        ),
        ("New Generator.g bus1=b kv=12.47 kw=50 usefuel=yes fuelkwh=100", "fuel"),
        ("New TShape.heat temp=[20 30]", "TShape.heat"),
        ("Edit Load.at_a status=exempt", "exempt"),
        ("Set LoadMult=0.7", "LoadMult=0.7"),
        ("Set GenMult=0.5", "GenMult=0.5"),
        ("Set Year=4", "Year=4"),
        ("Set LoadModel=Admittance", "LoadModel=Admittance"),
    ],
)
@pytest.mark.slow
def test_what_the_study_does_not_work_with_is_kept_and_named(extra, words, tmp_path):
    summary = tiepoint.optimize(write(tmp_path, ring(extra + "\n"))).summary
    assert said(summary, words)
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(ring(extra + "\n")), rel=1e-4)
    assert summary["loss_kw"] == pytest.approx(plain.loss_kw(ring(extra + "\n", "Open Line.bc 1")), rel=1e-4)


def test_a_machine_keeps_all_its_phases(tmp_path):
    text = SOURCE + line("sc", "s", "c", 5) + line("tie", "s.1", "c.1", 0.01, more="phases=1")
    text += load("c.1", 300, "phases=1 kv=7.2") + "New IndMach012.m bus1=c kv=12.47 kw=50 kva=100\n"
    summary = tiepoint.optimize(write(tmp_path, text + BASES + "Open Line.tie 1"), ignore_limits=True).summary
    assert summary["open_switches"] == ["Line.tie"]


def test_a_tie_to_an_island_that_a_battery_forms_is_left_open(tmp_path):
    island = line("xy", "x", "y") + load("y", 50) + line("link", "a", "x") + "Open Line.link 1\n"
    island += "New Storage.g bus1=x kv=12.47 kwrated=200 kva=250 kwhrated=9000 state=discharging controlmode=gfm\n"
    result = tiepoint.daily(write(tmp_path, ring(SHAPES + island)), step="6h")
    assert said(result, "generator of its own") and said(result, "form a grid")
    assert result.summary["switch_operations"] == 2
    assert result.summary["load_kwh"] == pytest.approx(result.summary["baseline_load_kwh"], rel=1e-3)


def test_elements_that_share_a_name_are_refused(tmp_path):
    with pytest.raises(tiepoint.FeederError, match=r"share a name.*Load\.at_a"):
        tiepoint.optimize(write(tmp_path, ring("Set AllowDuplicates=yes\n" + load("a", 50))))


def test_a_curve_that_would_crash_the_engine_is_refused_at_its_line(tmp_path):
    with pytest.raises(tiepoint.FeederError, match="line 11: an XYcurve needs npts before xarray"):
        tiepoint.inspect(write(tmp_path, ring("New XYcurve.eff\n~ xarray=[0 1] yarray=[1 1]\n")))


def test_a_generator_runs_out_of_fuel_as_in_a_plain_run(tmp_path):
    text = ring(SHAPES + "New Generator.g bus1=c kv=12.47 kw=500 usefuel=yes fuelkwh=5000\n")
    result = tiepoint.daily(write(tmp_path, text), step="6h")
    assert result.frame("generator_kw", "baseline").iloc[[0, 3], 0].tolist() == pytest.approx([500, 0], abs=1)
    assert result.frame("loss_kw", "baseline").loss_kw.tolist() == pytest.approx(plain.day_losses_kw(text, 4), rel=1e-4)


@pytest.mark.parametrize("setting", ["normal=open", "phasetrip=1 phasecurve=a"])
def test_protection_on_a_load_gives_no_arbitrary_number(setting, tmp_path):
    extra = load("c.1.2.3", 700) + f"New Relay.r monitoredobj=Line.bc switchedobj=Load.at_c_1_2_3 {setting}\n"
    result = tiepoint.daily(write(tmp_path, ring(extra + SHAPES)), step="6h")
    expected = plain.day_losses_kw(ring(load("c.1.2.3", 700) * (setting != "normal=open") + SHAPES), 4)
    assert result.frame("loss_kw", "baseline").loss_kw.to_numpy() == pytest.approx(expected, rel=1e-5)
    assert said(result, "off in both cases: Relay.r")


def test_a_source_in_series_is_no_root(tmp_path):
    booster = "New Vsource.boost bus1=z bus2=c basekv=0.2 r1=.1 x1=.1 r0=.1 x0=.1\n" + load("z", 100)
    summary = tiepoint.optimize(write(tmp_path, ring(booster))).summary
    assert summary["loss_kw"] == pytest.approx(plain.loss_kw(ring(booster, "Open Line.bc 1")), rel=1e-5)
    assert summary["v_max_pu"] < 1.02


def test_a_snapshot_keeps_the_order_of_a_battery_with_the_wrong_kv(tmp_path):
    result = tiepoint.optimize(write(tmp_path, ring(f"{SHAPES}{SOUND_PV}New {BATTERY} kv=7.2 kw=-50\n")))
    assert result.frame("pv_kvar").iloc[0, 0] > 10
    assert result.frame("storage_kw").iloc[0, 0] == pytest.approx(
        result.frame("storage_kw", "baseline").iloc[0, 0], rel=0.1
    )

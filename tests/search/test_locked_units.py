"""Units that take no orders keep their own controls, whatever else those controls cover."""

from dataclasses import replace

import numpy as np
import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, line, said, write
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon

# Each half hangs on the stiff source by its own line, so the small units do what they do as is, whatever the plan.
FEEDER = SOURCE + line("sa", "s", "a", 3) + line("sb", "s", "b", 3)
FEEDER += """
New LoadShape.d npts=6 interval=4 mult=[0.2 0.3 0.6 1 1 0.5]
New LoadShape.sun npts=6 interval=4 mult=[0 0.3 1 0.8 0 0]
New LoadShape.swing npts=6 interval=4 mult=[-0.3 -0.3 0 0.2 0.2 0]
New XYCurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[0.3 0.3 -0.6 -0.6]
New XYCurve.vw npts=2 xarray=[0.5 1.5] yarray=[0.7 0.7]
New XYCurve.wv npts=2 xarray=[0 1] yarray=[-0.1 -0.3]
New Load.a bus1=a kv=12.47 kw=1000 kvar=500 daily=d vminpu=0.7
New Load.b bus1=b kv=12.47 kw=1000 kvar=500 daily=d vminpu=0.7
New PVSystem.roof bus1=b kv=12.47 kva=50 pmpp=40 %cutin=0.1 %cutout=0.1 daily=sun pf=-0.95
New PVSystem.farm bus1=a kv=12.47 kva=500 pmpp=400 %cutin=0.1 %cutout=0.1 daily=sun
New Storage.home bus1=b kv=12.47 kwrated=30 kva=30 kwhrated=900 %stored=50
New Storage.bank bus1=a kv=12.47 kwrated=300 kva=300 kwhrated=9000 %stored=50
"""
FLEET = "New StorageController.c element=Line.sb modedischarge=loadshape modecharge=loadshape daily=swing "
CONTROLS = {
    "none": "Edit Storage.home dispmode=follow daily=swing",
    "volt-var": "New InvControl.i mode=voltvar vvc_curve1=vv",
    "volt-var, listed": "New InvControl.i derlist=[PVSystem.farm PVSystem.roof] mode=voltvar vvc_curve1=vv",
    "volt-var and volt-watt": "New InvControl.i pvsystemlist=[roof farm] combimode=vv_vw vvc_curve1=vv "
    "voltwatt_curve=vw voltwattyaxis=pmpppu deltap_factor=1",
    "watt-var": "New InvControl.i pvsystemlist=[roof farm] mode=wattvar wattvar_curve=wv",
    "adaptive": "New ExpControl.e vreg=0.97 slope=5 vregtau=0",
    "fleet": FLEET,
    "fleet, listed": FLEET + "elementlist=[bank home] weights=[3 1]\nEdit Storage.home %reserve=55",
}


def model(controls):
    return f"{FEEDER}{CONTROLS[controls]}\n{BASES}Set maxcontroliter=100\n"


@pytest.fixture(scope="module", params=CONTROLS)
def planned(request, tmp_path_factory):
    feeder = write(tmp_path_factory.mktemp("locked"), model(request.param))
    return feeder, tiepoint.daily(feeder, step="4h", der_min_kva=100)


def delivered(circuit, name):
    circuit.SetActiveElement(name)
    return -circuit.ActiveCktElement.TotalPowers[:2]


def plain_day(text):
    return plain.circuit(text + "Set mode=daily\nSet stepsize=4h number=1 tolerance=1e-6")


@pytest.mark.slow
def test_small_units_do_what_plain_opendss_has_them_do(planned):
    feeder, result = planned
    circuit = plain_day(feeder.read_text())
    for step in range(6):
        circuit.Solution.Solve()
        for name, kind in (("PVSystem.roof", "pv"), ("Storage.home", "storage")):
            found = [result.frame(f"{kind}_{unit}")[name].iloc[step] for unit in ("kw", "kvar")]
            assert found == pytest.approx(delivered(circuit, name), abs=0.5)
    orders = result.frame("pv_kvar", "setpoints")
    assert orders["PVSystem.roof"].isna().all()
    assert result.frame("storage_kw", "setpoints")["Storage.home"].isna().all()
    assert result.frame("pv_kvar")["PVSystem.farm"].tolist() == pytest.approx(orders["PVSystem.farm"].tolist(), abs=1)
    assert result.frame("pv_kw")["PVSystem.farm"].max() == pytest.approx(
        280 if "vv_vw" in feeder.read_text() else 400, abs=1
    )
    assert said(result, "leave 2 of the 4 inverters")


def test_apply_step_gives_the_stored_losses(planned):
    feeder, result = planned
    circuit = plain_day(feeder.read_text())
    for step, loss_kw in enumerate(result.frame("loss_kw").loss_kw):
        tiepoint.apply_step(result, step, plain._engine)
        circuit.Solution.Solve()
        assert circuit.Losses[0] / 1e3 == pytest.approx(loss_kw, rel=1e-3)


@pytest.mark.parametrize("controls", ["volt-var and volt-watt", "fleet"])
@pytest.mark.slow
def test_the_referee_and_a_replay_agree(controls, referee, tmp_path):
    feeder = write(tmp_path, model(controls))
    result = tiepoint.daily(feeder, step="4h", lock=["roof", "Storage.h*"])
    referee(feeder, result, tmp_path)
    tiepoint.export(result, csv=tmp_path / "tables")
    again = tiepoint.replay(feeder, tmp_path / "tables" / "schedule.csv")
    assert again.summary["loss_kwh"] == pytest.approx(result.summary["loss_kwh"], rel=1e-5)
    assert again.frame("pv_kvar", "setpoints")["PVSystem.roof"].isna().all()
    assert said(again, "For the units that have set-points, the plan replaces these controls")
    old = tiepoint.replay(feeder, tmp_path / "tables" / "schedule.csv", defaults="0.2.0")
    assert old.frame("pv_kvar", "setpoints")["PVSystem.roof"].notna().all()
    with pytest.raises(tiepoint.InputError, match=r"--lock leaves to their own controls: PVSystem\.farm"):
        tiepoint.replay(feeder, result, lock=["farm"])


def test_locking_a_control_locks_its_units(tmp_path):
    result = tiepoint.optimize(write(tmp_path, model("volt-var")), lock=["InvControl.i"])
    assert result.summary["loss_kw"] == result.summary["baseline_loss_kw"]
    assert said(result, "leave 4 of the 4 inverters")


def test_schedules_of_one_study_may_order_different_units(tmp_path):
    with open_study(write(tmp_path, model("volt-var")), Options()) as study:
        day = prepare_day(study, study.case(Horizon(True, 4.0)))
        der = day.problem.der
        for units in ([1, 1, 1, 1], [0, 1, 0, 0], [1, 0, 0, 1]):
            dispatch = der.restricted_to(np.array(units, dtype=bool)).fit(np.full((6, 4), 10.0), np.zeros((6, 2)))
            run = day.simulator.run(replace(day.unchanged.schedule, dispatch=dispatch))
            kvar = np.hstack([run.pv_kvar, run.storage_kvar])
            assert np.isclose(kvar, 10, atol=0.05).all(axis=0).tolist() == units
            assert not der.infeasibilities(run, dispatch)

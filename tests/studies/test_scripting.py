import os
import subprocess
import sys

import dss as dss_python
import numpy as np
import opendssdirect
import pytest

import tiepoint
from ring import DER, LOAD, OPEN_TIE, REGULATOR, RING, engine, loss_kw, write
from tiepoint._opendss.open_circuit.live import save_circuit

CONTROLS = """
New XYCurve.vv npts=4 xarray=[0.5 0.98 1.02 1.5] yarray=[1 0 0 -1]
New InvControl.vv mode=voltvar vvc_curve1=vv derlist=[PVSystem.pv]
New StorageController.shave element=Line.sa kwtarget=1500
New SwtControl.bc switchedobj=Line.bc normal=closed
"""
TIES = {
    "disabled": "Disable Line.tie\n",
    "stub": "Edit Line.tie bus2=c_open\nCalcVoltageBases\n",
    "controlled": "New SwtControl.tie switchedobj=Line.tie normal=open state=open\n",
}


@pytest.fixture
def worked_on(tmp_path):
    """A session with every kind of change that the engine's own Save loses."""
    shape = write(tmp_path, "\n".join(str(2 * x) for x in LOAD), "shape.csv")
    dss = engine(
        "Set DefaultBaseFrequency=50\n" + RING + REGULATOR + DER,
        f'New LoadShape.file npts=24 interval=1 csvfile="{shape}" action=normalize',
        "Edit Load.b daily=file",
        "Edit LineCode.wire r1=9",  # after the lines have copied it
        "New Generator.g bus1=b kv=12.47 kw=50",
        "New Capacitor.c bus1=c kv=12.47 kvar=300",
        "New CapControl.c capacitor=c element=Line.ab type=voltage ptratio=60 on=100 off=110",
        "New Load.off bus1=a kv=12.47 kw=5000 enabled=no",
        "New Line.twin bus1=s bus2=a r1=1 x1=1",
        "Open Line.twin 2 1",
        "Open Line.tie 2",
        "Edit Storage.bat kw=20",
        "Set mode=daily number=10 loadmult=0.9 year=3",
    )
    shape.unlink()
    circuit = dss.ActiveCircuit
    circuit.PVSystems.Name, circuit.Generators.Name, circuit.Loads.Name = "pv", "g", "c"
    circuit.PVSystems.Irradiance, circuit.PVSystems.kvar, circuit.Generators.kvar, circuit.Loads.kW = 0.8, 70, -40, 700
    loss_kw(dss)
    return dss


def test_the_copy_runs_on_as_the_session_does(worked_on):
    saved = save_circuit(worked_on)
    assert saved.findings == ()
    copy = engine(saved.script, "Set mode=daily number=1 hour=10")
    worked_on.Text.Command = "Set number=1"
    for dss in copy, worked_on:  # so that taps and capacitors must have been copied
        dss.Text.Command = "Set controlmode=off"
    for _ in range(12):
        assert loss_kw(copy) == pytest.approx(loss_kw(worked_on), rel=1e-6)
    assert copy.ActiveCircuit.AllBusVmagPu == pytest.approx(worked_on.ActiveCircuit.AllBusVmagPu, rel=1e-6)
    assert copy.ActiveCircuit.Storages.puSOC == pytest.approx(worked_on.ActiveCircuit.Storages.puSOC)


def test_the_session_is_left_as_it_was(worked_on):
    dss, circuit = worked_on, worked_on.ActiveCircuit
    circuit.Lines.Name, circuit.Loads.Name, circuit.LoadShapes.Name = "ab", "b", "sun"
    circuit.SetActiveBus("c")
    circuit.SetActiveElement("Capacitor.c")
    dss.SetActiveClass("Line")

    def state():
        solution = circuit.Solution
        active = circuit.ActiveCktElement.Name, circuit.ActiveDSSElement.Name, circuit.ActiveBus.Name
        cursors = dss.ActiveClass.ActiveClassName, circuit.Lines.idx, circuit.Loads.idx, circuit.LoadShapes.idx
        flags = os.getcwd(), dss.DataPath, dss.AllowChangeDir, dss.AllowEditor, circuit.Settings.IterateDisabled
        solved = solution.Mode, solution.dblHour, solution.SystemYChanged, circuit.AllBusVolts.tolist()
        return active, cursors, flags, solved

    before = state()
    assert tiepoint.inspect(dss)["loads"] == 3
    assert state() == before


def test_a_session_that_was_never_solved_is_copied():
    text = RING.replace("CalcVoltageBases", "") + "New Line.cd bus1=c bus2=d r1=2\nNew Load.d bus1=d kv=12.47 kw=300\n"
    dss = engine(text + OPEN_TIE)
    result = tiepoint.optimize(dss)
    assert result.summary["baseline_loss_kw"] == pytest.approx(loss_kw(dss), rel=1e-6)


def test_a_copy_that_loses_otherwise_is_noticed():
    dss = engine(RING + OPEN_TIE, "Set mode=daily number=1", "Solve", "Set hour=18")
    assert any("last solution loses" in notice for notice in tiepoint.inspect(dss)["notices"])


@pytest.mark.parametrize("session", [opendssdirect, opendssdirect.dss, dss_python, dss_python.DSS], ids=range(4))
def test_every_spelling_of_the_default_engine_serves(session, snapshot):
    dss_python.DSS.Text.Commands((RING + OPEN_TIE).splitlines())
    tiepoint.apply_step(snapshot, 0, session)
    assert loss_kw(dss_python.DSS, "Set tolerance=1e-8") == pytest.approx(snapshot.summary["loss_kw"], rel=1e-6)
    dss_python.DSS.ClearAll()


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    return tiepoint.optimize(write(tmp_path_factory.mktemp("feeder"), RING + OPEN_TIE))


def test_what_is_no_circuit_is_refused(tmp_path):
    with pytest.raises(tiepoint.InputError, match="no circuit open"):
        tiepoint.optimize(engine(RING, "Clear"))
    with pytest.raises(tiepoint.InputError, match="not int"):
        tiepoint.optimize(3)
    np.ones(24).tofile(tmp_path / "shape.dbl")
    dss = engine(RING, f'New LoadShape.big npts=24 interval=1 memorymapping=yes dblfile="{tmp_path / "shape.dbl"}"')
    with pytest.raises(tiepoint.FeederError, match="big is memory-mapped"):
        tiepoint.optimize(dss)
    dss.ClearAll()


@pytest.mark.slow
def test_a_script_prints_nothing_and_its_result_outlives_it(tmp_path):
    write(tmp_path, RING + OPEN_TIE)
    script = """if True:
        import opendssdirect, tiepoint
        dss = opendssdirect.NewContext()
        dss.Text.Commands(["Redirect ring.dss", "Edit Load.c kw=1500 kvar=100", "Solve"])
        assert tiepoint.daily(dss, step="6h", output="live.h5").summary["notices"]
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    (tmp_path / "ring.dss").unlink()
    result = tiepoint.open_result(tmp_path / "live.h5")
    assert result.provenance["files"] == list(result.provenance["sha256"]) == ["open-circuit.dss"]
    expected = engine(RING, "Edit Load.c kw=1500 kvar=100", "Open Line.bc 1", "Set mode=daily number=1 stepsize=6h")
    losses = pytest.approx([loss_kw(expected) for _ in range(4)], rel=1e-6)
    assert result.frame("loss_kw").loss_kw.tolist() == losses
    assert tiepoint.replay(result.path, result.path).frame("loss_kw").loss_kw.tolist() == losses
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    setup, *steps = (tmp_path / "plan.dss").read_text().replace("Compile", "Redirect").split("Solve\n")[:-1]
    plain = engine(setup)
    assert [loss_kw(plain), *(loss_kw(plain, *step.splitlines()) for step in steps)] == losses


@pytest.mark.parametrize("tie", TIES)
def test_steps_apply_in_any_order(tmp_path, tie):
    text = RING + DER + CONTROLS + TIES[tie]
    rows = [f"{k * 4},{int(k > 1)},{int(k <= 1)},{20 * k},{kw}" for k, kw in enumerate([40, -100, -70, 0, 80, 70])]
    table = write(tmp_path, "\n".join(["hour,tie,bc,pv kvar,bat kw", *rows]), "plan.csv")
    plan = tiepoint.replay(write(tmp_path, text), table, switches="all")
    dss = engine(text, "Set mode=daily number=1 stepsize=4h")
    for step in (4, 0, 5, 2, 1, 3):
        dss.Text.Command = f"Set hour={4 * step}"
        tiepoint.apply_step(plan, step, dss)
        assert dss.ActiveCircuit.Solution.dblHour == 4 * step
        assert loss_kw(dss) == pytest.approx(plan.frame("loss_kw").loss_kw[step], rel=1e-5)
        dss.ActiveCircuit.Storages.Name = "bat"
        assert 1000 * dss.ActiveCircuit.Storages.puSOC == pytest.approx(plan.frame("stored_kwh").iloc[step, 0])
    dss.Text.Command = "Edit Storage.bat kwhstored=777"
    tiepoint.apply_step(plan, 0, dss, set_energy=False)
    assert dss.ActiveCircuit.Storages.puSOC == pytest.approx(0.777)


def test_a_step_is_refused_whole(snapshot):
    dss = engine(RING.replace("Line.sa", "Line.other") + OPEN_TIE)
    before = loss_kw(dss)
    with pytest.raises(tiepoint.InputError, match=r"sets Line\.sa, which the engine's circuit 'ring' lacks"):
        tiepoint.apply_step(snapshot, 0, dss)
    assert loss_kw(dss) == pytest.approx(before)
    with pytest.raises(tiepoint.InputError, match="no step 1"):
        tiepoint.apply_step(snapshot, 1, dss)


def test_toml_options_the_callback_and_the_log(tmp_path, caplog):
    write(tmp_path, "load\n" + "0.5\n" * 24, "half.csv")
    options = tiepoint.read_options(write(tmp_path, 'step = "12h"\nprofile = "half.csv"\nload-mult = 9', "run.toml"))
    steps = []
    result = tiepoint.daily(write(tmp_path, RING + OPEN_TIE), options, load_mult=2, on_step=steps.append)
    assert [(s.case, s.step, s.hour, s.open_switches) for s in steps] == [
        (case, k, 12 * k, (name,)) for case, name in (("baseline", "Line.tie"), ("plan", "Line.ab")) for k in (0, 1)
    ]
    dss = engine(RING + OPEN_TIE)
    assert steps[0].loss_kw == pytest.approx(loss_kw(dss), rel=1e-6)
    assert steps[0].voltage_pu == pytest.approx(dss.ActiveCircuit.AllBusVmagPu, rel=1e-6)
    assert [r.getMessage() for r in caplog.records if r.name == "tiepoint"] == result.summary["notices"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v_mni = 0.9", "Unknown option 'v_mni'. Did you mean v_min"),
        ('days = "two"', "--days must be a whole number"),
        ("step = 15min", "not valid TOML"),
        ('profile = "C:\\Users\\day.csv"', "single quotes"),
    ],
)
def test_faulty_toml(tmp_path, text, message):
    with pytest.raises(tiepoint.InputError, match=rf"run\.toml.*{message}"):
        tiepoint.read_options(write(tmp_path, text, "run.toml"))


def test_ieee123_as_an_open_circuit(shared):
    master = shared / "feeders/ieee123/123Bus/IEEE123Master.dss"
    dss = engine(f'Redirect "{master}"', "Set loadmult=1.2")
    solved_kw = loss_kw(dss)
    result = tiepoint.optimize(dss)
    assert result.summary["baseline_loss_kw"] == pytest.approx(solved_kw, rel=1e-5)
    assert not any("open circuit" in notice for notice in result.summary["notices"])
    tiepoint.apply_step(result, 0, dss)
    assert loss_kw(dss) == pytest.approx(result.summary["loss_kw"], rel=1e-3)

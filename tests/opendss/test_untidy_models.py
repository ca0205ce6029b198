import os
import re

import numpy as np
import psutil
import pytest

import plain
import tiepoint
from plain import BASES, RING_LINES, RING_LOADS, SOURCE, line, load, ring, said, write

BEST_RING_KW = plain.loss_kw(ring(after="Open Line.bc 1"))


def test_a_mesh_is_made_radial_and_the_rise_is_explained(tmp_path):
    result = tiepoint.optimize(write(tmp_path, ring(after="")))
    assert result.summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(ring(after="")))
    assert result.summary["loss_kw"] == pytest.approx(BEST_RING_KW)
    assert said(result, "Losses may rise")
    assert list(result.table("switching_order").action) == ["open"]
    with pytest.raises(tiepoint.InputError, match="takes 1 to make the feeder radial"):
        tiepoint.daily(write(tmp_path, ring(after="")), max_operations=0)


def test_unfed_loads_are_named_and_left(tmp_path):
    result = tiepoint.optimize(write(tmp_path, ring(line("far", "x", "y") + load("y", 40))))
    assert said(result, "Load.at_y")
    assert result.summary["loss_kw"] == pytest.approx(BEST_RING_KW)


def test_with_nothing_to_optimise_the_day_is_still_logged(tmp_path):
    result = tiepoint.daily(write(tmp_path, SOURCE + line("sa", "s", "a") + load("a", 500) + BASES))
    assert said(result, "Nothing to optimise")
    assert result.frame("loss_kw").equals(result.frame("loss_kw", "baseline"))
    assert result.steps == 24


def test_a_circuit_with_no_line_at_all(tmp_path):
    assert tiepoint.optimize(write(tmp_path, SOURCE + load("s", 10) + BASES)).summary["loss_kw"] == 0


@pytest.mark.parametrize("bases", ["", "Set VoltageBases=[115]\nCalcVoltageBases\n"])
def test_missing_or_wrong_voltage_bases(bases, tmp_path):
    step_down = "New Transformer.t buses=[c lv] kvs=[12.47 0.48] kvas=[500 500]\nNew Load.lv bus1=lv kv=0.48 kw=50\n"
    proper = plain.circuit(ring(step_down) + "Solve").AllBusVmagPu
    result = tiepoint.optimize(
        write(tmp_path, SOURCE + RING_LINES + RING_LOADS + step_down + bases + "Open Line.tie 1")
    )
    assert result.frame("voltage_pu", "baseline").iloc[0].to_numpy() == pytest.approx(proper, abs=1e-4)
    assert said(result, "Voltage bases")


@pytest.mark.parametrize("declared", ["Set DefaultBaseFrequency=50\n", ""])
def test_50_hz_and_the_60_hz_study_after_it(declared, tmp_path):
    cable = "Edit Line.ab c1=3000 c0=3000\n"
    text = ring(cable).replace("Clear\n", "Clear\n{}").replace("pu=1 ", "pu=1 frequency=50 ", 1)
    summary = tiepoint.optimize(write(tmp_path, text.format(declared))).summary
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(text.format("Set DefaultBaseFrequency=50\n")))
    summary = tiepoint.optimize(write(tmp_path, ring(cable))).summary
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(ring(cable)))


def test_neutral_nodes_are_no_undervoltage(tmp_path):
    ends = {"sa": "sa", "ab": "ab", "bc": "bc", "tie": "sc"}
    text = SOURCE + "".join(line(n, f"{a}.1.2.3.4", f"{b}.1.2.3.4", more="phases=4") for n, (a, b) in ends.items())
    text += "New Reactor.earth phases=1 bus1=s.4 bus2=s.0 r=0.01 x=0\n" + load("a.1.2.3.4", 300)
    text += load("c.1.4", 300, "phases=1 kv=7.2") + load("c.1.2.3.4", 900) + BASES
    summary = tiepoint.optimize(write(tmp_path, text + "Open Line.tie 1\n"), v_min=0.95).summary
    assert summary["feasible"]
    assert summary["loss_kw"] == pytest.approx(plain.loss_kw(text + "Open Line.bc 1"))


def test_a_feeder_that_cannot_be_solved_in_most_steps_is_refused(tmp_path):
    shape = "New LoadShape.spike npts=4 interval=6 mult=[1 60 60 60]\nEdit Load.at_c daily=spike vminpu=0 vlowpu=0\n"
    with pytest.raises(tiepoint.FeederError, match=r"step 1 \(06:00\)"):
        tiepoint.daily(write(tmp_path, ring(shape)), step="6h")


def regulated(control=""):
    """Feeding b from c would be best for losses, and would reach the regulator from behind."""
    lines = line("sa", "s", "a", 8) + line("rb", "r", "b", 0.1, switch=False) + line("tie", "s", "b", 0.2)
    regulator = "New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0.0001\n"
    regulator += f"New RegControl.reg transformer=reg winding=2 vreg=124 band=2 ptratio=60 {control}\n"
    return SOURCE + lines + regulator + load("a", 150) + load("b", 600) + BASES + "Open Line.tie 1\n"


@pytest.mark.parametrize("control", ["", "reversible=yes revthreshold=5000"])
def test_no_plan_back_feeds_a_regulator_into_a_runaway(control, tmp_path):
    runaway = plain.circuit(regulated(control) + "Close Line.tie 1\nOpen Line.sa 1\nSet maxcontroliter=99\nSolve")
    assert next(iter(runaway.RegControls)).TapNumber == 16
    summary = tiepoint.optimize(write(tmp_path, regulated(control)), ignore_limits=True).summary
    assert summary["open_switches"] == ["Line.tie"]


def test_a_reversible_regulator_may_be_back_fed(tmp_path):
    feeder = write(tmp_path, regulated("reversible=yes revneutral=yes revthreshold=10"))
    assert tiepoint.optimize(feeder, ignore_limits=True).summary["open_switches"] == ["Line.sa"]


def test_regulators_and_capacitors_act_as_in_a_plain_run(tmp_path):
    text = regulated() + "New Capacitor.c bus1=b kv=12.47 kvar=150\n"
    text += "New CapControl.c capacitor=c element=Line.sa type=current ctratio=1 on=30 off=25\n"
    text += "New LoadShape.d npts=4 interval=6 mult=[0.3 1 1.4 0.4]\nBatchEdit Load..* daily=d\n"
    result = tiepoint.daily(write(tmp_path, text), step="6h")
    for case in ("baseline", "plan"):
        assert result.frame("loss_kw", case).loss_kw.to_numpy() == pytest.approx(plain.day_losses_kw(text, 4), rel=1e-5)
    assert result.frame("capacitor_on").iloc[:, 0].tolist() == [False, True, True, False]
    assert result.frame("tap_pu").iloc[:, 0].nunique() > 2


def test_a_fuse_neither_undoes_the_plan_nor_hides_in_the_as_is_case(referee, tmp_path):
    feeder = write(
        tmp_path,
        ring("New Fuse.f MonitoredObj=Line.tie RatedCurrent=5\nNew Fuse.g MonitoredObj=Line.bc RatedCurrent=999\n"),
    )
    result = tiepoint.daily(feeder, step="6h")
    assert not result.frame("closed")["Line.bc"].any()
    assert said(result, "Protection is switched off")
    referee(feeder, result, tmp_path)
    blowing = tiepoint.daily(write(tmp_path, ring("New Fuse.f MonitoredObj=Line.bc RatedCurrent=5\n")), step="6h")
    assert said(blowing, "Load.at_c lost supply")
    assert blowing.summary["load_kwh"] > 2 * blowing.summary["baseline_load_kwh"]


def test_serving_less_load_is_reported(tmp_path):
    """With constant-impedance loads, a source at a lower voltage loses less by serving less."""
    text = SOURCE + "New Vsource.low bus1=t basekv=12.47 pu=0.96 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
    text += line("sa", "s", "a") + line("ta", "t", "a") + load("a", 1000, "model=2") + BASES + "Open Line.ta 1"
    result = tiepoint.optimize(write(tmp_path, text))
    assert result.summary["load_kw"] / result.summary["baseline_load_kw"] == pytest.approx(0.96**2)
    assert said(result, "7.84 % less load")


@pytest.mark.parametrize("name", ["a(r:b-c)d", "<b>x</b>", "=cmd|x", "two words", "é!x", "it's"])
@pytest.mark.slow
def test_odd_names_stay_text_in_commands(name, referee, tmp_path):
    feeder = write(tmp_path, ring().replace("Line.bc", f'"Line.{name}"'))
    result = tiepoint.optimize(feeder)
    assert result.summary["open_switches"] == [f"Line.{name}"]
    assert referee(feeder, result, tmp_path)["loss_kw"] == pytest.approx([BEST_RING_KW], rel=1e-4)


def test_accents_in_bus_names_and_paths(tmp_path):
    folder = tmp_path / "rede elétrica"
    folder.mkdir()
    (folder / "São João.dss").write_bytes(re.sub(r"(bus\d)=c\b", r"\1=PRAÇA_ß", ring()).encode("cp1252"))
    assert tiepoint.optimize(folder / "São João.dss").summary["loss_kw"] == pytest.approx(BEST_RING_KW)


def test_a_noisy_master_leaves_no_trace(tmp_path, capfd):
    feeder, here = (
        write(tmp_path, ring() + "Solve mode=daily\nShow Voltages\nExport Voltages\nPlot Profile\nhelp\n"),
        os.getcwd(),
    )
    assert tiepoint.optimize(feeder).summary["loss_kw"] == pytest.approx(BEST_RING_KW)
    assert (list(tmp_path.iterdir()), os.getcwd(), tuple(capfd.readouterr())) == ([feeder], here, ("", ""))


def test_an_engine_crash_is_an_exception_and_the_next_study_runs():
    def crash(search):
        for child in psutil.Process().children():
            if "tiepoint._opendss.process.server" in child.cmdline():
                child.kill()
        search.score(search.random())

    with pytest.raises(tiepoint.EngineError, match="crashed"):
        tiepoint.optimize("example:bus16", method=crash)
    assert np.isclose(tiepoint.optimize("example:bus16").summary["loss_kw"], 466.127, atol=1e-3)


def test_controls_that_never_settle_are_held(tmp_path):
    """At full load the capacitor's own voltage rise switches it off again."""
    text = SOURCE + line("sa", "s", "a", 4) + load("a", 1000) + "New Capacitor.c bus1=a kv=12.47 kvar=900 states=[0]\n"
    text += "New CapControl.c capacitor=c element=Line.sa terminal=2 type=voltage ptratio=60 on=117 off=118\n"
    text += "New LoadShape.d npts=2 interval=12 mult=[0.3 1]\nEdit Load.at_a daily=d kw=1000\nSet LoadMult=1\n" + BASES
    with pytest.raises(Exception, match="Max Control Iterations"):
        plain.day_losses_kw(text, 2)
    result = tiepoint.daily(write(tmp_path, text), step="12h")
    assert said(result, "held where they were in step 1 (12:00)")
    assert result.frame("loss_kw").loss_kw.to_numpy() == pytest.approx(
        plain.day_losses_kw(text + "Set controlmode=off", 2)
    )


@pytest.mark.parametrize(
    "device",
    [
        "Vsource.standby bus1=b basekv=12.47",
        "PVSystem.p bus1=b kv=12.47 kva=200 pmpp=150",
        "Storage.b bus1=b kv=12.47 kwrated=100 kwhrated=400",
        "Load.l bus1=b kv=12.47 kw=700",
        "Generator.g bus1=b kv=12.47 kw=700",
        "Isource.i bus1=b amps=30",
    ],
)
@pytest.mark.slow
def test_an_opened_device_takes_no_part(device, tmp_path):
    feeder = write(tmp_path, ring(f"New {device}\n") + f"Open {device.split()[0]} 1\n")
    result = tiepoint.daily(feeder, step="12h")
    assert not result.frame("closed")["Line.bc"].any()
    assert not said(result, "meshed") and said(result, device.split()[0])
    without = tiepoint.daily(write(tmp_path, ring()), step="12h").summary
    for key in ("baseline_loss_kwh", "loss_kwh", "load_kwh"):
        assert result.summary[key] == pytest.approx(without[key])

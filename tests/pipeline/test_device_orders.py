"""Tap and capacitor orders, followed literally in plain OpenDSS, give what the result stores."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import plain
import tiepoint
from field import carry_out
from plain import BASES, SOURCE, line, load, write
from tiepoint._cli.main import main

CASES = Path(__file__).parents[1] / "data" / "cases"
PLANS = [
    pytest.param(table.parent, shlex.split(row["command"]), id=row["command"])
    for table in sorted(CASES.rglob("carried_out.csv"))
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines())
]
BAND = {"v_min": 0.95, "v_max": 1.05}
WYE = "New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 "
CONTROL = "\nNew RegControl.reg transformer=reg winding=2 vreg=119 band=2 ptratio=60 "


@pytest.mark.parametrize(("folder", "words"), PLANS)
@pytest.mark.slow
def test_a_plan_holds_when_carried_out(folder, words, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    done = CliRunner().invoke(main, [*words, "-o", str(tmp_path / "out.h5")], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    result = tiepoint.open_result(tmp_path / "out.h5")
    assert ("device_orders" in result.tables) == ("--taps" in words)
    carry_out(folder / words[1], result)


def regulated(regulator):
    """An unbalanced chain with the regulator between buses a and r."""
    lines = line("sa", "s", "a", 1.5, switch=False) + line("rb", "r", "b", 2, switch=False)
    loads = "New Loadshape.day npts=4 interval=6 mult=[0.4 0.8 1 0.6]\n" + load("b", 1500, "conn=delta daily=day")
    skew = "New Load.skew bus1=b.1.2 phases=1 kv=12.47 kw=500 vminpu=0.6 daily=day\n"
    return f"{SOURCE}{lines}{loads}{skew}{regulator}\n{BASES}"


@pytest.mark.parametrize(
    ("regulator", "automatic"),
    [
        (WYE + CONTROL, True),
        (WYE + CONTROL + "r=3 x=5 ptphase=min", True),
        (WYE + CONTROL + "bus=b.2", True),
        (WYE + "wdg=2 mintap=0.85 maxtap=1.1" + CONTROL, False),
        (WYE + "wdg=2 numtaps=17" + CONTROL, True),
        (WYE + CONTROL + "tapwinding=1", True),
        (WYE + "conns=[delta delta]" + CONTROL + "ptratio=103.9 bus=b.2.3", True),
        (WYE + CONTROL + "ldc_z=2", False),
        (WYE + CONTROL + "vlimit=121", False),
        (WYE + CONTROL + "maxtapchange=0", False),
        (WYE + CONTROL + "\nSet controlmode=off", False),
        (WYE + CONTROL + "\nSet controlmode=time", False),
        (WYE + CONTROL + "\nNew RegControl.other like=reg ptphase=3", False),
        (WYE + CONTROL + "reversible=yes revneutral=yes\nNew Generator.g bus1=r kv=12.47 kw=3000 pf=1", False),
    ],
)
@pytest.mark.slow
def test_a_set_point_is_given_only_where_it_leads_to_the_tap(regulator, automatic, tmp_path):
    feeder = write(tmp_path, regulated(regulator))
    result = tiepoint.optimize(feeder, taps=True, **BAND)
    assert result.table("device_orders").set_point_v.notna().tolist() == [automatic]
    for found_on in ("", "Edit RegControl.reg tapnum=-7", "Edit RegControl.reg tapnum=8"):
        carry_out(feeder, result, first=found_on)


def test_a_set_point_does_not_depend_on_orders_for_inverters(tmp_path):
    pv = "\nNew PVSystem.pv bus1=b kv=12.47 kva=2000 pmpp=500"
    result = tiepoint.optimize(write(tmp_path, regulated(WYE + CONTROL + pv)), taps=True, **BAND)
    assert result.frame("pv_kvar", "setpoints").iloc[0, 0] > 300
    assert result.table("device_orders").set_point_v.isna().tolist() == [True]


def single_phase(name, nodes, kv, more=""):
    transformer = (
        f"New Transformer.{name} phases=1 buses=[a.{nodes} r.{nodes}] kvs=[{kv} {kv}] kvas=[3000 3000] xhl=0.1"
    )
    control = f"New RegControl.{name} transformer={name} winding=2 vreg=119 band=2 ptratio={kv / 0.12:.1f}"
    return f"{transformer} {more}\n{control}\n"


@pytest.mark.parametrize(
    "regulators",
    [
        "".join(single_phase(f"r{phase}", phase, 7.2) for phase in "123"),
        single_phase("ab", "1.2", 12.47, "conns=[delta delta]")
        + single_phase("cb", "3.2", 12.47, "conns=[delta delta]")
        + line("common", "a.2", "r.2", 0.001, False, "phases=1"),
        WYE.replace("a r]", "a m]") + CONTROL + "\nNew Transformer.two like=reg buses=[m r]\n"
        "New RegControl.two like=reg transformer=two",
        "New AutoTrans.reg buses=[a r] kvs=[12.6 12.47] kvas=[9000 9000] xhx=0.1" + CONTROL,
    ],
    ids=["single-phase bank", "open delta", "in a row", "autotransformer"],
)
def test_other_forms_of_regulator_hold_when_carried_out(regulators, tmp_path):
    feeder = write(tmp_path, regulated(regulators))
    result = tiepoint.optimize(feeder, taps=True)
    assert len(result.table("device_orders"))
    carry_out(feeder, result)


@pytest.mark.parametrize("more", ["", "leadlag=lead"])
@pytest.mark.parametrize("kvs", ["12.47 12.47", "12.47 12.6"])
@pytest.mark.parametrize("conns", ["wye delta", "delta delta"])
@pytest.mark.slow
def test_the_voltage_at_a_delta_pt_is_the_engines(conns, kvs, more, tmp_path):
    text = regulated(f"{WYE} conns=[{conns}] kvs=[{kvs}] {more}{CONTROL} ptratio=103.9")
    result = tiepoint.replay(write(tmp_path, text), write(tmp_path, "step,Transformer.reg tap_pu\n0,1.025\n", "t.csv"))
    solved = plain.circuit(f"{text}Transformer.reg.taps=[1 1.025]\nSet controlmode=off tolerance=1e-8\nSolve")
    solved.Transformers.Name, solved.Transformers.Wdg = "reg", 2
    volts = abs(np.array(solved.Transformers.WdgVoltages).view(complex)[0])
    assert result.table("device_orders").pt_v[0] == pytest.approx(volts / 103.9, abs=5e-3)


def test_the_days_of_a_plan_with_a_capacitor_hold_when_carried_out(tmp_path):
    bank = "\nNew Capacitor.c bus1=b kv=12.47 numsteps=2 kvar=[300 300] conn=delta"
    bank += "\nNew CapControl.c capacitor=c element=Line.rb type=kvar onsetting=900 offsetting=-100"
    feeder = write(tmp_path, regulated(WYE + CONTROL + bank))
    budgets = {"max_tap_moves": 20, "max_capacitor_moves": 4, "move_cost": 0}
    result = tiepoint.daily(feeder, taps=True, capacitors=True, step="6h", days=2, **budgets, **BAND)
    orders = result.table("device_orders")
    assert orders.groupby("device").position.nunique().min() > 1 and orders.hour.max() > 24
    carry_out(feeder, result)


@pytest.mark.parametrize(("taps", "apart_pu"), [(32, 1e-9), (16, 0.0063)])
def test_parallel_tap_changers_move_together_on_manual(taps, apart_pu, tmp_path):
    """The second transformer lies behind a breaker that the plan may not move."""
    second = f"\nNew Transformer.two like=reg buses=[a q] wdg=2 numtaps={taps}\n" + line("qr", "q", "r", 0.001, False)
    feeder = write(
        tmp_path, regulated(WYE + "xhl=7" + CONTROL + second + "New RegControl.two like=reg transformer=two")
    )
    result = tiepoint.optimize(feeder, taps=True, no_switching=True, **BAND)
    orders = result.table("device_orders")
    assert np.ptp(orders.tap_pu) < apart_pu and orders.set_point_v.isna().tolist() == [True, True]
    carry_out(feeder, result)
    locked = tiepoint.optimize(feeder, taps=True, no_switching=True, lock="RegControl.two", **BAND)
    assert locked.table("device_orders").empty


def test_any_control_of_a_winding_locks_it():
    result = tiepoint.optimize(CASES / "taps/three-controls.dss", taps=True, lock="RegControl.reg1")
    assert result.table("device_orders").empty


def test_apply_step_turns_off_every_control_of_a_winding():
    feeder = CASES / "taps/three-controls.dss"
    result, circuit = tiepoint.optimize(feeder, taps=True), plain.circuit(f'Redirect "{feeder}"')
    tiepoint.apply_step(result, 0, plain._engine)
    plain.send("Solve")
    assert circuit.Transformers.First and circuit.Losses[0] / 1e3 == pytest.approx(result.summary["loss_kw"], rel=1e-3)
    assert [plain.get(f"RegControl.reg{k}.enabled") for k in (1, 2, 3)] == ["No"] * 3


def test_apply_step_takes_a_dead_section_out_and_brings_it_back(tmp_path):
    """Behind the lost line are a regulator with two controls, which would run to its last tap, and a generator."""
    spur = line("feed", "b", "m") + line("lost", "m", "a2", switch=False) + WYE.replace("[a r]", "[a2 r]") + CONTROL
    spur += "\nNew RegControl.other like=reg ptphase=2\nNew Generator.g bus1=r kv=12.47 kw=100\n" + load("r", 400)
    day = "New Loadshape.day npts=4 interval=6 mult=[0.4 0.8 1 0.6]\nBatchEdit Load..* daily=day\n"
    feeder = write(tmp_path, plain.ring(spur + day))
    result = tiepoint.daily(feeder, outage="Line.lost", outage_hours="6-12", step="6h")
    off = result.table("switched_off")
    assert set(off.hour) == {6} and "Generator.g" in set(off.element)
    carry_out(feeder, result)


@pytest.mark.slow
def test_a_day_of_ieee123_holds_when_carried_out(shared, tmp_path):
    master = shared / "feeders/ieee123/123Bus/IEEE123Switches.dss"
    shape = "New Loadshape.day npts=24 interval=1 mult=[" + " ".join(
        f"{0.7 - 0.3 * np.cos(h / 3.6):.3f}" for h in range(24)
    )
    feeder = write(tmp_path, f'Redirect "{master}"\n{shape}]\nBatchEdit Load..* daily=day\n')
    result = tiepoint.daily(feeder, taps=True, no_switching=True, objective="energy", v_min=0.95)
    assert result.table("device_orders").device.nunique() == 7
    carry_out(feeder, result)

"""Taps and capacitors as decisions, and the objectives that they serve."""

from itertools import product

import numpy as np
import pytest

import plain
import tiepoint
from networks import rural
from plain import BASES, SOURCE, line, load, said, write

BOTH = {"taps": True, "capacitors": True}
BAND = {"v_min": 0.95, "v_max": 1.05}


def small(seed):
    """Two regulators of nine positions in a row, and a capacitor of two steps. Some loads answer the voltage."""
    rng, text = np.random.default_rng(seed), SOURCE
    for k, start in enumerate(("s", "b0")):
        text += (
            f"New Transformer.r{k} buses=[{start} r{k}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 wdg=2 numtaps=8\n"
        )
        text += f"New RegControl.r{k} transformer=r{k} winding=2 vreg=122 ptratio=60 band=4\n"
        text += line(f"l{k}", f"r{k}", f"b{k}", round(rng.uniform(2, 4), 2), switch=False)
        text += load(f"b{k}", rng.integers(400, 900), f"model={rng.choice([1, 2, 5])} vmaxpu=1.3")
    return text + "New Capacitor.c bus1=b1 kv=12.47 numsteps=2 kvar=[250 250] states=[0 0]\n" + BASES


def enumerated(text, figure):
    """The least of a figure over every setting that keeps all nodes within the band, in plain OpenDSS."""
    circuit, found = plain.circuit(text + "Set controlmode=off tolerance=1e-8 maxiterations=100"), []
    for first, second, states in product(*[np.linspace(0.9, 1.1, 9)] * 2, ("0 0", "1 0", "1 1")):
        plain.send(f"Edit Transformer.r0 wdg=2 tap={first}\nEdit Transformer.r1 wdg=2 tap={second}")
        plain.send(f"Edit Capacitor.c states=[{states}]\nSolve")
        if circuit.AllBusVmagPu.min() >= 0.95 and circuit.AllBusVmagPu.max() <= 1.05:
            found.append(circuit.Losses[0] / 1e3 if figure == "loss_kw" else -circuit.TotalPower[0])
    return min(found)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("objective", "figure"), [("total-loss", "loss_kw"), ("energy", "source_kw")])
@pytest.mark.slow
def test_a_few_devices_are_set_as_enumeration_would(seed, objective, figure, tmp_path):
    summary = tiepoint.optimize(write(tmp_path, small(seed)), objective=objective, **BOTH, **BAND).summary
    assert summary["feasible"]
    assert summary[figure] == pytest.approx(enumerated(small(seed), figure), rel=1e-5)


@pytest.mark.parametrize(("objective", "figure", "most"), [("loss", "loss_kw", 93.4), ("energy", "source_kw", 3518)])
@pytest.mark.slow
def test_ieee123_matches_coordinate_descent(objective, figure, most, shared, referee, tmp_path):
    feeder = shared / "feeders/ieee123/123Bus/IEEE123Switches.dss"
    result = tiepoint.optimize(feeder, objective=objective, no_switching=True, max_loading=1000, **BOTH, **BAND)
    assert referee(feeder, result, tmp_path)[figure][0] <= most
    assert result.summary["feasible"] and said(result, "replace these controls")
    assert said(result, "constant power") == (objective == "energy")


def moves(result, case="plan"):
    return (result.frame("tap_pu", case).diff().abs().sum() / 0.00625).round()


@pytest.mark.slow
def test_taps_wear_no_faster_than_under_their_controls_unless_allowed(referee, tmp_path):
    feeder = write(tmp_path, rural(1))
    own, held, free = (tiepoint.daily(feeder, taps=True, step="2h", max_tap_moves=n) for n in (None, 0, 60))
    assert own.frame("tap_pu", "setpoints").equals(own.frame("tap_pu").round(10))
    assert (moves(own) <= moves(own, "baseline")).all()
    assert held.frame("tap_pu", "setpoints").isna().all(axis=None) or not moves(held).any()
    assert free.summary["loss_kwh"] <= own.summary["loss_kwh"] * (1 + 1e-4)
    assert own.summary["loss_kwh"] < tiepoint.daily(feeder, step="2h").summary["loss_kwh"]
    referee(feeder, own, tmp_path)


def test_a_locked_regulator_keeps_its_control(tmp_path):
    result = tiepoint.optimize(write(tmp_path, small(0)), lock="RegControl.r0", **BOTH)
    assert result.frame("tap_pu", "setpoints").isna().iloc[0].tolist() == [True, False]
    assert not said(result, "RegControl.r0") and said(result, "RegControl.r1")


def test_orders_survive_export_replay_and_apply_step(tmp_path):
    feeder = write(tmp_path, small(1))
    result = tiepoint.daily(feeder, step="6h", max_capacitor_moves=4, max_tap_moves=4, **BOTH)
    assert result.frame("capacitor_on", "setpoints").notna().all(axis=None)
    tiepoint.export(result, csv=tmp_path / "tables")
    for schedule in (result, tmp_path / "tables/schedule.csv"):
        again = tiepoint.replay(feeder, schedule)
        assert again.frame("loss_kw").loss_kw.tolist() == pytest.approx(result.frame("loss_kw").loss_kw.tolist())
    snapshot = tiepoint.optimize(feeder, **BOTH)
    circuit = plain.circuit(small(1) + "Set tolerance=1e-8")
    tiepoint.apply_step(snapshot, 0, plain._engine)
    plain.send("Solve")
    assert circuit.Losses[0] / 1e3 == pytest.approx(snapshot.summary["loss_kw"], rel=1e-6)


@pytest.mark.parametrize(("cells", "cause"), [("1.013\n1,1.0", "does not have"), ("1.025\n1,", "no order")])
def test_a_replay_refuses_impossible_taps(cells, cause, tmp_path):
    schedule = write(tmp_path, f"step,Transformer.r0 tap_pu\n0,{cells}\n", "taps.csv")
    with pytest.raises(tiepoint.InputError, match=cause):
        tiepoint.replay(write(tmp_path, small(0)), schedule, step="12h")


def test_violations_are_mended_by_taps_where_switching_cannot(tmp_path):
    text = small(2).replace("vreg=122", "vreg=115")
    feeder = write(tmp_path, text)
    assert plain.circuit(text + "Solve").AllBusVmagPu.min() < 0.95
    alone, both = (tiepoint.daily(feeder, objective="violations", step="4h", **flags).summary for flags in ({}, BOTH))
    assert both["customer_hours_outside"] == 0 < alone["customer_hours_outside"]


def test_a_battery_shaves_the_peak_as_far_as_its_rating_goes(tmp_path):
    text = SOURCE + line("sa", "s", "a", 0.01) + "New LoadShape.d npts=4 interval=6 mult=[0.3 0.4 1 0.5]\n"
    text += load("a", 1000, "daily=d") + "New Storage.b bus1=a kv=12.47 kwrated=200 kva=300 kwhrated=4000 %stored=50\n"
    summary = tiepoint.daily(write(tmp_path, text + BASES), objective="peak", step="6h").summary
    assert summary["peak_source_kw"] == pytest.approx(1000 - 200, abs=0.5)

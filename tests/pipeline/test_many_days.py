"""Days in a row: what one hands to the next, and resuming."""

import gc
import logging

import numpy as np
import pytest

import tiepoint
from same_result import assert_same_result
from tiepoint._inputs.examples import resolve_feeder
from tiepoint._search.problem import Problem

STEPS = 4
# The battery starts nearly empty and must end fuller, so the second day cannot start as the first did.
SETTINGS = {"step": "6h", "days": 2, "end_soc": 60}
EXTRAS = """
New Transformer.reg phases=3 buses=[7 7r] kvs=[23 23] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=124 band=3 ptratio=110.66
New Load.far bus1=7r kv=23 kw=800 kvar=200
New Storage.bess bus1=12 kv=23 kwrated=1000 kva=1100 kwhrated=8000 %stored=25 %reserve=20 %idlingkw=0
CalcVoltageBases
"""


class Stop(Exception):
    pass


def stop_on(day):
    def on_step(step):
        if step.step == (day - 1) * STEPS:
            raise Stop

    return on_step


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    path = tmp_path_factory.mktemp("feeder") / "master.dss"
    path.write_text(resolve_feeder("example:bus16").read_text() + EXTRAS)
    return path


@pytest.fixture(scope="module")
def whole(feeder, tmp_path_factory):
    return tiepoint.daily(feeder, output=tmp_path_factory.mktemp("whole") / "whole.h5", **SETTINGS)


def test_days_join_into_one_result(whole):
    days = whole.table("days")
    assert whole.table("steps").hour.tolist() == list(range(0, 48, 6))
    assert days.day.tolist() == [1, 2]
    assert whole.summary["loss_kwh"] == pytest.approx(days.loss_kwh.sum())
    assert whole.summary["loss_kwh"] == pytest.approx(6 * whole.frame("loss_kw").loss_kw.sum())
    assert whole.summary["v_min_pu"] == days.v_min_pu.min()
    assert [path.name for path in whole.path.parent.iterdir()] == ["whole.h5"]


def test_switch_states_carry_over(whole):
    states = np.vstack([whole.table("switches").closed_as_is, whole.frame("closed")])
    order = whole.table("switching_order")
    assert whole.summary["switch_operations"] == (states[1:] != states[:-1]).sum() == len(order) > 0
    assert order.number.tolist() == list(range(1, len(order) + 1))


def test_stored_energy_carries_over(whole):
    stored_kwh = np.r_[2000, whole.frame("stored_kwh").iloc[:, 0]]
    kw = whole.frame("storage_kw").iloc[:, 0].to_numpy()
    assert stored_kwh[STEPS] >= 4799
    assert np.diff(stored_kwh) == pytest.approx(-6 * np.where(kw > 0, kw / 0.9, kw * 0.9), abs=1)


def test_taps_carry_over(feeder, tmp_path):
    """After a heavy day the tap falls only to the top of its band, higher than it would rise from neutral."""
    master, profile = tmp_path / "master.dss", tmp_path / "load.csv"
    master.write_text(feeder.read_text() + "Edit RegControl.reg vreg=120 band=4\n")
    profile.write_text("hour,load\n" + "".join(f"{hour},{3 if hour < 24 else 0.5}\n" for hour in range(48)))
    settings = {"step": "6h", "profile": profile, "no_switching": True, "no_der": True}
    both, second = (tiepoint.daily(master, **settings, **days) for days in ({"days": 2}, {"day": 2}))
    for case in ("baseline", "plan"):
        taps_pu = both.frame("tap_pu", case).iloc[:, 0]
        assert taps_pu[STEPS - 1] >= taps_pu[STEPS] > second.frame("tap_pu", case).iloc[0, 0]


@pytest.mark.slow
def test_a_stopped_run_resumes_with_the_same_result(feeder, whole, tmp_path):
    output, steps = tmp_path / "run.h5", []
    with pytest.raises(Stop):
        tiepoint.daily(feeder, output=output, on_step=stop_on(2), **SETTINGS)
    assert not output.exists()
    tiepoint.daily(feeder, output=output, on_step=lambda step: steps.append(step.step), **SETTINGS)
    assert min(steps) == STEPS
    assert_same_result(output, whole.path)


@pytest.mark.parametrize("change", ["option", "feeder", "damaged day"])
@pytest.mark.slow
def test_only_sound_days_of_the_same_study_are_resumed(change, tmp_path, caplog):
    master, output, settings = (
        tmp_path / "master.dss",
        tmp_path / "run.h5",
        {"step": "6h", "days": 2, "no_switching": True},
    )
    master.write_text(resolve_feeder("example:bus16").read_text())
    with pytest.raises(Stop):
        tiepoint.daily(master, output=output, on_step=stop_on(2), **settings)
    if change == "option":
        settings["load_mult"] = 0.9
    elif change == "feeder":
        master.write_text(master.read_text() + "New Load.more bus1=7 kv=23 kw=100\n")
    else:
        first = min(tmp_path.glob("run.h5.partial/*.day"))
        first.write_bytes(first.read_bytes()[:5000])
    with caplog.at_level(logging.INFO, logger="tiepoint"):
        assert tiepoint.daily(master, output=output, **settings).steps == 2 * STEPS
    assert "Resuming" not in caplog.text
    assert not (tmp_path / "run.h5.partial").exists()


def test_the_script_of_several_days_passes_the_referee(feeder, whole, referee, tmp_path):
    referee(feeder, whole, tmp_path)


def test_a_finished_day_is_freed_without_the_garbage_collector(feeder):
    """The command line collects rarely, so days that were held in cycles would add up over a year."""
    held = []

    def count_problems(step):
        if step.case == "plan" and step.step % STEPS == 0:
            held.append(sum(type(thing) is Problem for thing in gc.get_objects()))

    gc.collect()
    gc.disable()
    try:
        tiepoint.daily(feeder, step="6h", days=3, on_step=count_problems)
    finally:
        gc.enable()
    assert held == [held[0]] * 3

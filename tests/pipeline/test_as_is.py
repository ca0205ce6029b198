"""Doing nothing is a sound plan, whatever is wrong with the feeder as it stands."""

import pytest

import plain
import tiepoint
from plain import line, ring, said, write

PEAK = "New LoadShape.peak npts=2 interval=12 mult=[1 8]\n"
WEAK_SPUR = line("spur", "a", "far", 150, switch=False) + "New Load.far bus1=far kv=12.47 kw=400 model=2 daily=peak\n"
FUSE = "New Fuse.spur monitoredobj=Line.spur ratedcurrent={}\n"


@pytest.mark.parametrize("protection", ["", FUSE.format(500)], ids=["unprotected", "fused"])
def test_a_load_that_collapses_as_is_does_not_rule_out_every_plan(protection, tmp_path):
    text = ring(PEAK + WEAK_SPUR + protection)
    result = tiepoint.daily(write(tmp_path, text), step="12h", ignore_limits=True)
    snapshots_kw = [plain.loss_kw(text + f"Edit Load.far kw={kw}") for kw in (400, 3200)]
    assert result.frame("loss_kw", "baseline").loss_kw.tolist() == pytest.approx(snapshots_kw, rel=1e-3)
    assert said(result, "does not converge in step 1 (12:00)")
    assert result.summary["switch_operations"] == 2
    assert said(result, "Load.far falls below 0.3 pu in step 1") and not said(result, "protection trips")


def test_a_trip_is_named_as_one(tmp_path):
    spur = line("spur", "a", "far", switch=False) + "New Load.far bus1=far kv=12.47 kw=400 daily=peak\n"
    result = tiepoint.daily(write(tmp_path, ring(PEAK + spur + FUSE.format(30))), step="12h")
    assert said(result, "Load.far lost supply in step 1 (12:00), because protection trips")


def test_a_singular_matrix_does_not_pass_for_a_solution(tmp_path):
    # Setting the mode takes the bank back to no steps with its terminal closed, which leaves its neutral on its own.
    bank = (
        "New Capacitor.c bus1=c bus2=c.4.4.4 kv=12.47 kvar=600 states=[0]\n"
        "New CapControl.c capacitor=c element=Line.sa type=time onsetting=30 offsetting=31\n"
    )
    text = ring(bank, "Open Line.tie 1\nOpen Capacitor.c 1\n")
    with pytest.raises(tiepoint.FeederError, match="no path to ground"):
        tiepoint.daily(write(tmp_path, text), step="12h")

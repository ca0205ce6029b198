"""Doing nothing is a sound plan, whatever is wrong with the feeder as it stands."""

import pytest

import plain
import tiepoint
from plain import line, ring, said, write
from tiepoint._pipeline.setup.study import open_study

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


FLOATING_BANK = "New Capacitor.c bus1=c bus2=c.4.4.4 kv=12.47 kvar=600\n"


def test_a_floating_bank_that_the_master_switches_off_stays_off(tmp_path):
    control = "New CapControl.c capacitor=c element=Line.sa type=current ctratio=1 onsetting=900 offsetting=800\n"
    text = ring(FLOATING_BANK + control + PEAK + "BatchEdit Load..* daily=peak status=fixed\n") + "Solve\n"
    losses_kw = tiepoint.daily(write(tmp_path, text), step="12h").frame("loss_kw", "baseline").loss_kw
    assert losses_kw.tolist() == pytest.approx([plain.loss_kw(ring())] * 2, rel=1e-4)


def test_a_singular_matrix_does_not_pass_for_a_solution(tmp_path):
    with open_study(write(tmp_path, ring(FLOATING_BANK)), tiepoint.Options()) as study:
        solved = study.session.fresh(None).call("run", [[], ["Edit Capacitor.c states=[0]"]], False, None)
    assert solved["converged"].tolist() == [True, False]

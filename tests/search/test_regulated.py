"""Long feeders whose regulators answer every change of topology, under the default limits."""

import numpy as np
import pytest

import tiepoint
from networks import rural
from plain import said, write


@pytest.mark.parametrize("seed", [0, 20, 24, 28, 30])
@pytest.mark.slow
def test_a_snapshot_reaches_the_enumerated_optimum(tmp_path, seed):
    feeder = write(tmp_path, rural(seed))
    proven = tiepoint.optimize(feeder, method="exhaustive").summary
    found = tiepoint.optimize(feeder).summary
    assert found["loss_kw"] == pytest.approx(proven["loss_kw"], rel=1e-4)
    # Where the feeder is best as it stands, the search must have found the cheaper plan that a limit rules out.
    assert found["switch_operations"] or said(found, "A limit holds back a saving")


@pytest.mark.parametrize("seed", [6, 12, 21])
@pytest.mark.slow
def test_a_day_switches_for_the_hours_in_which_that_does_no_harm(tmp_path, seed):
    feeder = write(tmp_path, rural(seed))
    strict = {"strict_limits": True, "switch_cost": 0.1, "no_return": True}
    held = tiepoint.daily(feeder, method="exhaustive", fixed_topology=True, **strict).summary
    for budget in (None, 4):
        plan = tiepoint.daily(feeder, max_operations=budget, **strict).summary
        assert plan["loss_kwh"] < 0.98 * held["loss_kwh"]
        assert plan["violations"] == 0 and plan["switch_operations"] <= (budget or np.inf)


def test_a_plan_that_wears_the_regulators_faster_says_so(tmp_path):
    summary = tiepoint.daily(
        write(tmp_path, rural(3)), taps=True, max_tap_moves=60, move_cost=0, objective="energy", no_switching=True
    ).summary
    before, after = summary["baseline_tap_moves"], summary["tap_moves"]
    assert after >= 1.5 * before
    assert f"tap moves rise from {before} to {after} a day" in summary["worse"]

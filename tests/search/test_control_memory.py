"""A control that remembers one candidate must not change how the search rates the next."""

import numpy as np
import pytest

import plain
import tiepoint
from plan_oracle import PlainEngine
from random_feeders import draw
from tiepoint._opendss.solving.simulator import Simulator
from tiepoint._pipeline.setup.day import prepare_day
from tiepoint._pipeline.setup.study import open_study
from tiepoint._records.options import Options
from tiepoint._records.schedule import Horizon

REVERSIBLE_REGULATORS, STORAGE_CONTROLLER = 1506, 958
DID_NOT_HOLD = "did not hold on a freshly loaded feeder"


@pytest.mark.parametrize("seed", [REVERSIBLE_REGULATORS, STORAGE_CONTROLLER])
def test_each_candidate_solves_as_on_a_freshly_loaded_feeder(seed, tmp_path):
    case = draw(seed)
    with open_study(plain.write(tmp_path, case.text), Options(no_der=True)) as study:
        day = prepare_day(study, study.case(Horizon(True, 6.0) if case.daily else Horizon()))
        graph = study.layout.graph
        schedules = [day.problem.schedule(near) for near in graph.exchanges(day.problem.home) if graph.is_valid(near)]
        in_turn = [day.simulator.run(schedule) for schedule in schedules]
        fresh = [day.simulator.replay(schedule).run for schedule in schedules]
    assert len(schedules) > 5
    for found, expected in zip(in_turn, fresh, strict=True):
        np.testing.assert_allclose(found.tap_pu, expected.tap_pu)
        np.testing.assert_allclose(found.loss_kw, expected.loss_kw, rtol=1e-4)


def test_plans_that_rely_on_a_regulator_left_reversed_do_not_crowd_out_a_sound_one(tmp_path):
    case = draw(REVERSIBLE_REGULATORS)
    engine = PlainEngine(case)
    engine.operate("close", "Line.t1")
    engine.operate("open", "Line.s2")
    sound_kwh = 6 * engine.run().loss_kw.sum()
    result = tiepoint.daily(plain.write(tmp_path, case.text), **case.options)
    assert result.summary["loss_kwh"] <= 1.001 * sound_kwh < 0.5 * result.summary["baseline_loss_kwh"]
    assert not plain.said(result, DID_NOT_HOLD)


def test_a_memory_that_goes_unseen_is_told_and_not_passed_off_as_nothing_to_gain(tmp_path, monkeypatch):
    monkeypatch.setattr(Simulator, "_controls_remember", lambda *_, alone: False)
    case = draw(REVERSIBLE_REGULATORS)
    result = tiepoint.daily(plain.write(tmp_path, case.text), **case.options)
    assert result.summary["switch_operations"] == 0
    assert plain.said(result, DID_NOT_HOLD)

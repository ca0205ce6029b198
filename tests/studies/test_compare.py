"""`compare`, from Python and from the command line."""

import json
import statistics

import pytest
from click.testing import CliRunner

import tiepoint
from tiepoint._cli.main import main

QUICK = {"population": 4, "iterations": 3, "ignore_limits": True}


def idle(search):
    pass


def guess(search):
    for _ in range(30):
        search.score(search.random())


def command(*arguments):
    return CliRunner().invoke(main, ["compare", "example:bus16", "--trials", "2", "--iterations", "5", *arguments])


def test_trials_are_separate_runs_with_consecutive_seeds():
    frame = tiepoint.compare("example:ieee33-der", methods=[guess, "apso", idle], trials=3, seed=5, **QUICK)
    alone = [tiepoint.optimize("example:ieee33-der", method="apso", seed=s, **QUICK).summary for s in (5, 6, 7)]
    kw = [summary["loss_kw"] for summary in alone]
    assert frame.index.tolist() == ["guess", "apso", "idle"]
    assert frame.loc["apso", ["best", "mean", "worst", "std"]].tolist() == pytest.approx(
        [min(kw), statistics.mean(kw), max(kw), statistics.stdev(kw)]
    )
    assert frame.evaluations.tolist() == [30, 16, 0]
    # Doing nothing gains nothing from the methods before it.
    assert frame.loc["idle", "best"] == pytest.approx(alone[0]["baseline_loss_kw"])
    assert frame.loc["idle", "unchanged"] == 3


def test_the_best_voltage_is_the_highest():
    row = tiepoint.compare("example:ieee33", methods={"mine": guess}, trials=3, objective="voltage").loc["mine"]
    assert row.figure == "v_min_pu"
    assert 0.9413 >= row.best > row.worst >= 0.9130


def test_a_day_is_compared_by_energy():
    row = tiepoint.compare("example:ieee33-der", methods=[idle], trials=1, daily=True).loc["idle"]
    assert (row.figure, row.best) == ("total_loss_kwh", pytest.approx(1254.06, abs=0.02))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"methods": []}, "names no method"),
        ({"methods": None}, "names no method"),
        ({"methods": ["apso", "apso"]}, "'apso' twice"),
        ({"methods": "apso,sampo"}, "Did you mean sampso"),
        ({"methods": [3]}, "must be text"),
        ({"trials": 0}, "--trials"),
        ({"trials": 2.5}, "--trials"),
        ({"method": "pso"}, "not `method`"),
        ({"daily": True, "days": 2}, "--days"),
        ({"fixed_topology": True}, "applies to a day"),
    ],
)
def test_bad_input_is_named_before_the_feeder_is_read(given, message):
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.compare("missing.dss", **{"methods": ["apso"]} | given)


def test_the_command_prints_a_table_or_json():
    found = json.loads(command("--methods", "exhaustive, ep", "--json").stdout)
    assert list(found) == ["exhaustive", "ep"]
    assert found["exhaustive"]["mean"] == pytest.approx(466.127, abs=0.005)
    assert found["exhaustive"]["evaluations"] == 190
    assert "466.13" in command("--methods", "exhaustive").stdout


def test_trials_outside_the_limits_are_not_counted():
    done = command("--methods", "pso", "--v-min", "0.999", "--json")
    assert done.exit_code == 3
    assert json.loads(done.stdout)["pso"]["best"] is None
    assert "2 of 2 missed the given limits" in command("--methods", "pso", "--v-min", "0.999").stdout


def test_trials_are_compared_on_the_objective():
    (row,) = tiepoint.compare("example:bus16", objective="energy", methods=["auto"], trials=1).itertuples()
    assert (row.figure, row.best) == ("source_kw", pytest.approx(28_700 + 466.127, abs=0.05))  # Civanlar et al. (1988)

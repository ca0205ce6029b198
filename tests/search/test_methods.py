"""The papers' methods in the real engine, against published and enumerated optima."""

import pytest

import tiepoint

METHODS = ["apso", "two-stage-firefly", "firefly", "pso", "ep", "mpso", "sampso"]
TINY = {"methods": METHODS, "trials": 1, "population": 4, "iterations": 2, "per_trial": True}


def numbers(result):
    return sorted(int(name.lower().removeprefix("line.b")) for name in result.summary["open_switches"])


@pytest.mark.slow
def test_apso_finds_the_least_losses_on_33_buses():
    result = tiepoint.optimize("example:ieee33", method="apso", ignore_limits=True)
    assert result.summary["loss_kw"] == pytest.approx(139.55, abs=0.005)
    assert numbers(result) == [7, 9, 14, 32, 37]


@pytest.mark.parametrize(
    ("method", "objective", "iterations"),
    [("apso", "voltage", 150), ("apso", "loss-voltage", 40), ("two-stage-firefly", "loss-ivd", 40)],
)
@pytest.mark.slow
def test_objectives_with_voltage_give_the_papers_optimum(method, objective, iterations):
    result = tiepoint.optimize(
        "example:ieee33", method=method, objective=objective, iterations=iterations, ignore_limits=True
    )
    assert result.summary["v_min_pu"] == pytest.approx(0.9413, abs=5e-5)
    assert result.summary["loss_kw"] == pytest.approx(139.98, abs=0.005)
    assert numbers(result) == [7, 9, 14, 28, 32]


@pytest.mark.slow
def test_apso_lowers_the_day_and_the_referee_agrees(referee, shared, tmp_path):
    feeder = shared / "benchmarks" / "bus33_day.dss"
    result = tiepoint.daily(feeder, method="apso", step="2h", population=20, iterations=30)
    assert result.summary["loss_kwh"] < 0.98 * result.summary["baseline_loss_kwh"]
    referee(feeder, result, tmp_path)


def test_every_method_nears_the_enumerated_best_of_three_sources():
    found = tiepoint.compare("example:bus16", methods=METHODS, trials=1, iterations=10, ignore_limits=True)
    assert found.best.between(466.12, 1.03 * 466.127).all()  # 511.44 kW as it stands


def test_every_method_obeys_a_limit_that_rules_out_the_least_losses():
    # With only these lines free the least losses are 139.55 kW, at 0.9378 pu.
    free = {7, 9, 14, 28, 32, 33, 34, 35, 36, 37}
    locks = [f"b{n}" for n in range(1, 38) if n not in free]
    found = tiepoint.compare("example:ieee33", methods=METHODS, trials=1, iterations=20, v_min=0.94, lock=locks)
    assert found.best.tolist() == pytest.approx([139.978] * len(METHODS), abs=0.005)


def test_the_seed_decides_every_method():
    first, again, other = (
        tiepoint.compare("example:ieee33", **TINY, seed=seed, ignore_limits=True).loss_kw for seed in (1, 1, 2)
    )
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("settings", "most_operations"),
    [
        ({"daily": True, "max_operations": 4}, 4),
        ({"daily": True, "fixed_topology": True, "objective": "cost"}, 10),
        ({"daily": True, "no_switching": True}, 0),
        ({"no_switching": True}, 0),
    ],
)
@pytest.mark.slow
def test_every_method_runs_with_der(settings, most_operations):
    found = tiepoint.compare("example:ieee33-der", **TINY, **settings, **{"step": "6h"} if "daily" in settings else {})
    assert (found.evaluations >= 10).all()
    assert found.switch_operations.max() <= most_operations


def test_every_method_runs_on_an_unbalanced_feeder(shared):
    found = tiepoint.compare(shared / "feeders" / "ieee123" / "123Bus" / "IEEE123Master.dss", **TINY, switches="all")
    assert (found.evaluations >= 10).all()


def test_a_time_limit_ends_the_first_stage_too():
    result = tiepoint.optimize("example:ieee33", method="two-stage-firefly", iterations=10**7, time_limit=0.2)
    assert any("time limit" in notice for notice in result.summary["notices"])


def test_a_position_of_the_wrong_size_is_named():
    with pytest.raises(tiepoint.InputError, match=r"shape \(5,\), not \(2,\)"):
        tiepoint.optimize("example:ieee33", method=lambda search: search.score([1, 2]))


@pytest.mark.parametrize(("feeder", "gains"), [("example:bus118", False), ("example:bus16", True)])
def test_a_method_that_finds_nothing_says_so(feeder, gains):
    summary = tiepoint.optimize(feeder, method="pso", population=10, iterations=3, ignore_limits=True).summary
    assert (summary["loss_kw"] < summary["baseline_loss_kw"] - 1) == gains
    assert any("pso found nothing better" in notice for notice in summary["notices"]) != gains

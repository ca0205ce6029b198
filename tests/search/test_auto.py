import csv

import numpy as np
import pytest

import networks
import plain
import tiepoint

DAY_LIMITS = {"objective": "loss", "switch_cost": 0, "v_min": 0.9, "v_max": 1.05}


@pytest.mark.parametrize("name", ["bus16", "bus33", "bus69", "bus70", "bus118", "bus118b", "bus136"])
@pytest.mark.slow
def test_best_known_losses(name, shared, referee, tmp_path):
    rows = csv.DictReader((shared / "benchmarks/expected.csv").read_text().splitlines())
    row = next(row for row in rows if row["network"] == name)
    feeder = networks.write_benchmark(shared, name, tmp_path)
    result = tiepoint.optimize(feeder)
    assert result.summary["baseline_loss_kw"] == pytest.approx(float(row["base_kw"]), abs=2e-3)
    assert result.summary["loss_kw"] == pytest.approx(float(row["best_kw"]), rel=1e-4)
    assert not result.summary["proven_optimal"]
    referee(feeder, result, tmp_path)


def test_a_feeder_of_many_loops(shared, tmp_path):
    result = tiepoint.optimize(networks.write_copies(shared, "bus69", tmp_path, copies=4, extra_ties=3))
    assert result.summary["loss_kw"] <= 4 * 98.605 * 1.001


@pytest.mark.parametrize(
    ("settings", "best_kwh", "most_operations"),
    [
        ({}, 761.53, 240),
        ({"fixed_topology": True}, 828.05, 10),
        ({"no_switching": True}, 1045.81, 0),
        ({"max_operations": 12}, 784.77, 12),
    ],
)
@pytest.mark.slow
def test_the_33_bus_day(settings, best_kwh, most_operations, shared, referee, tmp_path):
    feeder = shared / "benchmarks/bus33_day.dss"
    result = tiepoint.daily(feeder, **DAY_LIMITS, **settings)
    verdict = referee(feeder, result, tmp_path)
    assert result.summary["baseline_loss_kwh"] == pytest.approx(1254.06, abs=0.01)
    assert verdict["loss_kwh"] <= best_kwh
    assert verdict["switch_operations"] == result.summary["switch_operations"] <= most_operations
    assert verdict["storage_kwh_gained"]["Storage.bess33"] >= -0.05


@pytest.mark.parametrize(
    "settings", [{"objective": "voltage"}, {"objective": "loss-voltage"}, {"objective": "loss-ivd"}, {"v_min": 0.94}]
)
@pytest.mark.slow
def test_the_best_voltage_on_bus33(settings):
    summary = tiepoint.optimize("example:ieee33", **settings).summary
    assert (round(summary["v_min_pu"], 4), round(summary["loss_kw"], 2)) == (0.9413, 139.98)
    assert summary["feasible"]


def test_limits_that_cannot_be_met_give_the_nearest_plan_and_say_where():
    result = tiepoint.optimize("example:ieee33", v_min=0.96)
    assert not result.summary["feasible"]
    assert result.summary["v_min_pu"] > 0.937
    assert plain.said(result, "(limit 0.96) in the snapshot")


def test_a_loading_limit_steers_the_topology(tmp_path):
    """The tie can carry bus c's load, 59 A, but not within 50 % of a rating of 100 A."""
    feeder = plain.write(tmp_path, plain.ring("Edit Line.tie normamps=100\n"))
    assert tiepoint.optimize(feeder).summary["open_switches"] == ["Line.bc"]
    assert tiepoint.optimize(feeder, max_loading=50).summary["open_switches"] == ["Line.tie"]


def test_by_default_a_plan_does_no_harm(tmp_path):
    feeder = plain.write(tmp_path, plain.ring("Edit Line.tie normamps=50\n"))
    assert tiepoint.optimize(feeder).summary["open_switches"] == ["Line.tie"]
    assert tiepoint.optimize(feeder, ignore_limits=True).summary["open_switches"] == ["Line.bc"]


@pytest.mark.parametrize("limit", [{"v_min": 0.98}, {"v_max": 1.0}, {"max_loading": 26}])
@pytest.mark.slow
def test_der_is_steered_into_hard_limits(limit):
    result = tiepoint.daily("example:ieee33-der", step="4h", **limit)
    summary = result.summary
    assert summary["feasible"]
    assert summary["v_min_pu"] >= limit.get("v_min", 0) - 1e-6
    assert summary["v_max_pu"] <= limit.get("v_max", 2) + 1e-6
    assert summary["max_loading_pct"] <= limit.get("max_loading", 100) + 1e-4


def test_of_equal_plans_the_one_with_fewest_operations(tmp_path):
    """Bus m has no load, so moving the open point past it changes nothing."""
    lines = (
        plain.line("sa", "s", "a")
        + plain.line("am", "a", "m")
        + plain.line("mb", "m", "b")
        + plain.line("sb", "s", "b")
    )
    for tie in ("am", "mb"):
        text = plain.SOURCE + lines + plain.load("a", 500) + plain.load("b", 500) + plain.BASES + f"Open Line.{tie} 1\n"
        assert tiepoint.daily(plain.write(tmp_path, text), switch_cost=0, step="6h").summary["switch_operations"] == 0
    # From an open point that is worse, one exchange reaches either of the equal ones, and no second follows.
    text = plain.SOURCE + lines + plain.load("a", 500) + plain.load("b", 500) + plain.BASES + "Open Line.sb 1\n"
    assert tiepoint.daily(plain.write(tmp_path, text), switch_cost=0, step="6h").summary["switch_operations"] == 2


def test_a_dear_operation_is_not_made(tmp_path):
    feeder = plain.write(tmp_path, plain.ring())
    free = tiepoint.daily(feeder, switch_cost=0).summary
    saving_kwh = free["baseline_loss_kwh"] - free["loss_kwh"]
    assert tiepoint.daily(feeder, switch_cost=0.49 * saving_kwh).summary["switch_operations"] == 2
    assert tiepoint.daily(feeder, switch_cost=0.51 * saving_kwh).summary["switch_operations"] == 0


def test_the_same_seed_gives_the_same_schedule():
    first, second = (tiepoint.daily("example:ieee33-der", step="6h", seed=3) for _ in range(2))
    assert first.summary["switch_operations"] > 0
    assert first.frame("closed").equals(second.frame("closed"))
    assert first.frame("storage_kw", "setpoints").equals(second.frame("storage_kw", "setpoints"))


def test_out_of_time_the_feeder_stays_as_it_is():
    result = tiepoint.optimize("example:ieee33", time_limit=0)
    assert result.summary["loss_kw"] == pytest.approx(202.68, abs=0.01)
    assert plain.said(result, "time limit")


def test_exhaustive_proves_bus16_and_refuses_bus118():
    summary = tiepoint.optimize("example:bus16", method="exhaustive").summary
    assert summary["loss_kw"] == pytest.approx(466.127, abs=1e-3)
    assert summary["proven_optimal"]
    assert not tiepoint.optimize("example:bus16", method="exhaustive", time_limit=0).summary["proven_optimal"]
    with pytest.raises(tiepoint.InputError, match="500,000"):
        tiepoint.optimize("example:bus118", method="exhaustive")


def test_exhaustive_claims_no_proof_with_der(tmp_path):
    feeder = plain.write(tmp_path, plain.ring("New PVSystem.p bus1=c kv=12.47 kva=500 pmpp=200\n"))
    result = tiepoint.daily(feeder, method="exhaustive", step="6h")
    assert not result.summary["proven_optimal"]
    assert result.summary["loss_kwh"] == pytest.approx(tiepoint.daily(feeder, step="6h").summary["loss_kwh"], rel=1e-3)


@pytest.mark.slow
def test_seeds_agree_under_a_tight_loading_limit(shared, tmp_path):
    feeder = networks.write_benchmark(shared, "bus136", tmp_path)
    found = [tiepoint.optimize(feeder, max_loading=2.475, seed=seed).summary for seed in range(3)]  # of 5,000 A
    losses = [summary["loss_kw"] for summary in found]
    assert all(summary["feasible"] for summary in found)
    assert 280.193 < min(losses) <= max(losses) < 1.005 * min(losses)


@pytest.mark.slow
def test_hourly_switching_reaches_every_region_of_a_large_feeder(tmp_path):
    """Each of 40 rings has its load on one side for half of the day, and then on the other. 1,200 buses in all."""
    shapes = (
        "New LoadShape.s0 npts=4 interval=6 mult=[1 1 .2 .2]\nNew LoadShape.s1 npts=4 interval=6 mult=[.2 .2 1 1]\n"
    )

    def rings(count, opened=15):
        text = plain.SOURCE + shapes
        for r in range(count):
            buses = ["s", *(f"r{r}n{n}" for n in range(30)), "s"]
            text += "".join(plain.line(f"r{r}l{n}", *buses[n : n + 2], 0.1) for n in range(31))
            text += "".join(plain.load(bus, 100, f"daily=s{(r + n // 15) % 2}") for n, bus in enumerate(buses[1:-1]))
        return text + plain.BASES + "".join(f"Open Line.r{r}l{opened} 1\n" for r in range(count))

    least_kw = np.min([plain.day_losses_kw(rings(1, opened), steps=4) for opened in range(31)], axis=0)
    result = tiepoint.daily(plain.write(tmp_path, rings(40)), step="6h", switch_cost=0)
    closed = result.frame("closed")
    assert len({name.partition("l")[0] for name in closed.columns[closed.nunique() > 1]}) == 40
    assert result.summary["loss_kwh"] == pytest.approx(40 * 6 * least_kw.sum(), rel=1e-3)

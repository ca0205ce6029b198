"""More freedom never gives a worse plan, by total losses plus the price of the operations."""

from itertools import product

import pytest

import tiepoint
from networks import rural
from plain import write

# Each pair is less freedom and more.
PAIRS = [
    ({"fixed_topology": True}, {}),
    ({"no_der": True}, {}),
    ({"no_switching": True}, {}),
    ({"no_der": True, "fixed_topology": True}, {"no_der": True}),
    ({"strict_limits": True}, {}),
    ({}, {"ignore_limits": True}),
    ({"max_operations": 0}, {"max_operations": 2}),
    ({"max_operations": 2}, {"max_operations": 4}),
    ({"max_operations": 4}, {}),
]


def priced_kwh(summary):
    later = summary["later_operations"]
    operations = 0.00025 * (summary["switch_operations"] - later) + 0.0025 * (later + summary["return_operations"])
    return summary["total_loss_kwh"] + operations * summary["baseline_loss_kwh"]


def check(feeder, pairs, **common):
    costs = {}

    def cost(settings):
        if (key := str(settings)) not in costs:
            summary = tiepoint.daily(feeder, **common, **settings).summary
            assert summary["violations"] == 0
            costs[key] = priced_kwh(summary)
        return costs[key]

    assert cost({}) < 0.999 * cost({"no_switching": True, "no_der": True, "time_limit": 0})
    assert [(less, more) for less, more in pairs if cost(more) > cost(less) * (1 + 1e-4)] == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_on_random_regulated_feeders(seed, tmp_path):
    check(write(tmp_path, rural(seed, der=True)), PAIRS, step="3h")


@pytest.mark.parametrize(
    "master",
    [
        "feeders/iowa240-der/network.iowa240.dss",
        "feeders/ieee123/123Bus/IEEE123Switches.dss",
        "benchmarks/bus33_day.dss",
    ],
)
@pytest.mark.slow
def test_on_public_feeders(master, shared):
    check(shared / master, [PAIRS[k] for k in (0, 1, 4, 5, 8)], step="2h")


@pytest.mark.slow
def test_every_pair_of_switching_inverters_and_taps(tmp_path):
    feeder, unpriced = (
        write(tmp_path, rural(2, der=True)),
        {"customer_hour_cost": 0, "wear_cost": 0, "order_cost": 0},
    )
    switching = [{"no_switching": True}, {"fixed_topology": True}, {}]
    levels = switching, [{"no_der": True}, {}], [{}, {"taps": True, "move_cost": 0}]
    costs = {}
    for freedom in product(*(range(len(choices)) for choices in levels)):
        settings = {key: value for k, choices in zip(freedom, levels, strict=True) for key, value in choices[k].items()}
        costs[freedom] = priced_kwh(tiepoint.daily(feeder, step="8h", **unpriced, **settings).summary)
    pairs = [(a, b) for a, b in product(costs, costs) if all(less <= more for less, more in zip(a, b, strict=True))]
    assert [(less, more) for less, more in pairs if costs[more] > costs[less] * (1 + 1e-4)] == []
    # Each kind of freedom gains something on its own.
    assert max(costs[1, 0, 0], costs[0, 1, 0], costs[0, 0, 1]) < 0.9999 * costs[0, 0, 0]

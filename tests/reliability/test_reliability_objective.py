"""Choosing open points for reliability, against enumeration and hand calculation."""

import numpy as np
import pytest

import tiepoint
from interruptions import AS_IS, MOVED, TWO_FEEDERS, by_hand, network, radial_topologies
from plain import write


def opened_by(summary):
    return {name.removeprefix("Line.") for name in summary["open_switches"]}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_objective_equals_enumeration(seed, tmp_path):
    net = network(seed, sections=12, ties=4 if seed % 2 else 3)
    remote = tuple(np.random.default_rng(seed).choice(list(net.switches), 8).tolist()) if seed % 4 == 3 else ()
    least_h = min(by_hand(net, opened, remote)[1] for opened in radial_topologies(net))
    options = {"objective": "reliability", "protective": "r*", "remote": remote, "ignore_limits": True}
    summary = tiepoint.optimize(write(tmp_path, net.script), **options).summary
    assert summary["saidi_h"] == pytest.approx(least_h)
    assert by_hand(net, opened_by(summary), remote)[1] == pytest.approx(least_h)


def test_where_saidi_cannot_change_the_plan_has_the_least_losses():
    """One breaker protects the whole of this feeder, and each of its lines is as long as the next."""
    summary = tiepoint.optimize("example:ieee33", objective="reliability").summary
    assert summary["saidi_h"] == pytest.approx(summary["baseline_saidi_h"])
    assert summary["loss_kw"] == pytest.approx(139.55, abs=0.01)


def test_a_limit_outranks_any_gain_in_saidi(tmp_path):
    """The thin line would cut SAIDI by a fifth, but its voltage drop is 2 %."""
    feeder = write(tmp_path, TWO_FEEDERS.replace("Open Line.tie", "Open Line.ab"))
    free = tiepoint.daily(feeder, objective="reliability", step="6h").summary
    assert [free["saidi_h"], free["switch_operations"]] == pytest.approx([AS_IS[1], 2])
    for method in ("auto", "apso"):
        held = tiepoint.optimize(feeder, objective="reliability", v_min=0.99, method=method).summary
        assert held["feasible"]
        assert held["saidi_h"] == pytest.approx(MOVED[1])


@pytest.mark.parametrize("study", [tiepoint.optimize, tiepoint.daily])
def test_the_plan_turns_at_the_price_where_interruptions_cost_what_losses_save(study, tmp_path):
    feeder, hours = write(tmp_path, TWO_FEEDERS), 24 if study is tiepoint.daily else 1
    free, unit = study(feeder).summary, "kwh" if hours > 1 else "kw"
    saved_kwh = free[f"baseline_loss_{unit}"] - free[f"loss_{unit}"]
    price = saved_kwh / ((free["ens_kwh"] - free["baseline_ens_kwh"]) * hours / 8760)
    more = {"fixed_topology": True} if hours > 1 else {}
    moves = [
        study(feeder, interruption_cost=share * price, **more).summary["switch_operations"] for share in (0.97, 1.03)
    ]
    assert moves == [2, 0]


@pytest.mark.parametrize("options", [{"outage": "Line.ab"}, {"failure_rate": 0}])
def test_without_indices_the_objective_says_that_it_seeks_losses(options, tmp_path):
    feeder = write(tmp_path, TWO_FEEDERS)
    summary = tiepoint.optimize(feeder, objective="reliability", interruption_cost=5, **options).summary
    assert summary["open_switches"] == ["Line.ab"]
    for words in ("seeks the least losses", "--interruption-cost has no effect"):
        assert any(words in notice for notice in summary["notices"])


def test_methods_are_compared_on_saidi(tmp_path):
    trials = tiepoint.compare(
        write(tmp_path, TWO_FEEDERS), methods="auto", trials=1, objective="reliability", per_trial=True
    )
    assert trials.saidi_h.tolist() == pytest.approx([AS_IS[1]])

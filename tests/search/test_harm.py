"""A default plan pays for the harm that it does. Each price is checked on both sides of its break-even point."""

from pathlib import Path

import pytest

import plain
import tiepoint
from networks import rural

TRUNK = Path(__file__).parents[1] / "data/cases/search/trunk.dss"


def test_one_overloaded_drop_is_no_licence_to_overload_a_trunk():
    assert tiepoint.optimize(TRUNK).summary["switch_operations"] == 0
    old = tiepoint.optimize(TRUNK, defaults="0.2.0")
    assert old.summary["switch_operations"] == 2
    assert plain.said(old, "newly overloaded: Line.h3 at 106 %")


def test_the_notice_gives_the_saving_that_opendss_finds_for_the_plan_held_back():
    text = TRUNK.read_text()
    forgone_kw = plain.loss_kw(text) - plain.loss_kw(text + "Close Line.tie 1\nOpen Line.sw1 1\n")
    assert plain.said(tiepoint.optimize(TRUNK), f"would lose {forgone_kw:.1f} kW less, but Line.h3 carries 106.0 %")


def test_a_branch_may_reach_102_per_cent(tmp_path):
    feeder = plain.write(tmp_path, TRUNK.read_text().replace("normamps=85", "normamps=89"))
    assert tiepoint.optimize(feeder).summary["switch_operations"] == 2


@pytest.mark.parametrize("method", ["auto", "exhaustive"])
def test_only_a_given_limit_lets_a_plan_move_load_back_before_each_peak(method, tmp_path):
    feeder = plain.write(tmp_path, TRUNK.read_text().replace("normamps=4 emergamps=5", ""))
    assert tiepoint.daily(feeder, method=method, step="2h").summary["switch_operations"] == 0
    timed = tiepoint.daily(feeder, method=method, step="2h", max_loading=100).summary
    assert timed["later_operations"] > 0
    assert timed["max_loading_pct"] <= 100


def crowded_ring():
    """Moving bus c saves losses, but takes the 2,000 customers at bus d from just inside the band to just outside.

    Bus f is far outside as the feeder stands, so do no harm allows that.
    """
    lines = plain.line("sa", "s", "a", 4) + plain.line("ac", "a", "c", 1) + plain.line("tie", "d", "c", 0.1)
    lines += "New Line.sd bus1=s bus2=d r1=0.5 x1=5.7 r0=0.5 x0=5.7\n" + plain.line("sf", "s", "f", 40, switch=False)
    loads = plain.load("a", 1000) + plain.load("c", 300) + plain.load("d", 2600, "numcust=2000") + plain.load("f", 300)
    return plain.SOURCE + lines + loads + plain.BASES + "Open Line.tie 1\n"


def test_customers_put_outside_the_band_have_a_price(tmp_path):
    feeder = plain.write(tmp_path, crowded_ring())
    free = tiepoint.optimize(feeder, customer_hour_cost=0).summary
    added = free["customers_outside"] - free["baseline_customers_outside"]
    even = (free["baseline_loss_kw"] - free["loss_kw"]) / added
    assert added >= 2000
    assert 0 < even < 0.02
    assert tiepoint.optimize(feeder).summary["switch_operations"] == 0
    assert tiepoint.optimize(feeder, defaults="0.2.0").summary["switch_operations"] == 2
    assert tiepoint.optimize(feeder, customer_hour_cost=0.97 * even).summary["switch_operations"] == 2
    assert tiepoint.optimize(feeder, customer_hour_cost=1.03 * even).summary["switch_operations"] == 0


def test_added_tap_moves_have_a_price(tmp_path):
    feeder, settings = (
        plain.write(tmp_path, rural(12)),
        {"strict_limits": True, "max_operations": 4, "switch_cost": 0.1},
    )
    free = tiepoint.daily(feeder, wear_cost=0, **settings).summary
    added = free["tap_moves"] - free["baseline_tap_moves"]
    assert added > 5
    dear = tiepoint.daily(feeder, wear_cost=free["baseline_loss_kwh"] - free["loss_kwh"], **settings).summary
    assert dear["tap_moves"] <= dear["baseline_tap_moves"]


def test_an_order_that_saves_less_than_its_price_is_not_given(tmp_path):
    """The unit at the source's bus can save nothing, and the one at bus c a good deal."""
    units = "".join(f"New PVSystem.{bus} bus1={bus} kv=12.47 kva=300 pmpp=200\n" for bus in "sc")
    feeder, settings = plain.write(tmp_path, plain.ring(units)), {"no_switching": True, "step": "6h"}

    def ordered(**more):
        result = tiepoint.daily(feeder, **settings, **more)
        return result, result.frame("pv_kvar", "setpoints").dropna(axis=1).columns.tolist()

    result, names = ordered()
    assert names == ["PVSystem.c"]
    assert ordered(defaults="0.2.0")[1] == ["PVSystem.s", "PVSystem.c"]
    saving_kwh = result.summary["baseline_loss_kwh"] - result.summary["loss_kwh"]
    assert ordered(order_cost=0.95 * saving_kwh)[1] == ["PVSystem.c"]
    dear = tiepoint.daily(feeder, **settings, order_cost=1.05 * saving_kwh)
    assert dear.summary["loss_kwh"] == pytest.approx(dear.summary["baseline_loss_kwh"])
    assert plain.said(dear, "--order-cost")

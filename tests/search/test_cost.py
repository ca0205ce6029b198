"""`--objective cost`, against hand calculation and enumeration."""

import numpy as np
import pytest

import tiepoint
from tiepoint._inputs.examples import resolve_feeder

# So short a line that losses hardly matter, and a battery that fills or empties in one step of six hours.
BATTERY = """
New Circuit.shop bus1=a basekv=12.47 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.feed bus1=a bus2=b r1=0.01 x1=0.01 r0=0.01 x0=0.01 c1=0 c0=0 length=1 units=none
New Load.shop bus1=b kv=12.47 kw=1000 pf=1
New Storage.bank bus1=b kv=12.47 kwrated=200 kva=200 kwhrated=540 %stored=0 %reserve=0
~ %effcharge=90 %effdischarge=90 %idlingkw=0
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def shop_day(folder, prices, **settings):
    (folder / "shop.dss").write_text(BATTERY)
    rows = "".join(f"{hour},1,{prices[hour // 6]}\n" for hour in range(24))
    (folder / "tariff.csv").write_text("hour,load,price\n" + rows)
    return tiepoint.daily(folder / "shop.dss", objective="cost", profile=folder / "tariff.csv", step="6h", **settings)


@pytest.mark.parametrize(
    ("prices", "battery_price", "battery_kw"),
    [
        # Filling takes 540 / 0.9 / 6 = 100 kW, and emptying gives 540 x 0.9 / 6 = 81 kW.
        ((0.05, 0.10, 0.30, 0.10), 0.0, (-100, 0, 81, 0)),
        ((0.05, 0.30, 0.05, 0.30), 0.0, (-100, 81, -100, 81)),
        ((0.10, 0.10, 0.12, 0.10), 0.0, (0, 0, 0, 0)),  # the spread is less than the round trip loses
        ((0.05, 0.10, 0.30, 0.10), 0.25, (0, 0, 0, 0)),  # or than the wear costs
        ((0.10, -0.05, 0.30, -0.02), 0.0, (0, -100, 81, -100)),
        ((-0.10, -0.05, -0.30, -0.02), 0.0, (-100, 81, -100, 0)),  # it pays to make room before the lowest price
    ],
)
def test_battery_follows_the_tariff(tmp_path, prices, battery_price, battery_kw):
    result = shop_day(tmp_path, prices, battery_price=battery_price)
    assert result.frame("storage_kw").to_numpy().ravel() == pytest.approx(battery_kw, abs=0.5)
    assert result.summary["cost"] == pytest.approx(6 * np.dot(prices, 1000 - np.array(battery_kw)), rel=1e-3)
    assert result.summary["baseline_cost"] == pytest.approx(6000 * sum(prices), rel=1e-3)


@pytest.mark.parametrize("prices", [(0.1, 0.1, 0.1), (0.05, 0.1, 0.1), (0.1, 0.1, 0.05), (0.1, -0.05, 0.1)])
@pytest.mark.slow
def test_source_prices_give_the_enumerated_topology(prices):
    given = [f"{name}={price}" for name, price in zip(("source", "source2", "source3"), prices, strict=True)]
    found, best = (
        tiepoint.optimize("example:bus16", objective="cost", source_price=given, method=method)
        for method in ("auto", "exhaustive")
    )
    assert found.summary["cost"] == pytest.approx(best.summary["cost"], rel=1e-6)
    assert found.summary["cost"] == pytest.approx(found.frame("source_kw").iloc[0] @ np.array(prices))
    assert found.summary["v_min_pu"] >= 0.9495
    least_loss = found.summary["loss_kw"] == pytest.approx(466.127, abs=0.005)
    assert least_loss == (prices == (0.1, 0.1, 0.1))


def test_negative_price_rewards_losses_within_the_limits():
    summary = tiepoint.optimize("example:bus16", objective="cost", price=-0.1).summary
    assert summary["cost"] == pytest.approx(-0.1 * (28_700 + summary["loss_kw"]))
    assert summary["cost"] < summary["baseline_cost"]
    assert summary["violations"] == 0


def test_free_power_moves_no_switch():
    summary = tiepoint.optimize("example:bus16", objective="cost", price=0).summary
    assert (summary["cost"], summary["switch_operations"]) == (0, 0)


def test_day_with_negative_prices_passes_the_referee(referee, tmp_path):
    rows = "".join(f"{hour},{-0.05 if 8 <= hour < 16 else 0.15}\n" for hour in range(24))
    (tmp_path / "tariff.csv").write_text("hour,price\n" + rows)
    result = tiepoint.daily("example:bus14", objective="cost", profile=tmp_path / "tariff.csv", step="4h")
    assert result.summary["cost"] < result.summary["baseline_cost"]
    assert result.frame("storage_kw").iloc[2:4].to_numpy().sum() < -100
    referee(resolve_feeder("example:bus14"), result, tmp_path)

"""Orders on real feeders, carried out operation by operation in a plain engine."""

import os

import pytest

import tiepoint
from orders import Crew, poles

IEEE123 = "feeders/ieee123/123Bus/IEEE123Master.dss"
LARGE = ["feeders/ieee9500/Master-unbal-initial-config.dss", "cemig/DVLU13/DVLU13AnualA.dss"]
JOIN_123 = "Edit Line.sw7 bus2=300\nEdit Line.sw8 bus2=94.1\nOpen Line.sw7 1\nOpen Line.sw8 1\n"
UNDO = {"open": "close", "close": "open"}


def crew_for(master, result):
    """Ties that the model disables are enabled and opened, so that the nodes keep their numbers."""
    switches, lines = result.table("switches"), poles(result)
    ties = [line for name in switches.name[~switches.closed_as_is] for line in lines[name]]
    setup = "".join(f"Edit {line} enabled=yes\nOpen {line} 1\n" for line in ties)
    return Crew(master, JOIN_123 * ("123" in master.name) + setup), lines


def carry_out(crew, lines, order, out):
    """Nothing closes while the outage has voltage, and it never gets any back."""
    for action, switch in zip(order.action, order.switch, strict=True):
        assert action == "open" or not any(map(crew.is_energised, out))
        crew.operate(action, lines[switch])
        crew.solve()
    assert not any(map(crew.is_energised, out))


def check_sweep(master, result):
    crew, lines = crew_for(master, result)
    orders, dark = result.table("contingency_orders"), result.table("contingency_unsupplied")
    for row in result.table("contingencies").itertuples():
        if not row.element.startswith("Vsource."):
            order = orders[orders.element == row.element]
            carry_out(crew, lines, order, [row.element] * (row.element not in lines))
            assert row.element not in lines or (order.action.iloc[0], order.switch.iloc[0]) == ("open", row.element)
            assert crew.dark_loads() == set(dark.load[dark.element == row.element])
            for action, switch in zip(order.action[::-1], order.switch[::-1], strict=True):
                crew.operate(UNDO[action], lines[switch])


@pytest.mark.parametrize("switches", ["auto", "all"])
@pytest.mark.slow
def test_every_order_of_ieee_123(shared, switches):
    check_sweep(shared / IEEE123, tiepoint.contingency(shared / IEEE123, switches=switches))


@pytest.mark.skipif(not os.environ.get("TIEPOINT_SLOW"), reason="takes minutes; set TIEPOINT_SLOW")
@pytest.mark.parametrize("master", LARGE)
def test_every_order_of_a_large_feeder(shared, master):
    check_sweep(shared / master, tiepoint.contingency(shared / master))


@pytest.mark.parametrize(
    ("master", "element", "settings"),
    [
        (IEEE123, "Line.l52", {}),
        (IEEE123, "Line.l52", {"switches": "all"}),
        (LARGE[0], "Line.ln6138609-1", {"shed": True, "no_der": True, "max_operations": 6}),
        (LARGE[1], "Line.tr172495", {"shed": True}),
    ],
)
@pytest.mark.slow
def test_one_outage_and_its_return(shared, master, element, settings):
    result = tiepoint.optimize(shared / master, outage=element, **settings)
    (crew, lines), back = crew_for(shared / master, result), result.table("return_order")
    carry_out(crew, lines, result.table("switching_order"), [element] * (element not in lines))
    assert crew.dark_loads() == set(result.table("unsupplied").load) == set(result.summary["unsupplied_loads"]) != set()
    for action, switch in zip(back.action, back.switch, strict=True):
        before = crew.dark_loads()
        crew.operate(action, lines[switch])
        crew.solve()
        assert crew.dark_loads() <= before
    assert crew.dark_loads() == set()


def test_ieee_123_says_why_the_tie_cannot_feed_the_rest(shared):
    result = tiepoint.optimize(shared / IEEE123, outage="Line.l52", cut_lines=True)
    assert len(result.table("unsupplied")) == 41 and not result.summary["proven_optimal"]
    assert "one-way regulator Transformer.reg4a" in result.table("unsupplied").reason[0]

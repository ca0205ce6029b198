import numpy as np
import pytest

import plain
import tiepoint
from networks import write_generated
from plain import ring, write


def test_each_state_of_a_pair_is_what_opendss_gives(tmp_path):
    close, opening = tiepoint.optimize(write(tmp_path, ring())).table("switching_order").itertuples()
    before = plain.circuit(ring() + "Set tolerance=1e-8\nSolve")
    volts = dict(zip(before.AllNodeNames, before.AllBusVolts.view(complex), strict=True))
    assert close.across_pu == pytest.approx((abs(volts["s.1"]) - abs(volts["c.1"])) / (12470 / 3**0.5), rel=1e-5)
    assert close.across_deg == pytest.approx(abs(np.angle(volts["s.1"] / volts["c.1"], deg=True)), rel=1e-5)
    looped = plain.circuit(ring(after="Set tolerance=1e-8\nSolve"))
    looped.SetActiveElement("Line.tie")
    assert close.loop_amps == pytest.approx(looped.ActiveCktElement.CurrentsMagAng[0], rel=1e-5)
    assert close.v_min_pu == pytest.approx(looped.AllBusVmagPu.min())
    assert opening.saving_kw == pytest.approx(plain.loss_kw(ring()) - plain.loss_kw(ring(after="Open Line.bc 1")))
    assert (close.switch, opening.switch, close.flag, opening.flag) == ("Line.tie", "Line.bc", "", "")


def test_the_pairs_that_matter_come_first_and_add_up():
    result = tiepoint.optimize("example:ieee33")
    order = result.table("switching_order")
    assert order.number.tolist() == list(range(1, 9))
    assert order.action.tolist() == ["close", "open"] * 4
    savings = order.saving_kw.dropna()
    assert savings.sum() == pytest.approx(202.677 - 139.551, abs=0.002)
    assert savings.is_monotonic_decreasing


def test_a_loop_current_over_the_rating_is_flagged(tmp_path):
    """Two sources 5 degrees apart drive about 220 A round the loop."""
    text = plain.SOURCE + "New Vsource.far bus1=t basekv=12.47 angle=5 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
    text += plain.line("sa", "s", "a", 1.5) + plain.line("ta", "t", "a", 0.5, more="") + "Edit Line.ta normamps=100\n"
    result = tiepoint.optimize(write(tmp_path, text + plain.load("a", 900) + plain.BASES + "Open Line.ta 1"))
    assert result.table("switching_order").flag.str.startswith("loading").tolist() == [True, False]
    assert plain.said(result, "1 flagged step")


def test_an_order_without_a_flag_is_preferred(tmp_path):
    """Bus a moves to the second source's trunk, which has room only once bus b has left it."""
    text = plain.SOURCE + plain.line("trunk", "s", "m", 0.3, switch=False) + "Edit Line.trunk normamps=70\n"
    text += plain.line("old_a", "s", "a", 6) + plain.line("new_a", "m", "a", 0.1) + plain.load("a", 1200)
    text += plain.line("old_b", "m", "b", 1) + plain.line("new_b", "s", "b", 0.8) + plain.load("b", 700)
    text += plain.BASES + "Open Line.new_a 1\nOpen Line.new_b 1"
    order = tiepoint.optimize(write(tmp_path, text), max_loading=100).table("switching_order")
    assert order.switch.tolist() == ["Line.new_b", "Line.old_b", "Line.new_a", "Line.old_a"]
    assert order.saving_kw[3] > order.saving_kw[1] and not order.flag.any()


def test_a_long_order_on_many_sources_has_the_readings_of_one_operation_at_a_time(tmp_path):
    feeder = write_generated(tmp_path, 600, 24, 60)
    result = tiepoint.optimize(feeder)
    order = result.table("switching_order")
    assert 40 < len(order) > result.summary["engine_solves"]
    circuit = plain.circuit(feeder.read_text() + "Set tolerance=1e-8\nSolve")
    loss_kw = circuit.Losses[0] / 1e3
    for row in order.itertuples():
        circuit.SetActiveElement(row.switch)
        getattr(circuit.ActiveCktElement, row.action.title())(1, 0)
        circuit.Solution.Solve()
        assert row.v_min_pu == pytest.approx(circuit.AllBusVmagPu.min(), abs=2e-5)
        if row.action == "open":
            before_kw, loss_kw = loss_kw, circuit.Losses[0] / 1e3
            assert row.saving_kw == pytest.approx(before_kw - loss_kw, abs=2e-3)

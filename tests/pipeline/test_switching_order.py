import numpy as np
import pandas as pd
import pytest

import plain
import ring as daily_ring
import tiepoint
from networks import write_generated
from plain import ring, write
from tiepoint._pipeline.orders.states import OrderContext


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


@pytest.mark.slow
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


def readings_at(hour, text, rows):
    """Carry the rows out in plain OpenDSS at one hour's load, and return each state's losses and switch current."""
    dss, found = daily_ring.engine(text, "Set mode=daily stepsize=1h number=1"), []
    for row in rows.itertuples():
        loss_kw = daily_ring.loss_kw(dss, f"{row.action} {row.switch} 1", f"Set hour={hour} sec=0")
        dss.ActiveCircuit.SetActiveElement(row.switch)
        found.append(
            (loss_kw, dss.ActiveCircuit.ActiveCktElement.CurrentsMagAng[0] if row.action == "close" else np.nan)
        )
    return np.array(found)


@pytest.mark.parametrize("hour", [None, 14, 22.5])
def test_the_order_its_return_and_its_peak_are_what_opendss_gives_at_their_hours(hour, tmp_path):
    text = daily_ring.RING + daily_ring.OPEN_TIE
    result = tiepoint.daily(write(tmp_path, text), switch_hour=hour)
    order, back, peak = (result.table(f"{name}_order") for name in ("switching", "return", "peak"))
    assert list(back.switch) == list(order.switch)[::-1] == ["Line.ab", "Line.tie"] and set(order.step) == {0}
    assert daily_ring.LOAD[peak.step[0]] == max(daily_ring.LOAD)
    for rows, at in ((pd.concat([order, back]), int(hour or 0)), (peak, peak.step[0])):
        assert rows[["loss_kw", "loop_amps"]].to_numpy() == pytest.approx(
            readings_at(at, text, rows), rel=1e-4, nan_ok=True
        )


def test_the_return_at_midnight_is_solved_at_the_last_load(tmp_path):
    text = daily_ring.RING + daily_ring.OPEN_TIE
    schedule = write(
        tmp_path, "hour,Line.tie,Line.bc\n" + "".join(f"{h},{h // 12},{1 - h // 12}\n" for h in range(24)), "d.csv"
    )
    result = tiepoint.replay(write(tmp_path, text), schedule)
    rows = pd.concat([result.table("switching_order"), result.table("return_order")])
    assert list(rows.step) == [12, 12, 23, 23] and result.table("undo_order").empty
    assert rows.loss_kw[2:].tolist() == pytest.approx(readings_at(23, text, rows)[2:, 0], rel=1e-4)


def test_a_long_order_holds_at_the_peak_with_the_readings_of_one_operation_at_a_time(tmp_path):
    text = write_generated(tmp_path, 600, 24, 60).read_text()
    text += "New LoadShape.day npts=2 interval=12 mult=[0.5 1]\nBatchEdit Load..* daily=day\n"
    result = tiepoint.daily(write(tmp_path, text), step="12h", fixed_topology=True, switch_cost=0)
    peak = result.table("peak_order")
    assert list(peak.switch) == list(result.table("switching_order").switch) and len(peak) > 40
    assert peak[["loss_kw", "loop_amps"]].to_numpy() == pytest.approx(
        readings_at(23, text, peak), rel=1e-4, nan_ok=True
    )


def test_only_a_closing_between_two_sources_is_warned_of(tmp_path):
    text = plain.SOURCE + "New Vsource.far bus1=t basekv=12.47 r1=0 x1=1e-4 r0=0 x0=1e-4\n" + plain.RING_LINES
    text += plain.RING_LOADS + plain.line("sd", "s", "d", 3) + plain.line("td", "t", "d") + plain.load("d", 900)
    result = tiepoint.optimize(write(tmp_path, text + plain.BASES + "Open Line.tie 1\nOpen Line.td 1"))
    warned = {
        row.switch: row.joins_sources for row in result.table("switching_order").itertuples() if row.joins_sources
    }
    assert warned == {"Line.td": "Vsource.source and Vsource.far"} and result.summary["switch_operations"] == 4
    assert plain.said(result, "two sources parallels them: Line.td") and plain.said(result, "angle between substations")
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    rows = (
        (tmp_path / "sheet.html").read_text(encoding="utf-8").split("<h2>Operations")[1].split("<h2>")[0].split("<tr")
    )
    assert ["Line.td" in row for row in rows if "angle between substations" in row] == [True]


@pytest.mark.parametrize("meshed", [False, True])
@pytest.mark.slow
def test_what_the_time_limit_leaves_unsolved_is_marked_and_still_keeps_supply(meshed, tmp_path, monkeypatch):
    text = write_generated(tmp_path, 120, 1, 25).read_text()
    feeder = write(tmp_path, text.partition("Open Line")[0] if meshed else text)
    plan = tiepoint.optimize(feeder, switch_cost=0)
    # The clock is stood in for, so that the test does not depend on the machine's speed.
    monkeypatch.setattr(OrderContext, "out_of_time", property(lambda context: context.states_solved >= 6))
    result = tiepoint.replay(feeder, plan)
    order = result.table("switching_order")
    unsolved = order.flag == "not solved within the time limit"
    assert unsolved.any() and len(order) == plan.summary["switch_operations"] and plain.said(result, "time limit")
    assert order.loc[unsolved, ["v_min_pu", "loss_kw", "loop_amps", "saving_kw"]].isna().all(axis=None)
    solved = plain.circuit(feeder.read_text() + "Set tolerance=1e-8")
    for row in order.itertuples():
        plain.send(f"{row.action} {row.switch} 1\nSolve")
        assert solved.AllBusVmagPu.min() > 0.8
        assert unsolved[row.Index] or row.loss_kw == pytest.approx(solved.Losses[0] / 1e3, rel=1e-4)
    assert solved.Losses[0] / 1e3 == pytest.approx(plan.summary["loss_kw"], rel=1e-4)
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    assert "nan" not in (tmp_path / "sheet.html").read_text(encoding="utf-8").partition("<h2>Operations")[2]

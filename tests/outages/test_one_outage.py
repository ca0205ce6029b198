import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from dss import DSSException

import plain
import tiepoint
from orders import Crew
from plain import BASES, SOURCE, line, load, ring, said, write

# s -s1- a ~ b -s2- c -s3- d, and a weak tie from s to d. The line ab is no switch.
TRUNK = line("s1", "s", "a") + line("ab", "a", "b", switch=False) + line("s2", "b", "c") + line("s3", "c", "d")
LOADS = load("b", 100, "numcust=7") + load("c", 900) + load("d", 600)


def trunk(tie_ohms=2.0, extra="", after=""):
    return SOURCE + TRUNK + line("tie", "s", "d", tie_ohms) + LOADS + extra + BASES + "Open Line.tie 1\n" + after


def steps(result, table="switching_order"):
    return [f"{row.action} {row.switch.removeprefix('Line.')}" for row in result.table(table).itertuples()]


def test_a_line_takes_its_section_out_and_is_isolated_first(tmp_path):
    result = tiepoint.optimize(write(tmp_path, trunk()), outage="ab")
    assert steps(result) == ["open s1", "open s2", "close tie"]
    assert steps(result, "return_order") == ["close s1", "close s2", "open tie"]
    assert result.table("unsupplied").values.tolist() == [["Load.at_b", 100, 7, "it is in the section that is out"]]
    after = "Open Line.s1 1\nOpen Line.s2 1\nClose Line.tie 1"
    assert result.summary["loss_kw"] == pytest.approx(plain.loss_kw(trunk(after=after)), rel=1e-6)
    assert not result.summary["proven_optimal"]
    assert result.table("switching_order").saving_kw.isna().all()
    assert set(result.table("switching_order").flag) == set(result.table("return_order").flag) == {""}


def test_a_planned_outage_interrupts_nobody_else(tmp_path):
    result = tiepoint.optimize(write(tmp_path, trunk()), outage="ab", planned=True)
    assert steps(result) == ["close tie", "open s2", "open s1"]


def test_without_switching_it_only_isolates(tmp_path):
    result = tiepoint.optimize(write(tmp_path, trunk()), outage="ab", no_switching=True)
    assert (steps(result), result.summary["unsupplied_kw"]) == (["open s1", "open s2"], 1600)
    assert "through Line.tie" in result.table("unsupplied").reason[1]


def test_only_shed_leaves_load_dark_for_the_limits(tmp_path):
    feeder = write(tmp_path, trunk(9.0))
    everything = tiepoint.optimize(feeder, outage="ab")
    assert everything.summary["v_min_pu"] < 0.9 and said(everything, "breaks the emergency limits")
    result = tiepoint.optimize(feeder, outage="ab", shed=True)
    assert steps(result) == ["open s1", "open s2", "open s3", "close tie"]
    assert result.summary["unsupplied_loads"] == ["Load.at_b", "Load.at_c"] and result.summary["v_min_pu"] > 0.9
    assert f"Load.at_c is at {everything.summary['v_min_pu']:.4f} pu" in result.table("unsupplied").reason[1]
    again = tiepoint.replay(feeder, result)
    assert again.summary["loss_kw"] == pytest.approx(result.summary["loss_kw"])
    assert again.summary["unsupplied_loads"] == result.summary["unsupplied_loads"]


@pytest.mark.parametrize(("emergency_amps", "dark_kw"), [(80, 100), (70, 1000)])
def test_the_default_limit_is_the_emergency_rating(tmp_path, emergency_amps, dark_kw):
    """The tie would carry 1,500 kW and 500 kvar at 12.47 kV: 73 A, and a little more at the lower voltage."""
    text = trunk(after=f"Edit Line.tie normamps=50 emergamps={emergency_amps}")
    summary = tiepoint.optimize(write(tmp_path, text), outage="ab", shed=True).summary
    assert (summary["unsupplied_kw"], summary["violations"]) == (dark_kw, 0)


def test_limits_are_never_tighter_than_the_feeder_as_it_stands(tmp_path):
    spur = line("far", "s", "f", 20, switch=False) + load("f", 800)
    feeder = write(tmp_path, trunk(9.0, spur, "Edit Line.far normamps=10 emergamps=12"))
    summary = tiepoint.optimize(feeder, outage="ab", shed=True).summary
    assert summary["baseline_v_min_pu"] < 0.86
    assert (summary["unsupplied_kw"], summary["violations"]) == (100, 0)


def test_priorities_choose_what_is_restored(tmp_path):
    text = SOURCE + line("main", "s", "h") + line("x", "h", "x") + line("y", "h", "y") + line("tie", "s", "h", 9)
    feeder = write(tmp_path, text + load("x", 1000) + load("y", 700) + BASES + "Open Line.tie 1")
    assert tiepoint.optimize(feeder, outage="main", shed=True).summary["unsupplied_loads"] == ["Load.at_y"]
    file = write(tmp_path, "load;priority\nAT_Y;1,5\n", "first.csv")
    summary = tiepoint.optimize(feeder, outage="main", shed=True, priorities=file).summary
    assert summary["unsupplied_loads"] == ["Load.at_x"]
    with pytest.raises(tiepoint.InputError, match=r"row 1: the feeder has no load .*Did you mean Load.at_"):
        tiepoint.optimize(feeder, outage="main", shed=True, priorities=write(tmp_path, "at_z,2", "bad.csv"))


def test_load_is_shed_by_what_it_draws_during_the_outage(tmp_path):
    """The tie carries either load but not both, and at night the larger one draws 600 kW to the other's 900."""
    text = SOURCE + line("main", "s", "h") + line("x", "h", "x") + line("y", "h", "y") + line("tie", "s", "h", 9)
    text += "New Loadshape.works npts=2 interval=12 mult=[.6 1]\nNew Loadshape.flat npts=2 interval=12 mult=[1 1]\n"
    text += load("x", 1000, "daily=works") + load("y", 900, "daily=flat") + BASES + "Open Line.tie 1"
    for hours, dark in (("0-12", "Load.at_x"), ("12-24", "Load.at_y")):
        result = tiepoint.daily(write(tmp_path, text), outage="main", shed=True, outage_hours=hours, step="12h")
        assert result.summary["unsupplied_loads"] == [dark]


@pytest.mark.parametrize(("most", "made", "dark_kw"), [(5, 4, 1600), (6, 6, 100)])
def test_the_return_counts_against_the_budget_of_the_day(tmp_path, most, made, dark_kw):
    settings = {"outage": "ab", "outage_hours": "0-12", "step": "12h", "shed": True, "max_operations": most}
    summary = tiepoint.daily(write(tmp_path, trunk()), **settings).summary
    assert (summary["switch_operations"], summary["unsupplied_kw"]) == (made, dark_kw)


@pytest.mark.parametrize("keep_loops", [True, False])
def test_a_single_phase_loop_is_opened_before_it_can_feed_the_section_alone(tmp_path, keep_loops):
    loop = line("one", "a.1", "d.1", more="phases=1")
    feeder = write(tmp_path, trunk(extra=line("ce", "c", "e", switch=False) + load("e", 50) + loop))
    for element in ("ce", "s2"):
        result, crew = tiepoint.optimize(feeder, outage=element, keep_loops=keep_loops, shed=True), Crew(feeder)
        for table in ("switching_order", "return_order"):
            for row in result.table(table).itertuples():
                crew.operate(row.action, [row.switch])
                crew.solve()  # fails on a half-fed bus


def test_a_mesh_that_is_only_isolated_is_not_called_radial_and_replays(tmp_path):
    feeder = write(tmp_path, ring(line("cd", "c", "d") + load("d", 100), after=""))
    result = tiepoint.optimize(feeder, outage="cd", no_switching=True)
    assert result.summary["open_switches"] == ["Line.cd"] and not said(result, "makes it radial")
    assert said(result, "leaves its loops closed") and said(tiepoint.contingency(feeder), "leaves its loops closed")
    expected = plain.loss_kw(ring(after=""))
    assert tiepoint.replay(feeder, result).summary["loss_kw"] == pytest.approx(expected, rel=1e-6)


def test_a_result_from_before_sections_replays_with_its_line_cut(tmp_path):
    feeder = write(tmp_path, trunk())
    tiepoint.optimize(feeder, outage="ab", cut_lines=True, output=tmp_path / "old.h5")
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        about = json.loads(file.pop("provenance")[()])
        del about["options"]["cut_lines"]
        file["provenance"] = json.dumps(about)
    expected = plain.loss_kw(trunk(after="Open Line.ab 1\nClose Line.tie 1"))
    assert tiepoint.replay(feeder, tmp_path / "old.h5").summary["loss_kw"] == pytest.approx(expected, rel=1e-6)


def test_inverter_vars_bring_back_what_would_be_shed(tmp_path):
    feeder = write(tmp_path, trunk(7.0, "New PVSystem.p bus1=c kv=12.47 kva=900 pmpp=1 vminpu=0.7\n"))
    assert tiepoint.optimize(feeder, outage="ab", shed=True, no_der=True).summary["unsupplied_kw"] == 1000
    helped = tiepoint.optimize(feeder, outage="ab", shed=True)
    assert helped.summary["unsupplied_kw"] == 100 and helped.summary["v_min_pu"] > 0.9


@pytest.mark.parametrize(
    "unit", ["Generator.u kw=50", "PVSystem.u kva=60 pmpp=50", "Storage.u kwhrated=900 %stored=50"]
)
def test_a_window_returns_to_normal_and_exports(tmp_path, unit):
    feeder = write(tmp_path, trunk(extra=f"New {unit} bus1=b kv=12.47\n"))
    result = tiepoint.daily(feeder, outage="ab", outage_hours="7-15", step="4h")
    assert result.frame("closed")["Line.tie"].tolist() == [False, True, True, True, False, False]
    assert set(result.table("switching_order").step) == {1} and set(result.table("return_order").step) == {4}
    assert steps(result, "return_order") == ["close s1", "close s2", "open tie"]
    served = result.frame("load_kw").load_kw / result.frame("load_kw", "baseline").load_kw
    assert served.tolist() == pytest.approx([1, *[15 / 16] * 3, 1, 1], rel=1e-5)
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    opening, *blocks = (tmp_path / "plan.dss").read_text(encoding="utf-8").split("! step")
    circuit, losses = plain.circuit(opening), []
    for block in blocks:
        plain.send(f"!{block}")
        losses.append(circuit.Losses[0] / 1e3)
    assert losses == pytest.approx(result.frame("loss_kw").loss_kw.tolist(), rel=1e-4)
    assert tiepoint.replay(feeder, result).summary["loss_kwh"] == pytest.approx(result.summary["loss_kwh"])


def test_a_window_may_pass_midnight(tmp_path):
    result = tiepoint.daily(write(tmp_path, trunk()), outage="ab", outage_hours="36-60", step="12h", days=3)
    assert result.frame("closed")["Line.tie"].tolist() == [False, False, False, True, True, False]
    assert set(result.table("switching_order").step) == {3} and set(result.table("return_order").step) == {5}
    assert result.table("unsupplied").load.tolist() == result.summary["unsupplied_loads"] == ["Load.at_b"]
    assert (result.summary["unsupplied_kw"], result.summary["switch_operations"]) == (100, 6)


SECOND = "New Vsource.two bus1=t basekv=12.47 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
TWO_SOURCES = SOURCE + SECOND + line("sa", "s", "a") + line("tb", "t", "b") + line("tie", "a", "b")
TWO_SOURCES += line("st", "s", "u", switch=False) + load("u", 20) + load("a", 500) + load("b", 400) + BASES


@pytest.mark.parametrize("shed", [False, True])
def test_a_source_can_be_out(tmp_path, shed):
    result = tiepoint.optimize(write(tmp_path, TWO_SOURCES + "Open Line.tie 1"), outage="Vsource.source", shed=shed)
    assert (steps(result), steps(result, "return_order")) == (["open sa", "close tie"], ["close sa", "open tie"])
    assert result.summary["unsupplied_loads"] == ["Load.at_u"]
    assert result.frame("source_kw").iloc[0].tolist() == pytest.approx([0, 900 + result.summary["loss_kw"]])


def test_a_regulator_can_be_out_and_keeps_its_tap(tmp_path):
    text = SOURCE + line("sa", "s", "a") + line("rb", "r", "b") + line("tie", "s", "b") + load("b", 600)
    text += "New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    text += "New RegControl.ctl transformer=reg winding=2 vreg=122 band=2 ptratio=60\n"
    result = tiepoint.optimize(write(tmp_path, text + BASES + "Open Line.tie 1"), outage="RegControl.ctl")
    assert (steps(result), result.summary["unsupplied_kw"]) == (["open sa", "open rb", "close tie"], 0)
    assert np.array_equal(result.frame("tap_pu"), result.frame("tap_pu", "baseline"))


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (ring(), {"outage": "Line.tei"}, "no such line, transformer, regulator or source. Did you mean Line.tie"),
        (ring(line("su", "s", "u", switch=False) + load("u", 9)), {"outage": "su"}, "Nothing can isolate Line.su"),
        (TWO_SOURCES, {"outage": "st"}, "Add --outage Vsource.source"),
        (ring(), {"outage": "source"}, "no source is left"),
        (ring(), {"shed": True}, "Give --outage"),
        (ring(), {"outage": "ab", "priorities": "p.csv"}, "Give --shed"),
        (ring(), {"outage": "ab", "outage_hours": "16-8"}, "must end after it starts"),
        (ring(), {"outage": "ab", "outage_hours": "20-30"}, "See --days"),
        (ring(), {"outage": "ab", "shed": True, "method": "pso"}, "takes no --method"),
        (ring(), {"outage": "ab", "outage_hours": "12-24", "max_operations": 1}, "too few to restore"),
        (ring(), {"outage": "ab", "outage_hours": "0-12", "max_operations": 3}, "returning to normal takes 2"),
        (ring(), {"outage": "Load.at_a"}, r"regulator or source\.$"),
        (ring(), {"remote": "lost.txt"}, "there is no file lost.txt"),
        (ring(), {"hour": 18}, "names one moment"),
    ],
)
def test_what_cannot_be_planned_says_why(tmp_path, text, settings, words):
    with pytest.raises(tiepoint.InputError, match=words):
        tiepoint.daily(write(tmp_path, text), step="12h", **settings)


@pytest.mark.parametrize("shed", [False, True])
def test_the_load_cut_off_follows_the_load_multipliers(tmp_path, shed):
    fixed = "New Load.pump bus1=b kv=12.47 kw=30 status=fixed\n"
    feeder = write(tmp_path, trunk(extra=fixed, after="Set loadmult=0.8\n"))
    result = tiepoint.optimize(feeder, outage="ab", load_mult=0.5, shed=shed)
    assert result.table("unsupplied").kw.tolist() == pytest.approx([100 * 0.8 * 0.5, 30])


@pytest.mark.parametrize("study", ["contingency", "shed", "everything"])
def test_a_generator_that_swings_behind_a_weak_tie_keeps_no_load_dark(tmp_path, study):
    """The solver sizes its var steps for the stiff supply that it has as is."""
    stiff = line("s1", "s", "a", 0.05) + line("ab", "a", "b", 0.05, switch=False) + line("s2", "b", "c", 0.05)
    unit = "New Generator.steam bus1=c kv=12.47 kw=200 model=3 vpu=1 maxkvar=3000 minkvar=-3000 pvfactor=0.5\n"
    text = SOURCE + stiff + line("tie", "s", "c", 1.5) + load("c", 900) + unit + BASES + "Open Line.tie 1\nSolve\n"
    restored = text + "Open Line.s1 1\nOpen Line.s2 1\nClose Line.tie 1\n"
    assert not plain.circuit(restored + "Set maxiterations=300\nSolve").Solution.Converged
    if study == "contingency":
        result = tiepoint.contingency(write(tmp_path, text))
        assert result.table("contingencies").set_index("element").unsupplied_kw["Line.ab"] == 0
    else:
        result = tiepoint.optimize(write(tmp_path, text), outage="ab", shed=study == "shed")
        # With 1 pu at both ends of 1.5 + j1.5 ohm, 700 kW in drives 706 kvar back: 1.5 (P^2 + Q^2) / V^2.
        by_hand_kw = 1.5 * (700**2 + 706**2) / 12.47**2 / 1e3
        assert (result.summary["unsupplied_kw"], result.summary["loss_kw"]) == (0, pytest.approx(by_hand_kw, rel=0.01))
    assert said(result, "PVFactor is lowered")


CASES = Path(__file__).parents[1] / "data" / "cases" / "outages"
HUNTING = CASES / "hunting.dss"


def blocked_by_hand():
    """The tap before the outage, and the losses of the restoration in plain OpenDSS with the tap held there."""
    text = HUNTING.read_text(encoding="utf-8") + "Set tolerance=1e-8 maxcontroliter=100\nSolve\n"
    restore = "Open Line.sw1 1\nOpen Line.sw2 1\nClose Line.tie 1\n"
    plain.circuit(text)
    tap = int(plain.get("RegControl.reg.tapnum"))
    with pytest.raises(DSSException, match="Max Control Iterations"):
        plain.send(restore + "Solve")
    plain.send("Set maxcontroliter=100")
    return tap, plain.loss_kw(text + "Edit RegControl.reg maxtapchange=0\n" + restore)


@pytest.mark.parametrize("shed", [False, True])
def test_a_regulator_that_would_hunt_is_blocked_where_it_stands(tmp_path, shed):
    (tap, loss_kw), result = blocked_by_hand(), tiepoint.optimize(HUNTING, outage="h2", shed=shed)
    assert (result.summary["unsupplied_kw"], result.summary["loss_kw"]) == (0, pytest.approx(loss_kw, rel=1e-6))
    assert result.table("blocked_devices")[["device", "position"]].values.tolist() == [["Transformer.reg", tap]]
    assert said(result, f"Transformer.reg at tap {tap:+d}")
    assert set(result.table("switching_order").flag) == set(result.table("return_order").flag) == {""}
    assert tiepoint.replay(HUNTING, result).summary["loss_kw"] == pytest.approx(loss_kw, rel=1e-6)
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    exported = plain.circuit((tmp_path / "plan.dss").read_text(encoding="utf-8"))
    assert exported.Losses[0] / 1e3 == pytest.approx(loss_kw, rel=1e-6)
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    actions = re.findall(r"<b>(BLOCK|OPEN|CLOSE|RELEASE)</b>", (tmp_path / "sheet.html").read_text(encoding="utf-8"))
    assert actions == ["BLOCK", "OPEN", "OPEN", "CLOSE", "CLOSE", "CLOSE", "OPEN", "RELEASE"]


@pytest.mark.parametrize("settings", [{"lock": "Transformer.reg"}, {"defaults": "0.2.0"}])
def test_a_hunting_regulator_that_may_not_be_blocked_keeps_load_dark(settings):
    result = tiepoint.optimize(HUNTING, outage="h2", shed=True, **settings)
    assert result.summary["unsupplied_loads"] == ["Load.far"] and result.summary["blocked_devices"] == []
    assert "do not settle" in result.table("unsupplied").reason[0]


def test_a_tie_with_higher_losses_is_preferred_if_it_needs_no_regulator_blocked(tmp_path):
    other = write(tmp_path, line("weak", "sub", "d", 4) + "Open Line.weak 1\n")
    result = tiepoint.optimize(HUNTING, outage="h2", shed=True, add=other)
    assert steps(result)[-1] == "close weak" and result.summary["blocked_devices"] == []
    blocked = tiepoint.optimize(HUNTING, outage="h2", shed=True).summary
    assert blocked["loss_kw"] < result.summary["loss_kw"]


def test_a_sweep_blocks_a_regulator_only_for_the_outages_in_which_it_hunts():
    (tap, _), table = blocked_by_hand(), tiepoint.contingency(HUNTING).table("contingencies").set_index("element")
    through_tie = ["Line.sw1", "Line.h2", "Line.sw2"]
    assert table.blocked[table.blocked != ""].to_dict() == dict.fromkeys(
        through_tie, f"Transformer.reg at tap {tap:+d}"
    )
    assert table.unsupplied_kw["Line.h2"] == 0


@pytest.mark.parametrize(("most", "made", "dark_kw"), [(5, 4, 1600), (6, 6, 100)])
@pytest.mark.parametrize(("hours", "days"), [("12-36", 2), ("12-24", 2), ("12-60", 3)])
@pytest.mark.slow
def test_a_return_past_midnight_counts_against_the_budget(tmp_path, hours, days, most, made, dark_kw):
    settings = {"outage_hours": hours, "days": days, "step": "12h", "shed": True, "max_operations": most}
    summary = tiepoint.daily(write(tmp_path, trunk()), outage="ab", **settings).summary
    assert (summary["switch_operations"], summary["unsupplied_kw"]) == (made, dark_kw)


def test_a_restoration_is_not_changed_at_midnight_for_lower_losses(tmp_path):
    """Either tie restores d. Each comes from a bus that is heavily loaded in one half of the day."""
    text = SOURCE + line("sd", "s", "d") + load("d", 300, "daily=flat")
    text = text.replace(SOURCE, SOURCE + "New Loadshape.flat npts=2 interval=12 mult=[1 1]\n")
    for bus, shape in (("m", "1 0"), ("e", "0 1")):
        text += f"New Loadshape.{bus} npts=2 interval=12 mult=[{shape}]\n" + load(bus, 1500, f"daily={bus}")
        text += line(f"s{bus}", "s", bus, switch=False) + line(f"tie_{bus}", bus, "d")
    feeder = write(tmp_path, text + BASES + "Open Line.tie_m 1\nOpen Line.tie_e 1\n")
    assert steps(tiepoint.daily(feeder, outage="sd", outage_hours="0-12", step="12h")) == ["open sd", "close tie_e"]
    result = tiepoint.daily(feeder, outage="sd", outage_hours="12-36", step="12h", days=2)
    assert steps(result) == ["open sd", "close tie_m"] and result.summary["switch_operations"] == 4


def test_a_back_feed_that_no_switch_can_prevent_is_named(tmp_path):
    """Two transformers feed one secondary bus, and only the primary of one of them has a switch."""
    unit = "New Transformer.{} buses=[{} grid] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500]\n"
    text = SOURCE + line("sa", "s", "a") + unit.format("near", "s") + unit.format("far", "a")
    feeder = write(tmp_path, text + "New Load.city bus1=grid kv=0.48 kw=200\n" + BASES)
    for shed in (False, True):
        assert said(tiepoint.optimize(feeder, outage="sa", shed=shed), "back-feed Transformer.far")


def test_a_schedule_that_back_feeds_is_refused(tmp_path):
    schedule = write(tmp_path, "Line.sw2,Line.link\n0,1\n", "schedule.csv")
    with pytest.raises(tiepoint.InputError, match=r"back-feed Transformer\.k2"):
        tiepoint.replay(CASES / "low-voltage-link.dss", schedule)


def test_a_capacitor_that_would_hunt_is_blocked_for_the_window_alone(tmp_path):
    """Behind the weak tie the bank raises the voltage by more than its band, so it goes on and off for ever."""
    bank = "New Capacitor.bank bus1=d kv=12.47 kvar=2400 states=[0]\n"
    bank += "New CapControl.bank capacitor=bank element=Line.s3 terminal=2 type=voltage ptratio=60 on=113 off=116\n"
    text = trunk(6.0, bank, "New Loadshape.flat npts=3 interval=8 mult=[1 1 1]\nBatchEdit Load..* daily=flat\n")
    restored = text + "Open Line.s1 1\nOpen Line.s2 1\nClose Line.tie 1\n"
    with pytest.raises(DSSException, match="Max Control Iterations"):
        plain.circuit(restored + "Set maxcontroliter=100\nSolve")
    plain.send("Set maxcontroliter=100")
    result = tiepoint.daily(write(tmp_path, text), outage="ab", outage_hours="8-16", step="8h", shed=True)
    assert result.summary["unsupplied_kw"] == 100 and said(result, "Capacitor.bank switched off")
    by_hand = [plain.loss_kw(own) for own in (text, restored + "Edit CapControl.bank enabled=no", text)]
    assert result.frame("loss_kw").loss_kw.tolist() == pytest.approx(by_hand, rel=1e-5)
    assert result.table("switched_off").values.tolist() == [[8, "CapControl.bank"]]


def test_a_return_to_normal_that_parallels_two_sources_is_warned_of():
    result = tiepoint.optimize(["example:north", "example:south"], outage="Line.n2_3", shed=True)
    assert result.table("return_order").joins_sources.astype(bool).any()
    assert said(result, "two sources parallels them on the return to normal")

import re

import pytest

import plain
import tiepoint
from plain import BASES, SOURCE, TIES_33, line, load, ring, said, write

CLOSED_33 = re.sub(r"(?im)^open .*$", "", plain.IEEE33)
UNFLAGGED_33 = re.sub(r"(?i)switch=\w+", "", CLOSED_33)


def each_tie(form):
    return "".join(form.format(name=name, a=a, b=b) + "\n" for name, (a, b) in TIES_33.items())


def single_poles():
    text = re.sub(r"(?im)^new line\.b3[3-7] .*$", "", CLOSED_33)
    for name, (a, b) in TIES_33.items():
        for p in (1, 2, 3):
            text += line(f"{name}_{p}", f"{a}.{p}", f"{b}.{p}", 0.5 if name > "B35" else 2, more="phases=1")
            text += f"Open Line.{name}_{p} 1\n"
    return text


SPELLINGS = {
    "first terminal": each_tie("Open Line.{name} 1"),
    "second terminal": each_tie("Open Line.{name} 2"),
    "both terminals": each_tie("Open Line.{name} 1\nOpen Line.{name} 2"),
    "one conductor": each_tie("Open Line.{name} 1 2"),
    "disabled": each_tie("Edit Line.{name} enabled=no"),
    "switch control action": each_tie("New SwtControl.c{name} SwitchedObj=Line.{name} SwitchedTerm=1 Action=open"),
    "switch control state": each_tie("New SwtControl.c{name} SwitchedObj=Line.{name} Normal=closed State=open"),
    "normal state": each_tie("New SwtControl.c{name} SwitchedObj=Line.{name} Normal=open State=open Lock=no"),
    "behind a relay": each_tie("New Relay.r{name} MonitoredObj=Line.{name}\nOpen Line.{name} 1"),
    "stub": each_tie("Edit Line.{name} bus2={b}_OPEN") + "CalcVoltageBases",
    "meshed": "",
}


@pytest.mark.parametrize("base", [CLOSED_33, UNFLAGGED_33], ids=["flagged", "unflagged"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_bus33_in_every_spelling(spelling, base, tmp_path):
    summary = tiepoint.optimize(write(tmp_path, base + "\n" + SPELLINGS[spelling])).summary
    assert summary["loss_kw"] == pytest.approx(139.55, abs=0.005)
    assert summary["open_switches"] == plain.BEST_33
    assert said(summary, "EVERY LINE") == (base is UNFLAGGED_33)
    if spelling not in ("one conductor", "meshed"):
        assert summary["baseline_loss_kw"] == pytest.approx(202.68, abs=0.005)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.slow
def test_the_exported_day_holds_in_every_spelling(spelling, referee, tmp_path):
    feeder = write(tmp_path, CLOSED_33 + "\n" + SPELLINGS[spelling])
    result = tiepoint.daily(feeder, step="12h", fixed_topology=True)
    referee(feeder, result, tmp_path)
    closed = result.frame("closed").iloc[-1]
    assert list(closed.index[~closed]) == plain.BEST_33


def test_poles_of_one_device_move_together(tmp_path):
    summary = tiepoint.optimize(write(tmp_path, single_poles())).summary
    assert summary["loss_kw"] == pytest.approx(139.55, abs=0.005)
    assert summary["switch_operations"] == 8
    assert summary["open_switches"][-3:] == ["Line.b37_1", "Line.b37_2", "Line.b37_3"]


def transformer(conns, kv):
    return f"New Transformer.t buses=[s x] conns=[{conns}] kvs=[12.47 {kv}] kvas=[5000 5000] xhl=2\n"


@pytest.mark.parametrize(
    ("extra", "far_end", "reason"),
    [
        ("", "nowhere", "leads nowhere"),
        (line("spur", "s.1", "x.1", more="phases=1"), "x", "a phase that one end lacks"),
        (transformer("wye wye", 4.16), "x", "different voltage levels"),
        (transformer("delta wye", 12.47), "x", "phase shifts"),
        ("", "s.2.3.1", "different phases"),
        ("", "c.4.5.6", "far end is not in the model"),
    ],
)
@pytest.mark.parametrize("opening", ["Open Line.bad 1\n", "Edit Line.bad enabled=no\n"])
@pytest.mark.slow
def test_a_tie_that_cannot_serve_is_left_alone(extra, far_end, reason, opening, tmp_path):
    text = SOURCE + line("sc", "s", "c", 5) + load("c", 1000) + extra + line("bad", "c", far_end) + opening + BASES
    summary = tiepoint.optimize(write(tmp_path, text)).summary
    assert said(summary, reason)
    assert (summary["switch_operations"], summary["open_switches"]) == (0, ["Line.bad"])


def test_a_single_phase_tie_does_not_feed_a_three_phase_load(tmp_path):
    text = SOURCE + line("sc", "s", "c", 5) + load("c", 1000) + line("tie", "s.1", "c.1", 0.01, more="phases=1")
    summary = tiepoint.optimize(write(tmp_path, text + BASES + "Open Line.tie 1"), ignore_limits=True).summary
    assert summary["open_switches"] == ["Line.tie"]


def test_regulator_jumpers_do_not_move(tmp_path):
    bank = "".join(
        line(f"in{p}", f"a.{p}", f"in{p}.{p}", 0.001, more="phases=1")
        + f"New Transformer.r{p} phases=1 buses=[in{p}.{p} out{p}.{p}] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.01\n"
        + line(f"out{p}", f"out{p}.{p}", f"b.{p}", 0.001, more="phases=1")
        for p in (1, 2, 3)
    )
    result = tiepoint.optimize(write(tmp_path, SOURCE + line("sa", "s", "a") + bank + load("b", 900) + BASES))
    assert result.summary["open_switches"] == []
    assert said(result, "jumper") and not said(result, "meshed")


def open_delta(leads):
    """Two regulators from phases 1 and 3 to phase 2, whose jumper runs from a to r."""
    text = ""
    for p in (1, 3):
        ends = (f"in{p}.{p}.2", f"out{p}.{p}.2") if leads else (f"a.{p}.2", f"r.{p}.2")
        text += f"New Transformer.r{p} phases=1 buses=[{' '.join(ends)}] conns=[delta delta] kvs=[12.47 12.47]"
        text += " kvas=[3000 3000] xhl=0.1 taps=[1 1.025]\n"
        if leads:
            text += line(f"in{p}", f"a.{p}.2", ends[0], 0.001, more="phases=2")
            text += line(f"out{p}", ends[1], f"r.{p}.2", 0.001, more="phases=2")
    return text + line("jumper", "a.2", "r.2", 0.001, more="phases=1")


@pytest.mark.parametrize("leads", [False, True])
@pytest.mark.parametrize("switches", ["auto", "all"])
def test_the_jumper_of_an_open_delta_regulator_stays_closed(tmp_path, leads, switches):
    text = SOURCE + line("sa", "s", "a") + open_delta(leads) + line("rb", "r", "b") + load("b", 900)
    result = tiepoint.optimize(write(tmp_path, text + BASES), switches=switches)
    assert result.summary["open_switches"] == []
    assert said(result, "Line.jumper") and not said(result, "meshed") and not said(result, "EVERY LINE")


def test_a_ring_behind_an_open_delta_regulator_is_still_switched(tmp_path):
    text = SOURCE + line("sa", "s", "a") + open_delta(False) + line("rb", "r", "b", 5) + line("bc", "b", "c", 5)
    text += line("tie", "r", "c") + load("b", 100) + load("c", 900) + BASES + "Open Line.tie 1\n"
    assert tiepoint.optimize(write(tmp_path, text), ignore_limits=True).summary["open_switches"] == ["Line.bc"]


def test_a_closed_bypass_of_a_grounded_regulator_is_a_loop(tmp_path):
    text = SOURCE + line("sa", "s", "a") + line("bypass", "a.1", "r.1", 0.1, more="phases=1 switch=yes")
    text += "New Transformer.r phases=1 buses=[a.1 r.1] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.1\n"
    text += "New Load.r bus1=r.1 phases=1 kv=7.2 kw=100\n"
    assert tiepoint.optimize(write(tmp_path, text + BASES)).summary["open_switches"] == ["Line.bypass"]


def test_a_list_file_and_locks_override_the_choice(tmp_path):
    feeder, listed = write(tmp_path, ring()), write(tmp_path, "Line.TIE\nab\n", "switches.txt")
    assert tiepoint.optimize(feeder, switches=listed).summary["open_switches"] == ["Line.ab"]
    assert tiepoint.optimize(feeder, lock="B?").summary["open_switches"] == ["Line.ab"]
    assert tiepoint.optimize(feeder, lock="line.tie").summary["open_switches"] == ["Line.tie"]
    with pytest.raises(tiepoint.InputError, match=r"Did you mean Line\.tie"):
        tiepoint.optimize(feeder, lock="Line.tei")


def test_locking_the_real_switches_does_not_free_the_other_lines(tmp_path):
    text = ring().replace(line("ab", "a", "b"), line("ab", "a", "b", switch=False))
    result = tiepoint.optimize(write(tmp_path, text), lock=["sa", "bc"])
    assert result.summary["open_switches"] == ["Line.tie"]


def test_a_double_circuit_is_not_opened(tmp_path):
    text = SOURCE + line("one", "s", "a", switch=False) + line("two", "s", "a", switch=False) + load("a", 900) + BASES
    assert tiepoint.optimize(write(tmp_path, text)).summary["open_switches"] == []


def test_an_outage_is_fed_round(tmp_path):
    result = tiepoint.optimize(write(tmp_path, ring()), outage="Line.sa")
    assert result.summary["open_switches"] == ["Line.sa"]
    assert result.summary["loss_kw"] == pytest.approx(plain.loss_kw(ring(after="Open Line.sa 1")), rel=1e-6)
    assert result.summary["unsupplied_loads"] == []
    order = result.table("switching_order")
    assert list(zip(order.action, order.switch, strict=True)) == [("open", "Line.sa"), ("close", "Line.tie")]
    assert order_of(tiepoint.optimize(write(tmp_path, ring()), outage="sa", planned=True)) == ["close tie", "open sa"]


def test_an_outage_names_the_loads_it_cuts_off(tmp_path):
    spur = line("bd", "b", "d", switch=False) + load("d", 75)
    result = tiepoint.daily(write(tmp_path, ring(spur)), outage="bd", cut_lines=True, step="12h")
    assert (result.summary["unsupplied_loads"], result.summary["unsupplied_kw"]) == (["Load.at_d"], 75)
    assert said(result, "Load.at_d (75 kW)")
    closed = result.frame("closed").iloc[0]
    assert sorted(closed.index[~closed]) == ["Line.bc", "Line.bd"]


@pytest.mark.parametrize(
    "unit", ["Generator.u model=3 kw=300", "PVSystem.u", "Storage.u state=discharging kwhrated=9000"]
)
def test_an_outage_switches_off_the_der_that_it_cuts_off(tmp_path, unit):
    spur = line("cd", "c", "d") + load("d", 300) + f"New {unit} bus1=d kv=12.47\n"
    feeder = write(tmp_path, ring(spur))
    result = tiepoint.optimize(feeder, outage="cd")
    assert result.summary["loss_kw"] == pytest.approx(plain.loss_kw(ring(after="Open Line.bc 1")), rel=1e-4)
    assert result.summary["unsupplied_kw"] == 300 and said(result, f"switched off: {unit.split()[0]}")
    day = tiepoint.daily(feeder, outage="cd", step="6h")
    assert not day.frame("generator_kw").any(axis=None) and not day.frame("pv_kw").any(axis=None)
    assert not day.frame("storage_kw").any(axis=None)


def test_an_outage_of_the_tie_keeps_it_open(tmp_path):
    assert tiepoint.optimize(write(tmp_path, ring()), outage="tie").summary["open_switches"] == ["Line.tie"]


def test_poles_in_mixed_states_take_an_operation_or_stay_as_they_are(tmp_path):
    poles = "".join(line(f"t{p}", f"s.{p}", f"b.{p}", more="phases=1") for p in (1, 2, 3))
    text = SOURCE + line("sa", "s", "a") + line("ab", "a", "b") + poles + load("a", 300) + load("b", 900) + BASES
    text += "Open Line.t1 1\nOpen Line.t2 1\n"
    kept = tiepoint.optimize(write(tmp_path, text), no_switching=True).summary
    assert (kept["open_switches"], kept["switch_operations"]) == (["Line.t1", "Line.t2"], 0)
    assert kept["loss_kw"] == pytest.approx(plain.loss_kw(text))
    moved = tiepoint.optimize(write(tmp_path, text))
    assert (moved.summary["switch_operations"], order_of(moved)) == (2, ["close t1", "open ab"])


def order_of(result):
    return [f"{row.action} {row.switch.removeprefix('Line.')}" for row in result.table("switching_order").itertuples()]


def test_an_outage_does_not_leave_a_three_phase_load_on_one_phase(tmp_path):
    text = SOURCE + line("sb", "s", "b") + load("b", 900) + load("c.1", 100, "phases=1 kv=7.2")
    text += line("bc", "b.1", "c.1", more="phases=1") + line("tie", "s.1", "c.1", more="phases=1")
    summary = tiepoint.optimize(write(tmp_path, text + BASES + "Open Line.tie 1"), outage="sb").summary
    assert (summary["open_switches"], summary["unsupplied_loads"]) == (["Line.sb", "Line.bc"], ["Load.at_b"])
    assert summary["load_kw"] == pytest.approx(100)


def test_an_outage_isolates_a_regulator_that_could_only_be_fed_from_behind(tmp_path):
    text = SOURCE + line("sa", "s", "a") + line("rb", "r", "b") + line("tie", "s", "b") + load("a", 50) + load("b", 600)
    text += "New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    text += "New RegControl.reg transformer=reg winding=2 vreg=124 band=2 ptratio=60\n"
    summary = tiepoint.optimize(write(tmp_path, text + BASES + "Open Line.tie 1"), outage="sa").summary
    assert (summary["open_switches"], summary["unsupplied_loads"]) == (["Line.sa", "Line.rb"], ["Load.at_a"])
    assert summary["load_kw"] == pytest.approx(600)


def test_an_outage_uses_a_standby_cable_with_a_switch_at_each_end(tmp_path):
    text = SOURCE + line("sc", "s", "c") + load("c", 1200)
    text += line("t1", "s", "m") + line("cable", "m", "n", switch=False) + line("t2", "n", "c") + BASES
    feeder = write(tmp_path, text + "Open Line.t1 1\nOpen Line.t2 1\n")
    assert said(tiepoint.inspect(feeder), "used only in an outage")
    result = tiepoint.optimize(feeder, outage="sc")
    assert result.summary["loss_kw"] == pytest.approx(plain.loss_kw(text + "Open Line.sc 1"))
    assert order_of(result) == ["open sc", "close t1", "close t2"]
    assert order_of(tiepoint.optimize(feeder, outage="sc", planned=True)) == ["close t1", "close t2", "open sc"]
    assert not said(result, "No loop")


BEST_RING = ring(after="Open Line.bc 1")
TIE = line("tie", "s", "c")


def ring_with(tie):
    return ring(after="").replace(TIE, tie + "\n")


@pytest.mark.parametrize(
    "tie",
    [
        TIE + "New Recloser.r monitoredobj=Line.tie phasetrip=900 groundtrip=900 normal=open",
        TIE + "New Relay.r monitoredobj=Line.sa switchedobj=Line.tie switchedterm=2 normal=open state=closed",
        TIE + "New Fuse.f monitoredobj=Line.tie ratedcurrent=900 normal=[open open open]",
        line("tie", "s.11.12.13", "c"),
        line("tie", "s.1.2.3", "c.4.5.6"),
        line("tie", "s", "c.4.5.6") + "Open Line.tie 1",
        line("tie", "s", "c.4.5.6", more="enabled=no"),
        "".join(line(f"tie{p}", f"s.{p}", f"c.1{p}", more="phases=1") for p in (1, 2, 3)),
        "New Reactor.tie bus1=s bus2=c r=1 x=1\nOpen Reactor.tie 2",
        "New Reactor.tie bus1=s bus2=c r=1 x=1 enabled=no",
        "New Reactor.tie bus1=s bus2=c r=1 x=1\nNew SwtControl.c switchedobj=Reactor.tie action=open",
    ],
)
@pytest.mark.slow
def test_more_spellings_of_an_open_point(tie, referee, tmp_path):
    feeder = write(tmp_path, ring_with(tie))
    summary = tiepoint.optimize(feeder).summary
    assert summary["baseline_loss_kw"] == pytest.approx(plain.loss_kw(ring()), rel=1e-5)
    assert summary["loss_kw"] == pytest.approx(plain.loss_kw(BEST_RING), rel=1e-5)
    assert (summary["open_switches"], summary["switch_operations"]) == (["Line.bc"], 2)
    assert not said(summary, "meshed")
    if "c.4" not in tie and "c.1" not in tie:  # the referee knows a conductor's phase only by the first terminal
        referee(feeder, tiepoint.daily(feeder, step="12h"), tmp_path)


def test_reactors_as_switches_can_be_opened_named_and_locked(tmp_path):
    text = SOURCE + line("sa", "s", "a", 3, switch=False) + line("sb", "s", "b", switch=False) + load("c", 900)
    text += "".join(f"New Reactor.{bus}c bus1={bus} bus2=c r=0.001 x=0.001\n" for bus in "ab")
    feeder = write(tmp_path, text + BASES + "Open Reactor.bc 1\n")
    result = tiepoint.daily(feeder, step="12h")
    assert not said(result, "EVERY LINE") and not result.frame("closed")["Reactor.ac"].any()
    assert tiepoint.replay(feeder, result).summary["loss_kwh"] == pytest.approx(result.summary["loss_kwh"])
    listed = write(tmp_path, "Reactor.ac\nReactor.bc\n", "switches.txt")
    assert tiepoint.optimize(feeder, switches=listed).summary["open_switches"] == ["Reactor.ac"]
    assert tiepoint.optimize(feeder, lock=["Reactor.b*"]).summary["open_switches"] == ["Reactor.bc"]


def test_a_neutral_or_a_used_high_node_is_no_spare_node(tmp_path):
    odd = line("odd", "a", "b.4.5.6") + load("b.4.5.6", 50) + line("earth", "a.4", "b.7", more="phases=1")
    assert tiepoint.inspect(write(tmp_path, ring(odd + "New Reactor.e bus1=a.4 phases=1 r=1 x=0\n")))["ties"] == 1


@pytest.mark.parametrize(
    ("extra", "name", "settings", "reason"),
    [
        ("New Transformer.t buses=[s b] kvs=[12.47 12.47]\nOpen Transformer.t 2", "Transformer.t", {}, "only lines"),
        ("New Transformer.t buses=[s b] kvs=[12.47 12.47] enabled=no", "Transformer.t", {}, "only lines"),
        ("New Capacitor.k bus1=s bus2=b kvar=9000\nOpen Capacitor.k 1", "Capacitor.k", {}, "only lines"),
        ("New Reactor.x bus1=b bus2=nowhere x=1\nOpen Reactor.x 1", "Reactor.x", {}, "leads nowhere"),
        ("", "Line.tie", {"lock": ["tie"]}, "locked"),
        (line("t2", "s", "b", switch=False) + "Open Line.t2 1", "Line.t2", {"switches": "flagged"}, "--switches"),
    ],
)
def test_every_open_series_element_that_is_left_alone_is_named(extra, name, settings, reason, tmp_path):
    notices = tiepoint.inspect(write(tmp_path, ring(extra + "\n")), **settings)["notices"]
    assert any(name in notice and reason in notice for notice in notices)

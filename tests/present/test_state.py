"""Studies that start from a state. The expected values are by hand, or from plain OpenDSS."""

import itertools
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from dss import DSS

import tiepoint
from plain import circuit
from tiepoint._cli.main import main

CASES = Path(__file__).parents[1] / "data/cases/present"
STORM, DEPOT = CASES / "storm.dss", CASES / "depot.dss"
SWITCHES = ("cb1", "sa1", "sa2", "cb2", "sb1", "sb2", "tie")


def state(opened="", closed="", tagged=""):
    rows = dict.fromkeys(opened.split(), "open") | dict.fromkeys(closed.split(), "closed")
    names = list(dict.fromkeys([*rows, *tagged.split()]))
    tags = ["Permit 7" if name in tagged.split() else None for name in names]
    return pd.DataFrame({"device": names, "state": [rows.get(name) for name in names], "tag": tags})


def steps(result, table="switching_order"):
    return [f"{row.action} {row.switch.removeprefix('Line.')}" for row in result.table(table).itertuples()]


def codes(result):
    return [finding["code"] for finding in result.summary["findings"]]


def plain(master, *commands):
    dss = DSS.NewContext()
    dss.AllowChangeDir = False
    for command in (f'Redirect "{master}"', *commands, "Set tolerance=1e-8", "Solve"):
        dss.Text.Command = command
    return dss.ActiveCircuit


@pytest.mark.parametrize(
    ("now", "outage", "order", "load_kw"),
    [
        (state("cb1"), "a23", {"open sa1", "open sa2", "close cb1", "close tie"}, 2500),
        (state("cb1 sa1"), "a23", {"open sa2", "close cb1", "close tie"}, 2500),
        (state("cb1 sa1 sa2"), "a23", {"close cb1", "close tie"}, 2500),
        (state("sa1 sa2", tagged="sa1 sa2"), "a23", {"close tie"}, 2500),
        (state("sa1 sa2", "tie"), "a23", set(), 2500),
        (state("cb1", tagged="cb1"), "a23", {"open sa1", "open sa2", "close tie"}, 2000),
        (state("sa1 sa2 cb2", "tie"), "b23", {"open sb1", "open sb2", "close cb2"}, 1000),
        (state("cb1 sa1 cb2", "tie"), "a23", {"open sa2", "close cb2"}, 2000),
        (state("cb1 sb2", "tie"), "a01", {"open sa1", "close sb2"}, 2000),
    ],
    ids=lambda value: "+".join(value["device"]) if isinstance(value, pd.DataFrame) else None,
)
@pytest.mark.parametrize("shed", [False, True])
def test_a_fault_is_restored_from_whatever_has_been_done_already(now, outage, order, load_kw, shed):
    result = tiepoint.optimize(STORM, state=now, outage=f"Line.{outage}", shed=shed, switch_cost=50)
    assert set(steps(result)) == order and result.summary["switch_operations"] == len(order)
    assert result.summary["load_kw"] == pytest.approx(load_kw, abs=1)
    assert result.summary["verdict"] == ("load-unsupplied" if load_kw < 2500 else "orders" if order else "no-change")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["a01", "a23", "a45", "b23"])
def test_no_step_from_any_state_feeds_the_fault_or_a_section_that_is_dead_apart_from_it(fault):
    buses = {"a01": "a1", "a23": "a3", "a45": "a5", "b01": "b1", "b23": "b3", "b45": "b5"}
    with tiepoint.load(STORM) as feeder:
        for opened in itertools.chain(*(itertools.combinations(SWITCHES, n) for n in (1, 2, 3))):
            closed = [name for name in SWITCHES if name not in opened]
            result = tiepoint.optimize(feeder, state=state(" ".join(opened), " ".join(closed)), outage=fault)
            commands = [f"{'Open' if name in opened else 'Close'} Line.{name} 1" for name in SWITCHES]
            dead = dead_buses(commands)
            left_dark = {row.load[5:] for row in result.table("unsupplied").itertuples() if "state" in row.reason}
            for step in steps(result):
                commands.append("{} Line.{} 1".format(*step.split()))
                now_dead = dead_buses(commands)
                assert left_dark <= now_dead and (buses[fault] in now_dead or buses[fault] not in dead), (opened, step)
                dead = now_dead
            assert buses[fault] in dead
            supplied = sum(bus not in dead for bus in ("a1", "a5", "b1", "b3", "b5"))
            assert result.summary["load_kw"] == pytest.approx(500 * supplied, abs=1), opened
            assert result.summary.get("unsupplied_kw") == pytest.approx(2500 - 500 * supplied), opened


def dead_buses(commands):
    solved = circuit("\n".join([f'Redirect "{STORM}"', *commands, "Solve"]))
    nodes = zip(solved.AllNodeNames, solved.AllBusVmagPu, strict=True)
    return {node.partition(".")[0] for node, pu in nodes if pu < 0.1}


def test_a_trip_that_the_model_shows_is_restored_too(tmp_path):
    (tmp_path / "trip.dss").write_text("Open Line.cb1 1")
    result = tiepoint.optimize(STORM, add=tmp_path / "trip.dss", outage="Line.a23")
    assert steps(result)[:2] == ["open sa1", "open sa2"] and set(steps(result)[2:]) == {"close cb1", "close tie"}
    assert "cb1" not in " ".join(steps(result, "return_order"))


def test_a_trip_that_no_state_shows_is_a_step_on_the_sheet_and_no_operation(tmp_path):
    result = tiepoint.optimize(STORM, outage="Line.a23")
    assert result.summary["switch_operations"] == 3
    assert result.table("reclosings")[["device", "after"]].to_numpy().tolist() == [["Line.cb1", "Line.sa2"]]
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    assert "RECLOSE" in (tmp_path / "sheet.html").read_text(encoding="utf-8")
    assert tiepoint.optimize(STORM, outage="Line.a23", planned=True).table("reclosings").empty


def test_a_fault_that_shows_is_out_from_the_start_whatever_its_hours():
    result = tiepoint.daily(STORM, state=state("cb1"), outage="Line.a23", outage_hours="12-18", step="6h")
    assert result.frame("closed")["Line.sa1"].tolist() == [False, False, False, True]
    with pytest.raises(tiepoint.InputError, match=r"holds Line\.sa1 open"):
        tiepoint.daily(STORM, state=state("sa1 sa2", tagged="sa1"), outage="Line.a23", outage_hours="0-12", step="6h")


def test_dark_load_and_a_closed_loop_are_said_first(tmp_path):
    dark = tiepoint.optimize(STORM, state=state("sa2"))
    assert codes(dark)[0] == "dark-in-state" and dark.summary["verdict"] == "load-unsupplied"
    assert steps(dark) == [] and dark.summary["unsupplied_customers"] == 100
    state(closed="tie").to_csv(tmp_path / "loop.csv", index=False)
    words = ["optimize", str(STORM), "--state", str(tmp_path / "loop.csv"), "-o", str(tmp_path / "out.h5")]
    assert CliRunner().invoke(main, words).stdout.startswith("THE STATE HAS A CLOSED LOOP")
    assert [step.split()[0] for step in steps(tiepoint.open_result(tmp_path / "out.h5"))] == ["open"]


@pytest.mark.parametrize(
    ("now", "outage"),
    [
        (state("sa2", "tie"), ()),
        (state("sa2", "tie", tagged="sa2"), ()),
        (state("sa1 sa2", "tie"), ()),
        (state("sb2", "tie"), "a23"),
        (state("cb1"), "a23"),
        (state("sa1 sa2", tagged="sa1 sa2"), "a23"),
    ],
)
def test_the_return_leads_to_the_normal_state_and_the_sheet_lists_what_is_not_normal(now, outage, tmp_path):
    result = tiepoint.optimize(STORM, state=now, outage=outage)
    is_closed = dict.fromkeys(SWITCHES, True) | {"tie": False}
    normal = dict(is_closed)
    is_closed |= {row.device: row.state == "closed" for row in now.itertuples()}
    for step in steps(result) + steps(result, "return_order"):
        action, name = step.split()
        assert is_closed[name] != (action == "close")
        is_closed[name] = action == "close"
    assert is_closed == normal
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    assert "Tagged or not normal" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "device,state\nLine.SA2,OPEN\nTIE,Closed\n",
        "Export of 10 March\n\nPoint;Status;Quality\nsa2;0;Good\ntie;1;Good\nbus_kv;ALARM;Bad\n",
        "\ufeffName\tPosition\r\nsa2\tOpen\r\ntie\tClosed\r\n",
        "device,state,tag\nsa2,off,no\ntie,on,-\nRecloser.r1,closed,\nsa2,open,\n",
    ],
)
def test_a_state_is_read_as_exports_write_it(text, tmp_path):
    (tmp_path / "state.csv").write_text(text, encoding="utf-8")
    result = tiepoint.optimize(STORM, state=tmp_path / "state.csv", no_switching=True)
    expected_kw = plain(STORM, "Open Line.sa2 1", "Close Line.tie 1").Losses[0] / 1e3
    assert result.summary["baseline_loss_kw"] == pytest.approx(expected_kw, rel=1e-4)
    assert ("state-unused" in codes(result)) == ("ALARM" in text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("device,state\nsa1,closed\nsa2,transit\n", "row 3: Line.sa2: 'transit' is neither open nor closed"),
        ("device,state\nsa1,closed\nsa1,open\n", "row 3: Line.sa1 is listed twice"),
        ("device,state\nsw99,open\n", "names no device of the feeder"),
        ("device,state\n", "lists no device"),
        ("sa1,open\n", "needs a heading row"),
        ("device,soc_pct\nsa1,50\n", "only a battery has a charge"),
    ],
)
def test_a_state_that_cannot_be_trusted_is_refused(text, message, tmp_path):
    (tmp_path / "state.csv").write_text(text)
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.optimize(STORM, state=tmp_path / "state.csv")


def test_a_state_overrules_controls_and_sets_taps_and_capacitors(tmp_path):
    master = tmp_path / "plant.dss"
    master.write_text(
        f'Redirect "{STORM}"\n'
        "New SwtControl.t switchedobj=Line.tie normal=open action=open\n"
        "New Transformer.reg buses=[b5 b6] kvs=[12.47 12.47] kvas=[3000 3000] xhl=0.1\n"
        "New RegControl.reg transformer=reg winding=2 vreg=120 band=2 ptratio=60\n"
        "New Capacitor.c bus1=b6 kv=12.47 kvar=600\nNew Load.b6 bus1=b6 kv=12.47 kw=500 model=2\nCalcVoltageBases\n"
    )
    (tmp_path / "state.csv").write_text("device,state,tag,position\nt,closed\nsa2,open\nreg,,held,4R\nc,open\n")
    result = tiepoint.daily(master, state=tmp_path / "state.csv", no_switching=True, profile=CASES / "flat.csv")
    orders = ("Close Line.tie 1", "Open Line.sa2 1", "Edit Transformer.reg wdg=2 tap=1.025", "Disable Capacitor.c")
    expected_kw = plain(master, "Set controlmode=off", *orders).Losses[0] / 1e3
    assert result.summary["baseline_loss_kwh"] == pytest.approx(24 * expected_kw, rel=1e-4)
    tiepoint.export(result, dss=tmp_path / "plan.dss")
    assert plain(tmp_path / "plan.dss").Losses[0] / 1e3 == pytest.approx(expected_kw, rel=1e-4)


def test_a_tagged_battery_takes_no_orders():
    tagged = pd.DataFrame({"device": ["bess"], "tag": ["Out for service"], "soc_pct": [50]})
    result = tiepoint.daily(DEPOT, state=tagged, objective="peak", step="6h")
    assert result.summary["verdict"] == "no-change" and (result.frame("stored_kwh") == 1000).all(axis=None)


def test_states_on_a_loaded_feeder_give_what_fresh_runs_give_and_a_result_keeps_its_state(tmp_path):
    file = tmp_path / "state.csv"
    state("sa2", "tie").to_csv(file, index=False)
    with tiepoint.load(STORM) as feeder:
        for now in (file, None, state("sb2", "tie"), file):
            loaded, fresh = (tiepoint.optimize(source, state=now) for source in (feeder, STORM))
            assert {**loaded.summary, "seconds": 0} == {**fresh.summary, "seconds": 0}
    file.unlink()
    assert tiepoint.replay(STORM, fresh).summary["baseline_loss_kw"] == fresh.summary["baseline_loss_kw"]
    assert tiepoint.contingency(STORM, plan=fresh).summary["contingencies"] > 0


def test_each_outage_has_the_hours_that_follow_it(tmp_path):
    outages = "--outage a23 --outage a45 --outage-hours 0-12 --outage b23 --outage-hours 6-18"
    words = ["daily", str(STORM), "--profile", str(CASES / "flat.csv"), "--step", "6h", "-o", str(tmp_path / "out.h5")]
    assert CliRunner().invoke(main, [*words, *outages.split()]).exit_code == 0
    result = tiepoint.open_result(tmp_path / "out.h5")
    assert result.frame("load_kw")["load_kw"].round().tolist() == [2000, 1000, 2000, 2500]
    assert tiepoint.replay(STORM, result).summary["load_kwh"] == pytest.approx(result.summary["load_kwh"])
    refused = CliRunner().invoke(main, [*words, *outages.split(), "--outage", "a01"])
    assert refused.exit_code == 2 and "once after each" in refused.stderr


@pytest.mark.slow
def test_a_batch_takes_a_state_a_date_and_a_start(tmp_path):
    (tmp_path / "plan.toml").write_text(
        f"[[study]]\nname = 'depot'\nfeeder = '{DEPOT}'\nprofile = '{CASES / 'afternoon.csv'}'\n"
        f"state = '{CASES / 'charge.csv'}'\ndate = 2026-03-10\nfrom = '14:00'\n"
    )
    tiepoint.batch(tmp_path / "plan.toml", output=tmp_path / "out", workers=1)
    assert tiepoint.open_result(tmp_path / "out/depot.h5").summary["baseline_load_kwh"] == pytest.approx(9130, abs=20)


def test_a_fault_does_not_explain_a_trip_beyond_an_open_tie():
    result = tiepoint.optimize(STORM, state=state("cb1 cb2"), outage="a45")
    assert "close cb2" not in steps(result) and result.summary["load_kw"] == pytest.approx(500, abs=1)


def test_a_tag_holds_in_a_restoration():
    result = tiepoint.optimize(STORM, state=state(tagged="cb1"), outage="a23")
    assert result.table("reclosings").empty and "tag-forbids-reclosing" in codes(result)
    result = tiepoint.optimize(STORM, state=state("cb1", tagged="a45"), outage="a23")
    assert "close tie" not in steps(result) and result.summary["unsupplied_loads"] == ["Load.a5"]
    with pytest.raises(tiepoint.InputError, match="cannot end within the study"):
        hours = ["0-12", "6-24"]
        tiepoint.daily(STORM, state=state("sa1", tagged="sa1"), outage=["a23", "b01"], outage_hours=hours, step="6h")


def test_a_fault_that_has_tripped_one_pole_is_restored(tmp_path):
    poles = "".join(f"New Line.p{k} phases=1 bus1=a1.{k} bus2=a2.{k} switch=yes\n" for k in (1, 2, 3))
    master = tmp_path / "poles.dss"
    master.write_text(STORM.read_text().replace("New Line.sa1 bus1=a1 bus2=a2 switch=yes\n", poles))
    result = tiepoint.optimize(master, state=state("p1", "p2 p3"), outage="a23")
    assert set(steps(result)) == {"open p1", "open sa2", "close tie"} and result.summary["unsupplied_kw"] == 0


@pytest.mark.parametrize(
    ("outages", "hours", "load_kw"),
    [
        (["a45", "b23"], ["0-24", "6-12"], [2000, 1000, 2000, 2000]),
        (["a23", "a01"], ["0-18", "6-12"], [2500, 2000, 2500, 2500]),
    ],
)
def test_an_outage_that_ends_within_another_returns_in_its_own_hour(outages, hours, load_kw):
    result = tiepoint.daily(STORM, outage=outages, outage_hours=hours, step="6h", profile=CASES / "flat.csv")
    assert result.frame("load_kw")["load_kw"].round().tolist() == load_kw
    assert outages[0] != "a23" or not result.frame("closed")["Line.sa1"][:3].any()


def test_a_replan_during_an_outage_finishes_its_return():
    result = tiepoint.daily(STORM, state=state("sa1 sa2", "tie"), outage="a23", outage_hours="0-12", step="6h")
    assert sorted(steps(result, "return_order")) == ["close sa1", "close sa2", "open tie"]
    assert set(result.table("return_order")["step"]) == {2}


def test_a_capacitor_that_was_off_follows_the_next_plan(tmp_path):
    (tmp_path / "bank.dss").write_text("New Capacitor.c bus1=a5 kv=12.47 kvar=450")
    settings = {"add": tmp_path / "bank.dss", "capacitors": True, "step": "12h", "profile": CASES / "flat.csv"}
    first = tiepoint.daily(STORM, state=state("c"), output=tmp_path / "1.h5", **settings)
    second = tiepoint.daily(STORM, previous=first.path, **settings)
    assert first.frame("capacitor_on").all(axis=None) and second.frame("capacitor_on", "baseline").all(axis=None)

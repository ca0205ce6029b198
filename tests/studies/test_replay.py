import csv
import json

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import tiepoint
from ring import DER, LOAD, OPEN_TIE, REGULATOR, RING, engine, loss_kw, write
from tiepoint._cli.main import main
from tiepoint._inputs.schedule import read_schedule


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return write(tmp_path_factory.mktemp("feeder"), RING + OPEN_TIE + DER)


@pytest.fixture(scope="module")
def day(feeder, tmp_path_factory):
    return tiepoint.daily(feeder, step="2h", load_mult=1.1, output=tmp_path_factory.mktemp("results") / "day.h5")


def table(folder, columns, steps=24):
    """Each column is one value, or a function of the step."""
    rows = [[str(v(k) if callable(v) else v) for v in columns.values()] for k in range(steps)]
    return write(folder, "\n".join(map(",".join, [list(columns), *rows])), "schedule.csv")


def noticed(result, words):
    return any(words in notice for notice in result.summary["notices"])


def test_a_day_gives_its_stored_losses_from_the_file_and_from_its_table(feeder, day, tmp_path):
    tiepoint.export(day, csv=tmp_path)
    for again in tiepoint.replay(feeder, day.path), tiepoint.replay(feeder, tmp_path / "schedule.csv", load_mult=1.1):
        assert again.frame("loss_kw").to_numpy() == pytest.approx(day.frame("loss_kw").to_numpy(), rel=1e-7)
        assert (again.summary["method"], again.summary["proven_optimal"]) == ("replay", False)
        assert again.summary["switch_operations"] == day.summary["switch_operations"] == 2
        assert not noticed(again, "clipped")


def test_several_days_bring_their_options_to_another_folder(tmp_path, monkeypatch):
    feeder = write(tmp_path, RING + OPEN_TIE)
    write(tmp_path, DER, "der.dss")
    write(tmp_path, "load\n" + "".join(f"{k * x}\n" for k in (1, 0.6, 1.2) for x in LOAD), "load.csv")
    write(tmp_path, "Line.tie\nLine.ab\nLine.bc\n", "switches.txt")
    monkeypatch.chdir(tmp_path)
    days = tiepoint.daily(
        feeder, step="6h", day=2, days=2, profile="load.csv", add="der.dss", switches="switches.txt", v_min=0.9
    )
    monkeypatch.chdir(tmp_path.parent)
    again = tiepoint.replay(feeder, days, output=write(tmp_path, "", "old.h5"), force=True)
    assert again.summary["loss_kwh"] == pytest.approx(days.summary["loss_kwh"], rel=1e-7)
    assert again.provenance["options"]["v_min"] == 0.9
    first = tiepoint.replay(feeder, days, days=1, ignore_limits=True)
    assert first.summary["loss_kwh"] == pytest.approx(days.table("days").loss_kwh[0], rel=1e-7)


@pytest.mark.parametrize(
    ("study", "settings"),
    [("optimize", {}), ("optimize", {"outage": "Line.ab"}), ("pareto", {"iterations": 3, "pv_price": 5.0})],
)
@pytest.mark.slow
def test_a_snapshot_gives_its_stored_losses(feeder, study, settings):
    result = getattr(tiepoint, study)(feeder, **settings)
    again = tiepoint.replay(feeder, result).summary
    assert again["loss_kw"] == pytest.approx(result.summary["loss_kw"], rel=1e-6)
    assert again["open_switches"] == result.summary["open_switches"]


def test_an_edited_table_matches_plain_opendss(feeder, tmp_path):
    columns = {
        "Storage.BAT kW": lambda k: 100 * (k == 18),
        "tie": lambda k: "closed" if k >= 6 else "Open",
        "note": "checked",
        "line.bc": lambda k: int(k < 6),
    }
    result = tiepoint.replay(feeder, table(tmp_path, columns))
    dss = engine(RING + OPEN_TIE + DER, "Set mode=daily number=1", "Edit Storage.bat dispmode=external")
    orders = {6: ["Close Line.tie 1", "Open Line.bc 1"], 18: ["Edit Storage.bat kw=100"], 19: ["Edit Storage.bat kw=0"]}
    assert result.frame("loss_kw").loss_kw.tolist() == pytest.approx(
        [loss_kw(dss, *orders.get(k, ())) for k in range(24)], rel=1e-5
    )
    assert noticed(result, "Storage.bat ends the day with 388.9 kWh")


def test_a_snapshot_from_a_workbook_can_be_held_all_day(feeder, tmp_path):
    book = openpyxl.Workbook()
    for row in ["Proposed switching"], [], ["Line.tie", "Line.bc"], [True, 0]:
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    dss = engine(RING + DER, "Open Line.bc 1")
    assert tiepoint.replay(feeder, tmp_path / "plan.xlsx").summary["loss_kw"] == pytest.approx(loss_kw(dss), rel=1e-5)
    dss.Text.Command = "Set mode=daily number=1"
    held = tiepoint.replay(feeder, tmp_path / "plan.xlsx", step="1h", days=2)
    assert held.summary["loss_kwh"] == pytest.approx(sum(loss_kw(dss) for _ in range(48)), rel=1e-5)


def test_a_sunnier_day_clips_vars_and_curtails_nothing(feeder, day, tmp_path):
    result = tiepoint.replay(feeder, day, profile=write(tmp_path, "pv\n" + "0.99\n" * 24, "sun.csv"))
    assert result.frame("pv_kw").to_numpy() == pytest.approx(297, rel=1e-4)
    assert result.frame("pv_kvar").to_numpy().max() == pytest.approx(np.sqrt(300**2 - 297**2), rel=1e-3)
    assert noticed(result, "clipped")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Line.bc": lambda k: int(k != 7)}, r"step 7 \(07:00\) cuts off Load.c.*with Line.bc open"),
        ({"Line.tie": lambda k: int(k > 2)}, r"step 3 .*closes a loop through Line.tie, Line.sa, Line.ab, Line.bc"),
        ({"Storage.bat kw": lambda k: -201 * (k == 4)}, r"step 4 .*Storage.bat to charge at 201 kW, past its rating"),
        ({"Storage.bat kw": 100}, r"step 2 .*Storage.bat .*166.7 kWh; its reserve is 200"),
        ({"Storage.bat kw": -100}, r"step 5 .*Storage.bat .*1040.0 kWh; its capacity is 1000"),
        ({"Line.tye": 1}, r"'Line.tye' names no switch.*Did you mean Line.tie"),
        ({"Line.bc": 1, "BC": 0}, "set one device, and differ"),
    ],
)
def test_refusals_name_the_step_and_the_elements(feeder, tmp_path, columns, message):
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.replay(feeder, table(tmp_path, columns))


@pytest.mark.parametrize(
    ("extra", "columns", "settings", "message"),
    [
        (REGULATOR, {"tie": 1, "sa": 0}, {}, "one-way regulator Transformer.reg from behind"),
        ("Edit Line.tie phases=1 bus1=s.1 bus2=c.1 r1=1\n", {"tie": 1, "bc": 0}, {}, r"Load.c \(at c.2, c.3\)"),
        ("", {"tie": 1, "bc": 0}, {"lock": "bc"}, "Step 0 moves Line.bc, which is not one of the switches"),
        ("", {"bc": 1}, {"outage": "bc"}, "closes Line.bc, which is out of service"),
        ("", {"bc": 1}, {"seed": 3}, "no use for --seed"),
    ],
)
def test_refusals_that_depend_on_the_feeder_and_options(tmp_path, extra, columns, settings, message):
    feeder = write(tmp_path, RING + extra + OPEN_TIE)
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.replay(feeder, table(tmp_path, columns, 1), switches="all", **settings)


def test_a_section_with_no_load_may_be_left_dead(tmp_path):
    text = RING + "Disable Load.b\n"
    result = tiepoint.replay(write(tmp_path, text + OPEN_TIE), table(tmp_path, {"tie": 1, "ab": 0, "bc": 0}, 1))
    assert result.summary["loss_kw"] == pytest.approx(loss_kw(engine(text), "Open Line.ab 1", "Open Line.bc 1"), 1e-5)
    assert result.table("switching_order").action.tolist() == ["close", "open", "open"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,Line.a\n0,1\n2,1\n", "row 3: step 2 comes where step 1 is due"),
        ("hour,Line.a\n0,1\n1,1\n3,1\n", "row 4: hour 3 comes where 2 is due"),
        ("hour,Line.a\n1,1\n2,1\n", "starts at midnight"),
        ("step,Line.a\n0,1\n1,\n", "row 3: under 'Line.a', an empty cell is no switch state"),
        ("step,Storage.b kw\n0,much\n", "row 2: under 'Storage.b kw', 'much' is not a number"),
        ("step,Storage.b\n0,1\n", "needs a quantity"),
        ("step,Line.a\n0,1\n1,1\n", "2 steps of 60 min, which is not whole days"),
        ("step,Line.a\n", "no steps"),
    ],
)
def test_faulty_tables(tmp_path, text, message):
    with pytest.raises(tiepoint.InputError, match=message):
        tiepoint.replay("example:ieee33", write(tmp_path, text, "schedule.csv"))


@pytest.mark.parametrize(
    ("hour", "first_day"), [(lambda k: round(24 + k / 3, 2), 2), (lambda k: f"{k // 3 % 24}:{k % 3 * 20:02}", 1)]
)
def test_hours_give_the_step_and_the_day(tmp_path, hour, first_day):
    found = read_schedule(table(tmp_path, {"hour": hour, "Line.a": 1}, 144))
    assert (found.step_h, found.first_day) == (pytest.approx(1 / 3), first_day)


def test_a_name_like_a_formula_stays_text_and_still_replays(tmp_path):
    text = (RING + OPEN_TIE).replace("Line.bc", '"Line.=2+3"').replace("=a ", '="=1+1" ')
    feeder = write(tmp_path, text)
    result = tiepoint.optimize(feeder)
    tiepoint.export(result, csv=tmp_path / "out")
    cells = [
        c
        for f in (tmp_path / "out").iterdir()
        for row in csv.reader(f.read_text("utf-8-sig").splitlines())
        for c in row
    ]
    assert {"'=1+1.1", "Line.=2+3"} <= set(cells)
    assert not any(cell.startswith("=") for cell in cells)
    again = tiepoint.replay(feeder, tmp_path / "out" / "schedule.csv")
    assert again.summary["loss_kw"] == pytest.approx(result.summary["loss_kw"], rel=1e-7)


def test_the_command(feeder, day, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return CliRunner().invoke(main, ["replay", str(feeder), *map(str, arguments)])

    done = run(day.path, "--load-mult", 1, "--json")  # a typed default overrides the stored 1.1
    assert json.loads(done.stdout)["load_kwh"] == pytest.approx(day.summary["load_kwh"] / 1.1, rel=1e-5)
    assert (tmp_path / "ring-replay.h5").exists()
    limited = run(day.path, "--v-min", 0.9999, "--force")
    assert (limited.exit_code, "The schedule breaks the given limits" in limited.stderr) == (3, True)
    assert run(table(tmp_path, {"bc": 0}), "--force").exit_code == 2
    assert "is an input" in run(day.path, "-o", day.path, "--force").stderr
    assert "--method" not in run("--help").stdout

import html
import io
import re

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

import plain
import ring
import tiepoint
from browser import chromium
from plain import line, load, write
from tiepoint._cli.main import main
from tiepoint._results.ranking import COLUMNS, figures, ranked
from tiepoint._results.report.way_back import Move, way_back

BATTERY = "New Storage.bank bus1=c kv=12.47 kwrated=100 kwhrated=4000 %stored=50\n"


def tables(path):
    """The cells of each table, by the heading above it."""
    found = {}
    for section in path.read_text(encoding="utf-8").split("<h2>")[1:]:
        rows = [re.findall(r"(?s)<td.*?>(.*?)</td>", row) for row in section.split("<tr")[1:]]
        cells = [[" ".join(html.unescape(re.sub("<[^>]+>", " ", cell)).split()) for cell in row] for row in rows if row]
        found[section.partition("<")[0]] = cells
    return found


def sheet_of(result, folder, **more):
    tiepoint.report(result, folder / "sheet.html", sheet=True, **more)
    return tables(folder / "sheet.html")


def test_a_day_has_its_operations_set_points_and_way_back(tmp_path):
    schedule = "hour,Line.tie,Line.bc,Line.ab,Storage.bank kw\n0,1,0,1,-50\n8,1,0,1,-50\n16,1,1,0,20\n"
    text = plain.ring(BATTERY, after="New Fuse.mid monitoredobj=Line.bc ratedcurrent=200\nOpen Line.tie 1\n")
    sheet = sheet_of(tiepoint.replay(write(tmp_path, text), write(tmp_path, schedule, "day.csv")), tmp_path)
    assert [row[:5] for row in sheet["Operations"]] == [
        ["1", "00:00", "CLOSE", "Line.tie", "Bus s to c"],
        ["2", "00:00", "OPEN", "Line.bc", "Bus b to c"],
        ["3", "16:00", "CLOSE", "Line.bc", "Bus b to c"],
        ["4", "16:00", "OPEN", "Line.ab", "Bus a to b"],
    ]
    assert [row[:3] for row in sheet["Return to normal"]] == [["R1", "CLOSE", "Line.ab"], ["R2", "OPEN", "Line.bc"]]
    assert [row[:3] for row in sheet["To undo the plan"]] == [["U1", "CLOSE", "Line.bc"], ["U2", "OPEN", "Line.tie"]]
    assert [row[:2] for row in sheet["Set-points"]] == [["00:00", "-50.0"], ["16:00", "20.0"]]
    assert sheet["Before you start"][0][:4] == ["16:00", "Fuse.mid", "Line.bc", "Fed from the other side"]


def test_the_readings_are_those_of_plain_opendss(tmp_path):
    first = sheet_of(tiepoint.optimize(write(tmp_path, plain.ring())), tmp_path)["Operations"][0]
    solved = plain.circuit(plain.ring() + "Set tolerance=1e-8\nSolve")
    solved.SetActiveElement("Line.tie")
    near, far = solved.ActiveCktElement.VoltagesMagAng[[0, 6]]
    plain.send("Close Line.tie 1\nSolve")
    solved.SetActiveElement("Line.tie")
    assert f"differ by {near - far:.0f} V" in first[4]
    assert f"After: {solved.ActiveCktElement.CurrentsMagAng[0]:.0f} A" in first[4]


@pytest.mark.parametrize(("hours", "time"), [("8-16", ["16:00"]), (None, [])])
def test_an_outage_lists_who_stays_dark_and_returns_to_normal(hours, time, tmp_path):
    text = plain.ring(line("inner", "b", "x", switch=False) + load("x", 50))
    result = tiepoint.daily(write(tmp_path, text), outage="Line.inner", outage_hours=hours, step="8h")
    sheet, stored = sheet_of(result, tmp_path), result.table("return_order")
    wanted = [[f"R{row.number}", *time, row.action.upper(), row.switch] for row in stored.itertuples()]
    assert [row[: 3 + len(time)] for row in sheet["Return to normal"]] == wanted != []
    assert ["it is in the section that is out", "Load.at_b, Load.at_x", "2", "350"] in sheet["Before you start"]


@pytest.mark.parametrize(("amps", "verdict"), [(200, "also holds at the peak ("), (53, "does not hold at the peak (")])
def test_the_sheet_gives_the_hour_and_says_whether_the_order_holds_at_the_peak(amps, verdict, tmp_path):
    """With the loop closed the tie carries 47 A at 14:00 and 59 A at the peak, and at most 46 A once it is open."""
    text = ring.RING + ring.OPEN_TIE + f"Edit Line.tie normamps={amps} emergamps={amps}\n"
    schedule = write(tmp_path, "hour,Line.tie,Line.bc\n" + "".join(f"{hour},1,0\n" for hour in range(24)), "day.csv")
    result = tiepoint.replay(write(tmp_path, text), schedule, switch_hour=14)
    sheet = sheet_of(result, tmp_path)
    assert [row[1] for row in sheet["Operations"]] == ["14:00", "14:00"] and result.summary["feasible"]
    assert verdict in re.sub("<[^>]+>", "", (tmp_path / "sheet.html").read_text(encoding="utf-8"))
    assert all("After: " in row[4] for row in sheet["Return to normal"]) and len(sheet["Return to normal"]) == 2


def test_a_first_topology_that_suits_only_the_night_does_not_hold_at_the_peak(tmp_path):
    """With ab open the tie would carry 71 A at the peak, but the plan has left that topology by 03:00."""
    text = ring.RING + ring.OPEN_TIE + "Edit Line.tie normamps=62 emergamps=62\n"
    rows = "".join(f"{hour},1,{int(hour < 3)},{int(hour >= 3)}\n" for hour in range(24))
    result = tiepoint.replay(
        write(tmp_path, text), write(tmp_path, "hour,Line.tie,Line.bc,Line.ab\n" + rows, "day.csv")
    )
    assert result.summary["feasible"] and plain.said(result, "does not hold at the peak")
    assert result.table("peak_order").flag.str.contains("Line.tie carries 71 A").tolist() == [False, True]


def test_a_partly_open_switch_is_not_opened_on_the_way_back(tmp_path):
    sheet = sheet_of(tiepoint.optimize(write(tmp_path, plain.ring(after="Open Line.tie 1 2\n"))), tmp_path)
    assert [row[1:3] for row in sheet["Operations"]] == [["CLOSE", "Line.tie"], ["OPEN", "Line.bc"]]
    assert [row[1:3] for row in sheet["Return to normal"]] == [["CLOSE", "Line.bc"]]


def test_each_of_several_days_has_its_own_sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    schedule = write(tmp_path, "hour,Line.tie,Line.bc\n0,0,1\n12,0,1\n24,0,1\n36,1,0\n", "days.csv")
    tiepoint.replay(write(tmp_path, plain.ring()), schedule, output="days.h5")
    assert sheet_of("days.h5", tmp_path)["Operations"] == []
    assert CliRunner().invoke(main, ["report", "days.h5", "--sheet", "--day", "2"]).output == "Wrote days-sheet.html\n"
    assert [row[1] for row in tables(tmp_path / "days-sheet.html")["Operations"]] == ["12:00", "12:00"]
    with pytest.raises(tiepoint.InputError, match="has days 1 to 2"):
        sheet_of("days.h5", tmp_path, day=3)


def test_the_sign_off_never_sits_alone_on_the_last_page(tmp_path):
    """The sheet is pushed down its page a few millimetres at a time, until its end has passed a page break."""
    sheet_of(tiepoint.optimize("example:ieee33"), tmp_path)
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "sheet.html").as_uri())
        on_last_page = set()
        for push_mm in range(0, 270, 18):
            page.eval_on_selector("header", f"header => header.style.paddingTop = '{push_mm}mm'")
            last_page = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages[-1].extract_text()
            assert "Sign-off" in last_page and "Completed" in last_page
            on_last_page.add(len(re.findall(r"\b(?:CLOSE|OPEN)\b", last_page)))
        assert min(on_last_page) == 2  # the last pair, where the sign-off alone would have fitted no more


def test_long_names_and_markup_stay_text_and_fit_the_paper(tmp_path):
    name, bus = "<img_src_x>" + "0123456789" * 6, "far" * 20
    text = plain.SOURCE + line("long", "s", bus, 5) + line(name, "s", bus) + load(bus, 900)
    result = tiepoint.optimize(write(tmp_path, f"{text}{plain.BASES}Open Line.{name} 1\n"), fault_study=True)
    assert sheet_of(result, tmp_path)["Operations"][0][2] == f"Line.{name}"
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "sheet.html").as_uri())
        assert page.locator("img_src_x").count() == 0
        assert page.eval_on_selector("main", "main => main.scrollWidth <= main.clientWidth")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) <= 2


@given(st.integers(0, 10_000))
def test_the_way_back_keeps_supply_and_ends_where_the_order_began(seed):
    rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed)
    edges = {str(sorted(edge)): edge for edge in graph.edges}
    tree, moves = nx.minimum_spanning_tree(graph), []
    start, seen = set(map(frozenset, tree.edges)), []
    for _ in range(rng.integers(9)):
        seen.append(set(map(frozenset, tree.edges)))
        tie = rng.permutation([edge for edge in graph.edges if not tree.has_edge(*edge)])[0].tolist()
        cut = rng.permutation(list(nx.utils.pairwise(nx.shortest_path(tree, *tie))))[0].tolist()
        tree.add_edge(*tie)
        tree.remove_edge(*cut)
        moves += [Move("close", str(sorted(tie))), Move("open", str(sorted(cut)))]
    way = way_back(moves)
    assert len(way) <= len(moves) and (way == []) == (set(map(frozenset, tree.edges)) == start)
    for action, name in way:
        (tree.add_edge if action == "close" else tree.remove_edge)(*edges[name])
        assert nx.is_connected(tree)
        assert action == "close" or set(map(frozenset, tree.edges)) in seen
    assert set(map(frozenset, tree.edges)) == start


def test_a_batch_ranks_sound_plans_first():
    def study(name, after_kwh, **more):
        summary = {"baseline_total_loss_kwh": 100, "total_loss_kwh": after_kwh, "feasible": True, "notices": []}
        return figures(summary | more) | {"name": name}

    rows = [study("dark", 10, unsupplied_loads=["Load.a"], unsupplied_kw=5), study("unmet", 50, feasible=False)]
    rows += [{"name": "failed"}, study("worse", 104), study("best", 90)]
    table = [dict(zip(COLUMNS, row, strict=True)) for row in ranked(rows)]
    assert [row["name"] for row in table] == ["best", "worse", "unmet", "dark", "failed"]
    assert [row["saving_kwh"] for row in table] == [10, -4, 50, None, None]


def test_the_study_line_names_an_example_as_it_is_typed(tmp_path):
    tiepoint.report(tiepoint.optimize("example:ieee33", no_switching=True), tmp_path / "sheet.html", sheet=True)
    assert "tiepoint optimize example:ieee33 --no-switching" in (tmp_path / "sheet.html").read_text(encoding="utf-8")


def test_the_first_columns_of_a_batch_stay_where_the_first_release_had_them():
    released = (
        "rank,name,status,saving_kwh,saving_pct,baseline_loss_kwh,loss_kwh,switch_operations,violations,feasible,"
        "v_min_pu,v_max_pu,seconds,feeder,day,days,load_mult,result,error,notices,"
    )
    assert ",".join(COLUMNS).startswith(released)

"""The terminal, the report, the sheet and a batch's index say the same of every kind of study."""

import html
import io
import re
from pathlib import Path

import pypdf
import pytest
from click.testing import CliRunner

import tiepoint
from browser import chromium, click_name, marks_on_map, opened_page, show_on_map, told_by_firefox, view_of_map
from plain import BASES, SOURCE, circuit, line, load, ring, write
from tiepoint._cli.help import GROUPS
from tiepoint._cli.main import COMMANDS, main
from tiepoint._records.studies import STUDIES

AREA = ["example:north", "example:south"]
OUTAGE = ["--outage", "Line.nsw4", "--outage-hours", "9-15"]
# A fuse that the plan overloads, a load without supply, a regulator, a battery and a service behind a delta winding.
UNTIDY = ring(
    line("off", "a", "dead")
    + load("dead", 50)
    + "New Transformer.reg buses=[b r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
    + "New RegControl.reg transformer=reg winding=2 vreg=125 band=1 ptratio=60\n"
    + load("r", 400, "model=2")
    + "New Transformer.t buses=[c lv] conns=[delta delta] kvs=[12.47 0.48] kvas=[100 100] xhl=5\n"
    + "New Reactor.corner phases=1 bus1=lv.1 r=0.01 x=0\n"
    + "New Load.shop bus1=lv conn=delta kv=0.48 kw=115 pf=0.85 vminpu=0.6\n"
    + "New PVSystem.roof bus1=c kv=12.47 kva=600 pmpp=300\n",
    after="New Fuse.f monitoredobj=Line.tie ratedcurrent=20\nOpen Line.tie 1\nOpen Line.off 1\n",
)
QUICK = ["--step", "6h"]
KINDS = {
    "day": ["daily", "FEEDER", *QUICK],
    "several days": ["daily", "FEEDER", *QUICK, "--days", "2"],
    "tap orders": ["daily", "FEEDER", *QUICK, "--taps", "--objective", "energy"],
    "snapshot": ["optimize", "FEEDER"],
    "infeasible and flagged": ["optimize", "FEEDER", "--v-min", "1.04"],
    "load cut off": ["optimize", "FEEDER", "--outage", "Transformer.t"],
    "outage": ["daily", *AREA, *OUTAGE],
    "front": ["pareto", "FEEDER", "--price", "0.1", "--population", "4", "--iterations", "2"],
    "sweep": ["contingency", *AREA],
    "sites": ["site", "FEEDER", "--reclosers", "1"],
    "map": ["hosting", "FEEDER", *QUICK],
    "request": ["hosting", "FEEDER", *QUICK, "--bus", "c"],
    "growth": ["hosting", "FEEDER", *QUICK, "--kind", "growth"],
    "replay": ["replay", "FEEDER", "PLAN"],
}


def words(page):
    source = Path(page).read_text(encoding="utf-8")
    body = source[source.index("<main>") : source.index("</main>")]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", re.sub("</?span[^>]*>", "", body))).split())


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    """Runs a kind of study once, and returns its result, what it printed and its report."""
    folder, done = tmp_path_factory.mktemp("kinds"), {}
    feeder = write(folder, UNTIDY)

    def run(kind):
        if kind not in done:
            path = folder / f"{kind}.h5"
            given = {"FEEDER": feeder, "PLAN": kind == "replay" and run("day")[0].path}
            printed = CliRunner().invoke(main, [*(str(given.get(word, word)) for word in KINDS[kind]), "-o", str(path)])
            assert printed.exit_code in (0, 3), printed.output
            tiepoint.report(path, path.with_suffix(".html"))
            done[kind] = tiepoint.open_result(path), printed.output, path.with_suffix(".html")
        return done[kind]

    return run


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def cautions(summary):
    """The texts that every page must show. What gets worse is given as one sentence."""
    findings = [each for each in summary["findings"] if each["severity"] != "info"]
    own = [each["text"] for each in findings if each["code"] not in ("worse-than-as-is", "less-reliable")]
    return own + summary.get("worse", [])[:5]


def test_every_study_that_stores_a_result_is_among_the_kinds():
    assert {command[0] for command in KINDS.values()} == STUDIES.keys() - {"inspect", "compare"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_terminal_the_report_and_the_sheet_agree(kind, studied, tmp_path):
    result, printed, report = studied(kind)
    headline = html.unescape(re.search("<h1[^>]*>(.*?)</h1>", report.read_text(encoding="utf-8"))[1])
    texts = [printed.split("Switching order:")[0], words(report).split("Feeder map")[0]]
    if "switch_operations" in result.summary:
        tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
        texts.append(words(tmp_path / "sheet.html").split(" Operations ")[0])
    assert headline in printed.splitlines()[0] and cautions(result.summary)
    lead = re.findall(r"(?m)^(?:Limits: [^(]*\((.*)\)\.|(Worth [+-].*))$", printed)
    for text in texts:
        expected = [headline, *cautions(result.summary), *(limits or worth for limits, worth in lead)]
        assert [each for each in expected if each not in text] == []


@pytest.mark.slow
def test_the_index_says_what_each_report_does(tmp_path):
    write(tmp_path, UNTIDY)
    studies = {"day": "", "sweep": 'command = "contingency"', "sites": 'command = "site"\nreclosers = 1'}
    studies |= {"map": 'command = "hosting"', "request": 'command = "hosting"\nbus = "c"', "strict": "v_min = 1.04"}
    plan = "".join(
        f'[[study]]\nname = "{name}"\nfeeder = "feeder.dss"\nstep = "6h"\n{more}\n' for name, more in studies.items()
    )
    table = tiepoint.batch(write(tmp_path, plan, "plan.toml"), output=tmp_path / "out", workers=1).set_index("name")
    index, outside = words(tmp_path / "out/index.html"), 0
    for name in studies:
        report = tmp_path / f"out/reports/{name}.html"
        source = report.read_text(encoding="utf-8")
        assert words(report).startswith(f"All studies · {name} · small") and 'href="../index.html"' in source
        headline = html.unescape(re.search("<h1[^>]*>(.*?)</h1>", source)[1])
        summary = tiepoint.open_result(tmp_path / f"out/{name}.h5").summary
        assert [each for each in [headline, *cautions(summary)] if each not in index] == []
        if limits := re.search(r'tile (\w*)"><h3>Limits</h3><b>(.*?)</b><span>(.*?)</span>', source):
            assert table.limits[name] == f"{limits[2]} ({limits[3]})" and table.limits[name] in index
            outside += limits[1] != "good"
    assert "outside: overload" in table.limits["day"] and f"Outside the limits {outside} " in index


@pytest.mark.slow
def test_a_batchs_terminal_opens_as_its_index_and_has_a_danger_that_its_table_leaves_out(tmp_path):
    write(tmp_path, UNTIDY)
    plan = '[defaults]\nfeeder = "feeder.dss"\nstep = "12h"\nno_der = true\n'
    plan += f'[[study]]\nname = "level"\nload_mult = {[k / 20 for k in range(11, 21)]}\n'
    plan += '[[study]]\nname = "fault"\noutage = "Transformer.t"\n'
    command = ["batch", str(write(tmp_path, plan, "plan.toml")), "-o", str(tmp_path / "out"), "--workers", "1"]
    printed = CliRunner().invoke(main, command)
    index = tmp_path / "out/index.html"
    headline = html.unescape(re.search("<h1[^>]*>(.*?)</h1>", index.read_text(encoding="utf-8"))[1])
    assert printed.stdout.startswith(f"{headline}.\n") and " fault " not in printed.stdout
    findings = tiepoint.open_result(tmp_path / "out/fault.h5").summary["findings"]
    dangers = [each["text"] for each in findings if each["severity"] == "danger"]
    assert dangers and all(f"DANGER: fault: {text}" in printed.stderr for text in dangers)
    for title in ("Outside the limits", "To check"):
        count, note = re.search(rf"{title}: (\d+) \((.*)\)\.", printed.stdout).groups()
        assert f"{title} {count} {note}" in words(index)
    warnings = re.findall(r"(?m)^Warning: level\S*: (.*)$", printed.stderr)
    assert len(warnings) == 10 and all(text in words(index) for text in warnings)
    assert re.search(r"The page has all \d+ warnings", printed.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_element_that_a_finding_names_can_be_clicked(kind, studied, browser):
    result, _, report = studied(kind)
    named = {name for each in result.summary["findings"] for name in each["elements"] if name in each["text"]}
    with opened_page(browser, report) as page:
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert named
        for name in named:
            assert name in click_name(page, name)
        assert ("Flag: voltage down to" in page.inner_text("main")) == (kind == "infeasible and flagged")


@pytest.mark.slow
def test_the_pages_work_in_firefox(studied, tmp_path):
    pages = [studied(kind)[2] for kind in ("outage", "tap orders", "sweep", "map")]
    told = told_by_firefox(pages, tmp_path)
    assert len(told) == len(pages)
    for each in told:
        assert each["errors"] == each["empty"] == [] and each["name"] in each["found"]


def test_the_map_shows_the_voltage_and_the_loading_that_the_verdict_names(studied, browser):
    """One corner of the shop's supply is grounded, so its voltages to ground are far from the one across its load."""
    result, _, report = studied("snapshot")
    summary = result.summary
    solved = circuit(UNTIDY + "Solve")
    solved.SetActiveBus("lv")
    across_pu = min(abs(solved.ActiveBus.VLL.view(complex))) / 480
    assert summary["worst_customer"] == "Load.shop" and summary["worst_branch"] == "Transformer.t"
    with opened_page(browser, report) as page:
        whole = view_of_map(page)
        assert any(text.startswith("Worst customer<br>Load.shop") for text in marks_on_map(page)["Worst off"])
        assert f"{summary['worst_customer_pu']:.4f} pu" in click_name(page, "Load.shop")
        assert view_of_map(page) != whole
        assert f"{summary['max_loading_pct']:.0f} % loading" in click_name(page, "Transformer.t")
        assert page.is_checked("input[value=loading]")
        show_on_map(page, "baseline", 0)
        page.fill("#find", "SHOP")
        page.press("#find", "Enter")
        page.wait_for_selector("#found:has-text('Load.shop')")
        assert float(re.search(r"([\d.]+) pu", page.inner_text("#found"))[1]) == pytest.approx(across_pu, abs=3e-4)


def test_the_map_has_set_points_and_tap_orders_on_hover(studied, browser):
    result, _, report = studied("tap orders")
    with opened_page(browser, report) as page:
        show_on_map(page, "plan", 2)
        marks = marks_on_map(page)
    orders = result.table("device_orders")
    assert marks["Tap or capacitor order"] == [
        f"Transformer.reg<br>Ordered: at tap {orders[orders.hour <= 12].position.iloc[-1]:+d}"
    ]
    kvar = result.frame("pv_kvar", "setpoints").iloc[2, 0]
    assert float(re.search(r"Set-point: (\S+) kvar", marks["PV"][0])[1]) == pytest.approx(kvar, abs=0.06)


def test_an_outage_is_marked_in_its_hours_and_a_switch_in_the_hour_in_which_it_moves(studied, browser):
    with opened_page(browser, studied("outage")[2]) as page:
        for hour, moves, is_out in (
            (8, [], False),
            (9, ["Open Line.nsw4", "Close Line.tie1"], True),
            (12, [], True),
            (15, ["Close Line.nsw4", "Open Line.tie1"], False),
        ):
            show_on_map(page, "plan", hour)
            marks = marks_on_map(page)
            assert marks.get(f"Moves at {hour:02}:00", []) == [f"{move} at {hour:02}:00" for move in moves]
            assert marks.get("Out of service", []) == ["Line.nsw4: out of service"] * is_out
            assert "Opened by the plan" not in marks


def test_the_first_zoom_is_kept_and_going_back_leaves_the_slider_true(studied, browser):
    with opened_page(browser, studied("outage")[2]) as page:
        whole = view_of_map(page)
        page.locator("#map-chart").scroll_into_view_if_needed()
        box = page.locator("#map-chart .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 220, steps=4)
        page.mouse.up()
        page.wait_for_function(
            "whole => document.getElementById('map-chart').layout.xaxis.range[0] != whole[0]", arg=whole
        )
        zoomed = view_of_map(page)
        show_on_map(page, "plan", 20)
        assert view_of_map(page) == pytest.approx(zoomed, abs=1e-6)
        page.goto("about:blank")
        page.go_back()
        page.wait_for_selector("body[data-ready]")
        assert page.inner_text("#map-time") == f"{int(page.input_value('#map-step')):02}:00"


def test_an_overload_that_the_feeder_has_anyway_is_no_emergency_and_the_return_is_listed(studied, tmp_path):
    result, printed, report = studied("outage")
    assert "Limits: no worse (outside: overload)." in printed and "Emergency" not in words(report)
    order = words(report).split("Switching order")[-1]
    assert len(re.findall(r"(?:Open|Close) Line\.", order)) == result.summary["switch_operations"] == 4
    assert re.search("R1 15:00 Close Line.nsw4 .* Parallels Vsource", order)
    evening = CliRunner().invoke(
        main, ["daily", *AREA, "--outage", "nsw1", "--outage-hours", "9-15", "-o", str(tmp_path / "a.h5")]
    )
    assert "Limits: emergency" in evening.output


def test_a_sweep_shows_its_worst_sections_and_the_switches_of_one_that_is_chosen(studied, browser):
    result, _, report = studied("sweep")
    orders, worst = result.table("contingency_orders"), result.summary["worst_outage"]
    own = orders[orders.element == worst]
    with opened_page(browser, report) as page:
        colours = page.eval_on_selector_all("#outage-map a path", "paths => paths.map(p => p.getAttribute('stroke'))")
        assert len(set(colours)) >= 8 and "1: 1,600 kW" in page.text_content("#outage-map")
        assert "0.9 to 1.1 pu and emergency amps" in page.inner_text(".tiles")
        sections, sources = (page.locator(".outages").nth(k).inner_text() for k in (0, 1))
        assert "Vsource" not in sections and sources.count("Vsource") == 2
        click_name(page, worst)
        labels = page.locator("#chosen text").all_text_contents()
        assert labels == [f"{k}. {row.action} {row.switch[5:]}" for k, row in enumerate(own.itertuples(), 1)]


def test_the_sheet_has_a_locked_open_switch_and_the_loads_without_supply(tmp_path):
    result = tiepoint.optimize(write(tmp_path, UNTIDY), lock="tie")
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    sheet = words(tmp_path / "sheet.html")
    assert "Open, and not to be moved: Line.tie, Line.off." in sheet
    assert "1 of 6 loads (50.0 kW) without supply as the feeder stands" in sheet


@pytest.mark.slow
def test_a_table_that_runs_onto_another_page_keeps_its_heading(browser, tmp_path):
    loops = "".join(
        line(f"long{k}", "s", f"b{k}", 3) + line(f"tie{k}", "s", f"b{k}") + load(f"b{k}", 900) for k in range(20)
    )
    text = SOURCE + loops + BASES + "".join(f"Open Line.tie{k} 1\n" for k in range(20))
    tiepoint.report(tiepoint.optimize(write(tmp_path, text)), tmp_path / "sheet.html", sheet=True)
    with browser.new_page() as page:
        page.goto((tmp_path / "sheet.html").as_uri())
        pages = [each.extract_text() for each in pypdf.PdfReader(io.BytesIO(page.pdf(format="A4"))).pages]
    for title, row in (("Operations", r"(?m)^\d+ (OPEN|CLOSE)"), ("Return to normal", r"(?m)^R\d+ (OPEN|CLOSE)")):
        own = [text for text in pages if re.search(row, text)]
        assert len(own) > 1 and all(title in text and "Device" in text for text in own)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_no_summary_is_cut_off(name):
    told = CliRunner().invoke(main, [name, "--help"]).output
    assert f"Example:\n  tiepoint {name} " in told
    summary = " ".join(told.split("\n\n")[1].split())
    assert summary in " ".join(CliRunner().invoke(main, ["--help"]).output.split())


def test_every_option_of_a_study_is_in_one_group():
    grouped = " ".join(GROUPS.values()).split()
    assert len(grouped) == len(set(grouped)) and vars(tiepoint.Options()).keys() <= set(grouped)
    assert re.findall(r"(?m)^(\S.*):$", CliRunner().invoke(main, ["daily", "--help"]).output)[1] == "Most used"


def test_a_load_that_is_cut_off_is_found_dark_and_each_outage_in_its_own_hours(browser, tmp_path):
    outages = {"outage": ["Line.n2_3", "Line.s2_3"], "outage_hours": ["27-30", "39-42"]}
    result = tiepoint.daily(AREA, step="3h", days=3, shed=True, **outages)
    tiepoint.report(result, tmp_path / "report.html")
    with opened_page(browser, tmp_path / "report.html") as page:
        assert "no supply, in the plan at" in click_name(page, result.summary["unsupplied_loads"][0])
        assert click_name(page, "Line.s2_3").startswith("Line.s2_3: out of service, in the plan at 15:00")
        assert marks_on_map(page)["Out of service"] == ["Line.s2_3: out of service"]
        show_on_map(page, "baseline", 0)
        assert page.inner_text("#found") == ""


def test_the_worst_off_of_another_day_says_so(tmp_path):
    profile = write(tmp_path, "hour,load\n0,1\n12,0.1\n24,0.9\n36,0.9\n", "days.csv")
    result = tiepoint.daily(write(tmp_path, ring()), profile=profile, days=2, step="12h", no_switching=True)
    tiepoint.report(result, tmp_path / "report.html")
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Details are for day 2" in source and "Worst customer, on day 1" in source


def test_the_terminal_speaks_of_set_points_and_of_limits_that_no_change_leaves_broken(studied, tmp_path):
    assert "The plan also has set-points for 1 unit" in studied("day")[1]
    words = ["daily", "example:ieee33", "--date", "2026-03-10", "--no-switching", "-o", str(tmp_path / "a.h5")]
    assert (
        "leave the network as it is. Limits: no worse (outside: low voltage)." in CliRunner().invoke(main, words).stdout
    )

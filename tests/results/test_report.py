import base64
import html
import json
import re
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import tiepoint
from browser import chromium, opened_page, show_on_map
from tiepoint._cli.main import main
from tiepoint._results.report.placement import graph_of, place

# The tie b-c feeds c better than the long line does. Bus d hangs on one line, and has a neutral.
RING = """
New Circuit.ring bus1=s basekv=11
New Line.sa bus1=s bus2=a r1=0.3 x1=0.3
New Line.ab bus1=a bus2=b r1=0.3 x1=0.3
New Line.long bus1=a bus2=c r1=6 x1=3
New Line.tie bus1=b bus2=c r1=0.3 x1=0.3
New Line.spur bus1=b bus2=d r1=0.3 x1=0.3
New Load.b bus1=b kv=11 kw=200 kvar=50
New Load.c bus1=c kv=11 kw=600 kvar=200
New Load.d bus1=d.1.2.3.4 kv=11 kw=50 kvar=10
New Reactor.earth phases=1 bus1=d.4 r=1 x=0
Set VoltageBases=[11]
CalcVoltageBases
"""
OPEN_TIE = "Open Line.tie 1\n"
DER = """
New PVSystem.roof bus1=c kv=11 kva=200 pmpp=150
New Storage.bank bus1=c kv=11 kwrated=100 kwhrated=400 %stored=50
"""
OVERLAPS = """[...document.querySelectorAll(".chart")].flatMap((chart) => {
    const box = (element) => element.getBoundingClientRect(), frame = box(chart);
    const bar = box(chart.querySelector(".modebar"));
    const cut = ({ left, right, top, bottom }) =>
        left < frame.left - 1 || right > frame.right + 1 || top < frame.top - 1 || bottom > frame.bottom + 1;
    const covered = (b) => b.left < bar.right && b.right > bar.left && b.top < bar.bottom && b.bottom > bar.top;
    const texts = [...chart.querySelectorAll("text")].filter((text) => text.textContent);
    return texts.filter((text) => cut(box(text)) || covered(box(text))).map((text) => text.textContent);
})"""
MARKUP = "</script><img src=x onerror=alert(1)><b>&amp;%{x}"


def feeder(folder, text):
    (folder / "ring.dss").write_text(text)
    return folder / "ring.dss"


class Page:
    """A report, read without a browser."""

    def __init__(self, result, folder):
        self.path = folder / "report.html"
        tiepoint.report(result, self.path)
        source = self.path.read_text(encoding="utf-8")
        self.body = source[source.index("<main>") : source.index("</main>")]
        self.text = " ".join(html.unescape(re.sub("<[^>]+>", " ", self.body)).split())
        self.sections = re.findall(r'<section id="(\w+)"', self.body)
        self.data = json.loads(re.search(r'id="report-data">(.*?)</script>', source)[1])

    def traces(self, chart):
        return {trace["name"]: trace for trace in self.data["figures"][chart]["data"]}

    def bus_pu(self, case):
        counts = np.frombuffer(base64.b64decode(self.data["map"]["cases"][case]["voltages"]), "<u2")
        return counts.reshape(len(self.data["map"]["times"]), -1) / self.data["map"]["countsPerPu"]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    return tiepoint.daily(feeder(folder, RING + OPEN_TIE + DER), output=folder / "day.h5", step="3h")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def test_a_day_shows_the_stored_figures(day, tmp_path):
    page, summary = Page(day, tmp_path), day.summary
    assert page.sections == [
        *("map", "order", "changes", "losses", "voltage", "loading", "timeline", "batteries", "vars", "convergence"),
        "provenance",
    ]
    saved_kwh = summary["baseline_total_loss_kwh"] - summary["total_loss_kwh"]
    assert (
        f"cuts total losses by {100 * saved_kwh / summary['baseline_total_loss_kwh']:.1f} % over the day" in page.text
    )
    top = page.text.split("Feeder map")[0]
    assert f"Saving {saved_kwh:.1f} kWh" in top
    assert f"Energy bought {summary['source_kwh'] - summary['baseline_source_kwh']:+.1f} kWh" in top
    assert "00:00 Close Line.tie, open Line.long." in top
    assert f"Worst customer: {summary['worst_customer']} at {summary['worst_customer_pu']:.4f} pu" in top
    assert "Money" not in top
    assert all(notice in page.text for notice in summary["notices"])
    assert f"{day.table('switching_order').saving_kw.max():.2f}" in page.text
    for name, case in (("As is", "baseline"), ("Plan", "plan")):
        lost_kw = day.frame("loss_kw", case).loss_kw + day.frame("storage_loss_kw", case).storage_loss_kw
        assert page.traces("losses-0")[name]["y"][:-1] == pytest.approx(lost_kw, abs=0.006)
        # The neutral at bus d must not count as its lowest phase.
        assert page.bus_pu(case).min(axis=1) == pytest.approx(day.frame("v_min_pu", case).v_min_pu, abs=6e-5)
    assert page.traces("timeline-0")["Open in the plan"]["hovertext"] == ["Line.long: open 00:00 to 24:00"]
    assert day.path.parent.name not in page.body


def test_the_map_follows_its_controls(day, browser, tmp_path):
    with opened_page(browser, Page(day, tmp_path).path) as page:
        for case, step, legend in (("baseline", 1, "Normally open"), ("plan", 6, "Opened by the plan")):
            show_on_map(page, case, step)
            assert page.inner_text("#map-time") == f"{3 * step:02d}:00"
            assert f"{day.frame('v_min_pu', case).v_min_pu[step]:.4f} pu" in page.inner_text("#map-facts")
            assert legend in page.text_content("#map-chart .legend")
        assert page.evaluate(OVERLAPS) == []
        assert page.pdf().startswith(b"%PDF")


def test_names_like_markup_stay_text(day, browser, tmp_path):
    path = shutil.copy(day.path, tmp_path / "named.h5")
    with h5py.File(path, "r+") as file:
        columns = [f"feeder/{table}/{column}" for table in file["feeder"] for column in file["feeder"][table]]
        for column in (*columns, "tables/switching_order/switch", "tables/switching_order/flag"):
            if file[column].dtype.kind == "O" and len(file[column]):
                file[column][:] = [name + MARKUP for name in file[column].asstr()]
        file.attrs["circuit"] = MARKUP
        file["summary"][()] = json.dumps(day.summary | {"notices": [MARKUP]})
    with opened_page(browser, Page(path, tmp_path).path) as page:
        assert page.title().startswith(MARKUP)
        for place_on_page in (".subtitle", ".notices", ".order .name", ".order .flag", "#map-chart", "#vars-1 .legend"):
            assert MARKUP in page.text_content(place_on_page)
        assert MARKUP[-12:] in page.text_content("#timeline-0")
        for chart, trace in (("map-chart", -1), ("voltage-1", -1), ("timeline-0", -1), ("vars-1", 0)):
            hover = (
                "([id, k]) => Plotly.Fx.hover(id, [{curveNumber: window[id].data.slice(0, k).length, pointNumber: 0}])"
            )
            page.evaluate(hover, [chart, trace])
            assert MARKUP in page.text_content(f"#{chart} .hoverlayer")
        assert page.locator("main img").count() == 0


def test_the_decision_has_money_and_alternatives_and_the_map_the_moved_section(tmp_path):
    result = tiepoint.optimize(feeder(tmp_path, RING + OPEN_TIE), alternatives=True, price=0.25)
    page, saved_kw = Page(result, tmp_path), result.summary["baseline_loss_kw"] - result.summary["loss_kw"]
    assert f"Money saved {0.25 * saved_kw:.2f} in losses an hour" in page.text
    curve = page.traces("alternatives-0")["Best found"]
    assert (curve["x"], curve["y"]) == ([0, 2], pytest.approx([0, saved_kw], abs=0.006))
    assert [page.data["map"]["branches"]["name"][k] for k in page.data["map"]["moved"][0]] == ["Line.tie"]


REGULATED = """
New Circuit.low bus1=s basekv=11
New Transformer.reg buses=[s r] kvs=[11 11] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=125 band=1 ptratio=52.92
New Line.ra bus1=r bus2=a r1=1 x1=1
New Load.a bus1=a kv=11 kw=1000 kvar=100 model=2
Set VoltageBases=[11]
CalcVoltageBases
"""


@pytest.mark.parametrize(
    ("settings", "headline"),
    [
        ({}, r"cuts total losses by"),
        ({"objective": "energy"}, r"cuts the energy bought by {bought_pct:.1f} %"),
        ({"objective": "peak"}, r"cuts the peak from {baseline_peak_source_kw:,.0f} to {peak_source_kw:,.0f} kW"),
        ({"objective": "violations", "v_max": 1.02}, r"cuts customer-hours outside the limits from 24 to 0"),
    ],
)
def test_an_objective_leads_with_its_own_figure(settings, headline, tmp_path):
    result = tiepoint.daily(feeder(tmp_path, REGULATED), taps=True, step="12h", price=1, **settings)
    page, summary = Page(result, tmp_path), result.summary
    bought_pct = 100 * (1 - summary["source_kwh"] / summary["baseline_source_kwh"])
    assert headline.format(bought_pct=bought_pct, **summary) in page.text
    assert f"Loads draw {summary['baseline_load_kwh'] - summary['load_kwh']:,.1f} kWh less" in page.text
    assert f"Saving {summary['baseline_loss_kwh'] - summary['loss_kwh']:.1f} kWh" in page.text
    assert ("bill falls" in page.text) == (settings.get("objective") == "energy")
    order = result.table("device_orders").iloc[0]
    tiepoint.report(result, tmp_path / "sheet.html", sheet=True)
    for source in (page.body, (tmp_path / "sheet.html").read_text(encoding="utf-8")):
        assert f">{order.tap_pu:.5f}<" in source and f">{order.pt_v:.1f}<" in source


def test_a_step_that_did_not_solve_is_a_gap(day, browser, tmp_path):
    path = shutil.copy(day.path, tmp_path / "gap.h5")
    with h5py.File(path, "r+") as file:
        for series in (*file["plan"].values(), *file["baseline"].values()):
            if series.dtype.kind == "f" and series.size and not series.name.endswith("stored_kwh"):
                series[0] = np.nan
    report = Page(path, tmp_path)
    assert "nan" not in report.text.split()
    assert report.traces("losses-0")["Plan"]["y"][0] is None
    assert {"loading", "vars"} <= set(report.sections)
    with opened_page(browser, report.path) as page:
        assert page.inner_text("#map-time") != "00:00"
        show_on_map(page, "plan", 0)
        assert page.inner_text("#map-facts") == "This step did not solve"


def test_a_result_of_format_1_gives_a_report_and_a_sheet(browser, tmp_path):
    old = tiepoint.open_result(Path(__file__).parents[1] / "data" / "result-v1.h5")
    report = Page(old, tmp_path)
    assert "does not say what batteries lose" in report.text
    with opened_page(browser, report.path) as page:
        assert "cuts losses by" in page.inner_text("h1")
    tiepoint.report(old, tmp_path / "sheet.html", sheet=True)
    sheet = (tmp_path / "sheet.html").read_text(encoding="utf-8")
    assert all(name in sheet for name in old.table("switching_order").switch)
    assert "holds no check of protection" in sheet


def test_a_meshed_snapshot_says_why_losses_rise(tmp_path):
    page = Page(tiepoint.optimize(feeder(tmp_path, RING)), tmp_path)
    assert "The plan raises total losses by" in page.text
    assert "As given the feeder is meshed" in page.text
    assert not {"timeline", "batteries", "vars"} & set(page.sections)


def test_an_infeasible_snapshot_leads_with_that(browser, tmp_path):
    report = Page(tiepoint.optimize(feeder(tmp_path, RING + OPEN_TIE + DER), v_min=1.04), tmp_path)
    assert "Not met asked for at least 1.04 pu" in report.text
    assert "Flag: voltage down to" in report.text
    with opened_page(browser, report.path) as page:
        assert page.inner_text("h1") == "No plan found meets the given limits"
        assert not page.is_visible("#map-step")


def test_load_cut_off_by_an_outage_is_no_saving(tmp_path):
    page = Page(tiepoint.optimize(feeder(tmp_path, RING + OPEN_TIE), outage="Line.spur", price=0.1), tmp_path)
    assert "The outage leaves 1 load without supply" in page.text
    assert not re.search("Saving|Money|cuts (total )?losses", page.text.split("Feeder map")[0])
    assert (page.bus_pu("plan")[0] == 0).tolist() == [name == "d" for name in page.data["map"]["buses"]["name"]]


def test_a_replay_has_no_convergence(day, tmp_path):
    page = Page(tiepoint.replay(day.provenance["files"][0], day.path, step="3h"), tmp_path)
    assert "The replayed schedule cuts total losses" in page.text
    assert "convergence" not in page.sections


def test_the_pareto_front_marks_its_compromise(tmp_path):
    model = feeder(tmp_path, RING + OPEN_TIE + DER)
    result = tiepoint.pareto(model, price=0.1, pv_price=0.3, population=8, iterations=4)
    traces, front = Page(result, tmp_path).traces("pareto-0"), result.table("pareto")
    assert traces["Front"]["x"] == pytest.approx(sorted(front.loss_kw), abs=1e-4)
    assert traces["Best compromise"]["y"] == pytest.approx([result.summary["cost"]], abs=0.01)


def test_scenarios_show_their_spread(tmp_path):
    result = tiepoint.daily(feeder(tmp_path, RING + OPEN_TIE), scenarios=2, step="12h")
    traces = Page(result, tmp_path).traces("scenarios-0")
    assert traces["As is"]["x"] == pytest.approx(result.table("scenarios").baseline_loss_kwh, abs=1e-4)


def as_a_year(day, path):
    """The day 365 times over, with the highest losses on day 200 and a flag on day 300."""
    shutil.copy(day.path, path)
    with h5py.File(path, "r+") as file:
        growing = []
        file.visititems(lambda _, item: growing.append(item) if getattr(item, "maxshape", ())[:1] == (None,) else None)
        for dataset in growing:
            rows = np.concatenate([dataset[()]] * 365)
            dataset.resize(len(rows), axis=0)
            if rows.size:
                dataset[:] = rows
        order = file["tables/switching_order"]
        for table in (file["tables/days"], file["tables/convergence"]):
            table["day"][:] = np.repeat(np.arange(1, 366), len(table["day"]) // 365)
        each = len(order["step"]) // 365
        order["step"][:] += np.repeat(np.arange(365) * day.steps, each)
        order["number"][:] = np.arange(1, 365 * each + 1)
        order["flag"][299 * each] = "loading of 120 %"
        file["tables/days/baseline_loss_kwh"][199] *= 1.2
    return path


def test_a_year_reads_the_detail_of_one_day(day, tmp_path, monkeypatch):
    path, rows_read, read = as_a_year(day, tmp_path / "year.h5"), [], h5py.Dataset.__getitem__

    def counting(dataset, *args, **more):
        values = read(dataset, *args, **more)
        if dataset.name.endswith(("/voltage_pu", "/loading_pct")) and "/tables/" not in dataset.name:
            rows_read.append(len(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    page = Page(path, tmp_path)
    assert sum(rows_read) == 4 * day.steps
    assert "Details are for day 200" in page.text
    assert len(page.traces("losses-0")["Plan"]["y"]) == 365
    assert set(re.findall(r"Day (\d+), ", page.text.split("Feeder map")[-1])) == {"200", "300"}
    assert "The CSV export has them all" in page.text
    tiepoint.report(path, page.path, day=7)
    assert "Details are for day 7." in page.path.read_text(encoding="utf-8")


def test_the_command_names_the_page_after_the_result(day, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["report", str(day.path)])
    assert (done.exit_code, done.output) == (0, "Wrote day.html\n")
    assert (tmp_path / "day.html").stat().st_size < 6e6


def test_bad_input_is_refused(day, tmp_path):
    for result, output, cause in (
        (day, day.path, "is the result itself"),
        (day, tmp_path, "is a folder"),
        (day, tmp_path / "other.h5", r"ends in \.html"),
        (tmp_path / "absent.h5", tmp_path / "a.html", "Cannot find"),
        (day.provenance["files"][0], tmp_path / "a.html", "not a tiepoint result"),
    ):
        with pytest.raises(tiepoint.InputError, match=cause):
            tiepoint.report(result, output)
    assert not list(tmp_path.iterdir())


def chain(buses):
    return graph_of(np.column_stack([np.arange(buses - 1), np.arange(1, buses)]), buses)


@pytest.mark.parametrize("missing", [(np.nan, np.nan), (0, 0)])
def test_a_bus_without_coordinates_goes_between_its_neighbours(missing):
    xy, given = place(np.array([(5000, 7000), missing, (5100, 7050)], dtype=float), chain(3), 0)
    assert given == 2
    assert xy == pytest.approx(np.array([(0, 0), (0.5, 0.25), (1, 0.5)]))


@pytest.mark.parametrize("columns", [[0, 1], [1, 0]])
def test_a_degree_of_longitude_is_half_as_long_at_60_north(columns):
    xy, _ = place(np.array([(-120.0, 59.99), (-119.98, 60.01)])[:, columns], chain(2), 0)
    assert xy[1] == pytest.approx([0.5, 1.0])


@pytest.mark.parametrize("buses", [1, 2, 3, 40, 5000])
def test_a_computed_layout_places_every_bus_apart(buses):
    rng, children = np.random.default_rng(1), np.arange(1, buses - 1)  # the last bus is an island
    ends = np.column_stack([np.maximum(children - rng.integers(1, 30, len(children)), 0), children])
    started = time.process_time()
    xy, given = place(np.full((buses, 2), np.nan), graph_of(ends, buses), 0)
    assert time.process_time() - started < 10
    assert given == 0
    assert np.isfinite(xy).all()
    assert len(np.unique(xy.round(5), axis=0)) >= 0.99 * buses

"""Says where new devices are worth most: the headline, the table and the page of a siting."""

from ..._records.options import SITING_MEASURES
from ..._records.reliability import INDEX_COLUMNS, INDEX_TITLES, index_changes_pct
from ..._records.tables import rows_of
from ..._records.wording import counted, listed
from .excerpt import Excerpt
from .feeders import with_feeder
from .figures import ACCENT, PLAN, Chart, Grid, Json, Section, Tile, axis, fixed, line, literal
from .outline import Outline
from .sketch import Sketch

_NO_GAIN_PCT = 1e-6


def _devices(outline: Outline) -> str:
    is_remote = outline.options["remote_switches"] is not None
    return counted(outline.summary["count"], "remote-controlled switch" if is_remote else "new recloser")


def headline(outline: Outline) -> str:
    summary, key = outline.summary, SITING_MEASURES[outline.options["by"]]
    cut_pct = -index_changes_pct(summary).get(INDEX_TITLES[key], 0.0)
    if cut_pct < _NO_GAIN_PCT:
        return f"No new device lowers {INDEX_TITLES[key]} on this feeder"
    verb = "cuts" if summary["count"] == 1 else "cut"
    worth = f"worth {summary['interruption_worth']:z,.0f} a year"
    return f"{_devices(outline)} {verb} {INDEX_TITLES[key]} by {cut_pct:z.1f} %, {worth}"


def remarks(outline: Outline) -> list[str]:
    summary = outline.summary
    rates = ", and at assumed failure rates" if summary["failure_rates_assumed"] else ""
    price = summary["worth_prices"]["lost_load_price"]
    load = "the day's mean load" if outline.daily else "the model's kW all year (see --load-mult)"
    said = [
        f"Sites: {listed((with_feeder(outline, name) for name in summary['switches']), 20) or 'none'}.",
        f"The worth is at {price:g} a kWh not supplied and {load}{rates}. It leaves out what the devices cost.",
    ]
    if not summary["reclosers_known"]:
        said.append("No recloser is known. If the model draws any as plain switches, name them with --protective.")
    return said


def tiles(outline: Outline) -> list[Tile]:
    summary = outline.summary
    indices = [
        Tile(title, fixed(summary[key], digits), f"from {fixed(summary[f'baseline_{key}'], digits)}")
        for key, (title, digits) in INDEX_COLUMNS.items()
    ]
    return [Tile("Worth a year", fixed(summary["interruption_worth"], 0), _devices(outline), "good"), *indices]


def grid(outline: Outline) -> Grid:
    columns = {"count": ("Devices", 0)} | INDEX_COLUMNS | {"interruption_worth": ("Worth a year", 0)}
    rows = [
        [listed(row["switches"].split(), 6) or "As is", *(fixed(row[key], n) for key, (_, n) in columns.items())]
        for row in rows_of(outline.tables["sites"])
    ]
    return Grid("", ["Best set", *(title for title, _ in columns.values())], rows, 1)


def places(excerpt: Excerpt, sketch: Sketch) -> Json:
    """Return what the page's search finds for each site."""
    return {name: sketch.place(name, f"{name} is a site.") for name in excerpt.summary["switches"]}


def sections(excerpt: Excerpt, sketch: Sketch) -> list[Section]:
    table = excerpt.tables["sites"]
    names = excerpt.summary["switches"]
    hover = [literal(listed(switches.split(), 4)) for switches in table["switches"]]
    curve = line("Best set", PLAN, table["interruption_worth"], digits=0, mode="lines+markers", hovertext=hover)
    layout = {"xaxis": axis("Devices", dtick=1), "yaxis": axis("Worth a year", rangemode="tozero")}
    chart = Chart("Worth against the number of devices", [curve | {"x": table["count"].tolist()}], layout)
    labels = {"mode": "markers+text", "text": [literal(name.partition(".")[2]) for name in names], "cliponaxis": False}
    marker = {"symbol": "diamond", "size": 14, "color": ACCENT}
    sides = [("top center", "bottom center")[k % 2] for k in range(len(names))]  # neighbours' labels stay apart
    marks = sketch.marks("Site", names, names, marker, textposition=sides, **labels)
    lead = "A larger set need not hold a smaller one, so choose the number first."
    return [
        Section("sites", "What each number of devices is worth", lead, [chart], [grid(excerpt)]),
        Section(
            "map",
            "The sites",
            f"The best set of {len(names)}.{sketch.note}",
            [sketch.chart("", [*sketch.backdrop(), marks])],
        ),
    ]

"""Says how much fits where: the headline, the table and the page of a map, and the sentences on one request."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._records.hours import clock_text
from ..._records.tables import rows_of
from ..._records.wording import counted
from .excerpt import Excerpt
from .figures import Chart, Grid, Json, Section, Tile, axis, fixed, literal, numbers
from .outline import Outline
from .sketch import Sketch

_LIMITS = {
    "voltage": ("Voltage", "#1565c0"),
    "loading": ("Loading", "#c62828"),
    "step": ("Voltage step", "#d97706"),
    "no solution": ("No power flow", "#6a1b9a"),
    "none": ("Nothing", "#2e7d32"),
}
"""The title and the colour of each thing that can bind."""
_MOST_ROWS = 10


def binds(row: Mapping[str, Any], prefix: str = "") -> str:
    """Return what binds, where and when, such as "voltage at b7 at 12:00"."""
    limit, element, hour = (row[prefix + key] for key in ("limit", "element", "hour"))
    if limit == "none":
        return "nothing up to that size"
    where = f" {'of' if limit == 'loading' else 'at bus'} {element}" if element else ""
    return _LIMITS[limit][0].lower() + where + (f", at {clock_text(hour)}" if hour is not None and hour == hour else "")


def _at_power_factor(pf: float) -> str:
    return f"at a power factor of {abs(pf):g}" + ("" if abs(pf) == 1 else ", absorbing" if pf > 0 else ", delivering")


def _stands_outside(outline: Outline) -> list[str]:
    """Return a sentence if the primary is outside its limits with nothing added, since the rule allows for that."""
    summary, (low, high, loading) = outline.summary, outline.bounds
    breaches = []
    if (pu := summary.get("baseline_primary_v_min_pu", low)) < low:
        breaches.append(f"down to {pu:.3f} pu")
    if (pu := summary.get("baseline_primary_v_max_pu", high)) > high:
        breaches.append(f"up to {pu:.3f} pu")
    if (pct := summary.get("baseline_primary_max_loading_pct", loading)) > loading:
        breaches.append(f"loaded to {pct:.0f} %")
    text = (
        f"The primary is outside its limits already, {' and '.join(breaches)}. The rule lets that get a little worse."
    )
    return [text] if breaches else []


def request_headline(outline: Outline) -> str:
    summary = outline.summary
    if "growth_pct" in summary:
        as_is = "The primary takes {growth_pct:.0f} % of growth, or {years:.1f} years, as it stands".format(**summary)
        planned = ", and {planned_growth_pct:.0f} %, or {planned_years:.1f} years, once switched".format(**summary)
        return as_is + (planned if summary["operations"] else "")
    as_is = f"{summary['hosting_kw']:,.0f} kW of {outline.options['kind']} fit at bus {summary['bus']} as it stands"
    if outline.options["pf"] != 1:
        as_is += f", {_at_power_factor(outline.options['pf'])}"
    means = ["once switched"] if summary["operations"] else []
    if (pf := summary["planned_pf"]) != outline.options["pf"]:
        means.append(_at_power_factor(pf))
    return as_is + (f", and {summary['planned_kw']:,.0f} kW {' and '.join(means)}" if means else "")


def request_sentences(outline: Outline) -> list[str]:
    """Return sentences on what binds for one request, and on each criterion alone; none for any other study."""
    summary = outline.summary
    if "planned_limit" not in summary:
        return []
    planned = f" In the plan: {binds(summary, 'planned_')}." if binds(summary, "planned_") != binds(summary) else ""
    sentences = [f"What binds: {binds(summary)}.{planned}", *_stands_outside(outline)]
    if "bus" in summary:
        names = {"voltage": "voltage", "loading": "loading", "step": "voltage step", "reverse": "reverse flow"}
        sizes = {title: summary[f"{key}_kw"] for key, title in names.items() if summary[f"{key}_kw"] is not None}
        most_kw = outline.options["max_kw"]
        alone = [f"{title} {'at least ' if kw >= most_kw else ''}{kw:,.0f}" for title, kw in sizes.items()]
        unit = outline.unit
        before, after = outline.energy("loss") or (0.0, 0.0)
        switched = f", {summary[f'switched_loss_{unit.lower()}']:,.1f} once switched" * bool(summary["operations"])
        sentences.append(f"Each criterion alone, as it stands: {', '.join(alone)} kW.")
        sentences.append(
            f"Network losses are {before:,.1f} {unit} as is{switched}, and {after:,.1f} with the plant at "
            f"{summary['planned_kw']:,.0f} kW. The plan's figures are with the plant, and its switching order without."
        )
    return sentences


def headline(outline: Outline) -> str:
    summary = outline.summary
    sizes = "{least_hosting_kw:,.0f} to {most_hosting_kw:,.0f} kW".format(**summary)
    return f"{sizes} of {outline.options['kind']} fit at each of {counted(summary['buses'], 'bus')}, one at a time"


def remarks(outline: Outline) -> list[str]:
    counts = Counter(outline.tables["hosting"]["limit"].tolist()).most_common()
    return [
        "What binds: " + ", ".join(f"{_LIMITS[limit][0].lower()} at {counted(n, 'bus')}" for limit, n in counts) + "."
    ]


def tiles(outline: Outline) -> list[Tile]:
    notes = {"least": "at the weakest bus", "median": "half the buses take more", "most": "at the strongest bus"}
    return [Tile(key.title(), f"{outline.summary[f'{key}_hosting_kw']:,.0f} kW", note) for key, note in notes.items()]


def grid(outline: Outline) -> Grid:
    """Return the table of the requests, or of the weakest buses of a map."""
    rows = rows_of(outline.tables["hosting"])
    if "planned_kw" not in rows[0]:
        weakest = sorted(rows, key=lambda row: row["hosting_kw"])[:_MOST_ROWS]
        cells = [[row["bus"], binds(row), fixed(row["hosting_kw"], 0)] for row in weakest]
        return Grid("The weakest buses", ["Bus", "What binds", "Fits, kW"], cells, 2)
    cells = [
        [
            row["bus"],
            binds(row),
            row["switching"] or "none",
            *(fixed(row[key], 0) for key in ("hosting_kw", "planned_kw")),
            f"{row['planned_pf']:g}",
        ]
        for row in rows
    ]
    head = ["Bus", "What binds as is", "Switching", "Fits, kW", "Planned, kW", "At pf"]
    return Grid("Each plan is for its bus alone", head, cells, 3)


def places(excerpt: Excerpt, sketch: Sketch) -> Json:
    """Return what the page's search finds for each bus."""
    texts = {row["bus"]: _text(row) for row in rows_of(excerpt.tables["hosting"])}
    texts |= {name: f"{name} · {texts[bus]}" for name, bus in sketch.at_bus().items() if bus in texts}
    return {name: sketch.place(name, text) for name, text in texts.items()}


def _text(row: Mapping[str, Any]) -> str:
    return f"Bus {row['bus']}: {row['hosting_kw']:,.0f} kW. What binds: {binds(row)}."


def sections(excerpt: Excerpt, sketch: Sketch) -> list[Section]:
    rows = rows_of(excerpt.tables["hosting"])
    size = 9 if len(rows) < 200 else 6
    log_kw = np.log10(np.maximum([row["hosting_kw"] for row in rows], 1.0))
    ticks = [kw for k in range(6) for kw in (10**k, 2 * 10**k, 5 * 10**k)]
    bar = {"title": {"text": "kW"}, "tickvals": numbers(np.log10(ticks)), "ticktext": [f"{kw:,}" for kw in ticks]}
    marker = {"size": size, "color": numbers(log_kw, 3), "colorscale": "Viridis", "colorbar": bar | {"thickness": 12}}
    by_capacity = sketch.marks(
        "Capacity", [row["bus"] for row in rows], list(map(_text, rows)), marker, showlegend=False
    )
    by_limit, curves = [], []
    for limit, (title, colour) in _LIMITS.items():
        if own := [row for row in rows if row["limit"] == limit]:
            texts, style = list(map(_text, own)), {"size": size, "color": colour}
            by_limit.append(sketch.marks(title, [row["bus"] for row in own], texts, style, visible=False))
            curve = {
                "type": "scatter",
                "mode": "markers",
                "name": title,
                "marker": style | {"size": 5},
                "hoverinfo": "text",
            }
            x, y = (numbers([row[key] for row in own], 2) for key in ("distance_km", "hosting_kw"))
            curves.append(curve | {"x": x, "y": y, "hovertext": list(map(literal, texts))})
    backdrop = sketch.backdrop()
    buttons = [
        {
            "label": label,
            "method": "restyle",
            "args": [{"visible": [True] * len(backdrop) + [is_first] + [not is_first] * len(by_limit)}],
        }
        for label, is_first in (("Capacity", True), ("What binds", False))
    ]
    menu = {"type": "buttons", "direction": "right", "buttons": buttons, "x": 1, "y": 1.02, "yanchor": "bottom"}
    chart = sketch.chart("", [*backdrop, by_capacity, *by_limit], updatemenus=[menu])
    layout = {
        "xaxis": axis("Distance from the source, km"),
        "yaxis": axis("kW that fit", rangemode="tozero"),
        "showlegend": True,
    }
    return [
        Section("map", "What fits where", f"Each dot is a three-phase primary bus.{sketch.note}", [chart]),
        Section("distance", "Capacity against distance", "", [Chart("", curves, layout, 340)], [grid(excerpt)]),
    ]

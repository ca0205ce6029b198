"""Renders a contingency study: the ranking, and a map coloured by the load that each section's loss cuts off."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Floats
from ..._records.reliability import sweep_sentences
from ..._records.tables import rows_of
from ..._records.wording import counted
from ..reader import Result, opened
from . import about, grids, sweep_wording
from .briefing import briefing
from .excerpt import Excerpt, read_excerpt
from .figures import Grid, Json, fixed, numbers
from .network import Network
from .placement import graph_of, place
from .sweep_wording import Row
from .templates import asset, fill

_SIZE, _MARGIN = 1000, 60
_MOST_ROWS = 2000
_MOST_LABELS = 10
_RESTORED = "#5aa9a0"
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_RGB = ((250, 225, 130), (243, 156, 52), (224, 84, 43), (179, 22, 31), (60, 6, 22))
"""The colour of a loss at each share of the worst section's."""


class Stroke(NamedTuple):
    """The branches of one section, as an SVG path, with the place for its label. Those in no section have no `row`."""

    row: Row | None
    path: str
    middle: list[float]


def render_contingency(result: Result, batch: about.InBatch | None = None) -> str:
    excerpt, summary = read_excerpt(result, None), result.summary
    with opened(result) as file:
        closed = file["plan/closed"][summary["step"]].astype(bool)
    sections, sources = sweep_wording.ranked(excerpt)
    worst_kw = max((row["unsupplied_kw"] for row in sections), default=0.0)
    for prefix, rows in (("", sections), ("S", sources)):
        for rank, row in enumerate(rows, 1):
            row |= {"rank": f"{prefix}{rank}", "colour": _colour(row, worst_kw)}
    legend = [(f"{share * worst_kw:,.0f} kW", _shade(share)) for share in _SHARES[1:] if worst_kw]
    drawing, data = _map(excerpt, sections + sources, closed)
    return fill(
        "contingency.html",
        excerpt=excerpt,
        batch=batch,
        subtitle=about.subtitle(excerpt).rpartition(" · ")[0],
        brief=briefing(excerpt),
        tiles=sweep_wording.tiles(excerpt),
        rankings=[("Section of", sections[:_MOST_ROWS]), ("Loss of a source", sources[:_MOST_ROWS])],
        left_out=len(sections[_MOST_ROWS:]),
        compared="outages_worse" in summary,
        legend=[("All restored", _RESTORED), *legend],
        map=drawing,
        data=data,
        reliability=" ".join(sweep_sentences(summary)),
        shares=_shares(rows_of(excerpt.tables.get("saidi_shares"))),
        notice_elements=grids.notice_elements(excerpt),
        provenance=about.provenance_rows(excerpt),
        style=asset("page.css"),
        scripts=[asset("find.js"), asset("contingency.js")],
    )


def _colour(row: Row, worst_kw: float) -> str:
    if not (row["unsupplied_kw"] or row["unsupplied_customers"]):
        return _RESTORED
    return _shade(row["unsupplied_kw"] / worst_kw if worst_kw else 1.0)


def _shade(share: float) -> str:
    return "#" + "".join(f"{round(np.interp(share, _SHARES, channel)):02x}" for channel in np.transpose(_RGB))


def _shares(rows: list[Row]) -> Grid:
    """Return the table of the sections by their share of SAIDI."""
    digits = {"saidi_share_pct": 1, "failures_per_year": 3, "saidi_h": 3, "unlimited_saidi_h": 3}
    head = ["Section of", "Share of SAIDI, %", "Failures a year", "SAIDI, h", "With unlimited ties, h"]
    return Grid("", head, [[row["element"], *(fixed(row[key], n) for key, n in digits.items())] for row in rows], 1)


def _map(excerpt: Excerpt, rows: list[Row], closed: Bools) -> tuple[dict[str, Any], Json]:
    """Return what the page's SVG draws, and the data with which contingency.js shows a chosen section."""
    network, buses = Network(excerpt), excerpt.tables["buses"]
    graph = graph_of(network.ends, len(buses["name"]))
    xy, given = place(np.column_stack([buses["x"], buses["y"]]), graph, network.sources[0])
    xy = np.column_stack([xy[:, 0], np.nanmax(xy[:, 1]) - xy[:, 1]]) * _SIZE + _MARGIN
    shut = np.where(network.switch >= 0, np.append(closed, False)[network.switch], network.closed_as_is)
    ends = xy[network.ends]
    drawn = np.isfinite(ends).all(axis=(1, 2))
    section_of = {row["branch"]: row["element"] for row in rows_of(excerpt.tables["contingency_branches"])}
    studied = {row["element"] for row in rows}
    own = defaultdict[str, list[Floats]](list)
    for name, segment in zip(network.names[drawn & shut], ends[drawn & shut], strict=True):
        own[section_of[name] if section_of.get(name) in studied else ""].append(segment)
    # The worst are drawn last, on top.
    strokes = [_stroke(None, own[""])] if own[""] else []
    strokes += [_stroke(row, own[row["element"]]) for row in reversed(rows) if own[row["element"]]]
    worst = [each for each in reversed(strokes) if each.row and each.row["unsupplied_kw"]][:_MOST_LABELS]
    ties = drawn & ~shut & (network.switch >= 0)
    sources = zip(excerpt.tables["sources"]["name"], xy[network.sources], strict=True)
    drawing = {
        "size": (np.nanmax(xy, axis=0) + _MARGIN).round().astype(int).tolist(),
        "strokes": strokes,
        "worst": worst,
        "ties": [
            (n, _path([e]), *e.mean(axis=0).round(1)) for n, e in zip(network.names[ties], ends[ties], strict=True)
        ],
        "sources": [(name, *at.round(1)) for name, at in sources if np.isfinite(at).all()],
        "to_scale": bool(given),
        "width": 5 if len(ends) < 300 else 2.2,
    }
    middles = {"bus": xy, "branch": ends.mean(axis=1)}
    places = {name: numbers(middles[what][number], 1) for name, (what, number) in network.places().items()}
    return drawing, {"places": places, "outages": _outages(excerpt, rows)}


def _outages(excerpt: Excerpt, rows: list[Row]) -> Json:
    """Return each outage by its element, with its rank, a sentence on it, and its operations."""
    outages = {}
    for row in rows:
        dark = f"{row['unsupplied_kw']:,.1f} kW and {counted(row['unsupplied_customers'], 'customer')} stay dark"
        outages[row["element"]] = {"rank": row["rank"], "text": f"{row['element']}: {dark}.", "order": []}
    for step in rows_of(excerpt.tables["contingency_orders"]):
        outages[step["element"]]["order"].append([step["action"], step["switch"], step["purpose"]])
    return outages


def _stroke(row: Row | None, segments: list[Floats]) -> Stroke:
    middles = np.mean(segments, axis=1)
    nearest = np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()
    return Stroke(row, _path(segments), middles[nearest].round(1).tolist())


def _path(segments: list[Floats]) -> str:
    return "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*segment.ravel()) for segment in segments)

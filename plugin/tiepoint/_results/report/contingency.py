"""Renders a contingency study: the ranking, and a map coloured by the load that each section's loss cuts off."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Floats
from ..._records.reliability import sweep_sentences
from ..._records.tables import rows_of
from ..._records.wording import counted, listed
from ..reader import Result, opened, table_columns
from . import about, grids
from .excerpt import Excerpt, read_excerpt
from .figures import Grid, Tile, fixed
from .network import Network
from .placement import graph_of, place
from .templates import asset, fill

_SIZE, _MARGIN = 1000, 14
_MOST_ROWS = 2000
_RESTORED, _NO_SECTION = "#5aa9a0", "#aab3bd"
_CLASSES = ((0.01, "#f6cf65"), (0.05, "#f39c34"), (0.2, "#e0542b"), (0.5, "#b3161f"), (np.inf, "#54091c"))
"""The colour of a loss up to each share of the feeder's load."""


class Stroke(NamedTuple):
    """The branches of one section, as an SVG path. `rank` is 0 for the branches that are in no studied section."""

    rank: int
    path: str
    colour: str
    title: str


def render_contingency(result: Result) -> str:
    excerpt, summary = read_excerpt(result, None), result.summary
    with opened(result) as file:
        rows, branches = rows_of(table_columns(file, "contingencies")), table_columns(file, "contingency_branches")
        closed = file["plan/closed"][summary["step"]].astype(bool)
    load_kw = max(summary["baseline_load_kw"], 1e-9)
    for rank, row in enumerate(rows, 1):
        colour = next(colour for share, colour in _CLASSES if row["unsupplied_kw"] <= share * load_kw)
        row |= {"rank": rank, "colour": colour if row["unsupplied_kw"] or row["unsupplied_customers"] else _RESTORED}
    legend = [("All restored", _RESTORED)]
    legend += [(f"up to {share * load_kw:,.0f} kW", colour) for share, colour in _CLASSES[:-1]]
    return fill(
        "contingency.html",
        excerpt=excerpt,
        subtitle=about.subtitle(excerpt).rpartition(" · ")[0],
        headline=sweep_headline(summary),
        tiles=sweep_tiles(summary, rows),
        rows=rows[:_MOST_ROWS],
        left_out=len(rows[_MOST_ROWS:]),
        compared="outages_worse" in summary,
        legend=[*legend, ("more", _CLASSES[-1][1])],
        map=_map(excerpt, rows, dict(zip(branches["branch"], branches["element"], strict=True)), closed),
        reliability=" ".join(sweep_sentences(summary)),
        shares=_shares(rows_of(excerpt.tables.get("saidi_shares"))),
        notice_elements=grids.notice_elements(excerpt),
        provenance=about.provenance_rows(excerpt),
        style=asset("page.css"),
    )


def _shares(rows: list[dict[str, Any]]) -> Grid:
    """Return the table of the sections by their share of SAIDI."""
    digits = {"saidi_share_pct": 1, "failures_per_year": 3, "saidi_h": 3, "unlimited_saidi_h": 3}
    head = ["Section of", "Share of SAIDI, %", "Failures a year", "SAIDI, h", "With unlimited ties, h"]
    return Grid("", head, [[row["element"], *(fixed(row[key], n) for key, n in digits.items())] for row in rows], 1)


def sweep_headline(summary: Mapping[str, Any]) -> str:
    if left := summary.get("not_studied"):
        return f"The time limit left {left:,} of {counted(left + summary['contingencies'], 'outage')} unstudied"
    if not (dark := summary["contingencies"] - summary["fully_restored"]):
        return "All load can be restored after the loss of any section"
    return f"{dark:,} of {counted(summary['contingencies'], 'outage')} leave{'s' * (dark == 1)} load without supply"


def sweep_tiles(summary: Mapping[str, Any], rows: list[dict[str, Any]]) -> list[Tile]:
    """Return the page's key figures. The loss of a source is shown apart from the worst section."""
    named, outside = {row["element"]: row for row in rows}, summary["violations"]
    worst = {summary["worst_outage"]: "Worst section", summary.get("worst_source_outage"): "Loss of a source"}

    def loss(title: str, row: dict[str, Any]) -> Tile:
        about_it = f"{row['element']}, {counted(row['unsupplied_customers'], 'customer')}"
        return Tile(title, f"{row['unsupplied_kw']:,.0f} kW", about_it, "bad" * bool(row["unsupplied_kw"]))

    tiles = [
        Tile("Load before the outage", f"{summary['baseline_load_kw']:,.0f} kW", f"in {summary['moment']}"),
        Tile("Wholly restored", f"{summary['fully_restored']:,}", f"of {counted(len(rows), 'outage')}"),
        *(loss(title, named[element]) for element, title in worst.items() if element),
        Tile("Outside the limits", f"{outside:,}", "even with load shed", "bad" * bool(outside)),
    ]
    for word, tone in (("worse", "bad"), ("better", "good")) if "outages_worse" in summary else ():
        names = summary[f"outages_{word}"]
        tiles.append(Tile(f"The plan makes {word}", f"{len(names):,}", listed(names, 2), tone * bool(names)))
    return tiles


def _map(excerpt: Excerpt, rows: list[dict[str, Any]], element_of: dict[str, str], closed: Any) -> dict[str, Any]:
    network, buses = Network(excerpt), excerpt.tables["buses"]
    graph = graph_of(network.ends, len(buses["name"]))
    xy, given = place(np.column_stack([buses["x"], buses["y"]]), graph, network.sources[0])
    xy = np.column_stack([xy[:, 0], np.nanmax(xy[:, 1]) - xy[:, 1]]) * _SIZE + _MARGIN
    shut = np.where(network.switch >= 0, np.append(closed, False)[network.switch], network.closed_as_is)
    ends = xy[network.ends]
    drawn = np.isfinite(ends).all(axis=(1, 2))
    own: dict[str, list[Floats]] = {}
    for name, segment in zip(network.names[drawn & shut], ends[drawn & shut], strict=True):
        own.setdefault(element_of.get(name, ""), []).append(segment)
    strokes = [Stroke(0, _path(own.get("", [])), _NO_SECTION, "")]
    for row in reversed(rows):  # the worst are drawn last, on top
        dark = f"{row['unsupplied_kw']:,.1f} kW and {counted(row['unsupplied_customers'], 'customer')} stay dark"
        if segments := own.get(row["element"]):
            strokes.append(Stroke(row["rank"], _path(segments), row["colour"], f"{row['element']}: {dark}"))
    ties = drawn & ~shut & (network.switch >= 0)
    names = excerpt.tables["sources"]["name"]
    return {
        "size": (np.nanmax(xy, axis=0) + _MARGIN).round().astype(int).tolist(),
        "strokes": strokes,
        "ties": [
            (n, _path([e]), *e.mean(axis=0).round(1)) for n, e in zip(network.names[ties], ends[ties], strict=True)
        ],
        "sources": [
            (n, *at.round(1)) for n, at in zip(names, xy[network.sources], strict=True) if np.isfinite(at).all()
        ],
        "to_scale": bool(given),
        "width": 5 if len(ends) < 300 else 2.2,
    }


def _path(segments: list[Floats]) -> str:
    return "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*segment.ravel()) for segment in segments)

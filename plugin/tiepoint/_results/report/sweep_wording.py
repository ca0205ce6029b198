"""Puts a contingency sweep into words and key figures, which are the same in the terminal and the report."""

from typing import Any

from ..._records.tables import rows_of
from ..._records.wording import counted, listed
from .figures import Tile
from .outline import Outline

Row = dict[str, Any]


def ranked(outline: Outline) -> tuple[list[Row], list[Row]]:
    """Return the outages of sections, and apart from them those of sources, each with the worst first."""
    rows = rows_of(outline.tables["contingencies"])
    # With `--defaults 0.2.0` the worst outage may be that of a source.
    apart = {row["element"] for row in rows if row.get("source_lost")} - {outline.summary["worst_outage"]}
    return [row for row in rows if row["element"] not in apart], [row for row in rows if row["element"] in apart]


def headline(outline: Outline) -> str:
    summary = outline.summary
    if left := summary.get("not_studied"):
        return f"The time limit left {left:,} of {counted(left + summary['contingencies'], 'outage')} unstudied"
    if not (dark := summary["contingencies"] - summary["fully_restored"]):
        return "All load can be restored after the loss of any section"
    verb = "leaves" if dark == 1 else "leave"
    return f"{dark:,} of {counted(summary['contingencies'], 'outage')} {verb} load without supply"


def limits(outline: Outline) -> Tile:
    """Return a tile on the limits that apply to each restoration, and on whether all keep them."""
    if outline.options.get("ignore_limits"):
        return Tile("Limits", "Not applied", "the study ignored them", "warn")
    low, high, loading = outline.given_bounds
    is_strict = outline.options.get("strict_limits")
    usual_low, usual_high = (0.95, 1.05) if is_strict else (0.90, 1.10)
    amps = "normal amps" if is_strict else "emergency amps"
    bounds = f"{usual_low if low is None else low:g} to {usual_high if high is None else high:g} pu and "
    bounds += amps if loading is None else f"loading up to {loading:g} %"
    if None in outline.given_bounds:
        bounds += ", eased where the feeder is beyond them as is"
    if outline.options.get("primary_only"):
        bounds += ", above 1 kV"
    if outside := outline.summary["violations"]:
        return Tile("Limits", "Not met", f"after {counted(outside, 'outage')}, even with load shed; {bounds}", "bad")
    is_usual = is_strict or None not in outline.given_bounds
    return Tile("Limits", "Met" if is_usual else "Emergency ones met", bounds, "good")


def tiles(outline: Outline) -> list[Tile]:
    """Return the page's key figures. The loss of a source is shown apart from the worst section."""
    summary = outline.summary
    named = {row["element"]: row for row in rows_of(outline.tables["contingencies"])}
    worst = {summary["worst_outage"]: "Worst section", summary.get("worst_source_outage"): "Loss of a source"}

    def loss(title: str, row: Row) -> Tile:
        about_it = f"{row['element']}, {counted(row['unsupplied_customers'], 'customer')}"
        return Tile(title, f"{row['unsupplied_kw']:,.0f} kW", about_it, "bad" if row["unsupplied_kw"] else "")

    found = [
        Tile("Load before the outage", f"{summary['baseline_load_kw']:,.0f} kW", f"in {summary['moment']}"),
        Tile("Wholly restored", f"{summary['fully_restored']:,}", f"of {counted(len(named), 'outage')}"),
        *(loss(title, named[element]) for element, title in worst.items() if element),
        limits(outline),
    ]
    for word, tone in (("worse", "bad"), ("better", "good")) if "outages_worse" in summary else ():
        names = summary[f"outages_{word}"]
        found.append(Tile(f"The plan makes {word}", f"{len(names):,}", listed(names, 2), tone if names else ""))
    return found

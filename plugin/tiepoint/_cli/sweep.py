"""Formats a contingency sweep as text for the console."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._records.reliability import sweep_sentences
from .._records.wording import counted, listed

if TYPE_CHECKING:
    from .._results.report.outline import Outline

_REASONS_SHOWN = 2
_ROWS_SHOWN = 10
_SHARES_SHOWN = 3


def worst_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return lines on the worst section, the worst loss of a source, and any outages that were not studied."""

    def dark(prefix: str) -> str:
        customers = counted(summary[f"{prefix}unsupplied_customers"], "customer")
        return f"leaves {summary[f'{prefix}unsupplied_kw']:,.1f} kW and {customers} without supply"

    worst, source, lines = summary["worst_outage"], summary.get("worst_source_outage"), []
    if summary["unsupplied_kw"] and worst != source:
        lines.append(f"The worst section is that of {worst}: its loss {dark('')}.")
    if source:
        lines.append(f"The loss of {source} {dark('source_')}.")
    if summary["not_studied"]:
        lines.append(f"INCOMPLETE: the time limit left {counted(summary['not_studied'], 'more outage')} unstudied.")
    return lines


def sweep_lines(outline: "Outline") -> list[str]:
    """Return the tables of the worst sections and of the sources, and what the sweep says of reliability."""
    from .._records.tables import rows_of
    from .._results.report.sweep_wording import ranked

    summary = outline.summary
    sections, sources = ranked(outline)
    lines = [
        "",
        f"{counted(summary['contingencies'], 'outage')} in {summary['moment']}, at {summary['baseline_load_kw']:,.1f} "
        f"kW of load: all load is restored in {summary['fully_restored'] or 'none'} of them.",
    ]
    width = max(map(len, ["Section of", *map(_name, sections[:_ROWS_SHOWN] + sources[:_ROWS_SHOWN])]))
    lines += _table("Section of", sections, width) + _table("Source", sources, width)
    notes = []
    for word in ("worse", "better") if "outages_worse" in summary else ():
        names = summary[f"outages_{word}"]
        outages = f"{counted(len(names), 'outage')} {word}: {listed(names)}" if names else f"no outage {word}"
        notes.append(f"The plan makes {outages}.")
    if sentences := sweep_sentences(summary):
        shares = rows_of(outline.tables.get("saidi_shares"))[:_SHARES_SHOWN]
        largest = (f"{row['element']} {row['saidi_share_pct']:.0f} %" for row in shares)
        notes += [*sentences, f"Largest shares of SAIDI: {', '.join(largest)}."]
    return [*lines, "", *notes] if notes else lines


def _name(row: Mapping[str, Any]) -> str:
    return f"{row['element']} ({row['feeder']})" if row.get("feeder") else row["element"]


def _table(title: str, rows: list[dict[str, Any]], width: int) -> list[str]:
    if not rows:
        return []
    head = f"{title:{width}}{'Dark, kW':>11}{'Customers':>11}{'To restore':>12}{'Lowest pu':>11}{'Loading, %':>12}"
    lines = ["", head]
    for row in rows[:_ROWS_SHOWN]:
        line = _name(row).ljust(width) + "{unsupplied_kw:11,.1f}{unsupplied_customers:11,}{operations:12}".format(**row)
        if row["v_min_pu"] == row["v_min_pu"]:
            line += "{v_min_pu:11.4f}{max_loading_pct:12.0f}".format(**row)
        lines.append(line)
        if row["blocked"]:
            lines.append(f"    first block {row['blocked']}")
        lines += [f"    {reason}" for reason in row["binds"].split("; ")[:_REASONS_SHOWN] if reason]
    if len(rows) > _ROWS_SHOWN:
        lines.append(f"... and {len(rows) - _ROWS_SHOWN:,} more, in the report and the CSV export.")
    return lines

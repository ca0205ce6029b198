"""Defines the `tiepoint contingency` command."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import tiepoint

from .._opendss.process.engine import warm_up
from .._records.reliability import sweep_sentences
from .._records.wording import counted, listed
from .console import end_progress
from .exit_status import leave
from .options import chosen_options, output_options, output_path, study_options

if TYPE_CHECKING:
    from .._results.reader import Result

_REASONS_SHOWN = 2
_ROWS_SHOWN = 10
_SHARES_SHOWN = 3


@click.command()
@output_options
@study_options("contingency")
def contingency(feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """Each section lost in turn (N-1): what stays dark, and the switching that restores the rest.

    Load is always shed as by --shed. A result file as FEEDER is its own --plan.
    """
    options = chosen_options(given)
    warm_up()
    result = tiepoint.contingency(feeder, options, output=output_path(feeder, output, "-contingency"), force=force)
    end_progress()
    click.echo(json.dumps(result.summary) if as_json else "\n".join(_lines(result)))
    leave(result.summary["verdict"], is_feasible=result.summary["feasible"])


def _worst_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return the headline: the worst section, the worst loss of a source, and any outages that were not studied."""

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


def _lines(result: "Result") -> list[str]:
    """Return the summary as text: the headline, and a table of the worst sections."""
    from .._records.tables import rows_of
    from .._results.reader import opened, table_columns

    summary = result.summary
    with opened(result) as file:
        rows = rows_of(table_columns(file, "contingencies"))
        shares = rows_of(table_columns(file, "saidi_shares")) if "saidi_shares" in file["tables"] else []
    rows.sort(key=lambda row: row["source_lost"] and row["element"] != summary["worst_outage"])
    for row in rows:
        row["element"] += f" ({row['feeder']})" if row.get("feeder") else ""
    width = max(len(row["element"]) for row in [*rows[:_ROWS_SHOWN], {"element": "Section of"}])
    lines = [
        f"{counted(len(rows), 'outage')} in {summary['moment']}, at {summary['baseline_load_kw']:,.1f} kW of load: "
        f"all load is restored in {summary['fully_restored'] or 'none'} of them.",
        *_worst_lines(summary),
        "",
        f"{'Section of':{width}}{'Dark, kW':>11}{'Customers':>11}{'Operations':>12}{'Lowest pu':>11}{'Loading, %':>12}",
    ]
    for row in rows[:_ROWS_SHOWN]:
        solved = row["v_min_pu"] == row["v_min_pu"]
        lines.append(
            "{element:{width}}{unsupplied_kw:11,.1f}{unsupplied_customers:11,}{operations:12}".format(
                **row, width=width
            )
            + "{v_min_pu:11.4f}{max_loading_pct:12.0f}".format(**row) * solved
        )
        lines += [f"    first block {row['blocked']}"] * bool(row["blocked"])
        lines += [f"    {reason}" for reason in row["binds"].split("; ")[:_REASONS_SHOWN] if reason]
    if len(rows) > _ROWS_SHOWN:
        lines.append(f"... and {len(rows) - _ROWS_SHOWN:,} more, in the report and the CSV export.")
    lines.append("")
    changed = (
        {"worse": summary["outages_worse"], "better": summary["outages_better"]} if "outages_worse" in summary else {}
    )
    for word, names in changed.items():
        count = counted(len(names), "outage") if names else "no outage"
        lines.append(f"The plan makes {count} {word}{': ' * bool(names)}{listed(names)}.")
    if sentences := sweep_sentences(summary):
        largest = (f"{row['element']} {row['saidi_share_pct']:.0f} %" for row in shares[:_SHARES_SHOWN])
        lines += [*sentences, f"Largest shares of SAIDI: {', '.join(largest)}."]
    lines += ["OUTSIDE THE GIVEN LIMITS"] * (not summary["feasible"])
    work = f"{counted(summary['engine_solves'], 'OpenDSS solve')}, {summary['seconds']:.1f} s"
    return [*lines, f"Result: {result.path} ({work})"]

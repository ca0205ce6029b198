"""Defines the `tiepoint batch` command."""

from pathlib import Path
from typing import Any

import click

from .._records.codes import DANGER
from .._records.verdicts import worst_verdict
from .._records.wording import counted
from .._results.ranking import DONE, FAILED, NOT_RUN, PAGE_FILE, RANKINGS, SUMMARY_FILE, UNCHANGED, Row
from .console import end_progress
from .exit_status import leave
from .help import command
from .options import exit_status_option

_ROWS_SHOWN = 10
_WARNINGS_SHOWN = 10
_SHOWN = {
    "rank": "Rank",
    "name": "Study",
    "saving_kwh": "Saving, kWh",
    "saving_pct": "%",
    "bought_change_kwh": "Bought, kWh",
    "switch_operations": "Operations",
    "net_worth": "Net worth",
    "remark": "Remarks",
}
_OF_HOSTING = {
    "hosting_kw": "Fits (median), kW",
    "planned_kw": "Planned, kW",
    "years": "Years",
    "planned_years": "Planned",
}
_OF_SITES = {"interruption_worth": "Interruptions, worth a year", "sites": "Sites"}


@command("fleet.toml -o results --rank-by net-worth")
@click.argument("plan", metavar="PLAN.toml")
@click.option(
    "-o", "--output", metavar="DIR", required=True, help="Folder for the results, summary.csv and index.html."
)
@click.option("--workers", type=int, metavar="N", help="Studies at a time on this machine.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster instead of starting one.")
@click.option(
    "--timeout",
    type=float,
    metavar="SECONDS",
    help="Fail a study that takes longer.  [default: for each day, 3600 plus any time_limit]",
)
@click.option("--rank-by", type=click.Choice(list(RANKINGS)), default="saving", help="Rank by kWh saved, or by money.")
@exit_status_option
def batch(plan: str, output: str, **given: Any) -> None:
    """Many feeders, days and load levels from one plan.

    A rerun skips the studies whose inputs and options are unchanged. With --scheduler, the scheduler and its workers
    need the same release of tiepoint, and the workers must see the inputs and DIR at the same paths as this machine.
    """
    from .._fleet.batch import run_batch, summary_frame

    rows = run_batch(plan, output=output, **given)
    end_progress()
    _print_briefing(rows, given["rank_by"])
    summary = summary_frame(rows, given["rank_by"])
    finished = summary[summary.status.isin([DONE, UNCHANGED])]
    counts = summary.status.value_counts()
    parts = [f"{counts[status]:,} {status}" for status in (DONE, UNCHANGED, FAILED, NOT_RUN) if status in counts]
    click.echo(f"Studies: {', '.join(parts)}.")
    if outside := int((~finished.feasible).sum()):
        click.echo(f"OUTSIDE THE GIVEN LIMITS: {counted(outside, 'result')}.")
    if len(finished):
        top = finished.head(_ROWS_SHOWN)
        # pandas prints a missing whole number as <NA>, whatever `na_rep` says.
        whole = {name: top[name].astype("string").fillna("") for name in ("rank", "switch_operations")}
        shown = top.assign(**whole, remark=[_remark(row) for row in top.itertuples()])
        titles = _SHOWN | _OF_HOSTING | (_OF_SITES if top.sites.any() else {})
        shown = shown[list(titles)].dropna(axis="columns", how="all").rename(columns=titles)
        click.echo(f"\n{shown.to_string(index=False, float_format='{:z.2f}'.format, na_rep='')}\n")
    click.echo(f"Summary: {Path(output, SUMMARY_FILE).absolute()}")
    click.echo(f"Page: {Path(output, PAGE_FILE).absolute()}")
    if len(finished) < len(summary):
        click.get_current_context().exit(1)
    leave(worst_verdict(finished.verdict), is_feasible=not outside)


def _print_briefing(rows: list[Row], rank_by: str) -> None:
    """Print what the index opens with, and every danger, since the table has only the best studies."""
    from .._results.report.batch_briefing import batch_briefing

    brief = batch_briefing(rows, rank_by)
    click.secho(f"{brief.headline}.", bold=True)
    for tile in brief.tiles:
        if tile.tone in ("warn", "bad"):
            click.echo(f"{tile.title}: {tile.value} ({tile.note}).")
    cautions = [(study["name"], caution) for study in brief.done for caution in study["cautions"]]
    dangers = [(name, caution) for name, caution in cautions if caution["severity"] == DANGER]
    warnings = [(name, caution) for name, caution in cautions if caution["severity"] != DANGER]
    for name, danger in dangers:
        click.secho(f"DANGER: {name}: {danger['text']}", err=True, fg="red", bold=True)
    for name, warning in warnings[:_WARNINGS_SHOWN]:
        click.secho(f"Warning: {name}: {warning['text']}", err=True, fg="yellow", bold=True)
    if len(warnings) > _WARNINGS_SHOWN:
        click.echo(f"The page has all {len(warnings):,} warnings.", err=True)


def _remark(row: Any) -> str:
    limits = row.limits.partition(" (")[0].lower()
    remarks = {
        "outside limits": not row.feasible,
        f"limits: {limits}": row.feasible and limits and not limits.startswith("met"),
        "load cut off": row.unsupplied_kw > 0,
        "check protection": row.to_check,
        "worse in places": row.worse and not row.worse.startswith("worst outage"),
    }
    return ", ".join(text for text, holds in remarks.items() if holds)

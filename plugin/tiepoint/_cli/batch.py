"""`tiepoint batch`."""

from pathlib import Path
from typing import Any

import click

import tiepoint

from .._records.wording import counted
from .._results.ranking import DONE, FAILED, NOT_RUN, SUMMARY_FILE, UNCHANGED
from .console import end_progress
from .summary import NO_SCHEDULE_MEETS_LIMITS

_ROWS_SHOWN = 10
_SHOWN = ["rank", "name", "saving_kwh", "saving_pct", "switch_operations", "violations"]


@click.command()
@click.argument("plan", metavar="PLAN.toml")
@click.option("-o", "--output", metavar="DIR", required=True, help="Folder for the results and summary.csv.")
@click.option("--workers", type=int, metavar="N", help="Studies at a time on this machine.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster instead of starting one.")
@click.option(
    "--timeout", type=float, metavar="SECONDS", help="Fail a study that takes longer.  [default: 3600 for each day]"
)
def batch(plan: str, output: str, **given: Any) -> None:
    """Many feeders, days and load levels from one plan.

    A rerun skips the studies whose inputs and options are unchanged. With --scheduler, the scheduler and its workers
    need the same release of tiepoint, and the workers must see the inputs and DIR at the same paths as this machine.
    """
    summary = tiepoint.batch(plan, output=output, **given)
    end_progress()
    finished = summary[summary.status.isin([DONE, UNCHANGED])]
    if len(finished):
        click.echo(finished[_SHOWN].head(_ROWS_SHOWN).to_string(index=False, float_format="{:.2f}".format) + "\n")
    counts = summary.status.value_counts()
    parts = [f"{counts[status]:,} {status}" for status in (DONE, UNCHANGED, FAILED, NOT_RUN) if status in counts]
    click.echo(f"Studies: {', '.join(parts)}.")
    if outside := int((~finished.feasible).sum()):
        click.echo(f"OUTSIDE THE GIVEN LIMITS: {counted(outside, 'result')}.")
    click.echo(f"Summary: {Path(output, SUMMARY_FILE).absolute()}")
    click.get_current_context().exit(1 if len(finished) < len(summary) else NO_SCHEDULE_MEETS_LIMITS * bool(outside))

"""Defines the `tiepoint verify` command."""

from pathlib import Path

import click

import tiepoint

from .help import command
from .options import output_options
from .summary import conclude


@command("plan.h5 --profile measured.csv")
@click.argument("plan", metavar="PLAN.h5")
@click.option("--profile", metavar="FILE", required=True, help="What was measured while the plan ran.")
@click.option("--events", metavar="FILE", help="What was really operated: time, device and state.")
@click.option("--column", metavar="NAME=HEADING", multiple=True, help="Which column is which, if not as in the plan.")
@click.option("--time-zone", metavar="ZONE", help="The feeder's zone, for a profile in UTC, if not as in the plan.")
@output_options
def verify(
    plan: str,
    profile: str,
    events: str | None,
    column: tuple[str, ...],
    time_zone: str | None,
    output: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """What a plan really saved, from the load that was measured."""
    path = output or f"{Path(plan).stem}-verify.h5"
    result = tiepoint.verify(
        plan, profile, events=events, column=column or None, time_zone=time_zone, output=path, force=force
    )
    conclude(result, as_json)

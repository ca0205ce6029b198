"""Defines the `tiepoint report` command."""

from pathlib import Path

import click

import tiepoint

from .help import command


@command("plan.h5 --sheet")
@click.argument("results", metavar="RESULTS.h5")
@click.option("-o", "--output", metavar="FILE.html", help="Default: named after the result, in the working folder.")
@click.option("--sheet", is_flag=True, help="The switching sheet, to print and sign, in place of the report.")
@click.option(
    "--day", type=int, metavar="N", help="Which of several days.  [default: the worst; for a sheet the first]"
)
def report(results: str, output: str | None, sheet: bool, day: int | None) -> None:
    """Write a result as one HTML page that works offline."""
    output = output or f"{Path(results).stem}{'-sheet' * sheet}.html"
    tiepoint.report(results, output, sheet=sheet, day=day)
    click.echo(f"Wrote {output}")

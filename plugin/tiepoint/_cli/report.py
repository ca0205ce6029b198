"""`tiepoint report`."""

from pathlib import Path

import click

import tiepoint


@click.command()
@click.argument("results", metavar="RESULTS.h5")
@click.option("-o", "--output", metavar="FILE.html", help="Default: named after the result, in the working folder.")
def report(results: str, output: str | None) -> None:
    """Write a result as one HTML page that works offline."""
    output = output or f"{Path(results).stem}.html"
    tiepoint.report(results, output)
    click.echo(f"Wrote {output}")

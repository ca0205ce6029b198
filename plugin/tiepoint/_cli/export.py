"""Defines the `tiepoint export` command."""

import click

import tiepoint


@click.command()
@click.argument("results", metavar="RESULTS.h5")
@click.option("--dss", metavar="FILE", help="Write a plain OpenDSS script of the plan.")
@click.option("--csv", metavar="DIR", help="Write the schedule, the switching order and every series as tables.")
@click.option("--force", is_flag=True, help="Overwrite a script that tiepoint did not write.")
def export(results: str, dss: str | None, csv: str | None, force: bool) -> None:
    """Write a result as an OpenDSS script, as CSV tables, or both."""
    tiepoint.export(results, dss=dss, csv=csv, force=force)
    for written in filter(None, (dss, csv)):
        click.echo(f"Wrote {written}")

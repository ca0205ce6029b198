"""Defines the `tiepoint export` command."""

from typing import Any

import click

import tiepoint

from .help import command


@command("plan.h5 --dss plan.dss --csv tables")
@click.argument("results", metavar="RESULTS.h5")
@click.option("--dss", metavar="FILE", help="Write a plain OpenDSS script of the plan.")
@click.option("--csv", metavar="DIR", help="Write the schedule, the switching order and every series as tables.")
@click.option("--orders", metavar="FILE", help="Write every order with its time, as .csv or .json.")
@click.option("--date", metavar="YYYY-MM-DD", help="The date of the orders, if not the plan's own.")
@click.option("--time-zone", metavar="ZONE", help="The zone of the orders, if not the plan's own.")
@click.option("--force", is_flag=True, help="Overwrite a file that tiepoint did not write.")
def export(results: str, **given: Any) -> None:
    """Write a result as an OpenDSS script, as CSV tables, or as dated orders."""
    tiepoint.export(results, **given)
    for written in filter(None, (given["dss"], given["csv"], given["orders"])):
        click.echo(f"Wrote {written}")

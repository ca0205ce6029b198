"""Defines the `tiepoint site` command."""

import json
from typing import Any

import click

import tiepoint

from .._opendss.process.engine import warm_up
from .areas import feeder_lines
from .console import end_progress
from .exit_status import leave
from .options import chosen_options, output_options, output_path, study_options
from .summary import finish


@click.command()
@output_options
@study_options("site")
def site(feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """Which switches to make reclosers, or to give remote control."""
    options = chosen_options(given)
    warm_up()
    result = tiepoint.site(feeder, options, output=output_path(feeder, output, "-site"), force=force)
    end_progress()
    if as_json:
        click.echo(json.dumps(result.summary))
    else:
        from .._results.report import sites
        from .._results.report.outline import read_outline

        outline = read_outline(result)
        grid = sites.sites_grid(outline)
        click.echo(
            "\n".join(
                [f"{sites.headline(outline)}.", *sites.remarks(outline), *feeder_lines([grid.head, *grid.rows]), ""]
            )
        )
        finish(result)
    leave(result.summary["verdict"], is_feasible=True)

"""`tiepoint optimize` and `tiepoint daily`."""

from typing import Any

import click

import tiepoint

from .._opendss.engine import warm_up
from .options import chosen_options, output_options, output_path, study_options
from .summary import conclude


def _run(study: str, feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    options = chosen_options(given)
    warm_up()
    conclude(getattr(tiepoint, study)(feeder, options, output=output_path(feeder, output), force=force), as_json)


@click.command()
@output_options
@study_options(daily=False)
def optimize(**given: Any) -> None:
    """Best switch states and inverter vars for one operating point."""
    _run("optimize", **given)


@click.command()
@output_options
@study_options(daily=True)
def daily(**given: Any) -> None:
    """Best switch states, inverter vars and storage for each step of a day."""
    _run("daily", **given)

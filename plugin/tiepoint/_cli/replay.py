"""Defines the `tiepoint replay` command."""

from typing import Any

import click

import tiepoint

from .._inputs.settings import read_options
from .help import command
from .options import Masters, output_options, output_path, study_options, typed_options
from .summary import conclude


@command("Master.dss schedule.csv -o replay.h5", "output force profile")
@output_options
@study_options("replay")
@click.argument("schedule")
def replay(
    feeder: Masters, schedule: str, config: str | None, output: str | None, force: bool, as_json: bool, **given: Any
) -> None:
    """Simulate and log a given schedule.

    SCHEDULE is a result file, or a CSV or .xlsx table in the form of the exported schedule.csv. A result brings its
    own options, and those given here override them. As FEEDER, a result stands for the feeder it was made from.
    """
    # Passed by name, so that even a default value, once typed, overrides the stored one.
    typed = typed_options(given)
    options, path = read_options(config) if config else None, output_path(feeder, output, "-replay")
    conclude(tiepoint.replay(feeder, schedule, options, output=path, force=force, **typed), as_json)

"""Defines the `tiepoint optimize` and `tiepoint daily` commands."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import tiepoint

from .._opendss.process.engine import warm_up
from .._records.errors import InputError
from .._records.options import Options
from .help import command
from .options import Masters, chosen_options, dated, output_options, output_path, study_options
from .summary import conclude


def _run(study: str, feeder: Masters, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    options = chosen_options(given)
    warm_up()
    path = output_path(feeder, output) if output else _default_output(study, feeder, options, force)
    conclude(getattr(tiepoint, study)(feeder, options, output=path, force=force), as_json)


def _default_output(study: str, feeder: Masters, options: Options, force: bool) -> Path:
    """Return FEEDER.h5, or FEEDER-daily.h5 or FEEDER-optimize.h5 if the other command's result has that name.

    With --force the longer name is used only if it exists, so that a script can overwrite FEEDER.h5 and then read it.
    """
    usual, own = output_path(feeder, None, dated(options)), output_path(feeder, None, f"{dated(options)}-{study}")
    if os.path.isfile(usual) and (os.path.exists(own) or not force):
        with suppress(InputError):  # a file that is not a result is refused later, like any file in the way
            if tiepoint.open_result(usual).provenance["command"] in {"optimize", "daily"} - {study}:
                return own
    return usual


@command("Master.dss --outage Line.l52 --shed -o fault.h5", "output force outage shed state hour profile objective")
@output_options
@study_options("optimize")
def optimize(**given: Any) -> None:
    """Best switch states and inverter vars for one moment, or to restore supply after a fault."""
    _run("optimize", **given)


@command(
    "Master.dss --profile scada.csv --state now.csv --date 2026-03-10",
    "output force profile state previous date remote protective max_operations objective",
)
@output_options
@study_options("daily")
def daily(**given: Any) -> None:
    """Best switch states, inverter vars and storage for each step of a day."""
    _run("daily", **given)

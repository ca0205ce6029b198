"""Defines the `tiepoint site` command."""

from typing import Any

import tiepoint

from .._opendss.process.engine import warm_up
from .help import command
from .options import chosen_options, output_options, output_path, study_options
from .summary import conclude


@command("Master.dss --reclosers 2 -o sites.h5", "output force reclosers remote_switches protective candidates")
@output_options
@study_options("site")
def site(feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """Which switches to make reclosers, or to give remote control."""
    options = chosen_options(given)
    warm_up()
    conclude(tiepoint.site(feeder, options, output=output_path(feeder, output, "-site"), force=force), as_json)

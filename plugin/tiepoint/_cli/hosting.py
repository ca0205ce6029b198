"""Defines the `tiepoint hosting` command."""

from typing import Any

import tiepoint

from .._opendss.process.engine import warm_up
from .help import command
from .options import chosen_options, dated, output_options, output_path, study_options
from .summary import conclude


@command("Master.dss --bus b52 --min-pf 0.95 -o request.h5", "output force kind bus min_pf hours")
@output_options
@study_options("hosting")
def hosting(feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """How much generation, load or growth fits, and what makes more room."""
    options = chosen_options(given)
    warm_up()
    path = output_path(feeder, output, f"{dated(options)}-hosting")
    conclude(tiepoint.hosting(feeder, options, output=path, force=force), as_json)

"""Defines the `tiepoint contingency` command."""

from typing import Any

import tiepoint

from .._opendss.process.engine import warm_up
from .help import command
from .options import chosen_options, output_options, output_path, study_options
from .summary import conclude


@command("north.dss south.dss -o sweep.h5", "output force hour plan protective")
@output_options
@study_options("contingency")
def contingency(feeder: str, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """Each section lost in turn (N-1): what stays dark, and the switching that restores the rest.

    Load is always shed as by --shed. A result file as FEEDER is its own --plan.
    """
    options = chosen_options(given)
    warm_up()
    result = tiepoint.contingency(feeder, options, output=output_path(feeder, output, "-contingency"), force=force)
    conclude(result, as_json)

"""Defines the `tiepoint pareto` command."""

from typing import TYPE_CHECKING, Any

import click

import tiepoint

from .._opendss.process.engine import warm_up
from .._records.wording import counted, listed
from .help import command
from .options import Masters, chosen_options, output_options, output_path, study_options
from .summary import conclude

if TYPE_CHECKING:
    from .._results.reader import Result


@command("example:bus14 --price 0.024 --pv-price 0.026", "output force price source_price")
@output_options
@click.option(
    "--method",
    type=click.Choice(["auto", "crow"]),
    default="auto",
    help="auto starts the front from the best plans for losses and for cost; crow from the feeder as it stands.",
)
@study_options("pareto", without=("method", "objective"))
def pareto(feeder: Masters, output: str | None, force: bool, as_json: bool, **given: Any) -> None:
    """The front of losses against operating cost, and its best compromise."""
    options = chosen_options(given)
    warm_up()
    result = tiepoint.pareto(feeder, options, output=output_path(feeder, output, "-pareto"), force=force)
    conclude(result, as_json, _front(result))


def _front(result: "Result") -> str:
    from .._results.reader import opened, table_columns

    if not (points := result.summary["pareto_points"]):
        return ""
    with opened(result) as file:
        front = table_columns(file, "pareto")
    lines = ["", "", f"Front of {counted(points, 'point')}; * is the compromise, stored as the plan:"]
    lines.append(f"  {'Losses, kW':>12}{'Cost an hour':>14}{'Lowest pu':>11}  Open")
    for k in range(points):
        figures = f"{front['loss_kw'][k]:12.2f}{front['cost'][k]:14.2f}{front['v_min_pu'][k]:11.4f}"
        opened_switches = listed(front["open_switches"][k].split(), 6) or "none"
        lines.append(f"{'*' if front['compromise'][k] else ' '} {figures}  {opened_switches}")
    return "\n".join(lines)

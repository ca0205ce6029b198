"""Defines the `tiepoint compare` command."""

from typing import TYPE_CHECKING, Any

import click

import tiepoint

from .._opendss.process.engine import warm_up
from .console import end_progress
from .exit_status import NO_SCHEDULE_MEETS_LIMITS
from .help import command
from .options import Masters, chosen_options, json_option, study_options

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"loss_kw": "Losses, kW", "loss_kwh": "Losses, kWh", "v_min_pu": "Lowest voltage, pu", "cost": "Cost"}


@command("example:ieee33 --methods auto,apso --trials 5", "methods trials")
@click.option("--methods", required=True, metavar="A,B,...", help="The methods, such as apso,sampso,auto.")
@click.option("--trials", default=10, show_default=True, help="Trials of each method, with seeds from --seed upwards.")
@click.option("--daily", is_flag=True, help="Compare plans for a day instead of one operating point.")
@json_option
@study_options("compare")
def compare(feeder: Masters, methods: str, trials: int, daily: bool, as_json: bool, **given: Any) -> None:
    """Several methods over many trials: best, mean, worst and effort."""
    options = chosen_options(given)
    warm_up()
    frame = tiepoint.compare(feeder, options, methods=methods, trials=trials, daily=daily)
    end_progress()
    click.echo(frame.to_json(orient="index") if as_json else _table(frame))
    if not frame.feasible.any():
        click.get_current_context().exit(NO_SCHEDULE_MEETS_LIMITS)


def _table(frame: "pd.DataFrame") -> str:
    figure, trials = frame.figure.iloc[0], frame.trials.iloc[0]
    decimals = dict.fromkeys(("best", "mean", "worst", "std"), 4 if figure == "v_min_pu" else 2)
    decimals |= {"evaluations": 0, "engine_solves": 0, "seconds": 2}
    table = frame[list(decimals)].rename_axis(None)
    lines = [
        f"{_TITLES[figure]} (trials: {trials}; evaluations, solves and seconds are means a trial)",
        table.to_string(
            formatters={name: f"{{:.{n}f}}".format for name, n in decimals.items()}, na_rep="-", col_space=9
        ),
    ]
    for name, row in frame.iterrows():
        if row.feasible < trials:
            lines.append(f"{name}: {trials - row.feasible} of {trials} missed the given limits and are not counted.")
        if row.unchanged:
            lines.append(f"{name}: {row.unchanged} of {trials} found nothing better than the feeder as it stands.")
    return "\n".join(lines)

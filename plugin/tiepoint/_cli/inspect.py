"""Defines the `tiepoint inspect` command."""

import json
from typing import Any

import click

import tiepoint

from .._records.wording import listed
from .areas import area_lines
from .help import command
from .options import Masters, chosen_options, json_option, study_options

_ROWS = (
    ("Circuit", "{circuit}: {buses:,} buses, {nodes:,} nodes, {lines:,} lines, {sources} source(s)"),
    ("Loads", "{loads:,}, {load_kw:,.0f} kW"),
    ("DER", "{pv} PV, {storage} storage, {generators} generators"),
    ("Regulators", "{regulators}"),
    ("Switches", "{switches:,}"),
    ("Ties", "{ties} {tie_names}"),
    ("Loops", "{loops}"),
    ("Junctions", "{junctions} {junction_buses}"),
    ("Paths", "{paths}"),
    ("Radial configurations", "{radial_configurations}"),
    ("Shapes", "{shapes}"),
)
_WORST = (
    ("worst_customer", "Worst customer", "{worst_customer} at {worst_customer_pu:.4f} pu, in {judged_on}"),
    ("highest_customer", "Highest customer", "{highest_customer} at {highest_customer_pu:.4f} pu"),
    ("worst_branch", "Worst branch", "{worst_branch} at {max_loading_pct:.0f} % of its normal amps"),
)


@command("Master.dss", "as_json switches ties")
@json_option
@study_options("inspect")
def inspect(feeder: Masters, as_json: bool, **given: Any) -> None:
    """Switches, loops, DER and shapes of a feeder, and anything doubtful.

    Of several masters, also the ties between them, and which of them form areas.
    """
    found = tiepoint.inspect(feeder, chosen_options(given))
    if as_json:
        click.echo(json.dumps(found))
        return
    if "switches" not in found:  # too many masters for one circuit
        click.echo("\n".join(area_lines(found)[1:]))
        return
    count = str(found["radial_configurations"])
    shown = found | {key: f"({listed(found[key], 12)})" * bool(found[key]) for key in ("tie_names", "junction_buses")}
    shown["shapes"] = " ".join(found["shapes"])
    shown["radial_configurations"] = (
        f"{int(count):,}" if len(count) < 13 else f"{count[0]}.{count[1:3]}e{len(count) - 1}"
    )
    for title, form in (*_ROWS, *((title, form) for key, title, form in _WORST if key in found)):
        click.echo(f"{title:23}{form.format_map(shown)}".rstrip())
    if len(found["feeders"]) > 1:
        click.echo(f"{'Feeders':23}{len(found['feeders'])} ({listed(found['feeders'], 12)})")
    for line in area_lines(found):
        click.echo(line)

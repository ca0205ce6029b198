"""Builds the command-line options from the fields of `Options`."""

import os
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .._inputs.settings import read_options
from .._records.area import master_labels
from .._records.errors import InputError
from .._records.hours import clock_text
from .._records.options import Options, flag, start_hour, with_changes
from .._records.studies import taken_by
from .console import ARGUMENTS
from .exit_status import DETAILED

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Masters = str | tuple[str, ...]
"""One FEEDER, or the several of an area."""
_MOST_NAMED = 3
"""The default result file of a larger area is named after its first master, with a count of the others."""

json_option = click.option("--json", "as_json", is_flag=True, help="Print only one JSON object on stdout.")
exit_status_option = click.option(
    "--detailed-exit-status",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update({DETAILED: value}),
    help="Exit 0 if nothing changes, 10 if there are orders, and 3 if limits are not met or load is cut off.",
)


def study_options(study: str, *, without: Collection[str] = ()) -> Decorator:
    """Return a decorator that adds FEEDER, `--config` and the options; read them back with `chosen_options`.

    The help lists those that the study takes. The rest are parsed too, so that the study can say why it does not.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        taken = taken_by(study)
        for field in reversed(fields(Options)):
            if field.name in without:
                continue
            rules, shown = field.metadata, f"  [default: {field.default}]" if field.default else ""
            is_repeated = rules.get("many", False) or field.name == "outage_hours"
            settings = {
                "type": str if rules.get("metavar") else rules["kind"],
                "multiple": is_repeated,
                "metavar": rules.get("metavar"),
            }
            settings = {"is_flag": True} if rules["kind"] is bool else settings
            hidden = field.name not in taken
            command = click.option(flag(field.name), field.name, help=rules["help"] + shown, hidden=hidden, **settings)(
                command
            )
        command = click.option("--config", metavar="FILE.toml", help="Options from a file; flags override it.")(command)
        return click.argument("feeder", nargs=-1, required=True, callback=_one_or_area)(command)

    return decorate


def _one_or_area(_context: click.Context, _argument: click.Parameter, masters: tuple[str, ...]) -> Masters:
    return masters[0] if len(masters) == 1 else masters


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--force", is_flag=True, help="Overwrite the result file.")(json_option(command))
    command = exit_status_option(command)
    return click.option("-o", "--output", metavar="FILE.h5", help="Result file.  [default: after the feeder]")(command)


def chosen_options(given: dict[str, Any]) -> Options:
    """Return the config file's options, overridden by those typed on the command line."""
    config = given.pop("config")
    return with_changes(read_options(config) if config else None, typed_options(given))


def typed_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were typed on the command line, with the hours of each outage."""
    context = click.get_current_context()
    typed = {k: v for k, v in given.items() if context.get_parameter_source(k) is ParameterSource.COMMANDLINE}
    if len(typed.get("outage_hours", ())) > 1:
        typed["outage_hours"] = _hours_of_each_outage(context, list(typed["outage_hours"]))
    return typed


def _hours_of_each_outage(context: click.Context, windows: list[str]) -> list[str]:
    """Return, for each `--outage`, the `--outage-hours` that next follow it."""
    _, _, in_order = context.command.make_parser(context).parse_args(list(context.meta[ARGUMENTS]))
    hours: list[str] = []
    waiting = 0
    for name in (option.name for option in in_order):
        waiting += name == "outage"
        if name == "outage_hours" and not waiting:
            raise InputError(f"--outage-hours {windows[0]} follows no --outage. Name each outage before its hours.")
        if name == "outage_hours":
            hours += [windows.pop(0)] * waiting
            waiting = 0
    return hours


def output_path(feeder: Masters, output: str | None, suffix: str = "") -> Path:
    """Return `output`, or else a result file in the working folder that is named after the masters."""
    masters = [feeder] if isinstance(feeder, str) else feeder
    names = master_labels([Path(os.path.abspath(master.removeprefix("example:"))) for master in masters])
    stem = "+".join(names) if len(names) <= _MOST_NAMED else f"{names[0]}+{len(names) - 1}"
    return Path(output or f"{stem}{suffix}.h5")


def dated(options: Options) -> str:
    """Return what the date and `--from` add to a result's default name, such as `-2026-03-10-1400`."""
    time = "-" + clock_text(start_hour(options)).replace(":", "") if options.from_ else ""
    return f"-{options.date}" * bool(options.date) + time

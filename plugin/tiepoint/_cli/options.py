"""Command-line options, made from the fields of `Options`."""

from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .._inputs.settings import read_options
from .._records.options import Options, flag, with_changes

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

json_option = click.option("--json", "as_json", is_flag=True, help="Print only one JSON object on stdout.")


def study_options(*, daily: bool, only: Collection[str] | None = None, without: Collection[str] = ()) -> Decorator:
    """Adds FEEDER, `--config` and the options; read them back with `chosen_options`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for field in reversed(fields(Options)):
            rules = field.metadata
            if (rules.get("daily") and not daily) or field.name in without or (only and field.name not in only):
                continue
            if rules.get("sweep") and not only:
                continue
            shown = f"  [default: {field.default}]" if field.default else ""
            settings = {"type": rules["kind"], "multiple": rules.get("many", False), "metavar": rules.get("metavar")}
            settings = {"is_flag": True} if rules["kind"] is bool else settings
            command = click.option(flag(field.name), help=rules["help"] + shown, **settings)(command)
        command = click.option("--config", metavar="FILE.toml", help="Options from a file; flags override it.")(command)
        return click.argument("feeder")(command)

    return decorate


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--force", is_flag=True, help="Overwrite the result file.")(json_option(command))
    return click.option("-o", "--output", metavar="FILE.h5", help="Result file.  [default: after the feeder]")(command)


def chosen_options(given: dict[str, Any]) -> Options:
    """The config file's options, overridden by those typed on the command line."""
    context = click.get_current_context()
    config = given.pop("config")
    typed = {k: v for k, v in given.items() if context.get_parameter_source(k) is ParameterSource.COMMANDLINE}
    return with_changes(read_options(config) if config else None, typed)


def output_path(feeder: str, output: str | None, suffix: str = "") -> Path:
    return Path(output or f"{Path(feeder.removeprefix('example:')).stem}{suffix}.h5")

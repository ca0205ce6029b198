"""Command-line options, made from the fields of `Options`."""

from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from .._inputs.settings import read_options
from .._records.options import Options, flag, with_changes
from .._records.studies import taken_by

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

json_option = click.option("--json", "as_json", is_flag=True, help="Print only one JSON object on stdout.")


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
            settings = {"type": rules["kind"], "multiple": rules.get("many", False), "metavar": rules.get("metavar")}
            settings = {"is_flag": True} if rules["kind"] is bool else settings
            hidden = field.name not in taken
            command = click.option(flag(field.name), help=rules["help"] + shown, hidden=hidden, **settings)(command)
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

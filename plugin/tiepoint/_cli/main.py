"""Defines the `tiepoint` command, which loads each subcommand on demand."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click
import cloup

from .._records.errors import InputError, TiepointError
from .console import ARGUMENTS, reporting

_JOBS = {
    "Run the network": ("daily", "optimize", "verify"),
    "Plan ahead": ("contingency", "hosting", "site", "batch"),
    "Check a model, and use a result": ("inspect", "report", "export", "replay"),
    "Research": ("pareto", "compare"),
}
COMMANDS = {name: name for names in _JOBS.values() for name in names} | {"optimize": "study", "daily": "study"}
"""Each command's module, which is imported on use so that start-up pays for one."""


def _command(name: str) -> click.Command:
    return getattr(import_module(f"{__package__}.{COMMANDS[name]}"), name)


class _Commands(cloup.Group):
    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:  # type: ignore[override]
        """Run with the arguments as typed, since on Windows click would expand `--lock "Sw*"` into file names."""
        if args is None:
            args = sys.argv[1:]
            if os.name == "nt":  # Windows shells do not expand ~
                args = [os.path.expanduser(word) if word.startswith(("~/", "~\\")) else word for word in args]
        return super().main(args, *more, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def list_sections(self, ctx: click.Context, include_default_section: bool = True) -> list[cloup.Section]:
        return [cloup.Section(title, [_command(name) for name in names]) for title, names in _JOBS.items()]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Keep the command's arguments, since the order of `--outage` and `--outage-hours` has a meaning."""
        name, command, arguments = super().resolve_command(ctx, args)
        ctx.meta[ARGUMENTS] = list(arguments)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> object:
        try:
            with reporting(logging.getLogger("tiepoint")):
                return super().invoke(ctx)
        except TiepointError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="tiepoint")
def main() -> None:
    """Plans the switching of OpenDSS feeders: for each day, after a fault, for a connection and for investment.

    FEEDER is a master .dss file, several of them as one area, or example:NAME for a bundled one. To begin:

    \b
      tiepoint daily example:ieee33-der -o day.h5
      tiepoint report day.h5
    """
    for stream in (sys.stdout, sys.stderr):  # a name may not fit the console's code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

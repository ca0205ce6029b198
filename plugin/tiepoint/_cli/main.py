"""Defines the `tiepoint` command, which loads each subcommand on demand."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from .._records.errors import InputError, TiepointError
from .console import ARGUMENTS, reporting

# Each command's module, imported on use so that start-up pays for one.
COMMANDS = {
    "inspect": "inspect",
    "optimize": "study",
    "daily": "study",
    "pareto": "pareto",
    "contingency": "contingency",
    "hosting": "hosting",
    "site": "site",
    "replay": "replay",
    "verify": "verify",
    "report": "report",
    "export": "export",
    "compare": "compare",
    "batch": "batch",
}


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:  # type: ignore[override]
        """Run with the arguments as typed, since on Windows click would expand `--lock "Sw*"` into file names."""
        if args is None:
            args = sys.argv[1:]
            if os.name == "nt":  # Windows shells do not expand ~
                args = [os.path.expanduser(word) if word.startswith(("~/", "~\\")) else word for word in args]
        return super().main(args, *more, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"{__package__}.{COMMANDS[cmd_name]}"), cmd_name)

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
    """Switching, inverter-var and battery schedules for OpenDSS feeders.

    FEEDER is a master .dss file, or example:NAME for a bundled one, such as example:ieee33-der.
    """
    for stream in (sys.stdout, sys.stderr):  # a name may not fit the console's code page
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

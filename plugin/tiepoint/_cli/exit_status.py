"""The exit status with which a study that has finished leaves."""

from typing import NoReturn

import click

from .._records.verdicts import EXIT_STATUS, Verdict

NO_SCHEDULE_MEETS_LIMITS = 3
DETAILED = "tiepoint.detailed_exit_status"
"""The key under which the command's context holds whether `--detailed-exit-status` was given."""


def leave(verdict: Verdict, *, is_feasible: bool) -> NoReturn:
    """End the command: by its verdict under `--detailed-exit-status`, and otherwise by the limits that were given."""
    context = click.get_current_context()
    if context.meta.get(DETAILED):
        context.exit(EXIT_STATUS[verdict])
    context.exit(0 if is_feasible else NO_SCHEDULE_MEETS_LIMITS)

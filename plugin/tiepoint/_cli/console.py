"""Shows notices and progress on standard error."""

import logging
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from textwrap import shorten
from typing import Any

import click

from .._records.codes import DANGER, Code
from .._records.findings import Finding, by_urgency

ARGUMENTS = "tiepoint.arguments"
"""The key under which the context holds a command's arguments as they were typed."""
_PATIENCE_S = 30.0
"""After this long, a notice that needs action is shown at once, since it may be a reason to stop the run."""
_MOST_OTHER_NOTICES = 8
_WIDTH = 160
"""After a verdict, a notice that needs no action is shortened to this."""


class _Console(logging.Handler):
    """Shows log records on standard error, and holds warnings back as notices until the verdict is printed.

    A record with the attribute `done` is progress, and may also have `total` and `unit`.
    """

    def __init__(self) -> None:
        super().__init__()
        self._bars: dict[str, Any] = {}
        self._first_seen: dict[str, float] = {}
        self._held: list[Finding] = []
        self._checked = 0
        self.started = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "done"):
            self._advance(getattr(record, "unit", ""), record.done, getattr(record, "total", None))
            self._show_overdue()
        elif record.levelno >= logging.WARNING:
            plain = Finding(Code.UNCLASSIFIED_CAUTION, record.getMessage())
            self._held.append(getattr(record, "finding", plain))
        elif record.levelno >= logging.INFO:
            self._print(record.getMessage())

    def _show_overdue(self) -> None:
        if self._checked < len(self._held) and time.monotonic() - self.started > _PATIENCE_S:
            for finding in [finding for finding in self._held[self._checked :] if finding.needs_action]:
                self._held.remove(finding)
                self._print_notice(finding)
            self._checked = len(self._held)

    def _print(self, text: str, **style: Any) -> None:
        for bar in self._bars.values() if sys.stderr.isatty() else ():
            bar.clear()
        click.secho(text, err=True, **style)

    def _print_notice(self, finding: Finding) -> None:
        style = {"fg": "yellow", "bold": True} if finding.needs_action else {}
        self._print(f"Notice: {finding.text}", **style)

    def show_cautions(self, cautions: Collection[Finding]) -> None:
        """Print findings that need action, each with its severity, in place of any that are held with the same text."""
        texts = {finding.text for finding in cautions}
        self._held = [finding for finding in self._held if finding.text not in texts]
        self._checked = 0
        for finding in cautions:
            label, colour = ("DANGER", "red") if finding.severity == DANGER else ("Warning", "yellow")
            self._print(f"{label}: {finding.text}", fg=colour, bold=True)

    def show_notices(self, *, briefly: bool = False, said: Collection[Code] = ()) -> None:
        """Print the held findings, with those that need action first and always in full.

        With `briefly`, the others are shortened and limited in number. Those whose code is in `said` are left out.
        """
        whole = by_urgency(finding for finding in self._held if finding.code not in said)
        self._held = []
        self._checked = 0
        shown = whole
        if briefly:
            others = [finding for finding in whole if not finding.needs_action]
            shown = [finding for finding in whole if finding.needs_action]
            for finding in others[:_MOST_OTHER_NOTICES]:
                shown.append(replace(finding, text=shorten(finding.text, _WIDTH, placeholder=" ...")))
        for finding in shown:
            self._print_notice(finding)
        if shown != whole:
            self._print("The report and --json have every notice in full.")

    def _advance(self, unit: str, done: int, total: int | None) -> None:
        if unit not in self._bars:
            # A log file gets a line now and then, a terminal a live bar.
            wait_s = 1.0 if sys.stderr.isatty() else 20.0
            now = time.monotonic()
            if now - self._first_seen.setdefault(unit, now) < wait_s:
                return
            from tqdm import tqdm  # only long work pays for the import

            # A log cannot wipe a bar, so there it is left, which ends its line.
            leave = not sys.stderr.isatty()
            self._bars[unit] = tqdm(total=total, initial=done, unit=f" {unit}", mininterval=wait_s / 4, leave=leave)
        self._bars[unit].update(done - self._bars[unit].n)

    def end_progress(self) -> None:
        self._first_seen.clear()
        while self._bars:
            self._bars.popitem()[1].close()


_console = _Console()
end_progress = _console.end_progress
show_cautions = _console.show_cautions
show_notices = _console.show_notices


@contextmanager
def reporting(logger: logging.Logger) -> Iterator[None]:
    """Show the logger's messages on the console within this block, and any notices still held at its end."""
    level = logger.level
    _console.started = time.monotonic()
    logger.addHandler(_console)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        end_progress()
        show_notices()
        logger.removeHandler(_console)
        logger.setLevel(level)

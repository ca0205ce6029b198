"""Notices and progress, on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Console(logging.Handler):
    """A record with `done` is progress; it may also have `total` and `unit`. Any other is printed."""

    def __init__(self) -> None:
        super().__init__()
        self._bars: dict[str, Any] = {}
        self._first_seen: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "done"):
            self._advance(getattr(record, "unit", ""), record.done, getattr(record, "total", None))
        elif record.levelno >= logging.INFO:
            for bar in self._bars.values() if sys.stderr.isatty() else ():
                bar.clear()
            lead = "Notice: " if record.levelno >= logging.WARNING else ""
            print(lead + record.getMessage(), file=sys.stderr, flush=True)

    def _advance(self, unit: str, done: int, total: int | None) -> None:
        if unit not in self._bars:
            # A log file gets a line now and then, a terminal a live bar.
            wait_s = 1.0 if sys.stderr.isatty() else 20.0
            now = time.monotonic()
            if now - self._first_seen.setdefault(unit, now) < wait_s:
                return
            from tqdm import tqdm  # only long work pays for the import

            self._bars[unit] = tqdm(total=total, initial=done, unit=f" {unit}", mininterval=wait_s / 4, leave=False)
        self._bars[unit].update(done - self._bars[unit].n)

    def end_progress(self) -> None:
        self._first_seen.clear()
        while self._bars:
            self._bars.popitem()[1].close()


_console = _Console()
end_progress = _console.end_progress


@contextmanager
def reporting(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    logger.addHandler(_console)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        end_progress()
        logger.removeHandler(_console)
        logger.setLevel(level)

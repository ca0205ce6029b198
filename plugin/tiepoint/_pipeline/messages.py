"""The library prints nothing: notices and progress go through `logging`."""

import logging
from collections.abc import Iterable

log = logging.getLogger("tiepoint")
_progress = logging.getLogger("tiepoint.progress")


def show_progress(unit: str, done: int, total: int | None = None) -> None:
    """Log a DEBUG record, which the command line turns into a progress bar."""
    _progress.debug("%d %s done", done, unit, extra={"unit": unit, "done": done, "total": total})


class Notices:
    """Logs each notice once, however many days repeat it."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def tell(self, notices: Iterable[str]) -> None:
        for notice in notices:
            if notice not in self._said:
                self._said.add(notice)
                log.warning("%s", notice)

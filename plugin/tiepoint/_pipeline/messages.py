"""The library prints nothing: findings and progress go through `logging`."""

import logging
from collections.abc import Iterable

from .._records.findings import Finding

log = logging.getLogger("tiepoint")
_progress = logging.getLogger("tiepoint.progress")


def show_progress(unit: str, done: int, total: int | None = None) -> None:
    """Log a DEBUG record, which the command line turns into a progress bar."""
    _progress.debug("%d %s done", done, unit, extra={"unit": unit, "done": done, "total": total})


class FindingLog:
    """Logs each finding once, however many days repeat it. The log record holds it as its attribute `finding`."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def tell(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if finding.text not in self._said:
                self._said.add(finding.text)
                log.warning("%s", finding.text, extra={"finding": finding})

"""Makes a self-contained copy of a feeder that the engine can load without side effects."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from ..._records.errors import FeederError
from ..._records.feeder import MAX_NODES
from ..._records.findings import Finding
from ..._records.stated import StatedControl
from . import messages
from .journal import Change, Journal
from .scripts import ScriptCopier
from .size import least_nodes
from .store import Store

_LEAST_BYTES_A_NODE = 12
"""Scripts with fewer bytes than this for each allowed node need no count: the tersest line takes more."""


@dataclass(frozen=True)
class Staged:
    """A copy to load with `Redirect "<master>"`. Its folder can be moved, and its lines keep their numbers."""

    master: Path
    """Absolute path of the copy of the master."""
    sha256: dict[str, str]
    """Hash of every original that was read, by absolute path, the master first."""
    findings: tuple[Finding, ...]
    """What was changed or skipped, one sentence for each kind."""
    repaired: bool
    """Whether the engine would fail on the originals, or misread them, on this machine."""
    originals: dict[str, Path] = field(default_factory=dict, repr=False)
    """The original of each copy, by the copy's file name."""
    short_master: Path | None = None
    """If the master solves a long time series, a copy in which each such Solve takes one step."""
    stated_controls: dict[str, StatedControl] = field(default_factory=dict)
    """The locks and switch states that the engine does not keep, by the control's full name in lower case."""
    parts: tuple[tuple[int, str], ...] = ()
    """If it joins several masters, the line at which each part starts, with the user's files that it stands for."""

    def explain(self, engine_message: str) -> str:
        """Restate an error that the engine raised on the copy, naming the original file, line and cause."""
        text = messages.explain(engine_message, self.master, self.originals)
        place = re.match(rf"{re.escape(str(self.master))}(?:, line (\d+))?", text)
        if not (self.parts and place):
            return text
        files = [files for first_line, files in self.parts if first_line <= int(place[1] or 0)][-1]
        return f"{files}, joined as an area{text[place.end() :]}"


def stage(master: Path, scratch: Path) -> Staged:
    """Copy a script and every file it reads into the existing, empty folder `scratch`.

    Raises FeederError if a file is missing or unusable, the includes form a cycle, or a limit is passed.
    """
    master, scratch = Path(os.path.abspath(master)), Path(os.path.abspath(scratch))
    if os.path.isdir(master):
        raise FeederError(f"{master} is a folder; give the master .dss file in it.")
    if not os.path.isfile(master):
        raise FeederError(f"Cannot find the file {master}.")
    journal = Journal(master.parent)
    store = Store(scratch, journal)
    copier = ScriptCopier(master.parent, store, journal)
    name = copier.copy(master)
    _check_size(master, [scratch / copy for copy in store.originals if copy.endswith(".dss")])
    short = None
    if Change.LONG_RUN in journal:
        short = scratch / ScriptCopier(master.parent, store, journal, cut_short=True).copy(master)
    findings, stated = journal.findings(), copier.translator.stated
    return Staged(scratch / name, store.sha256, findings, journal.repaired, store.originals, short, stated)


def _check_size(master: Path, scripts: list[Path]) -> None:
    if sum(script.stat().st_size for script in scripts) < _LEAST_BYTES_A_NODE * MAX_NODES:
        return
    if (nodes := least_nodes(script.read_bytes() for script in scripts)) > MAX_NODES:
        raise FeederError(f"{master}: the feeder has {nodes:,} nodes or more; the limit is {MAX_NODES:,}.")

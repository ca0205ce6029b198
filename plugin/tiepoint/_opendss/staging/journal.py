"""Records what the scratch copy changes, and reports it as one finding for each kind of change."""

import os
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from ..._records.codes import Code
from ..._records.findings import Finding

_DETAILS_SHOWN = 6


class Place(NamedTuple):
    """A line of an original file; line 0 stands for the whole file."""

    path: Path
    line: int = 0

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)


class Change(Enum):
    """A kind of change to the copy. Its value is the start of the finding that reports it."""

    CASE = "Matched file names that differ in letter case or spelling from those on disk"
    MOVED = "Replaced paths from another machine by what lies near the master"
    FOLDER = "Ignored changes to a folder that is not on this machine"
    ENCODING = "Converted text that OpenDSS would misread to plain UTF-8"
    COORDINATES = "Skipped bus coordinates whose file is missing"
    RENAMED = "Read old property names as their present ones"
    NEWER = "Translated the protection settings of OpenDSS 11 for the older engine that tiepoint runs"
    FUSE_ACTION = "Read a fuse's Action, which crashes the engine, as the State of all its phases"
    IDENTIFIERS = "Skipped identifiers that only exports use"
    RETIRED = "Ignored properties that OpenDSS no longer has"
    COMMAND = "Skipped commands that write files, show output or start programs"
    SETTING = "Ignored settings that write files or start programs"
    PARALLEL = "Ran the script on one circuit, without its parallel processing"
    LIBRARY = "Left out libraries that only dynamic simulations use"
    MAPPING = "Read memory-mapped shapes into memory"
    LONG_RUN = (
        "Ran the master's long time series once, for the taps and stored energy that it leaves. "
        "Comment it out for a quicker study"
    )
    CIRCUIT_NAME = "Renamed a circuit whose name would lead output files to another folder"


@dataclass
class _Entry:
    first: Place
    places: set[Place] = field(default_factory=set)
    details: dict[str, str] = field(default_factory=dict)


class Journal:
    """Collects the changes to a copy. `repaired` says whether the engine needed any of them to load it rightly."""

    def __init__(self, folder: Path) -> None:
        self.repaired = False
        self._folder = folder
        self._entries: dict[Change, _Entry] = {}

    def __contains__(self, change: Change) -> bool:
        return change in self._entries

    def note(self, change: Change, place: Place, detail: str, *, repair: bool = False) -> None:
        """Record a change; `repair` says that the engine could not have loaded the original without it."""
        entry = self._entries.setdefault(change, _Entry(place))
        entry.places.add(place)
        entry.details.setdefault(detail.lower(), detail)
        self.repaired |= repair

    def label(self, path: Path) -> str:
        """Return a short name for a file: its path from the master's folder."""
        try:
            return Path(os.path.relpath(path, self._folder)).as_posix()
        except ValueError:  # on another drive
            return str(path)

    def findings(self) -> tuple[Finding, ...]:
        sentences = (self._sentence(change, entry) for change, entry in self._entries.items())
        return tuple(Finding(Code.MODEL_TEXT_CHANGED, sentence) for sentence in sentences)

    def _sentence(self, change: Change, entry: _Entry) -> str:
        details = list(entry.details.values())
        listed = ", ".join(details[:_DETAILS_SHOWN])
        if len(details) > _DETAILS_SHOWN:
            listed += f" and {len(details) - _DETAILS_SHOWN} more"
        where = f"{self.label(entry.first.path)}:{entry.first.line or 1}"
        if len(entry.places) > 1:
            where = f"{len(entry.places)} places, first at {where}"
        return f"{change.value}: {listed} ({where})."

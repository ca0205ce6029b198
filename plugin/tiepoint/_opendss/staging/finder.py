"""Finds the file or folder that a script means, whichever machine the script was written on."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from ..._records.errors import FeederError, suggestion
from .journal import Change, Journal, Place

_ABSOLUTE = re.compile(r"[A-Za-z]:|/")
_LEVELS_ABOVE_MASTER = 3

_Test = Callable[[Path], bool]


def is_absolute(written: str) -> bool:
    """Return whether a path is absolute on Windows or on POSIX."""
    return bool(_ABSOLUTE.match(_slashed(written)))


def joined(base: Path, written: str) -> Path:
    """Return the path `written` as seen from `base`. As in the engine, `..` is resolved by text, not through links."""
    return Path(os.path.normpath(base / _slashed(written)))


class Finder:
    """Looks for the files that scripts name, allowing for other letter case and for paths from another machine."""

    def __init__(self, master_folder: Path, journal: Journal) -> None:
        self._master_folder = master_folder
        self._journal = journal
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def file(self, written: str, base: Path, place: Place) -> Path | None:
        return self._find(written, base, place, os.path.isfile)

    def folder(self, written: str, base: Path, place: Place) -> Path | None:
        return self._find(written, base, place, os.path.isdir)

    def missing(self, written: str, base: Path, place: Place) -> FeederError:
        """Return the error to raise for a file that `file` did not find."""
        path = joined(base, written)
        if os.path.isdir(path):
            return FeederError(f'{place}: "{written}" is a folder, not a file.')
        where = "on this machine or near the master" if is_absolute(written) else f"in {base}"
        hint = suggestion(path.name, (name for names in self._listing(path.parent).values() for name in names))
        if not hint and Change.COMMAND in self._journal:
            hint = " If the script writes this file itself, run it once in OpenDSS: such commands are skipped here."
        return FeederError(f'{place}: cannot find "{written}" {where}.{hint}')

    def _find(self, written: str, base: Path, place: Place, fits: _Test) -> Path | None:
        path = joined(base, written)
        if fits(path):
            return path
        found = self._descend(Path(path.anchor), path.parts[1:], place, fits)
        change = Change.CASE
        if not found and is_absolute(written):
            found, change = self._by_trailing_parts(written, base, place, fits), Change.MOVED
        if found:
            self._journal.note(change, place, f"{written} as {self._journal.label(found)}", repair=True)
        return found

    def _by_trailing_parts(self, written: str, base: Path, place: Place, fits: _Test) -> Path | None:
        """Return the match near the master for the longest tail of an absolute path from another machine."""
        parts = [part for part in _slashed(written).split("/") if part not in ("", ".")]
        near = [base, self._master_folder]
        above = list(self._master_folder.parents)[:_LEVELS_ABOVE_MASTER]
        for start in range(len(parts)):
            tail = parts[start:]
            # Above the master, a bare file name is too weak a match: it could belong to another feeder.
            for folder in near + above if len(tail) > 1 else near:
                if found := self._descend(folder, tail, place, fits):
                    return found
        # The folder meant may be the master's own, or one that holds it.
        named = (f for f in near + above if parts and _folded(f.name) == _folded(parts[-1]) and fits(f))
        return next(named, None)

    def _descend(self, path: Path, parts: Sequence[str], place: Place, fits: _Test) -> Path | None:
        """Follow `parts` down from `path`, ignoring letter case where needed, and return the end if it `fits`."""
        for part in parts:
            if ":" in part:  # a drive would restart the path on Windows
                return None
            names = [part] if os.path.exists(path / part) else self._listing(path).get(_folded(part), [])
            if len(names) > 1:
                raise FeederError(f'{place}: "{part}" could mean {" or ".join(names)} in {path}.')
            if not names:
                return None
            path /= names[0]
        return Path(os.path.normpath(path)) if fits(path) else None

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            self._listings[folder] = {}
            try:
                names = sorted(os.listdir(folder))
            except (OSError, ValueError):
                names = []
            for name in names:
                self._listings[folder].setdefault(_folded(name), []).append(name)
        return self._listings[folder]


def _slashed(written: str) -> str:
    return written.replace("\\", "/")


def _folded(name: str) -> str:
    # macOS stores accents as separate characters, and Windows ignores trailing spaces.
    return unicodedata.normalize("NFC", name).casefold().strip()

"""The package's exceptions."""

from collections.abc import Iterable
from difflib import get_close_matches


class TiepointError(Exception):
    """Base of every error that tiepoint raises on purpose."""


class InputError(TiepointError):
    """A file or option cannot be used; the message names the cause."""


class FeederError(InputError):
    """The feeder is missing, or OpenDSS cannot load or solve it."""


class ResultFileError(InputError):
    """A result file is missing, damaged, foreign or of a newer format."""


class OutputError(TiepointError):
    """A file could not be written, as on a full disk."""


class EngineError(TiepointError):
    """The OpenDSS process crashed or refused a command during a study."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A 'Did you mean' sentence with a leading space, or nothing if no name is close."""
    spelled = {k.lower(): k for k in known}
    close = get_close_matches(name.lower(), spelled, n=3)
    return f" Did you mean {', '.join(spelled[c] for c in close)}?" if close else ""

"""The package's exceptions."""

from collections.abc import Iterable
from difflib import get_close_matches


class TiepointError(Exception):
    """The base of every error that tiepoint raises on purpose.

    Examples
    --------
    >>> try:
    ...     tiepoint.optimize("missing.dss")
    ... except tiepoint.TiepointError as error:
    ...     print(type(error).__name__)
    FeederError
    """


class InputError(TiepointError):
    """A file, an option or a schedule cannot be used. The message names the cause.

    Examples
    --------
    >>> try:
    ...     tiepoint.Options(load_mult=-1)
    ... except tiepoint.InputError as error:
    ...     print(error)
    --load-mult must be between 0 and 100, not -1.
    """


class FeederError(InputError):
    """The feeder is missing, or OpenDSS cannot load or solve it. The message names the file and line if it can.

    Examples
    --------
    >>> _ = Path("typo.dss").write_text("New Circuit.a\\nNew Line.l1 bus1=sourcebus bus2=b lenght=2")
    >>> try:
    ...     tiepoint.inspect("typo.dss")
    ... except tiepoint.FeederError as error:
    ...     print("lenght" in str(error))
    True
    """


class ResultFileError(InputError):
    """A result file is missing, damaged, foreign or of a newer format."""


class TooFewOperations(InputError):
    """`--max-operations` does not allow the operations that must be made in any plan."""


class OutputError(TiepointError):
    """A file could not be written, as on a full disk."""


class NoSoundSchedule(TiepointError):
    """No schedule that was found can be carried out. `reason` is a clause on what is wrong with the best."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class EngineError(TiepointError):
    """OpenDSS crashed or refused a command during a study. It runs in another process, so your script goes on.

    Examples
    --------
    >>> try:
    ...     result = tiepoint.optimize("example:bus16")
    ... except tiepoint.EngineError as error:
    ...     print("Skipped:", error)
    """


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a 'Did you mean' sentence with a leading space, or nothing if no name is close."""
    spelled = {k.lower(): k for k in known}
    own_name = ":" + name.lower().rpartition(".")[2]  # in an area, a name that several masters use has a prefix
    close = [each for each in spelled if each.endswith(own_name)][:3] or get_close_matches(name.lower(), spelled, n=3)
    return f" Did you mean {', '.join(spelled[c] for c in close)}?" if close else ""

"""Scratch folders, and the test of whether a folder can be written."""

import errno
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import OutputError

NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
_ADVICE = "Make room there, or name another folder in the environment variable TMPDIR (TEMP on Windows)."


@contextmanager
def scratch_folder(prefix: str = "tiepoint-") -> Iterator[Path]:
    """Yield a temporary folder that is removed afterwards. Raises OutputError if it cannot be made, or runs full."""
    try:
        folder = tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True)
    except OSError as error:
        raise OutputError(f"Cannot make a temporary folder: {error.strerror or error}. {_ADVICE}") from None
    with folder as name:
        try:
            yield Path(name)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            where = Path(name).parent
            raise OutputError(f"The temporary folder {where} has no room: {error.strerror}. {_ADVICE}") from None


def probe(folder: Path) -> None:
    """Raise OSError unless a file can be made in `folder`.

    This avoids `tempfile`, which on Windows takes a denial for a name in use, and tries two billion more.
    """
    trial = folder / f".{uuid.uuid4().hex[:12]}.tmp"
    trial.touch(exist_ok=False)
    with suppress(OSError):
        trial.unlink()

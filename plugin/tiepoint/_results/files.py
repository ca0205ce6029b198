"""Writing a file so that it is either whole or not there."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._records.errors import InputError, OutputError


def check_target(path: Path, *, force: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file to write.")
    if os.path.exists(path) and not force:
        raise InputError(f"{path} exists already. Give --force to overwrite it, or another name.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Reports a failure to write `path` in the user's terms."""
    try:
        yield
    except (PermissionError, NotADirectoryError, FileExistsError, IsADirectoryError) as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Is it read-only, or open in another program?"
        ) from None
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. No earlier result was touched.") from None


@contextmanager
def replacing(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """Yields a scratch path in `folder` (by default beside `path`), which takes the place of `path` once written."""
    scratch = (folder or path.parent) / f".{uuid.uuid4().hex[:12]}.tmp"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            with open(scratch, "r+b") as file:
                os.fsync(file.fileno())
            os.replace(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)

"""Writes files so that each is either complete or absent."""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .._records.errors import InputError, OutputError
from .._records.folders import probe

_LOCK_WAIT_S = 2.0
"""How long to wait for a lock, since a run that has just been killed may take a moment to release it."""


def check_target(path: Path, *, force: bool) -> None:
    """Raise InputError if `path` is a folder, or if it exists and `force` is not set."""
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


class GuardedFile(io.FileIO):
    """An existing file for HDF5 to update. A failed write is raised only on leaving the `with` block.

    HDF5 cannot close a file once a write has failed: it raises errors of its own, and may crash at exit.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._guarded():
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._guarded():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.error:
            raise self.error


@contextmanager
def work_folder(path: Path) -> Iterator[Path]:
    """Yield a locked folder beside `path`, so that two runs cannot both write that file. It is removed if empty."""
    folder = path.with_name(path.name + ".partial")
    lock = FileLock(folder / "lock", timeout=_LOCK_WAIT_S)
    with writing(path):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            probe(folder)  # on Windows, a denial looks like a lock
            raise InputError(f"Another run is writing {path}. Wait for it, or give another name.") from None
    try:
        yield folder
    finally:
        # removed while still locked, where the system allows, so that nobody locks a deleted file
        with suppress(OSError):
            (folder / "lock").unlink()
        lock.release()
        with suppress(OSError):
            if os.name == "nt":
                (folder / "lock").unlink(missing_ok=True)
            folder.rmdir()

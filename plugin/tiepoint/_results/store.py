"""Stores the days of a run in memory, or in a work folder beside the result from which the run can resume."""

import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path
from typing import Any

import h5py

from .._records.case import Start
from .._records.errors import InputError
from .._records.options import StrPath
from .._records.schedule import ControlState
from . import merge
from .files import GuardedFile, check_target, replacing, work_folder, writing
from .reader import Result


class MemoryStore:
    """Keeps the days of a run in memory, for a study with no output file. It cannot resume."""

    def __init__(self) -> None:
        self._days: list[bytes] = []

    def resume(self, fingerprint: str, inputs: Iterable[str]) -> tuple[int, Start | None]:
        return 0, None

    def add_day(self, image: bytes) -> None:
        self._days.append(image)

    def finish(self, provenance: dict[str, Any], *, seconds: float) -> Result:
        image = io.BytesIO(self._days[0])
        with h5py.File(image, "r+") as file:
            merge.finish(file, _opened(map(io.BytesIO, self._days[1:])), provenance, seconds)
        return Result(image.getvalue())


class FolderStore:
    """Keeps each finished day in a file of its own, so that a killed run loses only the day in progress."""

    def __init__(self, output: Path, folder: Path) -> None:
        self._output, self._folder = output, folder
        self._days: list[Path] = []
        self._prefix = ""

    def _day_path(self, k: int) -> Path:
        return self._folder / f"{self._prefix}-{k + 1:04d}.day"

    def resume(self, fingerprint: str, inputs: Iterable[str]) -> tuple[int, Start | None]:
        """Return how many days an earlier run with the same inputs and options finished, and the state that it left."""
        if self._output.exists() and any(
            os.path.samefile(self._output, file) for file in filter(os.path.exists, inputs)
        ):
            raise InputError(f"{self._output} is an input of this study. Give the result another name.")
        # Days from another release may be laid out, or planned, differently.
        self._prefix = hashlib.sha256(f"{fingerprint} {version('tiepoint')}".encode()).hexdigest()[:16]
        start = None
        with suppress(OSError, KeyError):
            while True:
                with h5py.File(path := self._day_path(len(self._days)), "r") as day:
                    start = _start(json.loads(day["carry"][()]))
                self._days.append(path)
        return len(self._days), start

    def add_day(self, image: bytes) -> None:
        path = self._day_path(len(self._days))
        with replacing(path) as scratch, writing(self._output):
            scratch.write_bytes(image)
        self._days.append(path)

    def finish(self, provenance: dict[str, Any], *, seconds: float) -> Result:
        with replacing(self._output, self._folder) as scratch:
            shutil.copyfile(self._days[0], scratch)
            with GuardedFile(scratch) as raw, h5py.File(raw, "r+", rdcc_nbytes=0) as file:
                later = takewhile(lambda _: raw.error is None, self._days[1:])
                merge.finish(file, _opened(later), provenance, seconds)
        for leftover in (*self._folder.glob("*.day"), *self._folder.glob(".*.tmp")):
            with suppress(OSError):  # the result is whole by now
                leftover.unlink()
        return Result(self._output)


@contextmanager
def open_store(output: StrPath | None, *, force: bool) -> Iterator[MemoryStore | FolderStore]:
    """Yield a store for the result file `output`, or one in memory if that is None.

    A lock is held for the whole run, so that two runs aimed at one file cannot both write it.
    """
    if output is None:
        yield MemoryStore()
        return
    path = Path(output).absolute()
    check_target(path, force=force)
    with work_folder(path) as folder:
        check_target(path, force=force)
        yield FolderStore(path, folder)


def _opened(days: Iterable[Path | io.BytesIO]) -> Iterator[h5py.File]:
    for day in days:
        with h5py.File(day, "r") as file:
            yield file


def _start(stored: dict[str, Any] | None) -> Start | None:
    """Return the state in which the next day begins. A day of an earlier release lacks a key, and is planned again."""
    if stored is None:
        return None
    baseline, plan = (
        ControlState(tuple(s["taps_pu"]), tuple(map(tuple, s["capacitor_steps"])), tuple(s["stored_kwh"]))
        for s in (stored["baseline"], stored["plan"])
    )
    closed = tuple(stored["closed"])
    return Start(baseline, plan, closed, tuple(stored["first_closed"]), stored["operations"], stored["loops_kept"])

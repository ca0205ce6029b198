"""Does a Dask worker's part of a batch: hands each study to a child process, and stops it at its timeout."""

import os
import shutil
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .._inputs.batch_file import PlannedStudy
from .._opendss.process.child import Child
from .._records.errors import EngineError
from .._records.wording import listed
from .._results.files import probe
from .._results.ranking import NOT_RUN, Row, failure

_WATCH_S = 0.25
_SHARE_DELAY_S = 5.0
"""How long a network folder may take to show a new file."""
_STUDIES_PER_PROCESS = 50
"""A process is replaced after this many studies, which bounds the memory that native libraries fail to free."""


class _StudyProcess(Child):
    """A handle on a process that runs studies, with a scratch folder that is removed when it closes."""

    def __init__(self) -> None:
        self._scratch, self.studies = tempfile.mkdtemp(prefix="tiepoint-"), 0
        super().__init__("tiepoint._fleet.study_process", "The study's process", TIEPOINT_SCRATCH=self._scratch)

    def kill(self) -> None:
        """Kill the process and its engines, since a stuck engine might not notice that its parent has gone."""
        family: list[psutil.Process] = []
        with suppress(psutil.Error):
            family = psutil.Process(self.process.pid).children(recursive=True) if self.alive else []
        self.process.kill()
        for process in family:
            with suppress(psutil.Error):
                process.kill()

    def close(self) -> None:
        self.kill()
        super().close()
        shutil.rmtree(self._scratch, ignore_errors=True)


_idle: list[_StudyProcess] = []
"""The processes that are kept between studies, because starting one takes longer than a small study."""


def run_one(study: PlannedStudy, folder: str, beacon: str) -> Row:
    """Run one study in a child process, and return its summary row.

    The study is stopped at its timeout, or when the batch removes the file `beacon`, since Dask cannot cancel a running
    task.
    """
    assert study.timeout_s is not None
    if not _appears(beacon):  # a worker that joined late was never checked
        return failure(f"The worker cannot see the output folder {folder}.")
    process, finished, deadline = _take_process(), threading.Event(), time.monotonic() + study.timeout_s
    stopped: Row = {}

    def watch() -> None:
        while not stopped and not finished.wait(_WATCH_S):
            if time.monotonic() > deadline:
                stopped.update(failure(f"Stopped at its timeout of {study.timeout_s:g} s. See --timeout."))
            elif not os.path.exists(beacon):
                stopped.update(status=NOT_RUN, error="The batch was stopped, or its output folder is out of reach.")
        if stopped:
            process.kill()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        row = process.call("run", study, Path(folder, study.file_name))
    except EngineError as error:
        row = stopped or failure(str(error))
    finally:
        finished.set()
        watcher.join()
        process.studies += 1
        _idle.append(process)
        if stopped or not os.path.exists(beacon):
            release()
    return row


def _take_process() -> _StudyProcess:
    with suppress(IndexError):
        while not (process := _idle.pop()).alive or process.studies >= _STUDIES_PER_PROCESS:
            process.close()
        return process
    return _StudyProcess()


def release() -> None:
    """End the idle processes."""
    with suppress(IndexError):
        while True:
            _idle.pop().close()


def obstacles(inputs: list[str], folder: str, beacon: str) -> list[str]:
    """Return a phrase for each thing that would keep this worker from running the batch."""
    found = []
    if unseen := [file for file in inputs if not os.access(file, os.R_OK)]:
        found.append(f"cannot read {listed(unseen, 3)}")
    if not _appears(beacon):
        return [*found, f"cannot see the output folder {folder}"]
    try:
        probe(Path(beacon).parent)
    except OSError as error:
        found.append(f"cannot write in {folder} ({error.strerror})")
    return found


def _appears(path: str) -> bool:
    deadline = time.monotonic() + _SHARE_DELAY_S
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(_WATCH_S)
    return True

"""Runs the studies of a batch in a child process of the worker, so that any of them can be stopped."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from .._inputs.batch_file import PlannedStudy
from .._opendss.process.child import serve
from .._opendss.process.engine import SERVER_MODULE, warm_up
from .._opendss.staging import stage
from .._pipeline.runner import fingerprint
from .._pipeline.setup.masters import added_files, master_paths
from .._pipeline.setup.side_inputs import side_file_hashes
from .._records.errors import InputError
from .._records.folders import scratch_folder
from .._results.files import writing
from .._results.ranking import DONE, OUTDATED_FOLDER, UNCHANGED, Row, figures
from .._results.reader import Result, kind_of
from .._results.report.briefing import briefing_row
from .._results.report.outline import read_outline
from .._studies.api import daily
from .._studies.contingency import contingency, sweep_options
from .._studies.hosting import hosting, hosting_options
from .._studies.site import site

_REMOVAL_PASSES = 10
_COMMANDS: dict[str, Callable[..., Result]] = {
    "daily": daily,
    "contingency": contingency,
    "hosting": hosting,
    "site": site,
}
_AS_RUN = {"contingency": sweep_options, "hosting": hosting_options}


class Studies:
    """The object that a study's process serves. A worker calls `run` on it for each study."""

    def run(self, study: PlannedStudy, output: Path) -> Row:
        """Run a study unless its result is up to date, and return its summary row.

        An outdated result is moved aside first, so that a failed run neither loses it nor leaves it looking current.
        """
        aside = output.parent / OUTDATED_FOLDER / output.name
        current, earlier = _readable(output), _readable(aside)
        identity = _identity(study) if current or earlier else None
        if current and current.provenance["fingerprint"] == identity:
            return _row(current) | {"status": UNCHANGED, "result": output.name}
        with writing(output):
            if output.is_file():
                aside.parent.mkdir(exist_ok=True)
                os.replace(output, aside if current else aside.with_suffix(".unreadable"))
            if not current and earlier and earlier.provenance["fingerprint"] == identity:  # the change was undone
                os.replace(aside, output)
                return _row(Result(output)) | {"status": UNCHANGED, "result": output.name}
        result = _COMMANDS[study.command](study.feeder, study.options, output=output)
        if current or earlier:
            with suppress(OSError):
                aside.unlink()
        return _row(result) | {"status": DONE, "result": output.name}


def _row(result: Result) -> Row:
    return figures(result.summary, kind_of(result)) | briefing_row(read_outline(result))


def _readable(path: Path) -> Result | None:
    try:
        return Result(path)
    except InputError:
        return None


def _identity(study: PlannedStudy) -> str | None:
    """Return the fingerprint that the study would have now, without the engine; None if an input cannot be read."""
    try:
        sha256: dict[str, str] = {}
        options = _AS_RUN.get(study.command, lambda given: given)(study.options)
        for file in (*master_paths(study.feeder), *added_files(options)):
            with scratch_folder() as scratch:
                sha256 |= stage(file, scratch).sha256
        return fingerprint(sha256 | side_file_hashes(options), options, study.command)
    except (InputError, OSError):
        return None


def _remove(folder: str) -> None:
    """Stop the engines and remove the scratch folder, in several passes since the study may still add files."""
    for child in psutil.Process().children(recursive=True):
        # On Windows the host of this process's console is a child too, and its end would be ours.
        with suppress(psutil.Error):
            if SERVER_MODULE in child.cmdline():  # OpenDSS makes its working folder anew if that is missing
                child.kill()
                child.wait()
    for _ in range(_REMOVAL_PASSES):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            return


if __name__ == "__main__":
    # The worker makes this folder, and cannot remove it if it is killed.
    scratch = tempfile.tempdir = os.environ["TIEPOINT_SCRATCH"]
    warm_up()
    serve(Studies(), last_act=lambda: _remove(scratch))

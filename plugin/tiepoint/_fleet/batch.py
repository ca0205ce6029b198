"""Runs the studies of a batch plan, and keeps their summary up to date."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .._inputs.batch_file import PlannedStudy, check_timeout, read_plan
from .._pipeline.messages import log, show_progress
from .._records.errors import InputError, TiepointError
from .._records.options import StrPath
from .._results.files import work_folder, writing
from .._results.provenance import side_files
from .._results.ranking import COLUMNS, FAILED, NOT_RUN, OUTDATED_FOLDER, RANKINGS, SUMMARY_FILE, Row, ranked
from .._results.report.batch_page import write_ranking_page, write_study_page
from .._results.spreadsheet import write_csv
from .._search.registry import find_method

if TYPE_CHECKING:
    import pandas as pd

TIMEOUT_S_PER_DAY = 3600.0
_SUMMARY_EVERY_S = 5.0


def batch(
    plan: StrPath,
    *,
    output: StrPath,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    rank_by: Literal["saving", "net-worth"] = "saving",
) -> "pd.DataFrame":
    """Run every study of a TOML plan, several at a time, and rank them.

    A study is skipped if its inputs and options are unchanged since its result was written. One that fails gets the
    status "failed", and raises nothing.

    Parameters
    ----------
    plan
        The plan file, with one `[[study]]` table or more.
    output
        The folder that gets a result file for each study, `summary.csv`, and `index.html`, which links to the reports.
    workers
        How many studies run at once on this computer. The default is one for each core.
    scheduler
        The address of a Dask cluster to use instead.
    timeout
        Seconds after which a study is stopped, unless the plan gives it its own. The default is an hour, plus any
        `time_limit`, for each of its days.
    rank_by
        Whether plans are ranked by the kWh that they save, or by their `net_worth`.

    Returns
    -------
    pandas.DataFrame
        The rows of `summary.csv`, with energies in kWh.

    Raises
    ------
    InputError
        The plan has mistakes, which are all listed, or Dask is not installed.

    Examples
    --------
    >>> lines = ["[[study]]", 'name = "small"', 'feeder = "example:bus16"', 'step = "12h"']
    >>> _ = Path("plan.toml").write_text("\\n".join(lines))
    >>> tiepoint.batch("plan.toml", output="results", workers=1)[["name", "status"]].values.tolist()
    [['small', 'done']]
    """
    rows = run_batch(plan, output=output, workers=workers, scheduler=scheduler, timeout=timeout, rank_by=rank_by)
    return summary_frame(rows, rank_by)


def run_batch(
    plan: StrPath, *, output: StrPath, workers: int | None, scheduler: str | None, timeout: float | None, rank_by: str
) -> list[Row]:
    """Run a batch, and return the row of each study. Beside the summary's columns, a row has the study's briefing."""
    _check_arguments(workers, scheduler, timeout)
    if rank_by not in RANKINGS:
        raise InputError(f"--rank-by must be {' or '.join(RANKINGS)}, not {rank_by!r}.")
    studies = [_timed(study, timeout) for study in read_plan(plan, lambda options: find_method(options.method))]
    if find_spec("distributed") is None:
        raise InputError('A batch needs Dask. Install it with: pip install "tiepoint[cluster]"')
    from .cluster import check_cluster, connected, outcomes

    folder = Path(os.path.abspath(output))
    if folder.is_file():
        raise InputError(f"{folder} is a file; name a folder for the results.")
    summary, rows = folder / SUMMARY_FILE, [_blank_row(study) for study in studies]
    with work_folder(summary) as work, connected(scheduler, workers, len(studies)) as client, _beacon(work) as beacon:
        if scheduler:
            check_cluster(client, _inputs(studies), folder, beacon)
        with (
            _kept_current(summary, rows, rank_by) as refresh,
            closing(outcomes(client, studies, folder, beacon)) as ended,
        ):
            show_progress("studies", 0, len(studies))
            for done, (k, row) in enumerate(ended, 1):
                rows[k] |= row
                if row["status"] == FAILED:
                    log.info("Study %s failed: %s", studies[k].name, row["error"])
                if row.get("result"):
                    with _for_a_page(f"The report of {studies[k].name}"):
                        write_study_page(folder, row["result"], studies[k].name)
                show_progress("studies", done, len(studies))
                refresh()
    with suppress(OSError):
        (folder / OUTDATED_FOLDER).rmdir()  # only if empty
    return rows


def summary_frame(rows: list[Row], rank_by: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(ranked(rows, rank_by), columns=list(COLUMNS)).astype(COLUMNS)


def _check_arguments(workers: int | None, scheduler: str | None, timeout: float | None) -> None:
    check_timeout(timeout)
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers for a local cluster or --scheduler for an existing one, not both.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"--workers must be a whole number of at least 1, not {workers!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"--scheduler must be an address such as tcp://127.0.0.1:8786, not {scheduler!r}.")


def _timed(study: PlannedStudy, timeout_s: float | None) -> PlannedStudy:
    default_s = (TIMEOUT_S_PER_DAY + (study.options.time_limit or 0)) * study.options.days
    return replace(study, timeout_s=study.timeout_s or timeout_s or default_s)


def _blank_row(study: PlannedStudy) -> Row:
    settings = {name: getattr(study.options, name) for name in ("day", "days", "load_mult")}
    return {"name": study.name, "feeder": " + ".join(study.masters), "status": NOT_RUN, **settings}


def _inputs(studies: list[PlannedStudy]) -> list[str]:
    """Return the input files that every worker must be able to read.

    A file that cannot be read here either is left out, since that is the fault of its study and not of the cluster.
    """
    named = {os.fspath(file) for study in studies for file in (*study.masters, *study.options.add)}
    for study in studies:
        with suppress(InputError):  # a profile that cannot be found fails its own study
            named.update(side_files(study.options).values())
    return sorted(file for file in named if os.access(file, os.R_OK))


@contextmanager
def _beacon(work: Path) -> Iterator[Path]:
    """Yield a marker file that exists while the batch runs.

    A worker that sees it knows that it shares the output folder, and that the batch is still wanted.
    """
    beacon = work / f"{uuid.uuid4().hex}.running"
    with writing(work):
        for stale in work.glob("*.running"):  # left by a killed batch, whose studies may still be running
            stale.unlink()
        beacon.touch()
    try:
        yield beacon
    finally:
        with suppress(OSError):
            beacon.unlink()


@contextmanager
def _kept_current(summary: Path, rows: list[Row], rank_by: str) -> Iterator[Callable[[], None]]:
    """Write the summary at the start and the end, and yield a function that rewrites it at most every few seconds."""
    written = time.monotonic()

    def refresh() -> None:
        nonlocal written
        if time.monotonic() - written > _SUMMARY_EVERY_S:
            written = time.monotonic()
            with suppress(TiepointError):  # a spreadsheet may have it open
                write_csv(summary, list(COLUMNS), ranked(rows, rank_by))

    write_csv(summary, list(COLUMNS), ranked(rows, rank_by))
    try:
        yield refresh
    finally:
        write_csv(summary, list(COLUMNS), ranked(rows, rank_by))
        with _for_a_page("The batch's page"):
            write_ranking_page(summary.parent, rows, rank_by)


@contextmanager
def _for_a_page(what: str) -> Iterator[None]:
    """Log a failure to write an HTML page and carry on, since the page can be made again from its result."""
    try:
        yield
    except Exception as error:
        log.warning("%s could not be written: %s", what, error)

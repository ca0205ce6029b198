"""Writes the HTML pages of a batch: one that ranks the studies, and the report of each."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from ..files import write_bytes
from ..ranking import PAGE_FILE, REPORTS_FOLDER, Row
from ..reader import open_result
from .about import InBatch
from .batch_briefing import batch_briefing
from .page import plotly_file, render
from .templates import asset, fill


def _report_path(result_name: str) -> Path:
    return Path(REPORTS_FOLDER, result_name).with_suffix(".html")


def write_study_page(folder: Path, result_name: str, study_name: str) -> None:
    """Write a study's report, unless the existing one is newer than its result.

    The reports share one copy of Plotly, which would otherwise be most of each one's size.
    """
    result, page = folder / result_name, folder / _report_path(result_name)
    library, script = plotly_file()
    if not page.with_name(library).exists():
        write_bytes(page.with_name(library), script.encode())
    if not page.exists() or page.stat().st_mtime_ns <= result.stat().st_mtime_ns:
        with suppress(OSError):  # if the new one fails, the old must not stand in for it
            page.unlink()
        batch = InBatch(study_name, f"../{PAGE_FILE}", library)
        write_bytes(page, render(open_result(result), batch=batch).encode(errors="replace"))


def write_ranking_page(folder: Path, rows: Sequence[Row], rank_by: str = "saving") -> None:
    """Write the index of a batch. What it says of each study is that study's briefing."""
    brief = batch_briefing(rows, rank_by)
    for study in brief.done:
        page = _report_path(study["result"])
        study["link"] = quote(page.as_posix()) if (folder / page).exists() else ""
    most_kwh = max((study["saving_kwh"] for study in brief.saving), default=1.0)
    text = fill("batch.html", name=folder.name, style=asset("page.css"), most_kwh=most_kwh, **brief._asdict())
    write_bytes(folder / PAGE_FILE, text.encode(errors="replace"))

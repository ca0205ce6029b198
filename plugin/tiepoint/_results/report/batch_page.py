"""Writes the HTML pages of a batch: one that ranks the studies, and the report of each."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from ..._records.codes import DANGER
from ..files import write_bytes
from ..ranking import COLUMNS, PAGE_FILE, REPORTS_FOLDER, Row, ranked
from ..reader import open_result
from .about import InBatch
from .figures import Tile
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


def _count(title: str, studies: list[Row], note: str, worst: list[Row]) -> Tile:
    if not studies:
        return Tile(title, "0", "no study")
    return Tile(title, f"{len(studies):,}", note, "bad" if worst else "warn")


def write_ranking_page(folder: Path, rows: Sequence[Row], rank_by: str = "saving") -> None:
    """Write the index of a batch. What it says of each study is that study's briefing."""
    by_name = {row["name"]: row for row in rows}
    studies = [dict(zip(COLUMNS, values, strict=True)) for values in ranked(rows, rank_by)]
    studies = [by_name[study["name"]] | study for study in studies]
    for study in studies:
        page = _report_path(study["result"]) if study["result"] else None
        study["link"] = quote(page.as_posix()) if page and (folder / page).exists() else ""
    done, failed = ([s for s in studies if bool(s["result"]) == wanted] for wanted in (True, False))
    sound = [s for s in done if s["feasible"] and s["rank"]]
    saving = [s for s in sound if (s["saving_pct"] or 0) >= 0.05]
    outside = [study for study in done if study["is_outside"]]
    breaking = [study for study in outside if study["violations"] or not study["feasible"]]
    cautioned = [study for study in done if study["cautions"]]
    dangerous = [study for study in cautioned if study["cautions"][0]["severity"] == DANGER]
    tiles = [
        Tile("Studies that save", f"{len(saving):,}", f"of {len(studies):,}", "good" * bool(saving)),
        _count("Outside the limits", outside, f"{len(breaking):,} with a limit broken or harm done", breaking),
        _count("To check", cautioned, f"{len(dangerous):,} with a danger", dangerous),
        Tile("Without a result", f"{len(failed):,}", "failed or not run", "bad" * bool(failed)),
    ]
    is_of_plans = any(study["saving_kwh"] is not None for study in done)
    headline = "No study saves energy" if is_of_plans else f"{len(done):,} of {len(studies):,} studies are done"
    if saving:
        headline = f"{saving[0]['name']} saves most: {saving[0]['saving_kwh']:,.1f} kWh"
    if rank_by == "net-worth" and sound and (sound[0]["net_worth"] or 0) > 0:
        headline = f"{sound[0]['name']} is worth most: {sound[0]['net_worth']:,.0f} net"
    if sound and sound[0]["sites"]:
        headline = f"New devices are worth most on {sound[0]['name']}: {sound[0]['interruption_worth']:,.0f} a year"
    most_kwh = max((s["saving_kwh"] for s in saving), default=1.0)
    values = {"headline": headline, "tiles": tiles, "done": done, "failed": failed, "most_kwh": most_kwh}
    text = fill("batch.html", name=folder.name, style=asset("page.css"), **values)
    write_bytes(folder / PAGE_FILE, text.encode(errors="replace"))

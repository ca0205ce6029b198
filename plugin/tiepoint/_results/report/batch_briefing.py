"""What a reader must know of a whole batch. Its index and the terminal both open with this."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._records.codes import DANGER
from ..ranking import COLUMNS, Row, ranked
from .figures import Tile

_LEAST_SAVING_PCT = 0.05


class BatchBriefing(NamedTuple):
    """The verdict on a batch. Its studies are in the order of their rank, and each holds its own briefing."""

    headline: str
    tiles: list[Tile]
    done: list[Row]
    failed: list[Row]
    saving: list[Row]
    """The studies that save energy within the limits that were given."""


def batch_briefing(rows: Sequence[Row], rank_by: str) -> BatchBriefing:
    by_name = {row["name"]: row for row in rows}
    studies = [dict(zip(COLUMNS, values, strict=True)) for values in ranked(rows, rank_by)]
    studies = [by_name[study["name"]] | study for study in studies]
    done = [study for study in studies if study["result"]]
    failed = [study for study in studies if not study["result"]]
    sound = [study for study in done if study["feasible"] and study["rank"]]
    saving = [study for study in sound if (study["saving_pct"] or 0) >= _LEAST_SAVING_PCT]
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
    return BatchBriefing(headline, tiles, done, failed, saving)


def _count(title: str, studies: list[Row], note: str, worst: list[Row]) -> Tile:
    if not studies:
        return Tile(title, "0", "no study")
    return Tile(title, f"{len(studies):,}", note, "bad" if worst else "warn")

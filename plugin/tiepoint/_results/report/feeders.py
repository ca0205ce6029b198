"""Tabulates each feeder before and after the plan, for the report, the sheet and the console."""

from ..._records.tables import rows_of
from .outline import Outline

FEEDERS_NOTE = (
    "Current and loading are those of the branch at the feeder's head. Customers are counted at the highest load. The "
    "losses of a substation that several feeders share are in none of them."
)
_SAME_LOADING_PCT = 0.01


def feeder_rows(outline: Outline, day: int | None = None) -> list[list[str]]:
    """Return a heading and a row for each feeder, on one day or by default the first; nothing for a single feeder."""
    rows = rows_of(outline.tables.get("feeders"))
    rows = [row for row in rows if row["day"] == (day or rows[0]["day"])]
    if len(rows) < 2:
        return []
    figures = {"customers": "Customers", "peak_amps": "Peak, A", "loading_pct": "Loading, %"}
    figures[f"loss_{outline.unit.lower()}"] = f"Losses, {outline.unit}"

    def change(row: dict[str, float], key: str) -> str:
        values = (row[f"baseline_{key}"], row[key])
        before, after = (f"{value:,.{key.startswith('loss'):d}f}" if value == value else "unrated" for value in values)
        return before if before == after else f"{before} to {after}"

    return [["Feeder", *figures.values()], *([row["feeder"], *(change(row, key) for key in figures)] for row in rows)]


def feeder_loaded_to(outline: Outline, loading_pct: float, case: str = "") -> str:
    """Return the feeder whose head peaks at this loading; empty if none does, or if there is only one feeder.

    `case` is "baseline_" for the feeders as they stand.
    """
    rows = rows_of(outline.tables.get("feeders"))
    found = (row["feeder"] for row in rows if abs(row[f"{case}loading_pct"] - loading_pct) < _SAME_LOADING_PCT)
    return next(found, "") if len({row["feeder"] for row in rows}) > 1 else ""


def with_feeder(outline: Outline, name: str) -> str:
    """Return an element's name, followed by its feeder if there are several and the name does not start with it."""
    feeder = outline.summary.get("feeder_of", {}).get(name, "")
    return f"{name} ({feeder})" if feeder and f".{feeder.lower()}:" not in name else name

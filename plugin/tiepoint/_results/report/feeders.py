"""Tabulates each feeder before and after the plan, for the report, the sheet and the console."""

from math import nan

from ..._records.tables import rows_of
from .outline import Outline

FEEDERS_NOTE = (
    "Current and loading are those of the branch at the feeder's head. Unbalance is the most that a phase differs "
    "from the mean, when that current peaks. Customers are counted at the highest load. The losses of a substation "
    "that several feeders share are in none of them."
)
_SAME_LOADING_PCT = 0.01
_BALANCED_PCT = 0.5


def feeder_rows(outline: Outline, day: int | None = None) -> list[list[str]]:
    """Return a heading and a row for each feeder, on one day or by default the first; nothing for a single feeder."""
    rows = rows_of(outline.tables.get("feeders"))
    rows = [row for row in rows if row["day"] == (day or rows[0]["day"])]
    if len(rows) < 2:
        return []
    figures = {"customers": "Customers", "peak_amps": "Peak, A", "loading_pct": "Loading, %"}
    figures[f"loss_{outline.unit.lower()}"] = f"Losses, {outline.unit}"
    if any(row.get(f"{case}unbalance_pct", nan) >= _BALANCED_PCT for row in rows for case in ("", "baseline_")):
        figures["unbalance_pct"] = "Unbalance, %"

    def change(row: dict[str, float], key: str) -> str:
        blank = "-" if key == "unbalance_pct" else "unrated"
        values = (row[f"baseline_{key}"], row[key])
        before, after = (f"{value:,.{key.startswith('loss'):d}f}" if value == value else blank for value in values)
        return before if before == after else f"{before} to {after}"

    return [["Feeder", *figures.values()], *([row["feeder"], *(change(row, key) for key in figures)] for row in rows)]


def head_currents(outline: Outline) -> list[str]:
    """Return a sentence on the three currents at the head of the most unbalanced feeder, as planned and as is."""
    every = rows_of(outline.tables.get("feeders"))
    rows = [row for row in every if row.get("unbalance_pct", nan) + row.get("baseline_unbalance_pct", nan) >= 0]
    row = max(rows, key=lambda each: max(each["unbalance_pct"], each["baseline_unbalance_pct"]), default=None)
    if row is None or max(row["unbalance_pct"], row["baseline_unbalance_pct"]) < _BALANCED_PCT:
        return []

    def currents(case: str) -> str:
        amps = (row[f"{case}phase_{k}_amps"] for k in (1, 2, 3))
        return "{:,.0f}, {:,.0f} and {:,.0f} A, {pct:.0f} % unbalanced".format(*amps, pct=row[f"{case}unbalance_pct"])

    name = f" of {row['feeder']}" if len({each["feeder"] for each in every}) > 1 else ""
    as_is = "the same as is" if currents("") == currents("baseline_") else f"as is {currents('baseline_')}"
    return [f"Peak current at the head{name}: {currents('')} ({as_is})."]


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

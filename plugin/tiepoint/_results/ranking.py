"""Builds the summary of a batch, with a row for each study and the largest saving first."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from .._records.findings import by_urgency
from .._records.wording import listed
from .stored_findings import stored_findings, stored_verdict

Row = dict[str, Any]

SUMMARY_FILE = "summary.csv"
PAGE_FILE, REPORTS_FOLDER = "index.html", "reports"
OUTDATED_FOLDER = "outdated"
DONE, UNCHANGED, FAILED, NOT_RUN = "done", "unchanged", "failed", "not run"
COLUMNS = {
    "rank": "Int64",
    "name": "str",
    "status": "str",
    "saving_kwh": "float",
    "saving_pct": "float",
    "baseline_loss_kwh": "float",
    "loss_kwh": "float",
    "switch_operations": "Int64",
    "violations": "Int64",
    "feasible": "boolean",
    "v_min_pu": "float",
    "v_max_pu": "float",
    "seconds": "float",
    "feeder": "str",
    "day": "Int64",
    "days": "Int64",
    "load_mult": "float",
    "result": "str",
    "error": "str",
    "notices": "str",
    # New columns go last, since spreadsheets and scripts read this file by position.
    "baseline_total_loss_kwh": "float",
    "total_loss_kwh": "float",
    "baseline_source_kwh": "float",
    "source_kwh": "float",
    "unsupplied_kw": "float",
    "bought_change_kwh": "float",
    "worst_customer": "str",
    "worst_customer_pu": "float",
    "worst_branch": "str",
    "max_loading_pct": "float",
    "moved_customers": "Int64",
    "to_check": "str",
    "worse": "str",
    "baseline_saifi": "float",
    "saifi": "float",
    "baseline_saidi_h": "float",
    "saidi_h": "float",
    "baseline_ens_kwh": "float",
    "ens_kwh": "float",
    "verdict": "str",
    "loss_worth": "float",
    "interruption_worth": "float",
    "crew_cost": "float",
    "net_worth": "float",
    "sites": "str",
    "hosting_kw": "float",
    "planned_kw": "float",
    "years": "float",
    "planned_years": "float",
    "limits": "str",
}
"""The columns of the summary, each with its pandas type."""
RANKINGS = {"saving": "saving_kwh", "net-worth": "net_worth"}
"""The column behind each choice of `--rank-by`."""
_MOST_CHARACTERS = 4000


def figures(summary: Mapping[str, Any], kind: str = "plan") -> Row:
    """Return the columns of a batch's row that come from one result's summary."""
    summary = {**summary, "verdict": stored_verdict(summary)}
    if kind == "sites":
        own = {"sites": " ".join(summary["switches"]), "notices": _notices_cell(summary)}
        return {name: summary[name] for name in COLUMNS if name in summary} | own
    if kind in ("hosting", "request"):  # a map gives its median
        row = {name: summary[name] for name in COLUMNS if name in summary}
        row["hosting_kw"] = summary.get("hosting_kw", summary.get("median_hosting_kw"))
        return row | {"worse": _cell("; ".join(summary.get("worse", []))), "notices": _notices_cell(summary)}
    if kind == "sweep":  # a contingency study saves nothing, and reports its worst outages
        worst = f"worst outage: {summary['worst_outage']}" * bool(summary["unsupplied_kw"])
        findings = _notices_cell(summary)
        return {name: summary[name] for name in COLUMNS if name in summary} | {"worse": worst, "notices": findings}
    lost = "total_loss_kwh" if "total_loss_kwh" in summary else "loss_kwh"
    before = summary[f"baseline_{lost}"]
    # A plan that leaves load without supply has lower losses, and has saved nothing.
    saving_kwh = None if summary.get("unsupplied_loads") else before - summary[lost]
    bought = {}
    if "source_kwh" in summary and not summary.get("unsupplied_loads"):
        bought["bought_change_kwh"] = summary["source_kwh"] - summary["baseline_source_kwh"]
    return {name: summary[name] for name in COLUMNS if name in summary} | {
        "saving_kwh": saving_kwh,
        "saving_pct": 100 * saving_kwh / before if before and saving_kwh is not None else None,
        **bought,
        "to_check": listed(dict.fromkeys(summary.get("fed_from_other_side", []) + summary.get("over_rating", []))),
        "worse": _cell("; ".join(summary.get("worse", []))),
        "notices": _notices_cell(summary),
    }


def _notices_cell(summary: Mapping[str, Any]) -> str:
    return _cell(" | ".join(finding.text for finding in by_urgency(stored_findings(summary))))


def _cell(text: str) -> str:
    return text[:_MOST_CHARACTERS] + " ..." * (len(text) > _MOST_CHARACTERS)


def failure(error: str) -> Row:
    return {"status": FAILED, "error": error}


def ranked(rows: Iterable[Row], rank_by: str = "saving") -> list[list[Any]]:
    """Return the rows as lists of the values of `COLUMNS`, the best first, with feasible plans before the others.

    Sitings follow with a ranking of their own, by their worth. Then come the other studies, unranked and with those
    first that lose most load, and last those without a result.
    """

    def place(row: Row) -> tuple[int, bool, float]:
        if row.get("saving_kwh") is not None and row.get(RANKINGS[rank_by]) is not None:
            return 0, not row["feasible"], -row[RANKINGS[rank_by]]
        if "sites" in row:
            return 1, False, -row["interruption_worth"]
        return (2, False, -row.get("unsupplied_kw", 0.0)) if row.get("result") else (3, False, 0.0)

    table = []
    for group, members in groupby(sorted(rows, key=place), lambda row: place(row)[0]):
        for rank, row in enumerate(members, 1):
            row = row | {"rank": rank} if group < 2 else row
            table.append([row.get(name, "" if kind == "str" else None) for name, kind in COLUMNS.items()])
    return table

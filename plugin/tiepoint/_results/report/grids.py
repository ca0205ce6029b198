"""Builds the tables that the report and the sheet share: transfers, protection, and tap and capacitor orders."""

from collections import defaultdict
from math import isfinite, nan
from typing import Any

from ..._records.findings import NOTICE_ELEMENTS
from ..._records.tables import rows_of
from .excerpt import Excerpt
from .feeders import FEEDERS_NOTE, feeder_rows
from .figures import Grid, Section, fixed
from .timeline import on_day

_MOST_ELEMENTS = 2000
"""The names that a page holds for one notice. More would slow it down."""


def _grid(excerpt: Excerpt, title: str, head: list[str], rows: list[tuple[float, list[str]]], text: int) -> Grid:
    """Return a table from pairs of an hour and cells, without its empty columns. A daily study also shows the time."""
    cells = [[excerpt.clock(excerpt.step_at(hour) - excerpt.steps.start), *row] for hour, row in rows]
    head = ["From", *head]
    kept = [k for k in range(not excerpt.daily, len(head)) if any(row[k] for row in cells)]
    return Grid(title, [head[k] for k in kept], [[row[k] for k in kept] for row in cells], sum(k <= text for k in kept))


def transfers(excerpt: Excerpt) -> Grid:
    def fed(row: dict[str, Any], side: str) -> str:
        return row[f"{side}_switch"] + f" ({row[f'{side}_source']})" * (row["from_source"] != row["to_source"])

    def fault(row: dict[str, Any], side: str) -> str:
        return f"{amps:,.0f} A, {row[f'fault_{side}_at']}" if isfinite(amps := row[f"fault_{side}_amps"]) else ""

    def cells(row: dict[str, Any]) -> list[str]:
        sizes = (fixed(row[name], 0) for name in ("customers", "kw", "amps"))
        return [fed(row, "from"), fed(row, "to"), fault(row, "before"), fault(row, "after"), *sizes]

    head = ["Was fed through", "Now fed through", "Lowest fault before", "Lowest fault after"]
    head += ["Customers", "Nominal kW", "Peak, A"]
    rows = [(row["hour"], cells(row)) for row in excerpt.rows_of_day("transfers")]
    return _grid(excerpt, "Sections that move to another supply path", head, rows, 4)


def protection(excerpt: Excerpt) -> Grid:
    head = ["Device", "On", "Finding", "Hours", "Rating, A", "As is, A", "Plan, A"]
    rows = [
        (
            row["hour"],
            [row["device"], row["element"] * (row["element"] != row["device"]), row["finding"].capitalize()]
            + [f"{row['hours']:g}" * excerpt.daily]
            + [fixed(row[name], 0) for name in ("rating_amps", "baseline_amps", "amps")],
        )
        for row in excerpt.rows_of_day("protection")
    ]
    return _grid(excerpt, "Protection and regulators to check", head, rows, 3)


def device_orders(excerpt: Excerpt) -> Grid:
    def cells(row: dict[str, Any]) -> list[str]:
        position, controls = row["position"], row.get("controls", "")
        if not isfinite(row["tap_pu"]):
            state = "off" if not position else "on" if position == 1 else f"{position} steps on"
            return [row["device"], f"Manual: {state}" if controls else state.capitalize(), controls, "", "", ""]
        tap = f"tap {position:+d}" if position else "neutral" if row["tap_pu"] == 1 else "tap 0"
        if isfinite(row.get("set_point_v", nan)):  # a result of release 0.2.0 has no set-points
            order = f"Automatic: set {row['set_point_v']:.1f} V, band {row['band_v']:.1f} V; check {tap}"
        else:
            order = f"Manual: run to {tap}"
        span = f"{row['pt_min_v']:.1f} to {row['pt_max_v']:.1f}" * (row["pt_max_v"] - row["pt_min_v"] >= 0.1)
        return [row["device"], order, controls, fixed(row["tap_pu"], 5), fixed(row["pt_v"], 1), span]

    head = ["Device", "Order", "Control", "Ratio, pu", "Expect at the PT, V", "While it holds, V"]
    rows = [(row["hour"], cells(row)) for row in excerpt.rows_of_day("device_orders")]
    return _grid(excerpt, "Tap and capacitor orders", head, rows, 3)


PT_NOTE = (
    "Manual: take every control named off automatic, and run the tap to the position. It then no longer follows the "
    "load. Automatic: leave the control on, set its line-drop compensation to zero, and enter the set-point and the "
    "band's full width; OpenDSS was seen to bring the tap to the position that way. The voltage at the PT is for "
    "checking, and is no set-point."
)


def notice_elements(excerpt: Excerpt) -> list[tuple[str, Grid, int]]:
    """Return each notice that only counts its elements, with a table of their names and how many that leaves out."""
    names = defaultdict[str, list[list[str]]](list)
    for row in rows_of(excerpt.tables.get(NOTICE_ELEMENTS)):
        names[row["notice"]].append([row["element"]])
    return [
        (notice, Grid("", ["Element"], rows[:_MOST_ELEMENTS], 1), len(rows[_MOST_ELEMENTS:]))
        for notice, rows in names.items()
    ]


def protection_note(excerpt: Excerpt) -> str:
    """Return a note on what protection was checked, so that an empty table is not taken to mean that all is well."""
    if "protection" not in excerpt.tables:
        return "This result holds no check of protection."
    if not (devices := excerpt.summary["devices_checked"]):
        return "The model has no fuse, recloser, relay or regulator, so protection is not checked."
    found = "" if excerpt.rows_of_day("protection") else "None is fed from the other side or over its rating. "
    faults = "" if excerpt.options.get("fault_study") else "Fault currents need --fault-study."
    checked = (
        f"The model's fuses, reclosers, relays and regulators ({devices:,}) are checked, but not for coordination."
    )
    return f"{checked} {found}{faults}".strip()


def feeders(excerpt: Excerpt) -> Grid:
    head, *rows = feeder_rows(excerpt, excerpt.day) or [[]]
    return Grid("Each feeder, from as is to the plan", head, rows, 1)


def feeders_section(excerpt: Excerpt) -> Section | None:
    grid = feeders(excerpt)
    return Section("feeders", "Feeders" + on_day(excerpt), FEEDERS_NOTE, grids=[grid]) if grid.rows else None


def changes_section(excerpt: Excerpt) -> Section | None:
    grids = [grid for grid in (transfers(excerpt), protection(excerpt)) if grid.rows]
    title = "Supply paths and protection" + on_day(excerpt)
    return Section("changes", title, protection_note(excerpt), grids=grids) if grids else None


def device_orders_section(excerpt: Excerpt) -> Section | None:
    grid = device_orders(excerpt)._replace(title="")
    lead = PT_NOTE * ("Ratio, pu" in grid.head)
    return Section("positions", "Taps and capacitors" + on_day(excerpt), lead, grids=[grid]) if grid.rows else None

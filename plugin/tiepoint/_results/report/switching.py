"""Builds the report's sections on the switch timeline and the switching order."""

from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.log import AWAITS_RELEASE, NOT_SOLVED, SOURCE_ANGLE_WARNING, Operation
from ..._records.tables import rows_of
from ..._records.wording import counted
from ..orders import with_reclosing
from .excerpt import Excerpt
from .figures import AS_IS, PLAN, Chart, Json, Section, axis, literal, row_axis
from .timeline import days_chart, on_day

MOST_ORDER_ROWS = 200
_MOST_SWITCHES = 40


class OrderRow(NamedTuple):
    """One row of the report's switching order. An outage's return has numbers such as R1, and a reclosing has none."""

    when: str
    number: str
    operation: Operation
    saving_share: float
    """The operation's saving as a share of the largest one shown, for the length of its bar."""
    warning: str


def switch_timeline(excerpt: Excerpt) -> Section | None:
    if not excerpt.daily or not excerpt.summary["switch_operations"]:
        return None
    charts, lead, days = [], "", excerpt.tables["days"]
    if excerpt.days > 1:
        trace = {
            "type": "bar",
            "name": "Operations",
            "x": days["day"].tolist(),
            "y": days["switch_operations"].tolist(),
        }
        charts.append(
            days_chart(
                excerpt,
                "Operations each day",
                [trace | {"marker": {"color": PLAN}}],
                axis("Operations"),
                showlegend=False,
            )
        )
    states = np.vstack([excerpt.closed_before, excerpt.plan.series["closed"]])
    changes = states[1:] != states[:-1]
    if moved := np.flatnonzero(changes.any(axis=0)).tolist():
        shown = sorted(moved, key=lambda s: -changes[:, s].sum())[:_MOST_SWITCHES]
        shown.sort(key=lambda s: (states[:, s].argmin(), changes[:, s].argmax()))
        charts.append(_open_spells(excerpt, states[:, shown], excerpt.tables["switches"]["name"][shown].tolist()))
        lead = f"The plan moves {counted(len(moved), 'switch')}{on_day(excerpt, ' on')}. A bar means open."
        lead += f" The {len(shown)} busiest are shown." if len(shown) < len(moved) else ""
    return Section("timeline", "Switch timeline", lead, charts)


def _open_spells(excerpt: Excerpt, closed: Bools, names: list[str]) -> Chart:
    """Return the chart of when each switch is open. Row 0 of `closed`, the state before the day, is left of 00:00."""
    edges = np.diff(np.pad(~closed[1:], ((1, 1), (0, 0))).astype(int), axis=0).T
    (rows, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    labels = [
        f"{literal(names[row])}: open {excerpt.clock(start)} to {excerpt.clock(stop)}"
        for row, start, stop in zip(rows.tolist(), starts.tolist(), stops.tolist(), strict=True)
    ]
    bar: Json = {"type": "bar", "orientation": "h", "width": 0.62, "hoverinfo": "text"}
    spells = {"y": rows.tolist(), "base": (excerpt.first_hour + starts * excerpt.step_h).tolist(), "hovertext": labels}
    spells["x"] = ((stops - starts) * excerpt.step_h).tolist()
    before = np.flatnonzero(~closed[0]).tolist()
    traces = [
        bar | {"name": "Open before", "marker": {"color": AS_IS}, "y": before, "x": [1] * len(before), "base": -1.8},
        bar | {"name": "Open in the plan", "marker": {"color": PLAN}, **spells},
    ]
    hours = range(0, 25, 3)
    xaxis = {"range": [-2, 24.1], "tickvals": [-1.3, *hours], "ticktext": ["before", *(f"{h:02d}:00" for h in hours)]}
    layout = {"xaxis": xaxis | {"showgrid": True}, "yaxis": row_axis(names) | {"showgrid": True}, "barmode": "overlay"}
    return Chart("Open points" + on_day(excerpt), traces, layout, max(80 + 19 * len(names), 150))


def switching_order(excerpt: Excerpt) -> tuple[Section | None, list[OrderRow]]:
    order = excerpt.tables["switching_order"]
    total = len(order["number"])
    if not total and not excerpt.outage_return:
        return None, []
    chosen = _chosen_rows(excerpt)
    shown = rows_of({name: column[chosen] for name, column in order.items()})
    shown = with_reclosing(shown, rows_of(excerpt.tables.get("reclosings")))
    most_kw = float(np.nan_to_num(order["saving_kw"][chosen]).max(initial=0.0)) or 1.0
    rows = [_order_row(excerpt.operation_time(row["step"]), str(row["number"]), row, most_kw) for row in shown]
    for number, row in enumerate(excerpt.outage_return, 1):
        when = "" if row["flag"] == AWAITS_RELEASE else excerpt.returns_at(row["step"])
        rows.append(_order_row(when or "Afterwards", f"R{number}", row, np.inf))
    lead = "OpenDSS solved the state after every operation. A saving is that of a close-and-open pair at that time."
    if any(NOT_SOLVED in flag for flag in order["flag"]):
        lead = lead.replace("every operation", "each operation that has readings")
    if excerpt.outage_return:
        lead += " Those with an R return to normal, once the section is released."
    if len(chosen) < total:
        first = f"flagged ones and those of day {excerpt.day}" if excerpt.days > 1 else "flagged ones and the earliest"
        lead += f" Shown are {len(chosen)} of {total:,} operations: {first}. The CSV export has them all."
    return Section("order", "Switching order", lead), rows


def _order_row(when: str, number: str, row: dict[str, Any], most_kw: float) -> OrderRow:
    blank: dict[str, Any] = dict.fromkeys(Operation._fields, np.nan) | {"flag": "", "joins_sources": ""}
    operation = Operation(**{name: row.get(name, value) for name, value in blank.items()})
    warning = "Only if the fault has tripped it." if operation.action == "reclose" else ""
    if operation.joins_sources:
        warning = f"Parallels {operation.joins_sources}. {SOURCE_ANGLE_WARNING}"
    return OrderRow(when, number, operation, max(float(np.nan_to_num(operation.saving_kw)), 0.0) / most_kw, warning)


def _chosen_rows(excerpt: Excerpt) -> Ints:
    order = excerpt.tables["switching_order"]
    if len(order["step"]) <= MOST_ORDER_ROWS:
        return np.arange(len(order["step"]))
    flagged = np.flatnonzero(order["flag"] != "")[: MOST_ORDER_ROWS // 2]
    of_day = np.flatnonzero((order["step"] >= excerpt.steps.start) & (order["step"] < excerpt.steps.stop))
    return np.union1d(flagged, np.setdiff1d(of_day, flagged)[: MOST_ORDER_ROWS - len(flagged)])

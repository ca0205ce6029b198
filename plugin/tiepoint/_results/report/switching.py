"""Builds the report's sections on the switch timeline and the switching order."""

from typing import NamedTuple

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.log import NOT_SOLVED, Operation
from ..._records.wording import counted
from .excerpt import Excerpt
from .figures import AS_IS, PLAN, Chart, Json, Section, axis, literal, row_axis
from .timeline import days_chart, on_day

MOST_ORDER_ROWS = 200
_MOST_SWITCHES = 40


class OrderRow(NamedTuple):
    when: str
    operation: Operation
    saving_share: float
    """The operation's saving as a share of the largest one shown, for the length of its bar."""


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
    if not (total := len(order["number"])):
        return None, []
    chosen = _chosen_rows(excerpt)
    operations = [Operation(**{name: order[name][k] for name in Operation._fields if name in order}) for k in chosen]
    savings_kw = np.nan_to_num(order["saving_kw"][chosen])
    shares = savings_kw.clip(min=0) / (savings_kw.max(initial=0.0) or 1.0)
    rows = [
        OrderRow(excerpt.operation_time(o.step), o, share) for o, share in zip(operations, shares.tolist(), strict=True)
    ]
    lead = "OpenDSS solved the state after every operation. A saving is that of a close-and-open pair at that time."
    if any(NOT_SOLVED in flag for flag in order["flag"]):
        lead = lead.replace("every operation", "each operation that has readings")
    if len(rows) < total:
        first = f"flagged ones and those of day {excerpt.day}" if excerpt.days > 1 else "flagged ones and the earliest"
        lead += f" Shown are {len(rows)} of {total:,} operations: {first}. The CSV export has them all."
    return Section("order", "Switching order", lead), rows


def _chosen_rows(excerpt: Excerpt) -> Ints:
    order = excerpt.tables["switching_order"]
    if len(order["step"]) <= MOST_ORDER_ROWS:
        return np.arange(len(order["step"]))
    flagged = np.flatnonzero(order["flag"] != "")[: MOST_ORDER_ROWS // 2]
    of_day = np.flatnonzero((order["step"] >= excerpt.steps.start) & (order["step"] < excerpt.steps.stop))
    return np.union1d(flagged, np.setdiff1d(of_day, flagged)[: MOST_ORDER_ROWS - len(flagged)])

"""Builds charts on a report's two time axes: the steps of the detail day, and the days of a longer run."""

from typing import Any

import numpy as np

from .excerpt import Excerpt
from .figures import AS_IS, PLAN, Chart, Json, axis, line

_HOUR_MS = 3_600_000
_MIDNIGHT, _NEXT_MIDNIGHT = "2001-01-01", "2001-01-02"
"""Any date will do: the axis shows only the time."""
_FEW_DAYS = 31


def on_day(excerpt: Excerpt, joint: str = ",") -> str:
    """Return the ending, such as ", day 3", for a title about the detail day alone, or "" if there is only one."""
    return f"{joint} day {excerpt.day}" if excerpt.days > 1 else ""


def step_line(excerpt: Excerpt, name: str, colour: str, values: Any, **more: Any) -> Json:
    """Return a line on which each value holds for its whole step."""
    held = np.append(values, values[-1])
    return line(name, colour, held, shape="hv", x0=_first_time(excerpt), dx=excerpt.step_h * _HOUR_MS, **more)


def step_end_line(excerpt: Excerpt, name: str, colour: str, values: Any) -> Json:
    """Return a line on which each value is reached at the end of its step, as stored energy is."""
    return line(
        name, colour, np.append(np.nan, values), digits=1, x0=_first_time(excerpt), dx=excerpt.step_h * _HOUR_MS
    )


def day_chart(excerpt: Excerpt, title: str, traces: list[Json], yaxis: Json, **layout: Any) -> Chart:
    clock = {"type": "date", "tickformat": "%H:%M", "hoverformat": "%H:%M", "range": [_MIDNIGHT, _NEXT_MIDNIGHT]}
    return Chart(title + on_day(excerpt), traces, {"xaxis": clock, "yaxis": yaxis, "hovermode": "x unified", **layout})


def daily_lines(excerpt: Excerpt, column: str, suffix: str = "", **more: Any) -> list[Json]:
    """Return two lines, as-is and plan, for a column of the days table."""
    days = excerpt.tables["days"]
    more |= {"x": days["day"].tolist(), "mode": "lines+markers" if excerpt.days <= _FEW_DAYS else "lines"}
    return [
        line(name + suffix, colour, days[prefix + column], legendgroup=name, **more)
        for name, colour, prefix in (("As is", AS_IS, "baseline_"), ("Plan", PLAN, ""))
    ]


def days_chart(excerpt: Excerpt, title: str, traces: list[Json], yaxis: Json, **layout: Any) -> Chart:
    xaxis = axis("Day", dtick=1) if excerpt.days <= 10 else axis("Day")
    return Chart(title, traces, {"xaxis": xaxis, "yaxis": yaxis, "hovermode": "x unified", **layout})


def _first_time(excerpt: Excerpt) -> str:
    return f"{_MIDNIGHT} {excerpt.clock(0)}" if excerpt.first_hour else _MIDNIGHT

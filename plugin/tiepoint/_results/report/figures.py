"""Provides building blocks for Plotly figures, as plain dictionaries. The shared look is in page.js."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from .excerpt import DayOfRun, Excerpt

Json = dict[str, Any]

AS_IS, PLAN, LIMIT, ACCENT = "#8793a1", "#1565c0", "#c62828", "#d97706"
PALE_PLAN = "rgba(21,101,192,0.13)"
UNIT_COLOURS = ("#00897b", "#d97706", "#8e24aa", "#6d4c41", "#d81b60", "#7cb342")
SETPOINT_UNITS = {
    "storage_kw": "kW",
    "storage_kvar": "kvar",
    "pv_limit_kw": "kW at most",
    "pv_kvar": "kvar",
    "generator_kw": "kW",
}
_LONGEST_LABEL = 30


@dataclass(frozen=True)
class Chart:
    title: str
    data: list[Json]
    layout: Json
    height_px: int = 280


class Grid(NamedTuple):
    """A table of text. The first `text` columns are set left, and the others, being numbers, right."""

    title: str
    head: list[str]
    rows: list[list[str]]
    text: int


class Tile(NamedTuple):
    """One key figure at the top of a page, with a title above it and a note below."""

    title: str
    value: str
    note: str
    tone: str = ""
    """How the tile is coloured: "good", "warn", "bad", or empty for neutral."""


@dataclass(frozen=True)
class Section:
    """One section of the report: a title, a leading paragraph, and its charts and tables."""

    key: str
    title: str
    lead: str
    charts: list[Chart] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)


def fixed(value: float | None, digits: int) -> str:
    """Return a number with this many decimals, or "" if it is None or not finite."""
    return f"{value:z,.{digits}f}" if value is not None and isfinite(value) else ""


def literal(name: str) -> str:
    """Escape a name so that Plotly shows it as it is, since Plotly reads tags such as <b> and <a> in any text."""
    return html.escape(name, quote=False)


def numbers(values: Any, digits: int = 4) -> list[float | None]:
    """Return values rounded to keep the page small, with None for NaN, which JSON lacks. Plotly draws it as a gap."""
    rounded = np.round(np.asarray(values, dtype=float), digits)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def cases(excerpt: Excerpt) -> tuple[tuple[str, str, DayOfRun], ...]:
    return ("As is", AS_IS, excerpt.baseline), ("Plan", PLAN, excerpt.plan)


def line(name: str, colour: str, y: Any, *, digits: int = 2, shape: str = "linear", **more: Any) -> Json:
    style = {"color": colour, "width": 2, "shape": shape}
    trace = {"type": "scatter", "mode": "lines", "name": literal(name), "line": style, "y": numbers(y, digits)}
    return trace | {"yhoverformat": f",.{digits}f", **more}


def bars(name: str, colour: str, values: Any, *, digits: int = 1) -> Json:
    """Return a trace of horizontal bars, to go with a `row_axis`."""
    trace = {"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}, "x": numbers(values, digits)}
    return trace | {"hovertemplate": f"%{{x:,.{digits}f}}"}


def axis(title: str, **more: Any) -> Json:
    return {"title": {"text": title}, **more}


def row_axis(names: Sequence[str]) -> Json:
    """Return an axis with a row for each name.

    The rows go by position, since Plotly would merge equal labels and read some as numbers or dates.
    """
    labels = [name if len(name) <= _LONGEST_LABEL else f"{name[:10]}…{name[11 - _LONGEST_LABEL :]}" for name in names]
    ticks = {"tickvals": list(range(len(names))), "ticktext": [literal(label) for label in labels]}
    return ticks | {"range": [len(names) - 0.5, -0.5], "showgrid": False, "zeroline": False, "fixedrange": True}


def limit_lines(limits: Iterable[float], shown: Any, along: str = "y") -> list[Json]:
    """Return a dashed line for each limit near the `shown` values. A distant one would flatten the curves."""
    shown = np.asarray(shown, dtype=float)
    low, high = np.nanmin(shown), np.nanmax(shown)
    reach, across = max(0.4 * (high - low), 0.01 * high), "x" if along == "y" else "y"
    style = {"type": "line", "line": {"color": LIMIT, "width": 1, "dash": "dash"}, "name": "Limit"}
    near = [limit for limit in limits if low - reach <= limit <= high + reach]
    span = {f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}
    return [style | span | {f"{along}0": at, f"{along}1": at, "showlegend": not k} for k, at in enumerate(near)]

"""Reads a schedule from a table with a row for each step, such as an exported schedule.csv after editing."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._records.arrays import Floats
from .._records.errors import InputError
from .table import HEADER_ROWS, MAX_PROBLEMS, Row, Table, quoted, read_table, split_timestamp

CLOSED = "closed"
_STATES = dict.fromkeys(("closed", "close", "on", "true", "yes"), 1.0) | dict.fromkeys(
    ("open", "opened", "off", "false", "no"), 0.0
)
_TIMES = {"step": "step", "hour": "hour", "hours": "hour", "time": "hour"}
_REMARKS = ("", "note", "notes", "comment", "comments", "remark", "remarks")
_ELEMENT = re.compile(r"(line|pvsystem|storage|generator|transformer|autotrans|capacitor)\..")
_SET_POINT = re.compile(r"(?!line\.)(.+?)[\s_(\[]+(limit[ _]kw|kvar|kw|tap[ _]pu|(?<=:\d )on|(?<=:\d\d )on)[)\]]?")
_HOUR_ROUNDING = 0.0051
"""Hours written with two decimals still name their step."""


@dataclass(frozen=True, eq=False)
class Column:
    """The values that a schedule sets for one quantity of one element, with NaN in a step that sets none.

    `quantity` is `closed`, `kw`, `kvar`, `limit_kw`, `tap_pu` or `on`.
    """

    element: str
    quantity: str
    values: Floats

    @property
    def heading(self) -> str:
        return self.element if self.quantity == CLOSED else f"{self.element} {self.quantity}"


@dataclass(frozen=True, eq=False)
class ScheduleTable:
    """Orders by element name, not yet matched to a feeder. `step_h` is None where the table does not tell it."""

    source: str
    steps: int
    columns: list[Column]
    step_h: float | None = None
    first_day: int = 1
    first_hour: float = 0.0
    """The time of day at which it starts."""


def name_key(name: str) -> str:
    """Return a name without the differences in case, quotes and spacing that a spreadsheet may introduce."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("\"' ").split())


def read_schedule(path: Path) -> ScheduleTable:
    """Return the schedule in a CSV or .xlsx table. Raises InputError that names the rows at fault."""
    table = read_table(path, wanted=_is_heading, split_spaces=False)
    content = [row for row in table.rows if not row.is_comment]
    if not content:
        raise InputError(f"{path} holds only comments.")
    header = next((row for row in content[:HEADER_ROWS] if any(map(_is_heading, row.cells))), content[0])
    rows = [row for row in content if row.number > header.number and row.cells != header.cells]
    if not rows:
        raise table.error(header, "there are no steps below this header.")
    if wide := next((row for row in rows if len(row.cells) > len(header.cells)), None):
        raise table.error(wide, f"it has {len(wide.cells)} cells, and the header {len(header.cells)}.")

    problems, times, columns = list[tuple[Row, str]](), dict[str, Floats](), list[Column]()

    def read(k: int, parse: Callable[[Table, str], float]) -> Floats:
        values = np.full(len(rows), np.nan)
        for n, row in enumerate(rows):
            try:
                values[n] = parse(table, row.cell(k))
            except ValueError as error:
                problems.append((row, f"under {quoted(header.cells[k])}, {error}"))
                if len(problems) > MAX_PROBLEMS:
                    raise table.errors(problems) from None
        return values

    for k, cell in enumerate(header.cells):
        key = name_key(cell)
        if kind := _time_kind(key):
            if kind in times:
                raise table.error(header, f"two columns give the {kind}.")
            times[kind] = read(k, _hour if kind == "hour" else Table.number)
            if kind == "hour" and all(split_timestamp(row.cell(k)) for row in rows):
                times[kind] += 24 * np.cumsum(np.diff(times[kind], prepend=0.0) < 0)  # a clock starts again each day
        elif found := _SET_POINT.fullmatch(key):
            columns.append(Column(found[1], found[2].replace(" ", "_"), read(k, _set_point)))
        elif _ELEMENT.match(key) and not key.startswith("line."):
            raise table.error(
                header, f"{quoted(cell)} needs a quantity after the name: kw, kvar, limit_kw, tap_pu or on."
            )
        elif key not in _REMARKS:
            columns.append(Column(cell, CLOSED, read(k, _state)))
    if problems:
        raise table.errors(problems)
    if not columns:
        raise table.error(header, "no column names a switch, as Line.b7 does, or a set-point, as Storage.b1 kw does.")
    order = np.argsort(times.get("step", times.get("hour", np.arange(len(rows)))), kind="stable")
    rows = [rows[n] for n in order]
    if "step" in times:
        _check_steps(table, rows, times["step"][order])
    step_h, first_day = _timing(table, rows, times["hour"][order]) if "hour" in times else (None, 1)
    columns = [Column(column.element, column.quantity, column.values[order]) for column in columns]
    first_hour = float(times["hour"].min() % 24) if "hour" in times else 0.0
    return ScheduleTable(str(path), len(rows), columns, step_h, first_day, first_hour)


def _time_kind(key: str) -> str | None:
    return _TIMES.get(re.sub(r"\s*[(\[]h[)\]]$", "", key))


def _is_heading(cell: str) -> bool:
    key = name_key(cell)
    return bool(_time_kind(key) or _ELEMENT.match(key))


def _state(table: Table, text: str) -> float:
    try:
        value = _STATES[text.lower()] if text.lower() in _STATES else table.number(text)
    except ValueError:
        value = math.nan
    if value not in (0, 1):
        raise ValueError(f"{quoted(text) if text else 'an empty cell'} is no switch state. Write 1, 0, closed or open.")
    return value


def _set_point(table: Table, text: str) -> float:
    if "%" in text:
        raise ValueError(f"{quoted(text)} is a percentage. Write kW or kvar.")
    return table.number(text) if text else math.nan


def _hour(table: Table, text: str) -> float:
    stamp = split_timestamp(text)
    return stamp[1] / 60 if stamp else table.number(text)


def _check_steps(table: Table, rows: list[Row], steps: Floats) -> None:
    expected = np.arange(len(steps)) + (steps[0] == 1)  # people also count from 1
    for n in np.flatnonzero(steps != expected)[:1]:
        fault = "comes twice" if n and steps[n] == steps[n - 1] else f"comes where step {expected[n]} is due"
        raise table.error(rows[n], f"step {steps[n]:g} {fault}. Every step needs one row.")


def _timing(table: Table, rows: list[Row], hours: Floats) -> tuple[float | None, int]:
    """Return the step length in hours (None for one row) and the first day. Raises InputError for uneven steps."""
    usual_step_h = np.diff(hours).min() if len(hours) > 1 else 24.0
    is_rest_of_day = abs(hours[0] % 24 + len(hours) * usual_step_h - 24) < usual_step_h / 2
    if hours[0] < 0 or (hours[0] % 24 and not is_rest_of_day):
        raise table.error(rows[0], f"a schedule starts at midnight, with hour 0, not {hours[0]:g}.")
    first_day = int(hours[0] // 24) + 1
    if len(hours) == 1:
        return None, first_day
    gaps = np.diff(hours)
    # The mean of the usual gaps, because any one of them may be rounded.
    usual_h = gaps[np.abs(gaps - np.sort(gaps)[(len(gaps) - 1) // 2]) < 3 * _HOUR_ROUNDING].mean()
    step_h = 24 / max(round(24 / max(usual_h, 1 / 60)), 1)
    expected = hours[0] + step_h * np.arange(len(hours))
    for n in np.flatnonzero(np.abs(hours - expected) > _HOUR_ROUNDING)[:1]:
        raise table.error(
            rows[n], f"hour {hours[n]:g} comes where {expected[n]:g} is due. Steps must be equal, with a row each."
        )
    return step_h, first_day

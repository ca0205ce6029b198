"""Profile files: find the header, name the columns, check that the rows are whole days, and read the values."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiepoint._inputs.table import (
    HEADER_ROWS,
    MAX_PROBLEMS,
    Row,
    Table,
    parse_date,
    quoted,
    read_table,
    split_timestamp,
)
from tiepoint._records import weather
from tiepoint._records.arrays import Floats, Ints
from tiepoint._records.errors import suggestion
from tiepoint._records.profile import Profile

_DAY_MIN = 1440
_VALUE_NAMES = {
    "load": "load loads demand loadmult loadmultiplier",
    "pv": "pv solar pvmult pvmultiplier",
    "wind": "wind windmult windmultiplier",
    "price": "price prices tariff",
    "wind_speed": "windspeed windvelocity",
    "irradiance": "irradiance irradiation solarirradiance solarirradiation solarradiation ghi poa",
}
_TIME_NAMES = {
    "time": "time hour hours hr h he hourending hourbeginning hourofday timeofday t",
    "date": "date timestamp datetime dateandtime localtime",
    "year": "year",
    "month": "month",
    "day": "day dayofyear",
    "minute": "minute minutes min",
    "step": "step timestep interval period index",
}
_KEYS = {name: key for key, names in (_VALUE_NAMES | _TIME_NAMES).items() for name in names.split()}
# What a value in each unit is divided by.
_MULTIPLIER_UNITS = {"": 1.0, "pu": 1.0, "perunit": 1.0, "-": 1.0, "mult": 1.0, "multiplier": 1.0, "%": 100.0}
_UNITS = {
    "wind_speed": {"": 1.0, "m/s": 1.0, "ms": 1.0, "mps": 1.0, "km/h": 3.6, "kmh": 3.6, "mph": 2.23694, "kn": 1.94384},
    "irradiance": {"": 1.0, "w/m2": 1.0, "wm2": 1.0, "wm-2": 1.0, "kw/m2": 0.001, "kwm2": 0.001},
}
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_TRAILING_UNIT = re.compile(
    r"(.+?)[\s_]+(%|pu|[km]?w|m[/_]?s|mps|km[/_]?h|mph|k?w[/_]?m\^?2|(?:[a-z$€£]{1,5}[/_])?(?:per_)?[km]wh)"
)
_UNIT_CELL = re.compile(r"[(\[]?(h|hh:mm|min|[-%$€£]|p\.?u\.?|[km]?w|\D+/(s|h|m\^?2|[km]wh))?[)\]]?", re.IGNORECASE)
_REMARKS = re.compile(r"(note|remark|comment|description)s?", re.IGNORECASE)
_KW_ADVICE = "Give multipliers of the model's own kW (1 = as modelled), not kW."
_CLOCK_CHANGE = " If the clocks changed that day, export the data in standard time."


@dataclass(frozen=True)
class _Column:
    index: int
    heading: str
    key: str
    divisor: float = 1.0


def read_profile(path: Path, *, elements: Collection[str], sources: Collection[str]) -> Profile:
    """Read a CSV or .xlsx profile for a feeder with these elements ("Load.l5") and Vsources (bare names).

    Raises InputError, naming the row and the cause, rather than guess at anything that changes the result.
    """
    headings = _Headings(elements, sources)
    table = read_table(path, wanted=headings.knows)
    header, rows = _split_header(table, headings)
    columns = _name_columns(table, header, rows, headings)
    timeline = _Timeline(table, rows, {column.key: column for column in columns if column.key in _TIME_NAMES})
    order, step_min = timeline.arrange()
    values = _read_values(table, rows, [column for column in columns if column.key not in _TIME_NAMES])
    series = {key: column[order] for key, column in values.items()}
    notices = timeline.notices + _value_notices(columns, series)
    if "wind_speed" in series:
        series["wind"] = weather.wind_multiplier(series["wind_speed"])
    if "irradiance" in series:
        series["pv"] = weather.pv_multiplier(series["irradiance"])
    return Profile(str(path), step_min / 60, series, tuple(f"{path.name}: {notice}" for notice in notices))


class _Headings:
    """What a heading may mean on one feeder."""

    def __init__(self, elements: Collection[str], sources: Collection[str]) -> None:
        self._names: dict[str, list[str]] = {}
        for element in sorted({element.lower() for element in elements}):
            self._names[element] = [element]
            self._names.setdefault(element.partition(".")[2], []).append(element)
        self._names |= {f"price_{source.lower()}": [f"price_{source.lower()}"] for source in sources}
        self._names |= {key: [key] for key in _VALUE_NAMES} | {"hour": ["time"], "time": ["time"]}

    def meanings(self, heading: str) -> tuple[list[str], str]:
        """The keys that a heading could stand for, and its unit."""
        text = heading.lower()
        match = _BRACKETED_UNIT.fullmatch(text) or _TRAILING_UNIT.fullmatch(text)
        readings = [(text, "")] + ([(match[1], re.sub(r"[\s.^_]", "", match[2]))] if match else [])
        for name, unit in readings:
            alias = _KEYS.get(re.sub(r"[\s_/:-]", "", name))
            source_price = re.sub(r"^price[\s_.-]+(vsource\.)?", "price_", name)
            if keys := self._names.get(name) or self._names.get(source_price) or ([alias] if alias else []):
                raw = {"wind": "wind_speed", "pv": "irradiance"}.get(keys[0])
                return ([raw] if raw and unit and unit in _UNITS[raw] else keys), unit
        return [], ""

    def knows(self, heading: str) -> bool:
        # An element may be named 671, but a number alone does not mark a header.
        return len(heading) < 200 and not heading.isdigit() and bool(self.meanings(heading)[0])

    def column(self, index: int, heading: str) -> _Column:
        keys, unit = self.meanings(heading[:200])
        if not keys:
            raise ValueError(
                f"unknown column {quoted(heading)}.{suggestion(heading, self._names)} Columns are hour or timestamp, "
                f"{', '.join(_VALUE_NAMES)}, price_<source> or an element's name."
            )
        if len(keys) > 1:
            raise ValueError(f"column {quoted(heading)} could be {' or '.join(keys)}. Give the full name.")
        return _Column(index, heading, keys[0], _divisor(heading, keys[0], unit))


def _is_price(key: str) -> bool:
    return key.partition("_")[0] == "price"


def _divisor(heading: str, key: str, unit: str) -> float:
    if key in _TIME_NAMES:
        return {"min": 60.0, "minutes": 60.0, "s": 3600.0, "seconds": 3600.0}.get(unit, 1.0) if key == "time" else 1.0
    if _is_price(key):
        cents = re.match(r"(c|ct|cents?|¢|p|pence)(/|per|[km]wh)", unit)
        return (1000.0 if "mwh" in unit else 1.0) * (100.0 if cents else 1.0)
    units = _UNITS.get(key, _MULTIPLIER_UNITS)
    if unit not in units:
        advice = f"Use one of: {', '.join(filter(None, units))}." if key in _UNITS else _KW_ADVICE
        raise ValueError(f"the unit of column {quoted(heading)} cannot be used. {advice}")
    return units[unit]


def _is_data(row: Row) -> bool:
    return all(re.match(r"[-+.]?\d", cell) for cell in row.cells if cell)


def _split_header(table: Table, headings: _Headings) -> tuple[Row, list[Row]]:
    """The header, which is the row above the data with most known headings, and the data rows."""
    best, position, header = 0, 0, table.rows[0]
    for index, row in enumerate(table.rows[:HEADER_ROWS]):
        if row.is_comment:  # NumPy writes its header as a comment.
            cells = (row.cells[0].lstrip("#!/ "), *row.cells[1:])
            row = Row(row.number, cells if cells[0] else cells[1:])
            if best or not all(headings.meanings(cell[:200])[0] for cell in row.cells):
                continue
        known = sum(map(headings.knows, row.cells))
        if known and known >= best:
            best, position, header = known, index, row
        elif best and _is_data(row) and len(row.cells) >= len(header.cells):
            break
    if not best:
        position = next((index for index, row in enumerate(table.rows) if _is_data(row)), 1) - 1
        if position < 0 or table.rows[position].is_comment:
            raise table.error(table.rows[position + 1], "no header above the data. Add one, such as hour,load,pv.")
        header = table.rows[position]
    rows = [row for row in table.rows[position + 1 :] if not row.is_comment and row.cells != header.cells]
    if rows and len(rows[0].cells) > 1 and all(_UNIT_CELL.fullmatch(cell) for cell in rows[0].cells):
        units = [rows[0].cell(index).strip("()[]-") for index in range(len(header.cells))]
        cells = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(header.cells, units, strict=True))
        header, rows = Row(header.number, cells), rows[1:]
    if not rows:
        raise table.error(header, "there are no rows of data below this one.")
    return header, rows


def _name_columns(table: Table, header: Row, rows: list[Row], headings: _Headings) -> list[_Column]:
    columns: dict[str, _Column] = {}
    problems: list[tuple[Row, str]] = []
    remarks = set()
    for index, heading in enumerate(header.cells):
        if len(problems) > MAX_PROBLEMS:
            break
        if not heading or heading == "Unnamed: 0":
            if index == 0 and rows[0].cells[0]:  # The index that pandas and R write.
                key = "step" if rows[0].cells[0].isdigit() else "date"
                columns[key] = _Column(0, key, key)
            continue
        if _REMARKS.fullmatch(heading) and not headings.knows(heading):
            remarks.add(index)
            continue
        try:
            column = headings.column(index, heading)
        except ValueError as error:
            problems.append((header, str(error)))
            continue
        quantity = {"wind_speed": "wind", "irradiance": "pv"}.get(column.key, column.key)
        if (twin := columns.setdefault(quantity, column)) is not column:
            problems.append((header, f"columns {quoted(twin.heading)} and {quoted(heading)} both give {quantity}."))
    if not problems and columns.keys() <= _TIME_NAMES.keys():
        problems.append((header, "there is no column of values, such as load, pv, wind or price."))
    if problems:
        raise table.errors(problems)
    named = remarks | {column.index for column in columns.values()}
    unnamed = [index for index in range(len(header.cells)) if index not in named]
    for row in rows:
        if stray := next(filter(None, [*map(row.cell, unnamed), *row.cells[len(header.cells) :]]), None):
            raise table.error(
                row,
                f"{quoted(stray)} is in a column with no heading. "
                "With decimal commas, separate the columns with semicolons.",
            )
    return list(columns.values())


class _Timeline:
    """When each row applies, from whichever time columns there are."""

    def __init__(self, table: Table, rows: list[Row], columns: dict[str, _Column]) -> None:
        self._table, self._rows, self._columns = table, rows, columns
        self.notices: list[str] = []

    def arrange(self) -> tuple[Ints, int]:
        """The rows' order in time and the step in minutes, once they are known to be whole days."""
        count = len(self._rows)
        if self._columns.keys() <= {"step"}:
            if self._columns:
                self._check_even(self._numbers("step"), np.arange(count), 1, clock=False)
            return np.arange(count), self._step_from_count()
        minutes = self._minutes()
        order = np.argsort(minutes, kind="stable")
        minutes = minutes[order]
        gaps, repeats = np.unique(np.diff(np.unique(minutes)), return_counts=True)
        step = int(gaps[repeats.argmax()]) if gaps.size else 60
        self._check_even(minutes, order, step, clock=True)
        first, last = self._rows[order[0]], self._rows[order[-1]]
        if _DAY_MIN % step:
            raise self._table.error(self._rows[order[1]], f"a step of {step} min does not divide a day.")
        start = minutes[0] % _DAY_MIN
        if start not in (0, step / 2, step):
            raise self._table.error(first, f"the data start at {self._label(first)}, but a day starts at midnight.")
        if spare := count % (_DAY_MIN // step):
            raise self._table.error(
                last,
                f"partial day: the data run from {self._label(first)} to {self._label(last)}, which leaves the last "
                f"day with {spare} of its {_DAY_MIN // step} rows of {step} min.",
            )
        if start == step:
            self.notices.append(f"times start at {self._label(first)}, so each is read as the end of its interval.")
        if count * step > _DAY_MIN:
            self.notices.append(f"day 1 is the one that starts in row {first.number}, at {self._label(first)}.")
        return order, step

    def _step_from_count(self) -> int:
        count = len(self._rows)
        year_steps = [step for step in (60, 30, 15, 10, 5, 1) if count * step in (365 * _DAY_MIN, 366 * _DAY_MIN)]
        if count % 24 or count in (48, 144):
            cause = "are not whole days" if count % 24 else f"could be one day or {count // 24} days"
            raise self._table.error(self._rows[-1], f"{count} rows {cause}. Check them, or add an hour column.")
        step = _DAY_MIN // count if count in (96, 288, 1440) else next(iter(year_steps), 60)
        if count != 24:
            days = count * step // _DAY_MIN
            self.notices.append(f"with no time column, {count} rows are read as {days} day(s) in steps of {step} min.")
        return step

    def _check_even(self, times: Floats | Ints, order: Ints, step: int, *, clock: bool) -> None:
        problems = []
        for index in np.flatnonzero(np.diff(times) != step)[: MAX_PROBLEMS + 1]:
            before, row = self._rows[order[index]], self._rows[order[index + 1]]
            gap = times[index + 1] - times[index]
            if gap:
                cause = f"{'gap' if gap > step else 'uneven step'} between {self._label(before)} and {self._label(row)}"
                cause += f"; most rows are {step} min apart." if clock else "."
            else:
                cause = f"duplicate time {self._label(row)}, also in row {before.number}."
            at_night = clock and times[index + 1] % _DAY_MIN <= 240
            problems.append((row, cause + (_CLOCK_CHANGE if at_night and gap in (0, step + 60) else "")))
        if problems:
            raise self._table.errors(problems)

    def _label(self, row: Row) -> str:
        return quoted(" ".join(row.cell(column.index) for column in self._columns.values()).strip())

    def _cells(self, key: str) -> list[str]:
        index = self._columns[key].index
        return [row.cell(index) for row in self._rows]

    def _numbers(self, key: str) -> Floats:
        return np.array([self._number(row, text) for row, text in zip(self._rows, self._cells(key), strict=True)])

    def _number(self, row: Row, text: str) -> float:
        with suppress(ValueError):
            # Also HE07 and 7-8.
            value = self._table.number(re.sub(r"(?i)^(he|h|hour)\s*|(?<=^\d)-\d\d?$|(?<=^\d\d)-\d\d$", "", text))
            if 0 <= value < 1e9:
                return value
        cause = f"{quoted(text)} is not an hour or a timestamp" if text else "the time is missing"
        raise self._table.error(row, f"{cause}. Write it like 13, 13:00 or 2024-01-31 13:00.")

    def _minutes(self) -> Ints:
        """Each row's time in whole minutes, counted from some midnight."""
        clock = np.zeros(len(self._rows))
        dates = [""] * len(self._rows)
        # The time comes last, as it overrides the midnight that a spreadsheet adds to a date.
        for key in (key for key in ("date", "time") if key in self._columns):
            for index, text in enumerate(self._cells(key)):
                if stamp := split_timestamp(text):
                    dates[index], clock[index] = stamp[0] or dates[index], stamp[1]
                elif any(parse_date(text, day_first=first) for first in (True, False) if len(text) > 5):
                    dates[index] = text
                elif text or key == "time" or "time" not in self._columns:
                    clock[index] = self._number(self._rows[index], text) * 60 / self._columns[key].divisor
                    if key == "date" and "time" in self._columns:
                        raise self._table.error(self._rows[index], f"{quoted(text)} is not a date like 2024-01-31.")
                elif index:
                    dates[index] = dates[index - 1]  # A date written once a day, as in merged cells.
        if "minute" in self._columns and not any(dates):
            clock += self._numbers("minute")
        if not any(dates) and clock.min() > 20_000 * 60 and np.ptp(clock) < len(clock) * 60 / 2:
            clock *= 24  # A spreadsheet's count of days since 1900, saved without its date format.
        minutes = np.rint(clock).astype(np.intp)
        if not any(dates) and {"month", "day"} <= self._columns.keys():
            days = [f"{m} {d}" for m, d in zip(self._cells("month"), self._cells("day"), strict=True)]
            if "year" in self._columns:
                dates = [f"{year} {day}" for year, day in zip(self._cells("year"), days, strict=True)]
            else:
                year = "2000" if {"2 29", "02 29"} & set(days) else "2001"
                dates = [f"{year} {day}" for day in days]
        if any(dates):
            return minutes + self._ordinals(dates) * _DAY_MIN
        if "day" in self._columns:
            return minutes + self._numbers("day").astype(np.intp) * _DAY_MIN
        return _unwrapped(minutes)

    def _ordinals(self, dates: list[str]) -> Ints:
        """Whether the day or the month comes first is settled by which reading gives consecutive days."""
        distinct = dict.fromkeys(dates)
        readings: list[dict[str, int]] = [{}, {}]
        for reading, day_first in zip(readings, (True, False), strict=True):
            for text in distinct:
                if (ordinal := parse_date(text, day_first=day_first)) is None:
                    break
                reading[text] = ordinal
        best = min(readings, key=lambda days: (-len(days), np.ptp([*days.values()] or [0])))
        for row, text in zip(self._rows, dates, strict=True):
            if text not in best:
                raise self._table.error(row, f"{self._label(row)} has no valid date. Write it like 2024-01-31 13:00.")
        return np.array([best[text] for text in dates], dtype=np.intp)


def _unwrapped(minutes: Ints) -> Ints:
    """Times with no date, where falling back to the first time or to midnight starts the next day."""
    late = np.diff(minutes) < -_DAY_MIN / 2
    wraps = late & ((minutes[1:] == minutes[0]) | (minutes[1:] == 0))
    return minutes + np.concatenate(([0], np.cumsum(wraps))) * _DAY_MIN


def _range_check(key: str) -> Callable[[float], str | None]:
    """A function that says what is wrong with a value of this column, if anything."""
    if _is_price(key):
        return lambda value: None
    if key in _UNITS:
        most, advice = (100.0, "Give m/s.") if key == "wind_speed" else (2000.0, "Give W/m2.")
    elif key in ("pv", "wind") or key.startswith("pvsystem."):
        most, advice = 2.0, f"{_KW_ADVICE} Weather belongs in wind_speed or irradiance."
    else:
        most, advice = 10.0, _KW_ADVICE
    return lambda value: "is negative." if value < 0 else f"is above {most:g}. {advice}" if value > most else None


def _read_values(table: Table, rows: list[Row], columns: list[_Column]) -> dict[str, Floats]:
    values = {}
    problems: list[tuple[Row, str]] = []
    for column in columns:
        series = values[column.key] = np.zeros(len(rows))
        check = _range_check(column.key)
        faults = []
        for index, row in enumerate(rows):
            text = row.cell(column.index)
            try:
                series[index] = value = table.number(text) / (1 if text.endswith("%") else column.divisor)
                if fault := check(value):
                    raise ValueError(f"{text} {fault}")
            except ValueError as error:
                faults.append((row, f"column {quoted(column.heading)}: {error}"))
                if len(faults) == 3:  # A column in the wrong unit should not crowd out the others.
                    break
        if not faults and column.key == "irradiance" and 0 < series.max() <= 2:
            cause = f"column {quoted(column.heading)} peaks at {series.max():g} W/m2. Name it pv if it is per unit."
            faults.append((rows[series.argmax()], cause))
        problems += faults
    if problems:
        raise table.errors(problems)
    return values


def _value_notices(columns: list[_Column], series: dict[str, Floats]) -> list[str]:
    notices = []
    if "wind_speed" in series:
        notices.append(
            f"wind output follows wind speed, assuming cut-in at {weather.CUT_IN_M_S:g} m/s, rated power from "
            f"{weather.RATED_M_S:g} m/s and cut-out at {weather.CUT_OUT_M_S:g} m/s."
        )
    if "irradiance" in series:
        notices.append(
            f"PV output follows irradiance, assuming rated power at {weather.STANDARD_W_M2:g} W/m2 "
            f"and a quadratic fall below {weather.KNEE_W_M2:g} W/m2."
        )
    notices += [
        f"column {quoted(column.heading)} is divided by {column.divisor:g} to give currency per kWh."
        for column in columns
        if _is_price(column.key) and column.divisor != 1
    ]
    high = [key for key, values in series.items() if not _is_price(key) and key not in _UNITS and values.max() > 2]
    if high:
        notices.append(f"values above 2 in {', '.join(high[:5])} are read as multipliers, not as MW or kW.")
    return notices

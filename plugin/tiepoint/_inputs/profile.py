"""Profile files: find the header, name the columns, check that the rows are whole days, and read the values."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from .._records import weather
from .._records.arrays import Floats
from .._records.profile import FrameText, Profile
from .profile_columns import KW_ADVICE, TIME_NAMES, UNITS, Column, Headings, is_price, name_columns, split_header
from .profile_times import Timeline
from .table import (
    Row,
    Table,
    quoted,
    read_table,
    text_table,
)


def read_profile(path: Path | FrameText, *, elements: Collection[str], sources: Collection[str]) -> Profile:
    """Read a CSV or .xlsx profile for a feeder with these elements ("Load.l5") and Vsources (bare names).

    Raises InputError, naming the row and the cause, rather than guess at anything that changes the result.
    """
    headings = Headings(elements, sources)
    table = text_table(str(path), path.text) if isinstance(path, FrameText) else read_table(path, wanted=headings.knows)
    header, rows = split_header(table, headings)
    columns = name_columns(table, header, rows, headings)
    timeline = Timeline(table, rows, {column.key: column for column in columns if column.key in TIME_NAMES})
    order, step_min = timeline.arrange()
    values = _read_values(table, rows, [column for column in columns if column.key not in TIME_NAMES])
    series = {key: column[order] for key, column in values.items()}
    notices = timeline.notices + _value_notices(columns, series)
    if "wind_speed" in series:
        series["wind"] = weather.wind_multiplier(series["wind_speed"])
    if "irradiance" in series:
        series["pv"] = weather.pv_multiplier(series["irradiance"])
    return Profile(str(path), step_min / 60, series, tuple(f"{table.path.name}: {notice}" for notice in notices))


def _range_check(key: str) -> Callable[[float], str | None]:
    """A function that says what is wrong with a value of this column, if anything."""
    if is_price(key):
        return lambda value: None
    if key in UNITS:
        most, advice = (100.0, "Give m/s.") if key == "wind_speed" else (2000.0, "Give W/m2.")
    elif key in ("pv", "wind") or key.startswith("pvsystem."):
        most, advice = 2.0, f"{KW_ADVICE} Weather belongs in wind_speed or irradiance."
    else:
        most, advice = 10.0, KW_ADVICE
    return lambda value: "is negative." if value < 0 else f"is above {most:g}. {advice}" if value > most else None


def _read_values(table: Table, rows: list[Row], columns: list[Column]) -> dict[str, Floats]:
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


def _value_notices(columns: list[Column], series: dict[str, Floats]) -> list[str]:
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
        if is_price(column.key) and column.divisor != 1
    ]
    high = [key for key, values in series.items() if not is_price(key) and key not in UNITS and values.max() > 2]
    if high:
        notices.append(f"values above 2 in {', '.join(high[:5])} are read as multipliers, not as MW or kW.")
    return notices

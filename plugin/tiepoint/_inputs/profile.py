"""Reads a profile: finds the header, names the columns, lays the rows on whole days, and reads the values."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from .._records import weather
from .._records.arrays import Floats
from .._records.codes import Code
from .._records.findings import Finding
from .._records.profile import FrameText, Profile
from .profile_columns import Column, Columns
from .profile_day_rows import read_day_rows
from .profile_headings import Headings, is_price
from .profile_sheet import read_sheet
from .profile_stamps import Stamps
from .profile_times import Grid
from .profile_units import WEATHER
from .profile_values import Readings, gap_findings
from .table import quoted, read_table, text_table


def read_profile(
    source: Path | FrameText,
    *,
    elements: Collection[str],
    sources: Collection[str],
    feeders: Collection[str] = (),
    column: Sequence[str] = (),
    time_zone: str | None = None,
    days: range | None = None,
) -> Profile:
    """Read a CSV, .xlsx or DataFrame profile for a feeder with these elements ("Load.l5") and Vsources (bare names).

    Each of the `feeders` that the circuit holds may have a head column of its own.
    `column` and `time_zone` are the options of those names. Only `days`, if given, are checked and fit for use.
    What is mended or assumed is in the findings; for the rest, raises InputError naming the row and the cause.
    """
    headings = Headings(elements, sources, column, feeders)
    if isinstance(source, FrameText):
        table = text_table(str(source), source.text)
    else:
        table = read_table(source, wanted=headings.chosen if column else headings.knows)
    sheet, layout_findings = read_day_rows(table, headings) or (read_sheet(table, headings), [])
    columns = Columns(sheet, headings)
    grid = Grid(sheet, Stamps(sheet, columns.times, time_zone), [c.index for c in columns.values], days)
    readings = {c: Readings(sheet, grid, c) for c in columns.values}
    if problems := [problem for read in readings.values() for problem in read.problems]:
        raise table.errors(problems)
    units = {c.key: c.unit.replace("kWh", "kW") for c in readings if c.unit}
    parts: dict[str, list[Floats]] = {}
    for c, read in readings.items():
        parts.setdefault(c.key, []).append(read.values)
    series = {key: np.sum(part, axis=0) / (len(part) if units.get(key) == "A" else 1) for key, part in parts.items()}
    findings = [*layout_findings, *columns.findings, *grid.findings, *gap_findings(grid)]
    findings += [finding for read in readings.values() for finding in read.findings]
    findings += _value_findings(columns.values, series)
    if "wind_speed" in series:
        series["wind"] = weather.wind_multiplier(series["wind_speed"])
    if "irradiance" in series:
        series["pv"] = weather.pv_multiplier(series["irradiance"])
    in_file = tuple(Finding(finding.code, f"{table.path.name}: {finding.text}") for finding in findings)
    return Profile(str(source), grid.step_min / 60, series, in_file, units)


def _value_findings(columns: list[Column], series: dict[str, Floats]) -> list[Finding]:
    findings = []
    if "wind_speed" in series:
        findings.append(
            Finding(
                Code.PROFILE_READ,
                f"wind output follows wind speed, assuming cut-in at {weather.CUT_IN_M_S:g} m/s, rated power from "
                f"{weather.RATED_M_S:g} m/s and cut-out at {weather.CUT_OUT_M_S:g} m/s.",
            )
        )
    if "irradiance" in series:
        findings.append(
            Finding(
                Code.PROFILE_READ,
                f"PV output follows irradiance, assuming rated power at {weather.STANDARD_W_M2:g} W/m2 "
                f"and a quadratic fall below {weather.KNEE_W_M2:g} W/m2.",
            )
        )
    findings += [
        Finding(
            Code.PROFILE_READ,
            f"column {quoted(column.heading)} is divided by {column.divisor:g} to give currency per kWh.",
        )
        for column in columns
        if is_price(column.key) and column.divisor != 1
    ]
    multipliers = [c.key for c in columns if not (c.unit or is_price(c.key) or c.key in WEATHER)]
    high = [key for key in multipliers if series[key].max() > 2]
    if high:
        findings.append(
            Finding(
                Code.PROFILE_READ, f"values above 2 in {', '.join(high[:5])} are read as multipliers, not as MW or kW."
            )
        )
    return findings

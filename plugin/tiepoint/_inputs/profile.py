"""Reads a profile: finds the header, names the columns, lays the rows on whole days, and reads the values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._records import weather
from .._records.arrays import Floats
from .._records.codes import Code
from .._records.dates import Calendar
from .._records.findings import Finding
from .._records.profile import FrameText, Profile
from .profile_columns import Column, Columns
from .profile_dates import on_dates
from .profile_day_rows import read_day_rows
from .profile_headings import Headings, is_price
from .profile_sheet import read_sheet
from .profile_stamps import Stamps
from .profile_times import Grid, Span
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
    span: Span | None = None,
) -> Profile:
    """Read a CSV, .xlsx or DataFrame profile for a feeder with these elements ("Load.l5") and Vsources (bare names).

    Each of the `feeders` that the circuit holds may have a head column of its own.
    `column` and `time_zone` are the options of those names. Only `span`, if given, is checked and fit for use.
    What is mended or assumed is in the findings; for the rest, raises InputError naming the row and the cause.
    """
    headings = Headings(elements, sources, column, feeders)
    if isinstance(source, FrameText):
        table = text_table(str(source), source.text)
    else:
        table = read_table(source, wanted=headings.chosen if column else headings.knows)
    sheet, layout_findings = read_day_rows(table, headings) or (read_sheet(table, headings), [])
    columns = Columns(sheet, headings)
    span = span or Span()
    stamps = Stamps(sheet, columns.times, time_zone, needs_dates=span.first_date is None)
    if isinstance(source, FrameText) and source.zone and not time_zone:
        stamps.zone = source.zone
    grid = Grid(sheet, stamps, [c.index for c in columns.values], span)
    readings = {c: Readings(sheet, grid, c) for c in columns.values}
    if problems := [problem for read in readings.values() for problem in read.problems]:
        raise table.errors(problems)
    units = {c.key: c.unit.replace("kWh", "kW") for c in readings if c.unit}
    values = {c: read.values for c, read in readings.items()}
    findings = [*layout_findings, *columns.findings, *grid.findings, *gap_findings(grid)]
    findings += [finding for read in readings.values() for finding in read.findings]
    profile = Profile(str(source), grid.step_min / 60, {}, units=units, calendar=Calendar(grid.first_date, stamps.zone))
    if grid.by_date and span.first_date and span.days:
        dated = on_dates(str(source), grid, readings, span.first_date, len(span.days))
        values = dated.values
        findings += dated.findings
        profile = replace(
            profile,
            columns=dated.strongest,
            first_day=span.days[0],
            calendar=Calendar(span.first_date, stamps.zone),
            forecast_keys=dated.forecast_keys,
            recent=tuple((replace(profile, columns=_series(day, units)), count) for day, count in dated.recent),
        )
    series = _series(values, units)
    findings += _value_findings(columns.values, series)
    in_file = tuple(Finding(finding.code, f"{table.path.name}: {finding.text}") for finding in findings)
    return replace(profile, columns=series | profile.columns, findings=in_file)


def _series(values: Mapping[Column, Floats], units: Mapping[str, str]) -> dict[str, Floats]:
    """Return the columns by key. Those with one key, such as three phases, are combined, and weather becomes output."""
    parts: dict[str, list[Floats]] = {}
    for column, own in values.items():
        parts.setdefault(column.key, []).append(own)
    series = {key: np.sum(part, axis=0) / (len(part) if units.get(key) == "A" else 1) for key, part in parts.items()}
    if "wind_speed" in series:
        series["wind"] = weather.wind_multiplier(series["wind_speed"])
    if "irradiance" in series:
        series["pv"] = weather.pv_multiplier(series["irradiance"])
    return series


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

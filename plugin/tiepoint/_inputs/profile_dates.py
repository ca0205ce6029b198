"""Cuts the days that `--date` asks for out of a dated profile, and forecasts what it lacks of them."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from .._records.arrays import Floats
from .._records.errors import InputError
from .._records.findings import Finding
from .._records.profile import STRONGEST, quantity_of
from .forecast import History, forecast_findings, load_forecast, strongest_sun, weather_forecast
from .profile_columns import Column
from .profile_headings import is_price
from .profile_times import Grid
from .profile_values import Readings

_RECENT_DAYS = 14


class Dated(NamedTuple):
    """A profile's columns on the days that were asked for."""

    values: dict[Column, Floats]
    strongest: dict[str, Floats]
    """For each forecast of sun, the share of full power that it may reach, under the key of a profile's column."""
    recent: list[tuple[dict[Column, Floats], int]]
    """Days that stand for the last two weeks before them, each with the number of days that it stands for."""
    forecast_keys: frozenset[str]
    findings: list[Finding]


def on_dates(source: str, grid: Grid, readings: Mapping[Column, Readings], first: date, days: int) -> Dated:
    """Return the columns on so many days from `first`. A column's steps after its last reading are forecast."""
    assert grid.first_date is not None
    start = (first - grid.first_date).days
    rows = range(start, start + days)
    steps = slice(start * grid.a_day, rows.stop * grid.a_day)
    values, strongest, of_load, of_weather, histories = {}, {}, {}, {}, {}
    for column, read in readings.items():
        history = History(read.trusted.reshape(-1, grid.a_day), grid.first_date)
        histories[column] = history
        values[column] = read.values[steps]
        is_ahead = np.arange(grid.size)[steps] >= read.end
        if not is_ahead.any():
            continue
        if not history.days_with_readings:
            raise InputError(f"{source} does not cover {first}, and has no whole day of {column.key} to forecast from.")
        if _follows_the_week(column.key):
            of_load[column.key] = history
            forecast = np.concatenate([load_forecast(history, row) for row in rows])
        else:
            of_weather[column.key] = history
            forecast = np.tile(weather_forecast(history), days)
        if quantity_of(column.key) != "head" and not is_price(column.key):
            forecast = np.maximum(forecast, 0.0)
        values[column] = np.where(is_ahead, forecast, values[column])
        if column.key in ("pv", "irradiance") or column.key.startswith("pvsystem."):
            key = "pv" if column.key == "irradiance" else column.key
            strongest[f"{key} {STRONGEST}"] = np.tile(strongest_sun(history, grid.step_min / 60), days) * is_ahead
    findings = forecast_findings(of_load, of_weather, first)
    return Dated(values, strongest, _recent_days(histories, values, start), frozenset(of_load | of_weather), findings)


def _follows_the_week(key: str) -> bool:
    return is_price(key) or quantity_of(key).partition(".")[0] in ("load", "head")


def _recent_days(
    histories: Mapping[Column, History], planned: Mapping[Column, Floats], before_row: int
) -> list[tuple[dict[Column, Floats], int]]:
    """Return the recent day with the highest load, and the means of the other working days and weekend days.

    A column that lacks readings on those days has the values of the first day that is `planned`.
    """
    loads = [history for column, history in histories.items() if _follows_the_week(column.key)]
    if not loads:
        return []
    lead = next((own for column, own in histories.items() if quantity_of(column.key) in ("load", "head")), loads[0])
    rows = [row for row in range(before_row) if np.isfinite(lead.readings[row]).all()][-_RECENT_DAYS:]
    if not rows:
        return []
    peak = max(rows, key=lambda row: lead.readings[row].max())
    others = np.array([row for row in rows if row != peak], dtype=int)
    is_working_day = lead.kinds(others.tolist()) == 0
    groups = [group for group in ([peak], others[is_working_day], others[~is_working_day]) if len(group)]

    def mean_day(column: Column, group: list[int] | np.ndarray) -> Floats:
        readings = histories[column].readings[group]
        whole = readings[np.isfinite(readings).all(axis=1)]
        return whole.mean(axis=0) if len(whole) else planned[column][: readings.shape[1]]

    return [({column: mean_day(column, group) for column in histories}, len(group)) for group in groups]

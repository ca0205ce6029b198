"""Forecasts the days after the end of a profile from its last weeks."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from .._records.arrays import Floats
from .._records.codes import Code
from .._records.findings import Finding
from .._records.wording import counted, listed

_HISTORY_DAYS = 42
_WEATHER_DAYS = 7
_FADING = 0.5
"""The weight of a day's departure from its usual load, as a share of that of the day after."""
_KIND_OF_WEEKDAY = np.array([0, 0, 0, 0, 0, 1, 2])
"""Monday to Friday are one kind of day. Saturday and Sunday are one each."""
_FEWEST_DAYS = 7
_OLDEST_DAYS = 3
"""A forecast from fewer days than the first, or from readings that end longer ago than the second, is doubted."""
_SUN_MARGIN = 1.1


class History(NamedTuple):
    """One column's readings, shaped (day, step), with NaN where there is none."""

    readings: Floats
    first_date: date

    @property
    def days_with_readings(self) -> list[int]:
        """The rows of the last weeks in which most steps have a reading."""
        rows = np.flatnonzero(np.isfinite(self.readings).mean(axis=1) > 0.5)
        return rows[rows > rows.max(initial=0) - _HISTORY_DAYS].tolist()

    def kinds(self, rows: list[int]) -> np.ndarray:
        """Return the kind of day of each of these rows."""
        return _KIND_OF_WEEKDAY[(np.array(rows, dtype=int) + self.first_date.weekday()) % 7]


def load_forecast(history: History, row: int) -> Floats:
    """Return a day's load: the mean of its kind of day, plus how far the latest days departed from their own means."""
    rows = history.days_with_readings
    readings, kinds = history.readings[rows], history.kinds(rows)
    of_all = _filled(_mean(readings))
    usual = {kind: _mean(readings[kinds == kind], of_all) for kind in set(kinds.tolist())}
    wanted = int(history.kinds([row])[0])
    other_weekend_day = usual.get(3 - wanted, of_all)
    departures = readings - np.array([usual[kind] for kind in kinds.tolist()])
    weights = _FADING ** (rows[-1] - np.array(rows))
    return usual.get(wanted, other_weekend_day) + _mean(departures, 0.0, weights)


def weather_forecast(history: History) -> Floats:
    """Return a day's sun or wind, as the mean of the last week. One day's weather says little about the next."""
    return _filled(_mean(history.readings[history.days_with_readings[-_WEATHER_DAYS:]]))


def strongest_sun(history: History, step_h: float) -> Floats:
    """Return the share of its full power that a PV unit may reach in each step, however dull the last weeks were."""
    brightest = np.nan_to_num(np.fmax.reduce(history.readings[history.days_with_readings]))
    an_hour = max(round(1 / step_h), 1)
    nearby = np.max([np.roll(brightest, shift) for shift in range(-an_hour, an_hour + 1)], axis=0)
    return np.clip(_SUN_MARGIN * nearby / max(nearby.max(), 1e-9), 0.0, 1.0)


def forecast_findings(of_load: dict[str, History], of_weather: dict[str, History], day: date) -> list[Finding]:
    """Return the finding that names the forecast for `day`, and a warning if its history is short or old."""
    methods = {
        "the mean of the same kind of day (working day, Saturday or Sunday) in the last six weeks, plus how far the "
        "latest days departed from theirs": of_load,
        "the mean of the last seven days": of_weather,
    }
    histories = [*of_load.values(), *of_weather.values()]
    if not histories:
        return []
    last = min(history.first_date + timedelta(history.days_with_readings[-1]) for history in histories)
    said = "; ".join(f"{listed(columns, 3)} as {method}" for method, columns in methods.items() if columns)
    findings = [Finding(Code.FORECAST, f"the last whole day is {last}, so the plan rests on a forecast: {said}.")]
    days = min(len(history.days_with_readings) for history in histories)
    if days < _FEWEST_DAYS:
        text = f"the history is too short for a sound forecast: it has {counted(days, 'day')}, and needs a week."
        findings.append(Finding(Code.FORECAST_DOUBTFUL, text))
    if (day - last).days > _OLDEST_DAYS:
        text = f"the history is too old for a sound forecast: it ends {(day - last).days} days before {day}."
        findings.append(Finding(Code.FORECAST_DOUBTFUL, text))
    return findings


def _mean(values: Floats, otherwise: Floats | float = np.nan, weights: Floats | None = None) -> Floats:
    """Return the mean of each step over the days that have a reading in it, and `otherwise` where none has."""
    counted_weights = np.isfinite(values) * (1.0 if weights is None else weights[:, None])
    total = counted_weights.sum(axis=0)
    mean = (np.nan_to_num(values) * counted_weights).sum(axis=0) / np.where(total > 0, total, 1.0)
    return np.where(total > 0, mean, otherwise)


def _filled(day: Floats) -> Floats:
    """Return a day's values, with a straight line across the steps that have none."""
    known = np.flatnonzero(np.isfinite(day))
    return np.interp(np.arange(len(day)), known, day[known], period=len(day))

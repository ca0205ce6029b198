"""Multipliers, measurements and prices over one or more whole days."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .arrays import Floats
from .dates import Calendar
from .errors import InputError
from .findings import Finding
from .schedule import Horizon

STRONGEST = "at its strongest"
"""After the key of a forecast of sun, this names the column with the share of full power that it may reach."""


def quantity_of(key: str) -> str:
    """Return the key of a column without the feeder that it is for: `head` for `head:north`."""
    return key.partition(":")[0] if key.startswith(("head:", "load:")) else key


@runtime_checkable
class Frame(Protocol):
    """A pandas DataFrame or Series, named by what it does so that pandas need not be imported."""

    def to_csv(self, *args: Any, **settings: Any) -> Any: ...


@dataclass(frozen=True)
class FrameText:
    """A DataFrame as CSV text: read like a file, and safe from later changes to the frame."""

    text: str = field(repr=False)
    name: str = "DataFrame"
    zone: str | None = None
    """The name of the time zone of its index, if it has one."""

    def __str__(self) -> str:
        return self.name

    @staticmethod
    def of_rows(rows: Iterable[Iterable[object]], name: str) -> "FrameText":
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return FrameText(text.getvalue(), name)

    @staticmethod
    def of(frame: Any, name: str = "DataFrame") -> "FrameText":
        index = frame.index
        if index.dtype.kind == "m":
            frame = frame.set_axis(index.total_seconds() / 3600).rename_axis("hour")
        tzinfo = getattr(index, "tz", None)
        zone = getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None)
        row_numbers = index.dtype.kind in "iu" and index.name is None
        return FrameText(frame.to_csv(index=not row_numbers, na_rep="NaN", lineterminator="\n"), name, zone)


@dataclass(frozen=True)
class Profile:
    """Equally long series from midnight of day 1; each value holds for `step_h` hours.

    Keys are lower case: `load`, `pv`, `wind` and full element names such as `load.l5` (multipliers),
    `price` and `price_<source>` (currency per kWh), `wind_speed` (m/s) and `irradiance` (W/m2). A key that is in
    `units` holds measurements in place of multipliers, as `head` (the flow into the feeder) always does.
    Where the circuit holds several feeders, `head:<feeder>` is the flow into one of them.
    """

    source: str
    step_h: float
    columns: dict[str, Floats]
    findings: tuple[Finding, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    """kW, kVA or A, for each measured column."""
    first_day: int = 1
    """The number that the study gives to the first day of the series."""
    calendar: Calendar = field(default_factory=Calendar)
    """The date of that day and the zone of the times, as far as the file tells them."""
    forecast_keys: frozenset[str] = frozenset()
    recent: tuple[tuple["Profile", int], ...] = ()
    """Days that stand for the weeks before `--date`, each with the number of days that it stands for."""

    @property
    def days(self) -> int:
        """How many days the series cover."""
        return max(map(len, self.columns.values()), default=0) // _steps_a_day(self.step_h)

    def window(self, day: int, step_h: float) -> dict[str, Floats]:
        """Return each column's mean over each step of a day (from 1). A one-day profile serves every day."""
        days = self.days
        if days > 1 and not 0 <= day - self.first_day < days:
            raise InputError(f"{self.source} has no day {day}: it covers {days} day(s), counted from 1.")
        have, want = _steps_a_day(self.step_h), _steps_a_day(step_h)
        start = (day - self.first_day) * have if days > 1 else 0
        # On a grid that both steps divide, a plain mean is time-weighted.
        fine = math.lcm(have, want)
        series = {key: np.repeat(values[start : start + have], fine // have) for key, values in self.columns.items()}
        if fine == want:
            return series
        return {key: values.reshape(want, -1).mean(axis=1) for key, values in series.items()}

    def mean_prices(self, days: Sequence[int], step_h: float) -> dict[str, Floats]:
        """Return each column of prices, as its mean over these days in each step of a day."""
        prices = {key: values for key, values in self.columns.items() if key.startswith("price")}
        have = _steps_a_day(self.step_h)
        rows = [day - self.first_day for day in days] if self.days > 1 else [0]
        means = {key: values.reshape(-1, have)[rows].mean(axis=0) for key, values in prices.items()}
        return replace(self, columns=means).window(self.first_day, step_h) if means else {}

    def during(self, horizon: Horizon) -> dict[str, Floats]:
        """Return each column's mean over each step of a horizon."""
        day = self.window(horizon.day, horizon.step_h)
        return {key: values[list(horizon.only)] for key, values in day.items()} if horizon.only else day

    def peak_day(self, days: range, step_h: float) -> int:
        """Return the one of these days with the highest step of load, or the first if the profile has no load."""
        heads = [values for key, values in self.columns.items() if key.startswith("head:")]
        values = self.columns.get("head", self.columns.get("load", np.sum(heads, axis=0) if heads else None))
        if values is None or self.days == 1:
            return days[0]
        have = _steps_a_day(self.step_h)
        steps = values.reshape(self.days, math.gcd(have, _steps_a_day(step_h)), -1)[np.array(days) - self.first_day]
        return days[int(steps.mean(axis=2).max(axis=1).argmax())]


def _steps_a_day(step_h: float) -> int:
    steps = round(24 / step_h) if step_h > 0 else 0
    if not math.isclose(steps * step_h, 24, rel_tol=1e-6):
        raise InputError(f"A step of {step_h:g} h does not divide a day of 24 h.")
    return steps

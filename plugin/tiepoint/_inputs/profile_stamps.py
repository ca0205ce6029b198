"""Reads when each row of a profile applies, from whichever time columns it has."""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np

from .._records.arrays import Floats, Ints
from .._records.codes import Code
from .._records.dates import offset_name, zone_named
from .._records.findings import Finding
from .profile_columns import Column
from .profile_sheet import Sheet
from .table import Row, is_date, parse_date, quoted, split_timestamp

DAY_MIN = 1440
SPREADSHEET_DAY_0 = date(1899, 12, 30).toordinal()
_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?:[ap]m\s*)?([a-z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?$", re.IGNORECASE)
_NAMED_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt|zulu)(?![a-z])\s*(?:([-+])\s*(\d\d?):?(\d\d)?)?", re.IGNORECASE)
# Matches what surrounds the hour in HE07 and 7-8, and the marks of a repeated hour in 02X, 2*, 2A and 2B.
_HOUR_DECORATION = re.compile(r"^(he|h|hour)\s*|(?<=^\d)-\d\d?$|(?<=^\d\d)-\d\d$|(?<=\d)[x*ab]$", re.IGNORECASE)


class Stamps:
    """Reads the time of each row of a sheet into `minutes`.

    The minutes count from some midnight. If the rows are `dated`, they count from ordinal day 0 of the calendar.
    """

    def __init__(
        self, sheet: Sheet, columns: dict[str, Column], time_zone: str | None, *, needs_dates: bool = True
    ) -> None:
        """Without `needs_dates`, the zone has another use, and undated times are taken to be in it."""
        self._sheet, self._columns = sheet, columns
        self.findings: list[Finding] = []
        self.dated = self.clocked = False
        """`clocked` says whether the times are written as times of day, and not as counts of hours."""
        self._offsets_min: Floats | None = None
        self.numbered = columns.keys() <= {"step"}
        """Whether the rows have no times, only an order."""
        self.minutes = np.arange(len(sheet.rows), dtype=float) if self.numbered else self._minutes()
        self.row_numbers = self._numbers("step") if self.numbered and columns else None
        self.in_utc = self._offsets_min is not None and not self._offsets_min.any()
        self.zone = time_zone
        """The zone of the times, if it is given or the file tells it."""
        if time_zone is None and self._offsets_min is not None:
            self.zone = offset_name(self._offsets_min[self.minutes.argmax()])
        if time_zone is not None and (self.dated or needs_dates):
            self._move_to(time_zone)
        headings = " ".join(column.heading for column in columns.values())
        self.mark_ends = bool(re.search(r"(?i)\bhe\b|ending|(?<![a-z])end\b", headings))

    def label(self, row: Row) -> str:
        return quoted(" ".join(row.cell(column.index) for column in self._columns.values()).strip())

    def _numbers(self, key: str) -> Floats:
        return np.array([self._number(row, text) for row, text in zip(self._sheet.rows, self._cells(key), strict=True)])

    def _cells(self, key: str) -> list[str]:
        return self._sheet.cells(self._columns[key].index)

    def _number(self, row: Row, text: str) -> float:
        with suppress(ValueError):
            if 0 <= (value := self._sheet.table.number(_HOUR_DECORATION.sub("", text))) < 2e12:
                return value
        cause = f"{quoted(text)} is not an hour or a timestamp" if text else "the time is missing"
        raise self._sheet.table.error(row, f"{cause}. Write it like 13, 13:00 or 2024-01-31 13:00.")

    def _minutes(self) -> Floats:
        clock, dates = self._written()
        if not any(dates) and (counted := self._from_count(clock)) is not None:
            self.dated = self.clocked = True
            return counted
        if "minute" in self._columns and not self.clocked:
            clock += self._numbers("minute")
        if not any(dates) and {"month", "day"} <= self._columns.keys():
            days = [f"{m} {d}" for m, d in zip(self._cells("month"), self._cells("day"), strict=True)]
            leap = {"2 29", "02 29"} & set(days)
            years = self._cells("year") if "year" in self._columns else ["2000" if leap else "2001"] * len(days)
            dates = [f"{year} {day}" for year, day in zip(years, days, strict=True)]
        if any(dates):
            self.dated = True
            if "step" in self._columns and not clock.any():  # periods that are numbered within each day
                periods, a_day = self._numbers("step"), np.median(list(Counter(dates).values()))
                periods -= periods.min()
                clock = (periods % a_day if periods.max() > 1.5 * a_day else periods) * DAY_MIN / a_day
            return clock + self._ordinals(dates) * DAY_MIN
        if "day" in self._columns:
            return clock + np.floor(self._numbers("day")) * DAY_MIN
        return _unwrapped(clock)

    def _written(self) -> tuple[Floats, list[str]]:
        """Return each row's minutes and its date as text, as the date and time columns give them."""
        rows = self._sheet.rows
        clock, dates = np.zeros(len(rows)), [""] * len(rows)
        # The time comes last, as it overrides the midnight that a spreadsheet adds to a date.
        for key in (key for key in ("date", "time") if key in self._columns):
            if np.ptp(clock) > 60:  # whole timestamps, and the hour again beside them
                break
            for index, text in enumerate(self._cells(key)):
                if stamp := split_timestamp(text):
                    dates[index], clock[index], self.clocked = stamp[0] or dates[index], stamp[1], True
                elif is_date(text):
                    dates[index] = text
                elif text or key == "time" or "time" not in self._columns:
                    clock[index] = self._number(rows[index], text) * 60 / self._columns[key].divisor
                    if key == "date" and "time" in self._columns:
                        raise self._sheet.table.error(rows[index], f"{quoted(text)} is not a date like 2024-01-31.")
                elif index:
                    dates[index] = dates[index - 1]  # A date written once a day, as in merged cells.
            self._offsets_min = self._offsets(key)
        return clock, dates

    def _from_count(self, clock: Floats) -> Floats | None:
        """Return the times in minutes if they are large counts, or else None.

        The counts may be Unix seconds or milliseconds, or a spreadsheet's days since 1900 without their date format.
        """
        count = clock / 60 * max((c.divisor for c in self._columns.values()), default=1.0)
        for per_second in (1, 1000):
            if 9e8 < count.min() / per_second <= count.max() / per_second < 2e9:
                self._offsets_min = np.zeros(len(count))
                return count / per_second / 60 + _UNIX_DAY_0 * DAY_MIN
        if 20_000 < count.min() <= count.max() < 80_000 and np.ptp(count) < len(count) / 2:
            return (count + SPREADSHEET_DAY_0) * DAY_MIN
        return None

    def _offsets(self, key: str) -> Floats | None:
        """Return the minutes by which each time is ahead of UTC, or None unless the cells, a heading or a title say."""
        zones = [_ZONE.search(text) for text in self._cells(key)]
        if all(zone and (zone[2] or (zone[1] or "").lower() in ("z", "utc", "gmt")) for zone in zones):
            offsets = np.array([_offset_min(*zone.groups()[1:]) for zone in zones if zone])
            if len(set(offsets)) <= 2:  # else they are the ends of ranges such as 13:00-14:00
                return offsets
        titles = [re.sub(r":\d\d\s*\w+", "", title) for title in self._sheet.titles]  # not the time of the export
        for text in (*(column.heading for column in self._columns.values()), *titles):
            if named := _NAMED_ZONE.search(text):
                return np.full(len(zones), _offset_min(*named.groups()))
        return None

    def _move_to(self, time_zone: str) -> None:
        zone = zone_named(time_zone)
        if not self.dated or self.minutes.min() < _UNIX_DAY_0 * DAY_MIN or self.minutes.max() > 3e6 * DAY_MIN:
            raise self._sheet.table.error(self._sheet.header, "--time-zone needs a date in each row, from 1970 on.")

        @cache
        def ahead_min(quarter_hour: int) -> float:
            moment = datetime(1, 1, 1, tzinfo=UTC) + timedelta(days=-1, minutes=15 * quarter_hour)
            return (moment.astimezone(zone).utcoffset() or timedelta()).total_seconds() / 60

        utc = self.minutes - (0 if self._offsets_min is None else self._offsets_min)
        self.minutes = utc + [ahead_min(int(quarter)) for quarter in np.rint(utc) // 15]
        assumed = "name no zone, so they are taken as UTC and" if self._offsets_min is None else "are"
        self.findings.append(Finding(Code.PROFILE_READ, f"the times {assumed} moved to {time_zone}."))
        self.in_utc = False

    def _ordinals(self, dates: list[str]) -> Ints:
        """Return the ordinal of each date. The day or the month comes first, whichever keeps the dates closest."""
        distinct = dict.fromkeys(dates)
        readings: list[dict[str, int]] = [{}, {}]
        for reading, day_first in zip(readings, (True, False), strict=True):
            for text in distinct:
                if (ordinal := parse_date(text, day_first=day_first)) is None:
                    break
                reading[text] = ordinal
        best = min(readings, key=lambda days: (-len(days), np.ptp([*days.values()] or [0])))
        for row, text in zip(self._sheet.rows, dates, strict=True):
            if text not in best:
                cause = f"{self.label(row)} has no valid date. Write it like 2024-01-31 13:00."
                raise self._sheet.table.error(row, cause)
        return np.array([best[text] for text in dates], dtype=np.intp)


def _offset_min(sign: str | None, hours: str | None, minutes: str | None) -> float:
    return (-1 if sign == "-" else 1) * (60.0 * int(hours or 0) + int(minutes or 0))


def _unwrapped(minutes: Floats) -> Floats:
    """Return undated times as minutes from the first midnight. A fall to the first time or to 0 starts a new day."""
    late = np.diff(minutes) < -DAY_MIN / 2
    wraps = late & ((minutes[1:] == minutes[0]) | (minutes[1:] == 0))
    return minutes + np.concatenate(([0], np.cumsum(wraps))) * DAY_MIN

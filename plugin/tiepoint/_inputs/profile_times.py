"""Reads a profile's time columns, and checks that its rows make whole, evenly spaced days."""

import re
from contextlib import suppress

import numpy as np

from .._records.arrays import Floats, Ints
from .profile_columns import Column
from .table import (
    MAX_PROBLEMS,
    Row,
    Table,
    parse_date,
    quoted,
    split_timestamp,
)

_DAY_MIN = 1440
_CLOCK_CHANGE = " If the clocks changed that day, export the data in standard time."


class Timeline:
    """When each row applies, from whichever time columns there are."""

    def __init__(self, table: Table, rows: list[Row], columns: dict[str, Column]) -> None:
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

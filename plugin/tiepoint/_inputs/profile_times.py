"""Lays a profile's rows on whole days of even steps."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from .._records.arrays import Bools, Floats, Ints
from .._records.codes import Code
from .._records.dates import offset_name
from .._records.errors import InputError
from .._records.findings import Finding
from .._records.wording import counted, listed
from .profile_sheet import Sheet
from .profile_stamps import DAY_MIN, Stamps
from .table import MAX_PROBLEMS, Row

_STEPS_MIN = np.array([step for step in range(1, DAY_MIN + 1) if DAY_MIN % step == 0])
_UNEVEN_STEP_MIN = 5
"""The step on which readings at uneven times are averaged."""
_JITTER = 0.1
"""The share of a step by which a scan may be early or late."""
_MAX_STEPS = 5_000_000


class Span(NamedTuple):
    """The time that a study wants of a profile."""

    days: range | None = None
    """The numbers of its days, or None for all."""
    first_date: date | None = None
    """The date of the first of them, which then finds them in a dated profile."""
    hours: tuple[float, float] = (0.0, 24.0)
    """The part of each day."""


class Grid:
    """Places a sheet's rows on `size` even steps of `step_min` minutes, from midnight of day 1.

    `slots` holds each row's step, which may lie outside that range. Errors and findings concern only the `used` steps,
    which are those of `span`, so that one bad week does not make a year's file unusable.
    """

    def __init__(self, sheet: Sheet, stamps: Stamps, values: Sequence[int], span: Span) -> None:
        self._sheet, self._stamps, self._span = sheet, stamps, span
        self.by_date = stamps.dated and span.first_date is not None
        """Whether the study's days are found by their dates, so that they may lie after the last row."""
        self.findings = list(stamps.findings)
        self.even = True
        if stamps.numbered:
            self.step_min, self.slots = self._step_from_count(), np.arange(len(sheet.rows))
        else:
            self.step_min, self.slots = self._steps()
        self.a_day = DAY_MIN // self.step_min
        self._align()
        first, self.size = self._days_touched() if self._takes_partial_days() else self._whole_days()
        self.first_date = date.fromordinal(first // self.a_day) if stamps.dated and first >= self.a_day else None
        self.slots = self.slots - first
        self.minutes = self.slots * self.step_min + stamps.minutes % self.step_min
        """Each row's minutes from midnight of day 1. They are needed where the times are not `even`."""
        self.used = self._used()
        self.rows_used: Bools = np.isin(self.slots, np.flatnonzero(self.used))
        if self.even:
            self._check_repeats(values)
        if self.size > self.a_day and not (stamps.numbered or self.by_date):
            row = self.row_at(0)
            self.findings.append(
                Finding(Code.PROFILE_READ, f"day 1 is the one that starts in row {row.number}, at {stamps.label(row)}.")
            )

    def _used(self) -> Bools:
        days, first_date, (start_h, end_h) = self._span
        day, step = np.divmod(np.arange(self.size), self.a_day)
        used: Bools = ((step + 1) * self.step_min > 60 * start_h + 1e-6) & (step * self.step_min < 60 * end_h - 1e-6)
        if days is None or self.size == self.a_day:
            return used
        first = (first_date - self.first_date).days if first_date and self.first_date else days[0] - 1
        return used & (day >= first) & (day < first + len(days))

    def _takes_partial_days(self) -> bool:
        """Return whether a day counts that the rows cover only in part. Otherwise day 1 is the first whole one."""
        is_short = np.ptp(self.slots) + 1 < self.a_day
        return self.by_date or bool(is_short and self._span.hours != (0, 24))

    def _days_touched(self) -> tuple[int, int]:
        """Return the first step and the count of steps of the days that have rows, and of any later that are wanted."""
        first, last = (int(slot) // self.a_day for slot in (self.slots.min(), self.slots.max()))
        days, first_date, _ = self._span
        if self.by_date and first_date and days:
            if first_date.toordinal() < first:
                start = self._stamps.label(self.row_at(int(self.slots.min())))
                raise self._error(int(self.slots.min()), f"the data start at {start}, after --date {first_date}.")
            last = max(last, first_date.toordinal() + len(days) - 1)
        size = (last + 1 - first) * self.a_day
        if size > _MAX_STEPS:
            raise self._error(int(self.slots.max()), f"up to the last day there are more than {_MAX_STEPS:,} steps.")
        return first * self.a_day, size

    def row_at(self, slot: int) -> Row:
        """Return the first row in or after a step, or else the last row of all."""
        later = np.where(self.slots >= slot, self.slots, self.slots.max() + 1)
        return self._sheet.rows[later.argmin() if slot <= self.slots.max() else self.slots.argmax()]

    def spans(self, marked: Bools) -> list[range]:
        """Return the runs of consecutive marked steps that include a used step."""
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        return [range(start, stop) for start, stop in edges.tolist() if self.used[start:stop].any()]

    def label(self, span: range) -> str:
        """Return a run of steps as text, such as `13:00-15:00`, with the day if there are several."""
        (day, start), (last, end) = (
            divmod(span[0] * self.step_min, DAY_MIN),
            divmod(span.stop * self.step_min - 1, DAY_MIN),
        )
        until = f" to {self.day_name(last)} " if last != day else "-"
        times = f"{start // 60:02}:{start % 60:02}{until}{(end + 1) // 60:02}:{(end + 1) % 60:02}"
        return f"{self.day_name(day)} {times}" if self.size > self.a_day else times

    def day_name(self, day: int) -> str:
        """Return a day, counted from 0, as the user names it: by its date or its number."""
        return str(self.first_date + timedelta(day)) if self.by_date and self.first_date else f"day {day + 1}"

    def is_clock_change(self, span: range) -> bool:
        """Return whether a run of steps is one hour of the night, at a time when some country changes its clocks."""
        return len(span) * self.step_min == 60 and (span[0] * self.step_min + 60) % DAY_MIN <= 240

    def _error(self, slot: int, cause: str) -> InputError:
        return self._sheet.table.error(self.row_at(slot), cause)

    def _step_from_count(self) -> int:
        rows, table = self._sheet.rows, self._sheet.table
        count = len(rows)
        if (numbers := self._stamps.row_numbers) is not None and (jumps := np.flatnonzero(np.diff(numbers) != 1)).size:
            before, row = (self._stamps.label(rows[k]) for k in (jumps[0], jumps[0] + 1))
            raise table.error(rows[jumps[0] + 1], f"step {row} follows {before}. Check them, or add an hour column.")
        year_steps = [step for step in (60, 30, 15, 10, 5, 1) if count * step in (365 * DAY_MIN, 366 * DAY_MIN)]
        if count % 24 or count in (48, 144):
            cause = "are not whole days" if count % 24 else f"could be one day or {count // 24} days"
            raise table.error(rows[-1], f"{count} rows {cause}. Check them, or add an hour column.")
        step = DAY_MIN // count if count in (96, 288, 1440) else next(iter(year_steps), 60)
        if count != 24:
            days = count * step // DAY_MIN
            self.findings.append(
                Finding(
                    Code.PROFILE_READ,
                    f"with no time column, {count} rows are read as {days} day(s) in steps of {step} min.",
                )
            )
        return step

    def _steps(self) -> tuple[int, Ints]:
        """Return the length of a step in minutes, and the step in which each row lies."""
        minutes = self._stamps.minutes
        gaps = np.sort(np.diff(np.unique(minutes.round(3))))
        usual = gaps[(len(gaps) - 1) // 2] if gaps.size else 60.0
        step = int(_STEPS_MIN[np.abs(_STEPS_MIN - usual).argmin()])
        turns = np.exp(2j * np.pi * (minutes % step) / step)
        phase = (np.angle(turns.sum()) / (2 * np.pi) + _JITTER) % 1 - _JITTER
        slots = np.rint(minutes / step - phase).astype(np.intp)
        astray = np.abs(minutes / step - phase - slots)
        # A historian that keeps only changes leaves most steps of a fast scan empty.
        sparse = step < 15 and np.ptp(slots) > 1.3 * len(slots) and (gaps > 1.5 * step).mean() > 0.1
        self._on_the_step = abs(phase) <= _JITTER
        if abs(usual / step - 1) <= _JITTER and astray.max() <= _JITTER and not (sparse and self._stamps.clocked):
            return step, slots
        if not self._stamps.clocked:
            row = self._sheet.rows[astray.argmax()]
            cause = f"uneven step at {self._stamps.label(row)}; most rows are {usual:g} min apart"
            raise self._sheet.table.error(row, f"{cause}, and a step must divide a day.")
        self.even = self._on_the_step = False
        self.findings.append(
            Finding(
                Code.PROFILE_READ,
                "the times are uneven or under a minute apart, so the readings are joined by straight lines.",
            )
        )
        return _UNEVEN_STEP_MIN, (minutes // _UNEVEN_STEP_MIN).astype(np.intp)

    def _align(self) -> None:
        """Shift the rows if their times mark the ends of steps, are in UTC, or cover a day that starts late."""
        stamps, a_day = self._stamps, self.a_day
        first, last = int(self.slots.min()), int(self.slots.max())
        start = stamps.label(self.row_at(first))
        signs = (first % a_day == 1) + (last % a_day == 0) + stamps.mark_ends
        if not stamps.numbered and self._on_the_step and a_day > 1 and signs > 1:
            self.slots, first, last = self.slots - 1, first - 1, last - 1
            self.findings.append(
                Finding(Code.PROFILE_READ, f"the times, from {start}, are read as the end of each interval.")
            )
        hour, count = 60 // self.step_min, last + 1 - first
        spare = (count + hour) % a_day - hour
        is_rolling_day = stamps.dated and self.even and count - a_day in (0, 1) and not self.by_date
        if stamps.in_utc and first % a_day:
            if spare > hour + 1:
                raise self._error(first, f"the times are UTC and start at {start}. Give the feeder's --time-zone.")
            ahead_h = (12 - first % a_day * self.step_min / 60) % 24 - 12
            self.slots = self.slots + round(ahead_h * 60 / self.step_min)
            stamps.zone = offset_name(60 * ahead_h)
            doubt = "" if spare == 0 else " If the clocks changed within the file, the hours after it are one off."
            self.findings.append(
                Finding(
                    Code.PROFILE_READ,
                    f"the times are UTC, and the first, {start}, is taken as local midnight "
                    f"(UTC{ahead_h:+.3g}).{doubt} See --time-zone.",
                )
            )
        elif stamps.in_utc:
            self.findings.append(
                Finding(Code.PROFILE_READ, "the times are UTC, and are used as the feeder's own. See --time-zone.")
            )
        elif is_rolling_day and hour < first % a_day < a_day - hour:
            midnight = first - first % a_day
            self.slots = midnight + np.where(self.slots < first + a_day, self.slots % a_day, a_day)
            self.findings.append(
                Finding(
                    Code.PROFILE_READ,
                    f"the 24 hours start at {start}, so the day's first hours are those of the next date. "
                    "If the times are UTC, give --time-zone.",
                )
            )

    def _whole_days(self) -> tuple[int, int]:
        """Return the first step of the whole days, and their count of steps. Up to an hour may lack at either end."""
        stamps, a_day, hour = self._stamps, self.a_day, 60 // self.step_min
        first, last = int(self.slots.min()), int(self.slots.max())
        start, stop = -((hour - first) // a_day) * a_day, (last + 1 + hour) // a_day * a_day
        before, after = int((self.slots < start).sum()), int((self.slots >= stop).sum())
        ends = " to ".join(stamps.label(self.row_at(slot)) for slot in (first, last))
        if stop - start > _MAX_STEPS:
            raise self._error(last, f"the data run from {ends}, which is past the limit of {_MAX_STEPS:,} steps.")
        if stop <= start or (not stamps.dated and (before > 1 or after > 1)):
            cause = f"partial day: the data run from {ends}, but a day runs from midnight to midnight."
            raise self._error(first if first < start else last, cause)
        if not before and last == stop:
            self.findings.append(
                Finding(
                    Code.PROFILE_READ,
                    f"the last time, {stamps.label(self.row_at(last))}, starts the next day and is left out.",
                )
            )
        elif before or after:
            self.findings.append(
                Finding(
                    Code.PROFILE_READ,
                    f"{counted(before + after, 'row')} of partial days left out: the data run from {ends}.",
                )
            )
        return start, stop - start

    def _check_repeats(self, values: Sequence[int]) -> None:
        """Raise InputError if a time comes twice with different values, except in the hour when the clocks go back."""
        rows, inside = self._sheet.rows, np.flatnonzero(self.rows_used)
        counts = np.bincount(self.slots[inside], minlength=self.size)
        spans = self.spans(counts > 1)
        if changes := [span for span in spans if self.is_clock_change(span) and counts[span].max() == 2]:
            times = listed(map(self.label, changes), 3)
            self.findings.append(
                Finding(Code.PROFILE_MENDED, f"{times} comes twice, as when the clocks go back; the two are averaged.")
            )
        for span in changes:
            counts[span] = 1
        firsts: dict[int, Row] = {}
        problems: list[tuple[Row, str]] = []
        for index in inside[counts[self.slots[inside]] > 1]:
            row, first = rows[index], firsts.setdefault(self.slots[index], rows[index])
            if len(problems) <= MAX_PROBLEMS and any(row.cell(k) != first.cell(k) for k in values):
                problems.append((row, f"duplicate time {self._stamps.label(row)}, also in row {first.number}."))
        if problems:
            raise self._sheet.table.errors(problems)
        if copies := [span for span in spans if span not in changes]:
            self.findings.append(
                Finding(Code.PROFILE_MENDED, f"repeated rows count once: {listed(map(self.label, copies), 3)}.")
            )


def on_grid(grid: Grid, values: Floats, longest_gap_min: float) -> Floats:
    """Return the mean of the rows' values in each step, or NaN for a step that has none.

    Readings at uneven times are joined by straight lines, except across a gap of more than `longest_gap_min`.
    """
    known = np.isfinite(values)
    if grid.even or not known.any():
        known &= (grid.slots >= 0) & (grid.slots < grid.size)
        sums, counts = (np.bincount(grid.slots[known], weights, grid.size) for weights in (values[known], None))
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    order = np.flatnonzero(known)[np.argsort(grid.minutes[known], kind="stable")]
    times, edges = grid.minutes[order], np.arange(grid.size + 1) * grid.step_min
    knots = np.union1d(times, edges)
    heights = np.interp(knots, times, values[order])
    areas = np.concatenate(([0], np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2)))
    means = np.diff(areas[np.searchsorted(knots, edges)]) / grid.step_min
    silences = np.diff(times, prepend=0, append=edges[-1])[np.searchsorted(times, edges[:-1] + grid.step_min / 2)]
    return np.where(silences > longest_gap_min, np.nan, means)

"""Reads one column of a profile into a value for each step, and names what had to be mended."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from .._records.arrays import Bools, Floats
from .._records.codes import Code
from .._records.findings import Finding
from .._records.profile import quantity_of
from .._records.wording import counted, listed
from .profile_columns import Column
from .profile_headings import is_price
from .profile_sheet import Sheet
from .profile_times import Grid, on_grid
from .profile_units import MEASURED, WEATHER, unit_of_cell
from .table import GROUPED_OR_DECIMAL, Row, parse_number, quoted

LONGEST_GAP_MIN = 180
_MOST_FILLED = 0.25
"""The largest share of a day that may be filled in where readings are missing."""
_NIGHT_DRAW = 0.05
"""The share of its peak that a plant may draw when idle, or a sensor read below zero."""
_NO_READING = (-999, -9999, -99999, -32768, -32767, 99999, 999999)
_BAD = re.compile(
    r"bad|invalid|fail|error|fault|suspect|question|uncertain|unreliable|stale|timeout|offline|missing|ungültig"
    r"|no data|not? ?(good|ok|valid)"
)
_GOOD = re.compile(r"|good.*|ok|valid|normal|192")


class Readings:
    """Reads one column into `values`, with one for each step.

    `problems` are left for the caller to raise, together with those of the other columns.
    """

    def __init__(self, sheet: Sheet, grid: Grid, column: Column) -> None:
        self._sheet, self._grid, self._column = sheet, grid, column
        self._name = f"column {quoted(column.heading)}"
        self.findings: list[Finding] = []
        self.problems: list[tuple[Row, str]] = []
        self._cells = sheet.cells(column.index)
        values = self._numbers()
        flagged = self._flagged()
        self.values = on_grid(grid, self._in_range(np.where(flagged, np.nan, values)), LONGEST_GAP_MIN)
        missing = np.isnan(self.values)
        self.end = self._end_of_readings(missing)
        """The step from which the column must be forecast, or the number of steps if it need not be."""
        if not self.problems:
            self._fill((np.isnan(values) | flagged) & (grid.slots < self.end), flagged)
        if not self.problems and quantity_of(column.key) in ("load", "head"):
            self._doubt()
        if column.unit == "kWh":
            self.values *= 60 / grid.step_min
            self.findings.append(
                Finding(Code.PROFILE_READ, f"{self._name} is read as the energy in each {grid.step_min} min.")
            )
            if not grid.even:
                self.problems.append((sheet.header, f"{self._name} is an energy, which needs even steps."))

        self.trusted = np.where(self._untrusted(missing), np.nan, self.values) if grid.by_date else self.values
        """The values that a forecast may rest on, with NaN for the others."""

    def _end_of_readings(self, missing: Bools) -> int:
        grid = self._grid
        end = int(np.flatnonzero(~missing).max(initial=-1)) + 1
        lacking_min = grid.used[end:].sum() * grid.step_min
        is_partly_read = grid.used[:end].any()
        return end if grid.by_date and (lacking_min > 60 or not is_partly_read) else grid.size

    def _untrusted(self, missing: Bools) -> Bools:
        """Return the steps in gaps that are too long to fill, and those in which a meter of load reads nothing."""
        untrusted = (self.values == 0) & (quantity_of(self._column.key) in ("load", "head"))
        for start, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).tolist():
            untrusted[start:stop] = (stop - start) * self._grid.step_min > LONGEST_GAP_MIN
        return untrusted

    def _complain(self, index: int, cause: str) -> None:
        # A column in the wrong unit should not crowd out the others.
        if self._grid.rows_used[index] and len(self.problems) < 3:
            self.problems.append((self._sheet.rows[index], f"{self._name}: {cause}"))

    def _times(self, rows: Bools) -> str:
        steps = np.isin(np.arange(self._grid.size), self._grid.slots[rows])
        return listed(map(self._grid.label, self._grid.spans(steps)), 3)

    def _numbers(self) -> Floats:
        """Return each row's value, with NaN where a historian wrote a word or a code for a missing reading."""
        column, mark = self._column, self._decimal_mark()
        values = np.full(len(self._cells), np.nan)
        for index, text in enumerate(self._cells):
            divisor = 1 if text.endswith("%") and not column.unit else column.divisor
            if column.unit and text[-1:].isalpha() and (own := re.fullmatch(r"(.*\d) ?([a-zA-Z]+)", text)):
                unit, scale = MEASURED.get(unit_of_cell(own[2]), ("", 1.0))
                text, divisor = (own[1], scale) if unit == column.unit else (text, divisor)
            try:
                value = parse_number(text, mark)
            except ValueError as error:
                if re.match(r"[^\w\[#]*\d", text):  # a malformed number, unlike "[-11059] No Data"
                    self._complain(index, str(error))
                continue
            if abs(value) < 1e12 and (value not in _NO_READING or (is_price(column.key) and value == -999)):
                values[index] = value / divisor
        return values

    def _decimal_mark(self) -> str | None:
        """Return the decimal mark of this column, or None if it is unknown.

        Where the table does not show what 1,250 means, a measured column may: by a value such as 945, or by its unit.
        """
        if self._sheet.table.decimal_mark or not self._column.unit:
            return self._sheet.table.decimal_mark
        marks = {cell[-4] for cell in self._cells if GROUPED_OR_DECIMAL.fullmatch(cell)}
        whole = [int(cell) for cell in self._cells if cell.isdecimal() and len(cell) < 10]
        if len(marks) != 1:
            return None
        if whole and 100 <= max(whole) < 1000:
            return "." if marks == {","} else ","
        # This guess is safe: a peak that is wrong by a factor of 1,000 is refused when it is compared with the model.
        return "," if marks == {","} and self._column.divisor < 1 else "."

    def _flagged(self) -> Bools:
        """Return whether each row is flagged bad. Other unusual flags are only told, since codes vary by system."""
        if self._column.flags is None:
            return np.zeros(len(self._cells), dtype=bool)
        flags = self._sheet.cells(self._column.flags)
        counts = Counter(flags)
        bad = {
            flag for flag in counts if _BAD.search(flag.lower()) and not re.match(r"(?i)good|no[ _]?(err|fault)", flag)
        }
        usual = counts.most_common(1)[0][0]
        odd = [flag for flag in counts if flag != usual and flag not in bad and not _GOOD.fullmatch(flag.lower())]
        if odd and (times := self._times(np.isin(flags, odd))):
            self.findings.append(
                Finding(
                    Code.PROFILE_DOUBTFUL,
                    f"{self._name} is flagged {listed(map(quoted, odd), 3)} in {times}, and used as it is.",
                )
            )
        return np.isin(flags, list(bad))

    def _in_range(self, values: Floats) -> Floats:
        key, unit = self._column.key, self._column.unit
        if is_price(key) or quantity_of(key) == "head":
            return values
        advice = "If it is a measurement, put the unit in the heading, as in load (kW)."
        if key in WEATHER:
            most, advice = (100.0, "Give m/s.") if key == "wind_speed" else (2000.0, "Give W/m2.")
        elif key in ("pv", "wind") or key.startswith("pvsystem."):
            most, advice = 2.0, f"{advice.replace('load', key)} Weather belongs in wind_speed or irradiance."
        else:
            most = 10.0
        most, peak = np.inf if unit else most, np.nanmax(values, initial=0.0)
        if not key.startswith("load"):
            idle = (values < 0) & (values >= -_NIGHT_DRAW * max(peak, 0.0 if unit else most / 2))
            if times := self._times(idle):
                self.findings.append(
                    Finding(Code.PROFILE_MENDED, f"{self._name} is slightly negative in {times}, which is read as 0.")
                )
            values = np.where(idle, 0.0, values)
        hint = " Power that flows back through the feeder head belongs in head." if key == "load" and unit else ""
        for index in np.flatnonzero(outside := (values < 0) | (values > most)).tolist():
            fault = f"is negative.{hint}" if values[index] < 0 else f"is above {most:g}. {advice}"
            self._complain(index, f"{self._cells[index]} {fault}")
        if key == "irradiance" and 0 < peak <= 2:
            cause = f"{self._name} peaks at {peak:g} W/m2. Name it pv if it is per unit."
            self.problems.append((self._sheet.rows[np.nanargmax(values)], cause))
        return np.where(outside, np.nan, values)

    def _fill(self, unread: Bools, flagged: Bools) -> None:
        """Fill short gaps by a straight line between the readings on either side, and record long ones as problems."""
        grid, missing = self._grid, np.isnan(self.values)
        gaps = missing & (np.arange(grid.size) < self.end)
        for span in grid.spans(gaps):
            if len(span) * grid.step_min > LONGEST_GAP_MIN and len(self.problems) < 3:
                bad = " that is not flagged bad" * bool(flagged[np.isin(grid.slots, span)].any())
                cause = f"{self._name} has no reading{bad} in {grid.label(span)}"
                self.problems.append(
                    (grid.row_at(span[0]), f"{cause}; only a gap of up to {LONGEST_GAP_MIN // 60} h is filled.")
                )
        shares = (gaps & grid.used).reshape(-1, grid.a_day).mean(axis=1)
        if not self.problems and shares.max() > _MOST_FILLED:
            day = int(shares.argmax())
            cause = f"{self._name} lacks {100 * shares[day]:.0f} % of {grid.day_name(day)}, which is too much to fill."
            self.problems.append((grid.row_at(day * grid.a_day), cause))
        if times := self._times(unread):
            words = (
                "flagged bad" if flagged[k] else quoted(self._cells[k]) if self._cells[k] else "empty"
                for k in np.flatnonzero(unread & grid.rows_used)
            )
            cause = f"{self._name} is missing ({listed(dict.fromkeys(words), 3)}) in {times}"
            self.findings.append(
                Finding(Code.PROFILE_MENDED, f"{cause}; the gap is filled from the readings on either side.")
            )
        with suppress(ValueError):  # there is no reading at all
            self.values = np.interp(np.arange(grid.size), np.flatnonzero(~missing), self.values[~missing])

    def _doubt(self) -> None:
        """Add findings on dropouts, spikes and a frozen meter. The readings may be real, so they are kept."""
        if not self._grid.used[: self.end].any():
            return
        grid, size = self._grid, np.abs(self.values)
        usual = np.median(size[size > 0]) if size.any() else 0.0
        low = size <= 0.05 * usual
        # With generation the head passes through zero in its own time; a dropout gets there in one step.
        sudden = np.abs(np.diff(size, prepend=size[0], append=size[-1])) > 0.3 * usual
        drops = [span for span in grid.spans(low) if sudden[span[0]] or sudden[span.stop] or not size[span].any()]
        if drops:
            self.findings.append(
                Finding(
                    Code.METER_DROPOUT,
                    f"{self._name} drops to zero, or nearly, in {listed(map(grid.label, drops), 3)}, and is used as "
                    "it is. If that is a dropout of the meter, empty those cells to have them filled.",
                )
            )
        beside = np.maximum(np.roll(size, 1), np.roll(size, -1))
        if grid.step_min <= 60 and (spikes := grid.spans((size > 2.5 * beside) & (size > 2.5 * usual))):
            self.findings.append(
                Finding(
                    Code.PROFILE_DOUBTFUL,
                    f"{self._name} has {counted(len(spikes), 'spike')}, used as read: "
                    f"{listed(map(grid.label, spikes), 3)}.",
                )
            )
        still = [range(span[0] - 1, span.stop) for span in grid.spans(np.diff(self.values, prepend=np.nan) == 0)]
        frozen = [span for span in still if len(span) * grid.step_min >= 360 and len(span) > 3 and not low[span[0]]]
        frozen = [span for span in frozen if span.stop <= self.end and grid.used[span[-1]]]
        if frozen and self._column.unit and len(np.unique(size)) > 6:
            self.findings.append(
                Finding(
                    Code.METER_FROZEN,
                    f"{self._name} does not change in {listed(map(grid.label, frozen), 3)}. Was the meter frozen?",
                )
            )


def gap_findings(grid: Grid) -> list[Finding]:
    """Return findings on the steps that have no row at all."""
    spans = grid.spans(~np.isin(np.arange(grid.size), grid.slots)) if grid.even else []
    spans = [span for span in spans if not (grid.by_date and span[0] > grid.slots.max())]  # those are forecast
    changes = [span for span in spans if grid.is_clock_change(span)]
    return [
        Finding(
            Code.PROFILE_MENDED,
            f"no row for {listed(map(grid.label, found), 3)}{why}; the gap is filled from the readings on either side.",
        )
        for found, why in ((changes, ", as when the clocks go forward"), ([s for s in spans if s not in changes], ""))
        if found
    ]

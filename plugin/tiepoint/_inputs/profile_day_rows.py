"""Reads a profile that has a row for each day and a column for each time, as meter systems export it."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

from .._records.codes import Code
from .._records.findings import Finding
from .._records.wording import listed
from .profile_headings import FLAGS, Headings
from .profile_sheet import FOOTER, Sheet
from .profile_stamps import DAY_MIN, SPREADSHEET_DAY_0
from .profile_units import MEASURED, UNUSED, unit_of_cell, unit_of_tag
from .table import HEADER_ROWS, Row, Table, is_date, quoted, split_timestamp

_FEWEST_TIMES = 6
"""A row with fewer times of day than this is not taken for a header."""
_PERIODS_A_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 144: 144, 288: 288}
"""The periods in a day, by the count of numbered columns. Some exports have spare ones for the day of 25 hours."""
_NUMBERED = re.compile(r"(\D*?)(\d{1,3})(?:[.,]0+|\s*-\s*\d+)?(\D*)")
_BRACKETED_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_]+[km](wh?|va)$|^[km](wh?|va)[\s_]+", re.IGNORECASE)
_CALENDAR = ("year", "month", "day")


class _Times(NamedTuple):
    """The columns of a header that stand for times of day."""

    minutes: dict[int, float]
    """The minutes since midnight of each column, by its position."""
    spare: tuple[int, ...] = ()
    """The positions of the columns for the hour that is added when the clocks go back."""


def read_day_rows(table: Table, headings: Headings) -> tuple[Sheet, list[Finding]] | None:
    """Return the table with a row for each time and a column for each series, or None if it has no row for each day.

    Several rows of one day are several series, named by the cells in which they differ. The findings say what was done.
    """
    for position, header in enumerate(table.rows[:HEADER_ROWS]):
        if len(header.cells) >= _FEWEST_TIMES and (times := _clock_times(header) or _periods(header, headings)):
            rows = [r for r in table.rows[position + 1 :] if not r.is_comment and r.cells != header.cells]
            rows = [row for row in rows if _has_readings(row, times)]
            others = [k for k in range(len(header.cells)) if k not in times.minutes and k not in times.spare]
            if rows and not any(_is_time_column(header, rows, k, headings) for k in others):
                titles = [", ".join(row.cells) for row in table.rows[:position]]
                return _unfolded(Sheet(table, titles, header, rows), times, others, headings)
    return None


def _clock_times(header: Row) -> _Times | None:
    """Return the columns headed by times such as 00:15, if these cover most of a day."""
    stamps = {k: split_timestamp(_BRACKETED_UNIT.sub("", cell)) for k, cell in enumerate(header.cells)}
    minutes = {k: stamp[1] for k, stamp in stamps.items() if stamp}
    if len(minutes) < _FEWEST_TIMES:
        return None
    *earlier, last = minutes
    if all(a <= b for a, b in pairwise(minutes[k] for k in earlier)):
        minutes[last] = minutes[last] or DAY_MIN  # the midnight that ends the day
    elif len(set(minutes.values())) < len(minutes):
        return None
    in_order = dict(sorted(minutes.items(), key=lambda column: column[1]))  # a pivot table puts 10:00 before 2:00
    return _Times(in_order) if max(minutes.values()) - min(minutes.values()) >= DAY_MIN / 2 else None


def _periods(header: Row, headings: Headings) -> _Times | None:
    """Return the columns that number the periods of a day, such as HE1 to HE24 or 1 to 48."""
    matches = [(k, _NUMBERED.fullmatch(cell)) for k, cell in enumerate(header.cells)]
    numbered = sorted(((match[1], match[3]), int(match[2]), k) for k, match in matches if match)
    for _, group in groupby(numbered, key=lambda column: column[0]):
        _, numbers, places = zip(*group, strict=True)
        periods = _PERIODS_A_DAY.get(len(places))
        complete = numbers[0] in (0, 1) and numbers == tuple(range(numbers[0], numbers[0] + len(numbers)))
        if periods and complete and not all(headings.knows(header.cells[k]) for k in places):  # or they name loads
            return _Times({k: n * DAY_MIN / periods for n, k in enumerate(places[:periods])}, places[periods:])
    return None


def _has_readings(row: Row, times: _Times) -> bool:
    """Return whether a row holds a day, and not units, totals or a remark."""
    labels = [cell for k, cell in enumerate(row.cells) if cell and k not in times.minutes]
    is_total = labels and FOOTER.fullmatch(labels[0]) and not any(map(_is_a_date, labels))
    return not is_total and any(re.search(r"\d", row.cell(k)) for k in times.minutes)


def _spelled_date(cell: str) -> str:
    """Return a cell as it is, or as a date if it is a spreadsheet's count of days saved without its date format."""
    return date.fromordinal(SPREADSHEET_DAY_0 + int(cell)).isoformat() if re.fullmatch(r"[2-7]\d{4}", cell) else cell


def _is_a_date(cell: str) -> bool:
    stamp = split_timestamp(cell)
    return is_date(stamp[0] if stamp else cell)


def _is_time_column(header: Row, rows: Sequence[Row], column: int, headings: Headings) -> bool:
    """Return whether a column gives the time of day of each row, in which case the rows are no days."""
    if FOOTER.match(header.cell(column)):  # such as the time of the day's peak
        return False
    cells = [row.cell(column) for row in rows[:HEADER_ROWS]]
    clocks = {stamp[1] for stamp in map(split_timestamp, cells) if stamp}
    counts = headings.meanings(header.cell(column))[0] in (["time"], ["step"]) and all(map(str.isdigit, cells))
    return len(clocks) >= _FEWEST_TIMES or (counts and len(set(cells)) >= _FEWEST_TIMES)


def _unfolded(sheet: Sheet, times: _Times, others: list[int], headings: Headings) -> tuple[Sheet, list[Finding]]:
    """Return the sheet with its time columns turned into rows. `others` are the positions of its other columns."""
    header, rows = sheet.header, sheet.rows
    date_columns = _date_columns(sheet, others, headings)
    dates: list[tuple[str, ...]] = []
    for row in rows:  # a date may be written once for all the rows of its day
        cells = tuple(_spelled_date(row.cell(k)) for k in date_columns)
        dates.append(cells if any(cells) or not dates else dates[-1])
    names = _series_names(sheet, dates, [k for k in others if k not in date_columns], times, headings)
    series = list(dict.fromkeys(names))

    days: dict[tuple[tuple[str, ...], int], dict[str, Row]] = {}
    seen = Counter[tuple[tuple[str, ...], str]]()
    for row, day, name in zip(rows, dates, names, strict=True):
        seen[day, name] += 1
        days.setdefault((day, seen[day, name]), {})[name] = row
    repeated = {later for earlier, later in pairwise(times.minutes) if times.minutes[earlier] == times.minutes[later]}
    unfolded = []
    for (day, count), own in days.items():
        number = min(row.number for row in own.values())
        for k, minutes in times.minutes.items():
            values = [own[name].cell(k) if name in own else "" for name in series]
            if any(values) or k not in repeated:
                clock = "{:02}:{:02}".format(*divmod(round(minutes), 60))
                unfolded.append(Row(number, (*(day or [str(count)]), clock, *values)))

    findings = [
        Finding(Code.PROFILE_READ, f"each row is read as one day, with its {len(times.minutes)} times in the columns.")
    ]
    if long_days := [f"row {row.number}" for row in rows if any(row.cell(k).strip("0.,") for k in times.spare)]:
        spare = listed((quoted(header.cells[k]) for k in times.spare), 2)
        findings.append(
            Finding(Code.PROFILE_MENDED, f"the added hour ({spare}) is left out in {listed(long_days, 3)}.")
        )
    columns = Row(header.number, (*(date_columns.values() or ["day"]), "time", *series))
    return Sheet(sheet.table, sheet.titles, columns, unfolded), findings


def _date_columns(sheet: Sheet, others: list[int], headings: Headings) -> dict[int, str]:
    """Return the headings of the columns that give each row's day, by position."""
    first, names = sheet.rows[0], sheet.header.cells
    meaning = {k: next(iter(headings.meanings(names[k])[0]), "") for k in others}
    dated = [k for k in others if meaning[k] == "date" or _is_a_date(first.cell(k))]
    if dated:  # a date that is the same in every row may be that of the export
        k = max(dated, key=lambda k: len(set(sheet.cells(k))))
        return {k: "date (UTC)" if re.search(r"(?i)\b(utc|gmt)\b", names[k]) else "date"}
    return {k: meaning[k] for k in others if meaning[k] in _CALENDAR and first.cell(k).isdigit()}


def _series_names(
    sheet: Sheet, dates: list[tuple[str, ...]], others: list[int], times: _Times, headings: Headings
) -> list[str]:
    """Return the heading, unit included, of the series that each row belongs to."""
    names, rows = sheet.header.cells, sheet.rows
    labels = [k for k in others if not FOOTER.match(names[k]) and not FLAGS.fullmatch(names[k])]
    # A lone A or W may be a phase or a site, unless the heading says that it is a unit.
    units = [
        k
        for k in labels
        if all(map(unit_of_cell, sheet.cells(k)))
        and (re.search("(?i)unit|uom", names[k]) or any(len(cell) > 1 for cell in sheet.cells(k)))
    ]
    labels = [k for k in labels if k not in units]
    day_count = len(set(dates))
    differing = [k for k in labels if len(set(zip(dates, sheet.cells(k), strict=True))) > day_count]
    naming = differing or [k for k in labels if all(map(headings.knows, sheet.cells(k)))][:1]
    time_heading = names[next(iter(times.minutes))]
    found = []
    for row in rows:
        stated = (unit_of_tag(text) for text in (*(row.cell(k) for k in labels), time_heading))
        unit = row.cell(units[0]).strip("()[]") if units else next((u for u in stated if u in {*MEASURED, *UNUSED}), "")
        name = " ".join(filter(None, map(row.cell, naming))) or (
            "value" if unit or headings.chosen("value") else "load"
        )
        found.append(f"{name} ({unit})" if unit and not unit_of_tag(name) else name)
    return found

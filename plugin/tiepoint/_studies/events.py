"""Turns a log of what was operated into the schedule that was really in force."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._inputs.schedule import CLOSED, Column, ScheduleTable
from .._inputs.state import Listing, read_listing
from .._inputs.table import Row, parse_date, quoted, split_timestamp
from .._pipeline.setup.state_names import match_rows
from .._pipeline.setup.study import Study
from .._records.codes import Code
from .._records.dates import Calendar, offset_name, zone_named
from .._records.findings import Finding, naming
from .._records.hours import parse_hour
from .._records.options import StrPath
from .._records.profile import FrameText

_SET_POINTS = ("kw", "kvar")


class _Event(NamedTuple):
    """Something that was done. `hour` counts from the midnight before the plan's start."""

    hour: float
    device: str
    quantity: str
    value: float


def as_carried_out(
    study: Study, plan: ScheduleTable, source: StrPath | FrameText
) -> tuple[ScheduleTable, list[Finding]]:
    """Return the schedule of a log of events, and findings on how it differs from the plan.

    Switches move only as the log says. A unit follows the plan's set-points, unless the log has some for it. What
    holds in the middle of a step counts for all of it.
    """
    assert plan.step_h is not None
    listing = read_listing(source if isinstance(source, FrameText) else Path(source), also_needed=("time", "state"))
    matched = match_rows(study.feeder, listing)
    events, problems = [], []
    calendar, zone_findings = _calendar_of_log(study.calendar, [_time_text(listing, row) for row, _ in matched.rows])
    for row, device in matched.rows:
        try:
            events += _events_of(study, calendar, listing, row, device)
        except ValueError as error:
            problems.append((row, f"{device}: {error}"))
    if problems:
        raise listing.table.errors(problems)

    middles_h = plan.first_hour + plan.step_h * (np.arange(plan.steps) + 0.5)
    planned = {(column.element, column.quantity): column.values for column in plan.columns}
    values = dict(planned)
    for switch, closed in zip(study.layout.switches, study.layout.start, strict=True):
        values[switch.name, CLOSED] = np.full(plan.steps, float(closed))
    for key in {(event.device, event.quantity) for event in events if event.quantity != CLOSED}:
        values[key] = np.full(plan.steps, np.nan)
    for event in sorted(events, key=lambda event: event.hour):
        values[event.device, event.quantity][middles_h >= event.hour] = event.value

    differing = (key for key, own in values.items() if key not in planned or not _is_same(own, planned[key]))
    findings = matched.findings + zone_findings
    if devices := list(dict.fromkeys(device for device, _ in differing)):
        findings.append(
            naming(Code.PREVIOUS_NOT_FOLLOWED, "By the log of events, these did not follow the plan", devices)
        )
    columns = [Column(device, quantity, own) for (device, quantity), own in values.items()]
    return replace(plan, source=str(source), columns=columns), findings


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, atol=0.01, equal_nan=True)


def _events_of(study: Study, calendar: Calendar, listing: Listing, row: Row, device: str) -> list[_Event]:
    """Return the event of a row, if it has one that counts. Raises ValueError if the row cannot be used."""
    hour = _hour(calendar, _time_text(listing, row))
    word = listing.cell(row, "state").lower()
    if word in _SET_POINTS:
        quantity = "limit_kw" if word == "kw" and device.startswith("PVSystem.") else word
        return [_Event(hour, device, quantity, listing.table.number(listing.cell(row, "value")))]
    if word == "position" or device.startswith("Capacitor."):  # these follow the plan, or their controls
        return []
    closed = listing.state_of(row).closed
    if closed is None:
        return []
    sections = study.layout.sections
    if device not in sections.switch_of:
        raise ValueError("it is not one of the plan's switches, so the day cannot be solved with it moved.")
    return [_Event(hour, sections.switches[sections.switch_of[device]].name, CLOSED, float(closed))]


def _time_text(listing: Listing, row: Row) -> str:
    return f"{listing.cell(row, 'date')} {listing.cell(row, 'time')}".strip()


def _calendar_of_log(plan: Calendar, times: list[str]) -> tuple[Calendar, list[Finding]]:
    """Return the plan's date and zone, with those of the log's first time for any that it lacks."""
    moments = []
    for text in times:
        with suppress(ValueError):
            moments.append(datetime.fromisoformat(text))
    first_date = plan.first_date or min((moment.date() for moment in moments), default=None)
    offsets = [offset for moment in moments if (offset := moment.utcoffset()) is not None]
    if plan.zone or not offsets:
        return Calendar(first_date, plan.zone), []
    zone = offset_name(offsets[0].total_seconds() / 60)
    text = f"The plan has no time zone, so its hours are taken to be in that of the log, {zone}. See --time-zone."
    return Calendar(first_date, zone), [Finding(Code.CLOCK_CHANGE, text)]


def _hour(calendar: Calendar, text: str) -> float:
    """Return a time in hours from the midnight before the plan's start."""
    if (hour := parse_hour(text)) is not None:
        return hour
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and calendar.zone:
            moment = moment.astimezone(zone_named(calendar.zone))
        days, minutes = [moment.toordinal()], 60 * moment.hour + moment.minute + moment.second / 60
    except ValueError:
        stamp = split_timestamp(text)
        days = [day for first in (True, False) if stamp and (day := parse_date(stamp[0], day_first=first))]
        if stamp is None or (stamp[0] and not days):
            raise ValueError(f"{quoted(text)} is no time. Write it like 2026-03-10 14:00.") from None
        minutes = stamp[1]
    if calendar.first_date is None or not days:
        return minutes / 60
    return 24 * min((day - calendar.first_date.toordinal() for day in days), key=abs) + minutes / 60

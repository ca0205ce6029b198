"""Places a study in time: its days, the hour at which it starts, and its date."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from ..._records.codes import Code
from ..._records.dates import Calendar, clock_change, parse_day, zone_named
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.findings import Finding
from ..._records.hours import clock_text
from ..._records.options import NOW, Options, flag, start_hour, step_hours
from ..._records.profile import Profile
from ..._records.schedule import Horizon


def horizons(options: Options, *, daily: bool) -> list[Horizon]:
    """Return the days that a study covers, or its one snapshot."""
    if not daily:
        return [Horizon()]
    days = [Horizon(True, step_hours(options.step), day) for day in options.day_numbers]
    first_step = days[0].step_at(start_hour(options)) if options.from_ else 0
    return [days[0].during(range(first_step, days[0].steps))] if first_step else days


def at_clock(options: Options, clock_h: float | None) -> Options:
    """Return the options with the time and day of an open circuit's clock in place of "now"."""
    name = next((name for name in ("from_", "hour") if getattr(options, name) == NOW), None)
    if name is None:
        return options
    if clock_h is None:
        raise InputError(f"{flag(name)} now reads the clock of an open circuit. For a file, give a time such as 14:00.")
    day, minutes = divmod(round(60 * clock_h), 24 * 60)
    time = clock_text(minutes / 60)
    options = replace(options, from_=time) if name == "from_" else replace(options, hour=time)
    return replace(options, day=day + 1) if day and options.day is None and options.date is None else options


def on_day_of_year(feeder: Feeder, options: Options) -> Options:
    """Return the options with the day of the year that `--date` is, if the model has yearly shapes or ratings."""
    if options.date is None:
        return options
    units = (*feeder.loads, *feeder.pv, *feeder.generators)
    is_yearly = any(unit.yearly and feeder.shapes[unit.yearly].span_h >= 24 * 364 for unit in units)
    return replace(options, day=parse_day(options.date).timetuple().tm_yday) if is_yearly or feeder.seasons else options


def calendar_of(options: Options, profile: Profile | None) -> Calendar:
    """Return the date of the study's first day, and its zone, from the options or else the profile."""
    told = profile.calendar if profile else Calendar()
    first_date = told.first_date
    if options.date is not None:
        first_date = parse_day(options.date)
    elif first_date and profile and profile.days > 1:
        first_date += timedelta(options.day_numbers[0] - 1)
    return Calendar(first_date, options.time_zone or told.zone)


def timing_findings(options: Options, calendar: Calendar) -> Iterator[Finding]:
    """Yield findings on a start within a step, and on any change of the clocks."""
    if options.from_:
        (rest,) = horizons(options, daily=True)
        early_min = round(60 * (start_hour(options) - rest.start_hour(0) % 24))
        if early_min:
            text = (
                f"--from {options.from_} lies within a step, so the figures begin {early_min} min earlier, from the "
                "same state. A shorter --step comes closer."
            )
            yield Finding(Code.REST_OF_DAY, text)
    if options.date and calendar.first_date and calendar.zone:
        zone = zone_named(calendar.zone)
        for day in range(options.days):
            if text := clock_change(calendar.first_date + timedelta(day), zone):
                yield Finding(Code.CLOCK_CHANGE, text)

"""Dates and time zones, as a user writes them and as orders carry them."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

from .errors import InputError, suggestion

_OFFSET = re.compile(r"UTC(?:([-+])(\d\d):(\d\d))?")


class Calendar(NamedTuple):
    """Where a study's days lie in real time. Either part is None if no input tells it."""

    first_date: date | None = None
    zone: str | None = None
    """A zone's name such as `Europe/Rome`, or a fixed offset such as `UTC+01:00`."""


def parse_day(text: str) -> date:
    """Return the date of `--date`."""
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date '{text}' must be a date with the year first, such as 2026-03-10.") from None


def offset_name(ahead_min: float) -> str:
    """Return the name of the fixed zone that is so many minutes ahead of UTC."""
    return str(timezone(timedelta(minutes=round(ahead_min))))


def zone_named(name: str) -> tzinfo:
    """Return the time zone of this name. Raises InputError if there is none."""
    if fixed := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        if ahead < timedelta(days=1):
            return timezone(-ahead if fixed[1] == "-" else ahead)
    from zoneinfo import ZoneInfo, available_timezones  # most studies need no zone

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, available_timezones()) or " Write it like America/Chicago."
        raise InputError(f"--time-zone {name} is not a known zone.{hint}") from None


def moments_at(day: date, hour: float, zone: tzinfo | None) -> list[datetime]:
    """Return each moment at which the clock shows this hour after a date's midnight, with its offset from UTC.

    There is none in the hour that is skipped when the clocks go forward, and there are two in the one that is repeated.
    With no `zone`, the computer's own applies.
    """
    shown = datetime.combine(day, time()) + timedelta(seconds=round(3600 * hour))
    seconds = sorted({shown.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)})
    moments = [datetime.fromtimestamp(second, zone or UTC).astimezone(zone) for second in seconds]
    return [moment for moment in moments if moment.replace(tzinfo=None) == shown]


def clock_change(day: date, zone: tzinfo | None) -> str:
    """Return the sentences that say how a plan treats the change of the clocks on this date, or "" if there is none."""
    counts = {hour: len(moments_at(day, hour + 0.25, zone)) for hour in range(24)}
    for hour, count in counts.items():
        span = f"{hour:02}:00-{hour + 1:02}:00"
        if count == 0:
            return (
                f"The clocks go forward on {day}, but the plan has 24 hours. Its orders for {span} are overtaken by "
                "the next hour's, so a battery that runs then ends the day with other energy than planned."
            )
        if count == 2:
            return (
                f"The clocks go back on {day}, but the plan has 24 hours. The orders rest the batteries when {span} "
                "comes again, and hold everything else. That hour is in no figure."
            )
    return ""

"""Hours as a user writes them."""

import re
from collections.abc import Sequence

from .errors import InputError

_HOUR = r"\s*(\d{1,5})(?::([0-5]\d)|(\.\d+))?\s*"


def parse_hour(text: str) -> float | None:
    """Return the hour that a text such as `18`, `18.5` or `18:30` names, or None."""
    found = re.fullmatch(_HOUR, text, re.ASCII)
    return found and int(found[1]) + int(found[2] or 0) / 60 + float(found[3] or 0)


def clock_text(hour: float) -> str:
    """Return an hour of the day as HH:MM."""
    return "{:02}:{:02}".format(*divmod(round(60 * hour), 60))


def check_hour(text: str) -> None:
    if (hour := parse_hour(text)) is None or hour >= 24:
        raise InputError(f"--hour '{text}' must be a time of day, such as 18 or 18:30, or else peak or snapshot.")


def parse_window(text: str) -> tuple[float, float]:
    """Return the start and the end of an outage, in hours from the start of the study's first day."""
    start, end = (parse_hour(part) for part in text.partition("-")[::2])
    if start is None or end is None:
        raise InputError(f"--outage-hours '{text}' needs a start and an end, such as 8-16 or 08:30-12:00.")
    if end <= start:
        raise InputError(f"--outage-hours '{text}' must end after it starts. Past midnight, write 22-30 with --days 2.")
    return start, end


def is_past_outages(windows: Sequence[tuple[float, float]], hour: float, step_h: float) -> bool:
    """Return whether the step that starts at `hour` follows one of these outages, and lies in none."""
    lasting = (start_h < hour + step_h - 1e-9 and end_h > hour + 1e-9 for start_h, end_h in windows)
    return any(end_h <= hour + 1e-9 for _, end_h in windows) and not any(lasting)

"""Turns the engine's error text about a scratch copy into a message about the original file."""

import re
from collections.abc import Mapping
from pathlib import Path

from .journal import Place
from .newer import advice
from .store import plain_text
from .syntax import parameters

_LOCATION = re.compile(r'\[file: "(?:[^\n]*[\\/])?([^"\n\\/]*)", line: (\d+)\]')
_NUMBER = re.compile(r"^\s*\(#(\d+)\)")
_DESCRIPTION = re.compile(r"Error Description:(.*?)Probable Cause:", re.DOTALL)
_COPY_NAME = re.compile(r"\w+\.(?:dss|csv|bin)\b")
_QUOTED_CHARACTERS = 160


def explain(message: str, master_copy: Path, originals: Mapping[str, Path]) -> str:
    """Return one line that names the original file, the line and the cause. `originals` is keyed by the copy's name."""
    # The innermost file comes first.
    places = (Place(originals[name], int(line)) for name, line in _LOCATION.findall(message) if name in originals)
    place = _definition(message, master_copy.parent, originals) or next(places, Place(originals[master_copy.name]))
    number = _NUMBER.match(message)
    cause = _LOCATION.sub("", _NUMBER.sub("", message))
    if description := _DESCRIPTION.search(cause):
        cause = description[1]
    cause = _without_copies(cause, master_copy.parent, originals)
    cause = " ".join(cause.split()).rstrip(".") or "no cause given"
    line = _original_line(place)
    blamed = next((p for p in parameters(line) if p.name and _blames(cause, p.name, p.value)), None)
    subject = _shortened(line[blamed.start : blamed.end]) if blamed else "this line" if place.line else "the feeder"
    text = f"{place}: OpenDSS rejects {subject}: {cause}{f' (error {number[1]})' if number else ''}.{advice(cause)}"
    return f"{text} The line reads: {_shortened(line)}" if line else text


def crash(place: Place) -> str:
    """Return the message for a crash of the engine that has been traced to this line."""
    return (
        f"{place}: OpenDSS crashes on this line or on what it refers to. Look for a list with more or fewer values "
        f"than the count that goes with it. The line reads: {_shortened(_original_line(place))}"
    )


def _definition(message: str, scratch: Path, originals: Mapping[str, Path]) -> Place | None:
    """Return the line that defines an element with a bad impedance, which shows only at the first solve."""
    named = re.search(r'Matrix Inversion Error for (\w+) "([^"]+)"', message, re.IGNORECASE)
    if not named:
        return None
    new = re.compile(rf"""(?im)^[ \t]*new\s+(object=)?["']?{re.escape(f"{named[1]}.{named[2]}")}["'\s]""")
    for name, original in originals.items():
        text = (scratch / name).read_text(encoding="utf-8", errors="replace") if name.endswith(".dss") else ""
        if found := new.search(text):
            return Place(original, text.count("\n", 0, found.start()) + 1)
    return None


def _blames(cause: str, name: str, value: str) -> bool:
    """Return whether the cause names a property, which the line may abbreviate, or quotes its value."""
    cause, name = cause.lower(), name.lower()
    if named := re.match(r'unknown parameter "([^"]*)"', cause):
        return name == named[1]
    if named := re.match(r"\w+\.\S+\.([^.\s]+):", cause):
        return named[1].startswith(name)
    return f'"{value.lower()}"' in cause


def _without_copies(text: str, scratch: Path, originals: Mapping[str, Path]) -> str:
    text = re.sub(re.escape(str(scratch)) + r"[\\/]?", "", text)
    return _COPY_NAME.sub(lambda name: str(originals.get(name[0], name[0])), text)


def _original_line(place: Place) -> str:
    try:
        lines = (plain_text(place.path.read_bytes()) or b"").split(b"\n")
    except OSError:
        return ""
    return lines[place.line - 1].decode().strip() if 0 < place.line <= len(lines) else ""


def _shortened(text: str) -> str:
    return text if len(text) <= _QUOTED_CHARACTERS else f"{text[:_QUOTED_CHARACTERS]}..."

"""Reads from a staged model's text what the engine does not keep of it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

_INCLUDE = re.compile(r"\nredirect[ \t]+\"?([\w.]+)")
_NAME = r"""(?:object[ \t]*=[ \t]*)?["']?line\.([^\s,"'=]+)"""
_REST = r"(.*(?:\n\s*(?:~|more\b|m\b|!|//).*)*)"
_LINE_STATEMENT = re.compile(rf"\n[ \t]*(?:(?:new|edit)[ \t]+{_NAME}|line\.([^\s,=]+)\.(?=\w+[ \t]*=)){_REST}")
"""A definition, an edit, or an edit in the short form `Line.NAME.property=value`."""
_LIKE = re.compile(r"""\blike[ \t]*=[ \t]*["']?([^\s,"']+)""")
_UNITS = re.compile(r"""\bun(?:its?|i)?[ \t]*=[ \t]*["'(\[]?([a-z]+)""")
_COMMENT = re.compile(r"(?:!|//).*")
_OPERATION = re.compile(rf"\n[ \t]*(open|close)[ \t]+{_NAME}")
_COMMENTED_LINE = re.compile(rf"\n[ \t]*(?:!|//)[!/ \t]*new[ \t]+{_NAME}(.*(?:\n[ \t]*(?:!|//)[!/ \t]*~.*)*)")
_BUS = re.compile(r"""\bbus[12][ \t]*=[ \t]*["']?([^\s,"'.]+)""")
_IS_SWITCH = re.compile(r"""\bsw(?:itch)?[ \t]*=[ \t]*["']?[yt]""")


class CommentedSwitch(NamedTuple):
    """A switch whose definition is only a comment, as some converters write one that is open."""

    name: str
    buses: tuple[str, ...]


def text_in_order(masters: Sequence[Path]) -> str:
    """Return the text of staged scripts in lower case, with each include in its place."""
    return "".join(piece for master in masters for piece in _pieces(master))


def _pieces(script: Path) -> Iterator[str]:
    text = "\n" + script.read_bytes().lower().decode(errors="replace")
    start = 0
    for include in _INCLUDE.finditer(text):
        yield text[start : include.start()]
        start = include.end()
        if (included := script.with_name(include[1])).is_file():
            yield from _pieces(included)
    yield text[start:]


def length_units(text: str) -> dict[str, str]:
    """Return the last unit that each line is given, by its name. The engine forgets it if an impedance follows."""
    units: dict[str, str] = {}
    for name, short_name, rest in _LINE_STATEMENT.findall(text):
        settings = _COMMENT.sub("", rest)
        copied = [units[other] for other in _LIKE.findall(settings) if other in units]
        if given := _UNITS.findall(settings) or copied:
            units[name or short_name] = given[-1]
    return units


def opened_lines(text: str) -> set[str]:
    """Return the full names of the lines whose last `Open` or `Close` is an opening."""
    last = {name: command for command, name in _OPERATION.findall(text)}
    return {f"Line.{name}" for name, command in last.items() if command == "open"}


def commented_switches(text: str) -> list[CommentedSwitch]:
    """Return the switches whose definitions are commented out."""
    found = ((name, rest, _BUS.findall(rest)) for name, rest in _COMMENTED_LINE.findall(text))
    return [
        CommentedSwitch(f"Line.{name}", tuple(buses))
        for name, rest, buses in found
        if len(set(buses)) == len(buses) == 2 and _IS_SWITCH.search(rest)
    ]

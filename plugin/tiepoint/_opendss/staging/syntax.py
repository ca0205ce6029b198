"""Splits a script line into parameters by the engine's rules, and edits them in place."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?: "([^"]*)"? | '([^']*)'? | \(([^)]*)\)? | \[([^\]]*)\]? | \{([^}]*)\}? | ((?:[^ \t,=!/]+|/(?!/))*) )
        [ \t]*(?P<delimiter>[,=]?)[ \t]*""",
    re.VERBOSE,
)
_SEPARATORS = bytes.maketrans(b",=.()[]{}\"'!/^", b" " * 14)


class Parameter(NamedTuple):
    """`name=value` or a bare value. The value has lost its quotes; the span from `start` to `end` includes them."""

    name: str
    value: str
    start: int
    value_start: int
    end: int


class Edit(NamedTuple):
    """The replacement of a line's characters from `start` to `end` by `text`."""

    start: int
    end: int
    text: str


def parameters(line: str) -> list[Parameter]:
    """Return the parameters of a line, up to any comment."""
    found = []
    position = len(line) - len(line.lstrip(" \t"))
    while position < len(line) and not line.startswith(("!", "//"), position):
        start = value_start = position
        name = ""
        value, end, position, delimiter = _token(line, position)
        if delimiter == "=":
            name, value_start = value, position
            value, end, position, _ = _token(line, position)
        found.append(Parameter(name, value, start, value_start, end))
    return found


def _token(line: str, start: int) -> tuple[str, int, int, str]:
    """Return the text and end of the token at `start`, the start of the next, and the delimiter between them."""
    match = _TOKEN.match(line, start)
    assert match  # the pattern matches even an empty string
    texts, delimiter = match.groups()[:-1], match["delimiter"]
    group = next(n for n, text in enumerate(texts) if text is not None)
    closing_quote = group < len(texts) - 1
    return texts[group], min(match.end(group + 1) + closing_quote, len(line)), match.end(), delimiter


def words_in(text: bytes) -> list[bytes]:
    """Return the words of a script, split at spaces and punctuation. That is much quicker than parsing it."""
    return text.translate(_SEPARATORS).split()


def is_yes(value: str) -> bool:
    """Return whether the engine reads a value as yes, which it decides by the first letter."""
    return value[0] in "yYtT"


def edited(line: str, edits: Iterable[Edit]) -> str:
    """Return the line with the edits applied. They must not overlap."""
    for start, end, text in sorted(edits, reverse=True):
        line = line[:start] + text + line[end:]
    return line


def removal(line: str, parameter: Parameter) -> Edit:
    """Return the edit that removes a parameter and its comma, since a lone comma would end the command early."""
    rest = line[parameter.end :].lstrip(" \t").removeprefix(",")
    return Edit(parameter.start, len(line) - len(rest), "")


def quoted(text: str) -> str:
    """Return the text inside a kind of quote that it does not contain."""
    pair = next((pair for pair in ('""', "''", "[]", "()") if pair[1] not in text), "{}")
    return f"{pair[0]}{text}{pair[1]}"

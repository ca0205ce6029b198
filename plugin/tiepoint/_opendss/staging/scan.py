"""Scans a whole script quickly for the few lines that may need rewriting."""

import re

from .vocabulary import PROPERTIES

_WATCHED_CLASSES = "|".join([*PROPERTIES, "circuit"]).encode()

# Each pattern starts with a literal, which the regex engine finds many times faster than an alternation.
_NOT_A_PLAIN_DEFINITION = re.compile(
    rb"""\n(?![ \t]*+(?:
        new[ \t]++(?:object[ \t]*=[ \t]*)?+["']?+(?!(?:%s)\.)\w++\. | (?:~|more)[ \t] | ! | // | \n
    ))"""
    % _WATCHED_CLASSES,
    re.VERBOSE,
)
_FILE_OR_VARIABLE = [re.compile(pattern) for pattern in (rb"file[ \t]*=", rb"sng\w*[ \t]*=", rb"dbl\w*[ \t]*=", rb"@")]
_BLOCK_COMMENT = re.compile(rb"\n/(?=\*)(?:.*?\*/[^\n]*|.*)", re.DOTALL)
_COMMAND = re.compile(rb"^[ \t]*+(?!!|//)\S", re.MULTILINE)


def without_block_comments(text: bytes) -> bytes:
    """Turn `/* */` into line comments. A block opens only in the first column, and takes whole lines."""
    return _BLOCK_COMMENT.sub(lambda block: block[0].replace(b"\n", b"\n! "), b"\n" + text)[1:]


def has_commands(text: bytes) -> bool:
    return bool(_COMMAND.search(text))


def lines_of_interest(text: bytes) -> list[int]:
    """Return the offsets of the lines that may need rewriting.

    Comments are passed over, and so are lines that only define or continue an element of a class with nothing to
    rewrite, unless they name a file or a variable.
    """
    lower = b"\n" + text.lower()
    starts = {match.start() for match in _NOT_A_PLAIN_DEFINITION.finditer(lower)}
    for pattern in _FILE_OR_VARIABLE:
        position = 0
        while match := pattern.search(lower, position):
            starts.add(lower.rfind(b"\n", 0, match.start()))
            position = lower.find(b"\n", match.end()) % (len(lower) + 1)
    return sorted(starts)

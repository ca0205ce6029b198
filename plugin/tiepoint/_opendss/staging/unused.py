"""Drops unused line codes and shapes from the copies, since a large library can take a quarter of the load time."""

import re
from collections.abc import Iterable
from pathlib import Path

from .syntax import words_in

_WORTH_IT = 500
"""With fewer definitions, the search for their names costs more than the engine would."""
# A whole definition on one line, of numbers only, that the next line does not continue.
_DEFINITION = re.compile(
    rb"""\n[ \t]*+new[ \t]++(?:linecode|loadshape)\.([\w-]++)
    (?:[ \t,]++(?:
        (?:[rxcb][01]|nphases|(?:norm|emerg)amps|basefreq|npts|[ms]?interval)=[-+\d.e]++
        | (?:[rxc]matrix|[pq]?mult)=[(\[][-+\d.e ,|]*+[)\]]
        | units=\w++
    ))*+[ \t]*+(?=\n\s*+new[ \t]++\w++\.)""",
    re.VERBOSE,
)
_ENGINES_OWN = {b"default"}


def drop_unused(scripts: Iterable[Path]) -> None:
    """Blank out each line code and load shape whose name occurs nowhere else in these scripts."""
    texts = {script: b"\n" + script.read_bytes() for script in scripts}
    lower = {script: text.lower() for script, text in texts.items()}
    counts = {script: text.count(b"linecode.") + text.count(b"loadshape.") for script, text in lower.items()}
    if sum(counts.values()) < _WORTH_IT:
        return
    found = {script: list(_DEFINITION.finditer(lower[script])) for script in texts if counts[script]}
    unused = {match[1] for matches in found.values() for match in matches} - _ENGINES_OWN
    for script, text in lower.items():
        unused.difference_update(words_in(_without(text, found.get(script, ()))))
    for script, matches in found.items():
        if dropped := [match for match in matches if match[1] in unused]:
            script.write_bytes(_without(texts[script], dropped)[1:])


def _without(text: bytes, matches: Iterable[re.Match[bytes]]) -> bytes:
    """Return the text with the line of each match left empty."""
    pieces, start = [], 0
    for match in matches:
        pieces.append(text[start : match.start()])
        start = match.end()
    return b"\n".join([*pieces, text[start:]])

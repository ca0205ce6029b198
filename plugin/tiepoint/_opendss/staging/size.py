"""Counts a very large feeder's nodes from its text, since the engine takes minutes to load one."""

import re
from collections.abc import Iterable

_ELEMENT = re.compile(
    rb"^[ \t]*new[ \t]+(?:object[ \t]*=[ \t]*)?[\"']?(line|linecode|linegeometry)\.([^\s\"']*)(.*)", re.M
)
_CONTINUATION = re.compile(rb"\n[ \t]*(?:~|more\b)")
_COMMENT = re.compile(rb"(?:!|//).*")
_BUS = re.compile(rb"bus[12][ \t]*=[ \t]*[\"']?([^\s,\"'.]+)([.\d]*)")
_PHASES = re.compile(rb"phases[ \t]*=[ \t]*(\d+)")
_CODE = re.compile(rb"(?:linecode|geometry|like)[ \t]*=[ \t]*[\"']?([^\s,\"']*)")
_DISABLED = re.compile(rb"enabled[ \t]*=[ \t]*[nf]")


def least_nodes(scripts: Iterable[bytes]) -> int:
    """Return a lower bound on the number of nodes, from the ends of lines. Where phases are in doubt, one counts."""
    texts = (_CONTINUATION.sub(b" ", _COMMENT.sub(b"", script.lower())) for script in scripts)
    elements = [element for text in texts for element in _ELEMENT.findall(text)]
    codes = {name: _phases(rest, 3 if kind == b"linecode" else 1) for kind, name, rest in elements if kind != b"line"}
    nodes: dict[bytes, int] = {}
    for kind, _, rest in elements:
        if kind == b"line" and not _DISABLED.search(rest):
            code = _CODE.search(rest)
            phases = _phases(rest, codes.get(code[1], 1) if code else 3)
            for bus, numbers in _BUS.findall(rest):
                count = min(phases, numbers.count(b".") - numbers.count(b".0")) if numbers else phases
                nodes[bus] = max(nodes.get(bus, 0), count)
    return sum(nodes.values())


def _phases(properties: bytes, otherwise: int) -> int:
    return int(given[1]) if (given := _PHASES.search(properties)) else otherwise

"""Lets the options of an area name an element as its own master does, or as FEEDER:NAME, however it is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._records.area import Area
from ..._records.feeder import Feeder
from ..._records.options import Options, StrPath
from ..._records.text import wildcard
from .permissions import is_list_file, lockable_names


def in_area_names(feeder: Feeder, options: Options) -> Options:
    """Return the options with the full name of each element that a pattern means but would not match.

    A name without a feeder means that element in every master that has one, except in an outage.
    """
    area = feeder.area
    if area is None or not any((options.lock, options.remote, options.protective, options.outage, options.candidates)):
        return options
    lines = [line.name for line in feeder.lines]
    plant = [branch.name for branch in feeder.branches if branch.series] + [source.name for source in feeder.sources]

    def spelled_out(patterns: Sequence[StrPath], names: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for pattern in map(str, patterns) for name in _meant(area, pattern, names))

    outages = [list(_meant(area, pattern, plant)) if ":" in pattern else [pattern] for pattern in options.outage]
    hours = options.outage_hours
    if isinstance(hours, tuple):
        hours = tuple(window for window, names in zip(hours, outages, strict=True) for _ in names)
    return replace(
        options,
        lock=spelled_out(options.lock, lockable_names(feeder)),
        remote=spelled_out(options.remote, lines),
        protective=spelled_out(options.protective, lines),
        candidates=spelled_out(options.candidates, lines),
        outage=tuple(name for names in outages for name in names),
        outage_hours=hours,
    )


def _meant(area: Area, pattern: str, names: Sequence[str]) -> Iterator[str]:
    """Yield the pattern unless it matches only other spellings, and the names whose other spellings it matches."""
    as_typed, regex = wildcard(pattern), wildcard(area.with_prefixes(pattern))
    direct = {name for name in names if as_typed.fullmatch(name) or as_typed.fullmatch(name.partition(".")[2])}
    others = [
        name
        for name in (() if is_list_file(pattern) else names)
        if name not in direct
        and any(regex.fullmatch(text) or regex.fullmatch(text.partition(".")[2]) for text in area.spellings(name))
    ]
    yield from [pattern] * (bool(direct) or not others) + others

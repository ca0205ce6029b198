"""Makes the lines that `--protective` names protective devices like the model's own."""

from collections.abc import Collection
from dataclasses import replace
from math import inf, nan

from .._records.controls import Protector
from .._records.feeder import Feeder, Switch
from .sections import Sections


def with_named_protection(feeder: Feeder, names: Collection[str]) -> Feeder:
    """Return the feeder with a protective device on each of these lines that has none, at its end nearer the source."""
    unguarded = set(names).difference(protector.switched for protector in feeder.protectors)
    lines = [line for line in feeder.lines if line.name in unguarded] if unguarded else []
    if not lines:
        return feeder
    sections = Sections(feeder, [Switch((line,)) for line in lines])
    rank = {section: k for k, section in enumerate(sections.feeds(sections.as_is))}
    named = []
    for line, ends in zip(lines, sections.ends, strict=True):
        terminal = 2 if rank.get(ends[1], inf) < rank.get(ends[0], inf) else 1
        named.append(Protector(line.name, line.name, nan, terminal, line.name, terminal, is_modelled=False))
    return replace(feeder, protectors=(*feeder.protectors, *named))

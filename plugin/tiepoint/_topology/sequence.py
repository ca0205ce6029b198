"""The order of operations into and out of an outage, in which no section is ever half fed."""

from collections.abc import Iterator
from typing import NamedTuple

from .graph import Topology
from .outage import Outage
from .sections import Feeds


class Action(NamedTuple):
    """`purpose` is isolate, restore or return."""

    switch: int
    close: bool
    purpose: str

    def after(self, opened: Topology) -> Topology:
        return opened - {self.switch} if self.close else opened | {self.switch}


def into_outage(outage: Outage, start: Topology, goal: Topology, *, room_first: bool = True) -> list[Action]:
    """Isolates first, from the source's side. A planned outage moves load away first, without interrupting it.

    With `room_first`, load that has supply is moved before dark load is picked up.
    """
    sections = outage.sections
    isolating = (outage.isolated - outage.before | outage.isolating) & goal - start
    if outage.planned:
        way = [(s, not close) for s, close in _rejoin(outage, goal, start, (), not room_first)][::-1]
    else:
        feeding = [feed[0] for feed in sections.feeds(start).values() if feed and feed[0] in isolating]
        way = [(s, False) for s in dict.fromkeys([*feeding, *sorted(isolating)])]
        way += _rejoin(outage, start | isolating, goal, outage.sources, room_first)
    return [Action(s, close, "isolate" if s in isolating else "restore") for s, close in way]


def out_of_outage(outage: Outage, start: Topology, goal: Topology) -> list[Action]:
    """Back to normal, without interrupting any load a second time."""
    return [Action(s, close, "return") for s, close in _rejoin(outage, start, goal, (), False)]


def _rejoin(
    outage: Outage, opened: Topology, goal: Topology, off: tuple[str, ...], room_first: bool
) -> Iterator[tuple[int, bool]]:
    """Each switch, and whether it closes.

    The goal's tree is built from the sources down, so that every section is fed either the way it was or the way it
    will be.
    """
    sections = outage.sections
    wanted, feeds = sections.feeds(goal, off), sections.feeds(opened, off)

    def is_final(section: int) -> bool:
        while feed := wanted[section]:
            if feed[0] in opened:
                return False
            section = feed[1]
        return True

    def open_spare() -> Iterator[tuple[int, bool]]:
        """What can be opened at no cost to any section that is to have supply: on dead lines, or in a mesh."""
        nonlocal opened, feeds
        for s in sorted(goal - opened):
            after = sections.feeds(opened | {s}, off)
            keeps = all(section in after for section in feeds if section in wanted)
            if keeps and sections.half_fed(opened | {s}, off) <= sections.half_fed(opened, off):
                opened, feeds = opened | {s}, after
                yield s, False

    yield from open_spare()
    while due := [(k, feed[0]) for k, feed in wanted.items() if feed and feed[0] in opened and is_final(feed[1])]:
        section, s = min(due, key=lambda pair: (pair[0] in feeds) != room_first)
        opened -= {s}
        yield s, True
        if (old := _first_above(feeds, section, goal)) is not None:
            opened |= {old}
            yield old, False
        feeds = sections.feeds(opened, off)
    yield from ((s, True) for s in sorted(opened - goal))
    yield from ((s, False) for s in sorted(goal - opened))


def _first_above(feeds: Feeds, section: int, among: Topology) -> int | None:
    """The nearest of these switches on the way from a section to its source."""
    while feed := feeds.get(section):
        if feed[0] in among:
            return feed[0]
        section = feed[1]
    return None

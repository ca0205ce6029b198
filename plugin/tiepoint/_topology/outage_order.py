"""Orders the operations into and out of an outage, so that no section is ever fed on only some of its phases."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from .graph import Topology
from .outage import Outage
from .sections import Feeds


class Action(NamedTuple):
    """One operation of a switch. Its `purpose` is "isolate", "restore" or "return"."""

    switch: int
    close: bool
    purpose: str

    def after(self, opened: Topology) -> Topology:
        """Return the topology that this operation leaves."""
        return opened - {self.switch} if self.close else opened | {self.switch}


def into_outage(outage: Outage, start: Topology, goal: Topology, *, room_first: bool = True) -> list[Action]:
    """Return the operations that lead from `start` to `goal`, which isolates the outage and restores supply.

    A forced outage is isolated first, from the source's side. Before a planned one, load is moved away without an
    interruption. With `room_first`, load that has supply is moved to free capacity before lost load is picked up.
    """
    sections = outage.sections
    isolating = (outage.isolated - outage.before | outage.isolating) & goal - start
    if outage.planned:
        way = [(s, not close) for s, close in _transfer_sequence(outage, goal, start, (), not room_first)][::-1]
    else:
        feeds = sections.feeds(start)
        feeding = [feed[0] for feed in feeds.values() if feed and feed[0] in isolating]
        openings = list(dict.fromkeys([*feeding, *sorted(isolating)]))
        if _has_loop(outage, start, feeds):
            openings = list(_openings_without_single_phasing(outage, start, openings, goal))
        way = [(s, False) for s in openings]
        way += _transfer_sequence(outage, start.union(openings), goal, outage.sources, room_first)
    return [Action(s, close, "isolate" if s in isolating else "restore") for s, close in way]


def _has_loop(outage: Outage, opened: Topology, feeds: Feeds) -> bool:
    """Return whether the live sections hold a loop, that is, more closed switches than it takes to feed them."""
    closed = sum(a != b and a in feeds and s not in opened for s, (a, b) in enumerate(outage.sections.ends))
    return closed > sum(map(bool, feeds.values()))


def _openings_without_single_phasing(
    outage: Outage, opened: Topology, waiting: list[int], goal: Topology
) -> Iterator[int]:
    """Yield the openings in `waiting`, but put one off while a loop would then feed a section on only some phases.

    If every remaining opening would do that, a switch on a loop that `goal` opens anyway is yielded first.
    """
    sections = outage.sections
    unsound = sections.half_fed(opened)
    while due := [s for s in waiting if s not in opened]:
        live = len(sections.feeds(opened))
        on_loops = (s for s in sorted(goal - opened) if len(sections.feeds(opened | {s})) == live)
        s = next((s for s in chain(due, on_loops) if sections.half_fed(opened | {s}) <= unsound), due[0])
        opened |= {s}
        yield s


def out_of_outage(outage: Outage, start: Topology, goal: Topology) -> list[Action]:
    """Return the operations that lead back to normal without interrupting any load a second time."""
    return [Action(s, close, "return") for s, close in _transfer_sequence(outage, start, goal, (), False)]


def _transfer_sequence(
    outage: Outage, opened: Topology, goal: Topology, off: tuple[str, ...], room_first: bool
) -> Iterator[tuple[int, bool]]:
    """Yield each switch that moves from `opened` to `goal`, and whether it closes. The sources in `off` are out.

    The goal's tree is built from the sources down, so that every section is fed either the way it was or the way it
    will be.
    """
    sections = outage.sections
    wanted, feeds = sections.feeds(goal, off), sections.feeds(opened, off)

    def is_final(section: int) -> bool:
        """Return whether the section's whole supply path is already as the goal has it."""
        while feed := wanted[section]:
            if feed[0] in opened:
                return False
            section = feed[1]
        return True

    def is_whole(after: Topology) -> bool:
        """Return whether a topology leaves no section half fed that is not so already."""
        return sections.half_fed(after, off) <= sections.half_fed(opened, off)

    def open_spare() -> Iterator[tuple[int, bool]]:
        """Open the switches whose opening interrupts no section that is to have supply: on dead lines, or in a mesh."""
        nonlocal opened, feeds
        for s in sorted(goal - opened):
            after = sections.feeds(opened | {s}, off)
            keeps = all(section in after for section in feeds if section in wanted)
            if keeps and is_whole(opened | {s}):
                opened, feeds = opened | {s}, after
                yield s, False

    def next_closing(s: int) -> int:
        """Return the switch to close next: `s`, unless it lacks a phase that another switch of a mesh brings."""
        live = (t for t in sorted(opened - goal) if sum(end in feeds for end in sections.ends[t]) == 1)
        return next((t for t in (s, *live) if is_whole(opened - {t})), s)

    meshed = _has_loop(outage, goal, wanted)
    yield from open_spare()
    while due := [(k, feed[0]) for k, feed in wanted.items() if feed and feed[0] in opened and is_final(feed[1])]:
        section, s = min(due, key=lambda pair: (pair[0] in feeds) != room_first)
        first = next_closing(s) if meshed else s
        opened -= {first}
        yield first, True
        old = _first_above(feeds, section, goal) if first == s else None
        # In a mesh, the old supply path stays closed for as long as it brings a phase that the new one lacks.
        if old is not None and (not meshed or is_whole(opened | {old})):
            opened |= {old}
            yield old, False
        feeds = sections.feeds(opened, off)
    yield from ((s, True) for s in sorted(opened - goal))
    yield from ((s, False) for s in sorted(goal - opened))


def _first_above(feeds: Feeds, section: int, among: Topology) -> int | None:
    """Return the nearest of these switches on the way from a section to its source, if there is any."""
    while feed := feeds.get(section):
        if feed[0] in among:
            return feed[0]
        section = feed[1]
    return None

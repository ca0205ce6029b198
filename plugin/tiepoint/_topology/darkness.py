"""Tells the dead sections that a named outage explains from those that are dead for some other reason.

A study plans an outage from the network as it was just before the fault. So the devices that the fault has opened are
taken as closed, and the plan starts with them open. Whatever else is dead may hold a fault or a crew, and stays dead.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from .._records.feeder import Feeder, Switch
from .sections import Sections
from .sets import DisjointSets


class Darkness(NamedTuple):
    """What is dead in a state. Each set holds the full names of branches."""

    tripped: frozenset[str] = frozenset()
    """The open devices that fed what the outage has cut off."""
    fences: frozenset[str] = frozenset()
    """The open devices around the rest, which no plan may close."""
    tripped_poles: frozenset[str] = frozenset()
    """The open poles of devices on the way to the outage whose other poles are closed."""
    cut_off: frozenset[str] = frozenset()
    """The buses that the outage has cut off."""


def darkness_of(
    feeder: Feeder, devices: Sequence[Switch], closed_now: Mapping[str, bool], outage: Sequence[str]
) -> Darkness:
    """Return what is dead while the branches in `closed_now` have those states, and the others the model's."""
    sections = Sections(feeder, devices)
    opened = {
        s
        for s, device in enumerate(devices)
        if not any(closed_now.get(line.name, line.conducts) for line in device.lines)
    }
    islands = _Islands(sections, opened)
    cut_off = {island for element in outage for island in islands.cut_off_by(element)}
    tripped = islands.feeding(cut_off)
    dead = sections.feeds(sections.as_is).keys() - sections.feeds(opened - tripped).keys()
    fences = {s for s in opened - tripped if dead.intersection(sections.ends[s])}

    def names(switches: Collection[int]) -> frozenset[str]:
        return frozenset(line.name for s in switches for line in devices[s].lines)

    poles = names({s for element in outage for s in islands.supply_path(element)})
    before_fault = sections.feeds(opened - tripped).keys() - sections.feeds(opened).keys()
    return Darkness(
        tripped=names(tripped),
        fences=names(fences),
        tripped_poles=frozenset(name for name in poles - names(tripped) if closed_now.get(name) is False),
        cut_off=frozenset(bus for bus in feeder.buses if sections.at(bus) in before_fault) if tripped else frozenset(),
    )


class _Islands:
    """The groups of dead sections that closed switches join. Each is known by one of its sections."""

    def __init__(self, sections: Sections, opened: set[int]) -> None:
        self._sections, self._opened = sections, opened
        self._live, self._normally = sections.feeds(opened), sections.feeds(sections.as_is)
        self._protected = {protector.switched for protector in sections.feeder.protectors}
        self._groups = DisjointSets(sections.count)
        for s, ends in enumerate(sections.ends):
            if s not in opened:
                self._groups.union(*ends)

    def cut_off_by(self, element: str) -> set[int]:
        """Return the island that holds the element, and those that its isolating switches have parted from it."""
        sections = self._sections
        if element in sections.switch_of:
            struck = sections.ends[sections.switch_of[element]]
            own = {sections.switch_of[element]}
        else:
            struck = (sections.section_of(element),) * 2
            own = {s for s, _ in sections.links[struck[0]]}
        cut_off = set()
        for section in {section for section in struck if section >= 0 and section not in self._live}:
            beside = self._parted_from(section, own)
            islands = {self._groups.find(section), *beside}
            if section in self._normally or any(map(self._has_load, islands)):  # else it is spare, or not yet built
                cut_off |= islands
        return cut_off

    def supply_path(self, element: str) -> Iterator[int]:
        """Yield the switches between an element and its source, if it has supply on any phase."""
        sections = self._sections
        ends = sections.ends[sections.switch_of[element]] if element in sections.switch_of else ()
        section = next((end for end in reversed(self._live) if end in ends), sections.section_of(element))
        while feed := self._live.get(section):
            switch, section = feed
            yield switch

    def _parted_from(self, section: int, own: set[int]) -> set[int]:
        """Return the dead islands beyond a section's `own` switches, unless they look isolated in their own right."""
        links = self._sections.links[section]
        dead = [(s, other) for s, other in links if s in own and s in self._opened and other not in self._live]
        if section not in self._normally:  # the model itself shows the outage, and has no normal state to go by
            islands = {self._groups.find(other) for _, other in dead if other not in self._normally}
            return set(filter(self._has_load, islands))
        beside = {other for s, other in dead if s not in self._sections.as_is}  # no fault crosses an open tie
        was_fed_otherwise = any(
            far in self._live for s, far in self._abnormal_edge(self._groups.find(section)) if s not in own
        )
        feed = self._normally[section]
        parted = set()
        for other in beside & self._normally.keys():
            island = self._groups.find(other)
            is_upstream = feed is not None and feed[1] == other
            expected = own | self._normal_feeds(island)
            if all(s in expected for s, _ in self._abnormal_edge(island)) and not (is_upstream and was_fed_otherwise):
                parted.add(island)
        return parted

    def feeding(self, islands: set[int]) -> set[int]:
        """Return open switches that would give these islands supply, with no loop. Protective devices come first."""
        sections, closed = self._sections, set[int]()
        while islands:
            live = sections.feeds(self._opened - closed)
            ways = [
                (not self._is_protective(s), s not in self._normal_feeds(self._groups.find(far)), rank, s)
                for rank, near in enumerate(live)
                for s, far in sections.links[near]
                if far not in live and self._groups.find(far) in islands and self._may_have_been_closed(s, far)
            ]
            if not ways:
                break
            closed.add(min(ways)[-1])
        return closed

    def _may_have_been_closed(self, switch: int, dead_end: int) -> bool:
        return switch not in self._sections.as_is or dead_end not in self._normally

    def _is_protective(self, switch: int) -> bool:
        return any(line.name in self._protected for line in self._sections.switches[switch].lines)

    def _members(self, island: int) -> list[int]:
        return [section for section in range(self._sections.count) if self._groups.find(section) == island]

    def _has_load(self, island: int) -> bool:
        members = set(self._members(island))
        return any(self._sections.at(load.bus) in members for load in self._sections.feeder.loads)

    def _normal_feeds(self, island: int) -> set[int]:
        """Return the switches through which the island's sections are normally fed."""
        return {feed[0] for section in self._members(island) if (feed := self._normally.get(section))}

    def _abnormal_edge(self, island: int) -> list[tuple[int, int]]:
        """Return the island's open switches that are normally closed, each with the section beyond it."""
        links = (link for section in self._members(island) for link in self._sections.links[section])
        return [(s, far) for s, far in links if s in self._opened and s not in self._sections.as_is]

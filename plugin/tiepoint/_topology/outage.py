"""Finds what an outage takes out, the switches that isolate it, and the ways by which supply can come back."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._records.errors import InputError, suggestion
from .._records.feeder import Feeder
from .._records.text import wildcard
from .._records.wording import listed
from .chains import adjacency
from .graph import Topology
from .sections import Sections
from .sets import DisjointSets

ROOT = 0
"""The area of the sources."""


def named_elements(feeder: Feeder, patterns: Sequence[str]) -> list[str]:
    """Return the branches and sources that `--outage` names. A name without a class is a line's, if a line has it."""
    known = {branch.name: branch.name for branch in feeder.branches if branch.series}
    known |= {source.name: source.name for source in feeder.sources}
    known |= {control: regulator.transformer for regulator in feeder.regulators for control in regulator.controls}
    found: list[str] = []
    for pattern in patterns:
        regex = wildcard(pattern)
        bare = [name for name in known if regex.fullmatch(name.partition(".")[2])]
        lines = [name for name in bare if name.startswith("Line.")]
        names = lines or [name for name in known if regex.fullmatch(name)] or bare
        if not names:
            hint = suggestion(pattern, known) if "." in pattern else suggestion(f"line.{pattern}", known)
            if "." not in pattern:
                hint = hint or suggestion(f"transformer.{pattern}", known)
            raise InputError(
                f"--outage {pattern}: the feeder has no such line, transformer, regulator or source.{hint}"
            )
        found += [known[name] for name in names]
    return list(dict.fromkeys(found))


class Trips(NamedTuple):
    """The switches that an outage has opened before the plan starts."""

    opened: Topology = frozenset()
    held: Topology = frozenset()
    """Those of them that a tag or a lock keeps open."""


_NO_TRIPS = Trips()


class Outage:
    """The loss of some elements, which strikes while the switches `before` are open.

    A line that is a switch is isolated by opening it. Any other element takes out its whole section, up to the nearest
    switches, fuses, reclosers and relays.

    A restoration moves whole areas. An area is one section, or several that stay joined: by the closed loops of a mesh
    that is kept, or by protective devices. Once the outage is isolated, the closed switches join the areas in a tree.
    """

    def __init__(
        self,
        sections: Sections,
        elements: Sequence[str],
        before: Topology,
        *,
        planned: bool = False,
        restores: bool = True,
        trips: Trips = _NO_TRIPS,
    ) -> None:
        """Isolate the loss of `elements`, and group the sections into areas.

        Load can be moved away before a `planned` outage starts. Unless `restores` is set, switches may only isolate.
        """
        self.planned, self.restores, self.trips = planned and not trips.opened, restores, trips
        self.sections, self.elements, self.before = sections, tuple(elements), before
        places = {name: sections.section_of(name) for name in elements}
        self.out = frozenset(section for section in places.values() if section >= 0)
        """The sections that are out of service."""
        self.sources = tuple(name for name, section in sections.sources.items() if section in self.out)
        """The sources in those sections, which go out with them."""
        own = {sections.switch_of[name] for name in elements if name in sections.switch_of} - sections.protective
        already = trips.held | {s for s in trips.opened if self.out.intersection(sections.ends[s])}
        self.isolating: Topology = frozenset(own | self._boundary(self.out) | already)
        """The switches that isolate the outage, and stay open while it lasts. Some may be open already."""
        self.isolated = before | self.isolating
        """The topology once the outage is isolated, and any section that this leaves half fed is switched off too."""
        unsound = sections.half_fed(before)
        while half := sections.half_fed(self.isolated, self.sources) - unsound:
            self.isolated |= self._boundary(half, sections.feeds(self.isolated, self.sources))
        self._feeds: dict[tuple[int, int], bool] = {}
        self._parts = {self.elements: self}
        self._lay_out_areas()

    def of_only(self, elements: Collection[str]) -> "Outage":
        """Return the loss of just these of its elements."""
        own = tuple(name for name in self.elements if name in elements)
        if own not in self._parts:
            self._parts[own] = Outage(
                self.sections, own, self.before, planned=self.planned, restores=self.restores, trips=self.trips
            )
            self._parts[own].check()
        return self._parts[own]

    @property
    def has_struck(self) -> bool:
        """Whether the network shows the outage already when the plan starts."""
        sections, opened = self.sections, self.trips.opened
        if not opened:
            return False
        live = sections.feeds(self.before | opened)
        ends = (
            end
            for name in self.elements
            if name in sections.switch_of
            for end in sections.ends[sections.switch_of[name]]
        )
        return any(section not in live for section in (*self.out, *ends))

    def _boundary(self, inside: Collection[int], among: Collection[int] | None = None) -> set[int]:
        """Return the switches between the sections `inside` and the others, or only those others that are `among`.

        A protective device is left out if no source can be reached beyond it: nobody pulls the fuse of a dead spur.
        """
        sections = self.sections
        links = (link for section in inside for link in sections.links[section])
        beyond = {s: other for s, other in links if other not in inside and (among is None or other in among)}
        if sections.protective.isdisjoint(beyond):
            return set(beyond)
        reachable = sections.feeds(beyond, self.sources)
        return {s for s, other in beyond.items() if s not in sections.protective or other in reachable}

    def check(self) -> None:
        """Raise InputError if no switch separates an element from a source that is meant to stay on."""
        sections = self.sections
        for source in self.sources:
            beside = [name for name in self.elements if sections.section_of(name) == sections.sources[source]]
            if source not in beside:
                spare = len(self.sources) < len(sections.sources)
                raise InputError(
                    f"Nothing can isolate {listed(beside)}: no switch that may move lies between it and {source}. "
                    + f"Add --outage {source} to switch that off too, or see --switches." * spare
                    + "Its loss leaves every load without supply. See --switches and --cut-lines." * (not spare)
                )
        if len(self.sources) == len(sections.sources):
            raise InputError(
                f"Without {listed(self.sources)} no source is left, so every load loses supply and nothing can be "
                "restored. Islands are not planned."
            )

    def _lay_out_areas(self) -> None:
        """Group the sections into areas, and list the switches between the areas."""
        sections = self.sections
        usable = {
            s: ends
            for s, ends in enumerate(sections.ends)
            if s not in self.isolating and not self.out.intersection(ends)
        }
        fed = [section for section in sections.sources.values() if section not in self.out]
        sets = _closed_loops(sections.count, fed, [ends for s, ends in usable.items() if s not in self.isolated])
        for s in sections.protective.intersection(usable) - self.isolated:
            sets.union(*usable[s])
        numbers = {sets.find(fed[0]) if fed else -1: ROOT}
        self.area_of = [numbers.setdefault(sets.find(section), len(numbers)) for section in range(sections.count)]
        """The area of each section."""
        self.members: list[list[int]] = [[] for _ in numbers]
        """The sections of each area."""
        for section, area in enumerate(self.area_of):
            self.members[area].append(section)
        self.ends: dict[int, tuple[int, int]] = {}
        """The two areas of each switch that a restoration may move."""
        self.links: list[list[tuple[int, int]]] = [[] for _ in numbers]
        """For each area, its switches and the area beyond each."""
        self._within: dict[int, list[int]] = defaultdict(list)
        for s, (near, far) in usable.items():
            a, b = self.area_of[near], self.area_of[far]
            if a != b:
                self.ends[s] = (a, b)
                self.links[a].append((s, b))
                self.links[b].append((s, a))
            elif s not in self.isolated:
                self._within[a].append(s)
        self.healthy = {ROOT} | {self.area_of[section] for section in sections.feeds(self.isolated, self.sources)}
        """The areas that keep supply. No restoration takes it from them."""
        for area, s in self._walk(lambda s, _: s not in self.isolated).items():
            self._feeds[s, area] = True

    def can_feed(self, switch: int, area: int) -> bool:
        """Return whether the switch gives the area all its phases, and back-feeds no transformer or regulator."""
        if (switch, area) not in self._feeds:
            whole = area != ROOT and self.sections.can_feed(switch, self.members[area], self._within[area])
            self._feeds[switch, area] = whole
        return self._feeds[switch, area]

    def _walk(self, passes: Callable[[int, int], bool], start: Iterable[int] = (ROOT,)) -> dict[int, int]:
        """Return the areas that can be reached through switches that `passes` allows, each with its entry switch."""
        entries = dict.fromkeys(start, -1)
        queue = list(entries)
        for area in queue:
            for s, other in self.links[area]:
                if other not in entries and passes(s, other):
                    entries[other] = s
                    queue.append(other)
        return entries

    @cached_property
    def restorable(self) -> set[int]:
        """The areas that keep supply, and those that some switching can feed on all phases if no limit binds."""
        return set(self._walk(self.can_feed, sorted(self.healthy))) if self.restores else self.healthy

    @cached_property
    def stranded(self) -> dict[int, str]:
        """The sections that no switching can feed, each with the reason."""
        reasons = {}
        blocked: dict[int, str] = {}
        for area, s in self._walk(lambda *_: True, sorted(self.restorable)).items():
            if s >= 0:
                above = sum(self.ends[s]) - area
                blocked[area] = blocked.get(above) or self._obstacle(s, area)
        for section, area in enumerate(self.area_of):
            if section in self.out:
                reasons[section] = "it is in the section that is out"
            elif area not in self.restorable:
                reasons[section] = blocked.get(area, "no tie that may move leads to it")
        return reasons

    def _obstacle(self, switch: int, area: int) -> str:
        """Return why an area without supply is not restored through the switch that leads to it."""
        name = self.sections.switches[switch].name
        if self.can_feed(switch, area):
            return f"--no-switching leaves the way back, through {name}, open"
        why = self.sections.why_cannot_feed(switch, self.members[area], self._within[area])
        return f"the way back, through {name}, {why}"

    @cached_property
    def stranded_nodes(self) -> frozenset[int]:
        """The nodes that have supply as the feeder stands, and that no switching can feed during the outage."""
        sections = self.sections
        return frozenset(np.flatnonzero(np.isin(sections.of_node, list(self.stranded)) & sections.feeder.live).tolist())

    @cached_property
    def held_open(self) -> Topology:
        """The switches that are open in every restoration: those that isolate, and those around what cannot be fed."""
        lost = self.stranded.keys() & self.sections.feeds(self.before).keys()
        return self.isolating | self._boundary(lost, set(range(self.sections.count)) - self.stranded.keys())


def _closed_loops(count: int, sources: list[int], edges: list[tuple[int, int]]) -> DisjointSets:
    """Return the sections, joined into one set wherever closed switches form a loop or a way between two sources."""
    sets, links = DisjointSets(count), adjacency((k, a, b) for k, (a, b) in enumerate(edges))
    above: dict[int, int] = {}
    depth: dict[int, int] = {}
    in_tree = set()
    for queue in (list(dict.fromkeys(sources)), *([section] for section in range(count))):
        if not queue or queue[0] in depth:
            continue
        for section in queue:
            depth[section] = 0
            sets.union(section, queue[0])
        for section in queue:
            for k, other in links[section]:
                if other not in depth:
                    above[other], depth[other] = section, depth[section] + 1
                    in_tree.add(k)
                    queue.append(other)
    for a, b in (edge for k, edge in enumerate(edges) if k not in in_tree):
        while a != b and (depth[a] or depth[b]):
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            sets.union(a, above[a])
            a = above[a]
    return sets

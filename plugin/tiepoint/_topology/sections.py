"""The sections into which the switches cut a feeder, and which of them have supply."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Feeder, Switch
from .graph import Topology
from .links import conductor_links, links_of
from .phases import PhaseGraph
from .sets import components

Feeds = dict[int, tuple[int, int] | None]
"""For each section with supply, nearest a source first: the switch and the section that feed it. None at a source."""


class Sections:
    """A section is what stays connected when every switch is open. Unlike in `SwitchGraph`, sources are kept apart.

    A topology here names every open switch.
    """

    def __init__(self, feeder: Feeder, switches: Sequence[Switch]) -> None:
        self.feeder, self.switches = feeder, tuple(switches)
        self.switch_of = {line.name: s for s, switch in enumerate(switches) for line in switch.lines}
        self._bus = {bus: k for k, bus in enumerate(feeder.buses)}
        self.fixed = [b for b in feeder.branches if b.series and b.conducts and b.name not in self.switch_of]
        """The branches within sections."""
        links = links_of(feeder)
        cut = links.among(self.switch_of)[links.bus_owner]
        labels = components(len(self._bus), links.bus_a[~cut], links.bus_b[~cut])
        roots, self._of_bus = np.unique(labels, return_inverse=True)
        self.count = len(roots)
        self.of_node: Ints = self._of_bus[feeder.node_bus]
        self.ends = [(self.at(s.lines[0].buses[0]), self.at(s.lines[0].buses[1])) for s in switches]
        self.links: list[list[tuple[int, int]]] = [[] for _ in roots]
        """For each section, its switches and the section beyond each."""
        for s, (a, b) in enumerate(self.ends):
            if a != b:
                self.links[a].append((s, b))
                self.links[b].append((s, a))
        self.sources = {source.name: self.at(source.bus) for source in feeder.sources}
        self.as_is: Topology = frozenset(s for s, switch in enumerate(switches) if not switch.closed)
        self.phases = PhaseGraph(feeder, switches)

    def at(self, bus: str) -> int:
        """The section of a bus; -1 if the circuit lacks it."""
        return int(self._of_bus[self._bus[bus]]) if bus in self._bus else -1

    def section_of(self, element: str) -> int:
        """Of a source or a fixed branch; -1 for a switch, and for a branch that is open for good."""
        return self._of_element.get(element, -1)

    @cached_property
    def _of_element(self) -> dict[str, int]:
        return {branch.name: self.at(branch.buses[0]) for branch in self.fixed} | self.sources

    @cached_property
    def of_load(self) -> Ints:
        """-1 for a load that has no supply as the feeder stands."""
        feeder = self.feeder
        return np.array([self.at(load.bus) if feeder.phase_nodes(load) else -1 for load in feeder.loads], dtype=np.intp)

    @cached_property
    def load_nodes(self) -> Bools:
        """The nodes at which loads have voltage as the feeder stands."""
        at_load = np.zeros(len(self.of_node), dtype=bool)
        at_load[[n for load in self.feeder.loads for n in load.nodes if n >= 0]] = True
        return at_load & self.feeder.live

    @cached_property
    def _zones(self) -> dict[int, set[int]]:
        """What each section needs to be wholly fed: the conductors that are live as is, or all of a standby cable's."""
        phases, zones, usual = self.phases, defaultdict(set), self.feeds(self.as_is)
        now, ever = phases.reached(self.as_is), phases.reached(())
        for zone, section, live in zip(phases.zone_of, self.of_node.tolist(), self.feeder.live.tolist(), strict=True):
            if (live and zone in now) if section in usual else zone in ever:
                zones[section].add(zone)
        return zones

    @cached_property
    def on_spurs(self) -> Bools:
        """By rated branch: whether it is on no loop and no way to one, so that no switching can give it more load."""
        feeder, moved = self.feeder, {line.name: line for switch in self.switches for line in switch.lines}
        rated = [moved.get(feeder.branches[k].name, feeder.branches[k]) for k in feeder.rated.tolist()]
        around: dict[str, set[str]] = defaultdict(set)
        for branch in (b for b in rated if b.conducts or b.name in moved):
            for bus in set(branch.buses) - {branch.buses[0]}:
                around[bus].add(branch.buses[0])
                around[branch.buses[0]].add(bus)
        sources = {source.bus for source in feeder.sources}
        leaves = [bus for bus, own in around.items() if len(own) == 1 and bus not in sources]
        for leaf in leaves:
            for other in around.pop(leaf):
                around[other].remove(leaf)
                leaves += [other] * (len(around[other]) == 1 and other not in sources)
        return np.array([sum(bus in around for bus in set(branch.buses)) < 2 for branch in rated], dtype=bool)

    def states(self, opened: Iterable[int]) -> Bools:
        closed = np.ones(len(self.switches), dtype=bool)
        closed[list(opened)] = False
        return closed

    def feeds(self, opened: Collection[int], without: Collection[str] = ()) -> Feeds:
        """`without` names sources that are off."""
        feeds: Feeds = {section: None for name, section in self.sources.items() if name not in without}
        queue = list(feeds)
        for section in queue:
            for s, other in self.links[section]:
                if other not in feeds and s not in opened:
                    feeds[other] = (s, section)
                    queue.append(other)
        return feeds

    def live(self, opened: Collection[int], without: Collection[str] = ()) -> Bools:
        """By section, and last True for the section -1."""
        live = np.zeros(self.count + 1, dtype=bool)
        live[[*self.feeds(opened, without), -1]] = True
        return live

    def half_fed(self, opened: Collection[int], without: Collection[str] = ()) -> set[int]:
        """Sections that are joined to a source, yet lack a phase or have a one-way regulator fed from behind."""
        reached, feeds = self.phases.reached(opened), self.feeds(opened, without)
        return {section for section, feed in feeds.items() if feed and not self._zones[section] <= reached}

    def can_feed(
        self, switch: int, sections: Collection[int], within: Collection[int] = (), *, backwards: bool = False
    ) -> bool:
        """Whether this switch alone feeds the whole of these sections, which the switches `within` join.

        With `backwards`, as if every regulator were reversible.
        """
        zone_of, seeds = self.phases.zone_of, set()
        for line in self.switches[switch].lines:
            for pair in conductor_links(line, force_closed=True):
                near, far = pair if self.of_node[pair[1]] in sections else pair[::-1]
                if zone_of[near] in self._zones[int(self.of_node[near])]:
                    seeds.add(zone_of[far])
        reached = self.phases.spread(seeds, (self.switches[s] for s in within), backwards=backwards)
        return all(self._zones[section] <= reached for section in sections)


def opened_in(closed: Bools) -> Topology:
    return frozenset(np.flatnonzero(~closed).tolist())

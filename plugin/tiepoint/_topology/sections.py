"""Cuts a feeder into sections at its switches, and finds which sections have supply."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from .._records.arrays import Bools, Ints
from .._records.feeder import Branch, Feeder, Switch
from .chains import Adjacency, adjacency, prune_spurs
from .graph import Topology
from .isolators import ProtectiveSwitch
from .links import conductor_links, links_of
from .phases import PhaseGraph
from .sets import components
from .windings import finds_ground, is_grounded, sole_grounding_banks

Feeds = dict[int, tuple[int, int] | None]
"""For each section with supply, nearest a source first: the switch and the section that feed it. None at a source."""


class Sections:
    """The graph of a feeder's sections and switches. A section is what stays connected when every switch is open.

    Outages are planned on this graph, and `lay_out` contracts it into the `SwitchGraph` that a search works on. Here
    each source has its own section, and a topology names every open switch, held ones too.
    """

    def __init__(self, feeder: Feeder, switches: Sequence[Switch]) -> None:
        self.feeder, self.switches = feeder, tuple(switches)
        self.switch_of = {line.name: s for s, switch in enumerate(switches) for line in switch.lines}
        """The switch that each switched line belongs to."""
        links = links_of(feeder)
        self._bus = links.bus_index
        cut = links.among(self.switch_of)[links.bus_owner]
        labels = components(len(self._bus), links.bus_a[~cut], links.bus_b[~cut])
        roots, of_bus = np.unique(labels, return_inverse=True)
        self.count = len(roots)
        self._of_bus: list[int] = of_bus.tolist()
        self.of_node: Ints = of_bus[feeder.node_bus]
        """The section of each node."""
        self.ends = [(self.at(s.lines[0].buses[0]), self.at(s.lines[0].buses[1])) for s in switches]
        """The two sections of each switch."""
        self.sources = {source.name: self.at(source.bus) for source in feeder.sources}
        self.as_is: Topology = frozenset(s for s, switch in enumerate(switches) if not switch.closed)
        self.protective = frozenset(s for s, switch in enumerate(switches) if isinstance(switch, ProtectiveSwitch))
        """The fuses, reclosers and relays that open to isolate an outage, and that no plan moves otherwise."""

    @cached_property
    def links(self) -> Adjacency:
        """For each section, its switches and the section beyond each."""
        return adjacency((s, a, b) for s, (a, b) in enumerate(self.ends) if a != b)

    @cached_property
    def phases(self) -> PhaseGraph:
        return PhaseGraph(self.feeder, self.switches)

    @cached_property
    def fixed(self) -> list[Branch]:
        """The closed branches that lie within sections."""
        return [b for b in self.feeder.branches if b.series and b.conducts and b.name not in self.switch_of]

    def at(self, bus: str) -> int:
        """Return the section of a bus, or -1 if the circuit has no such bus."""
        return self._of_bus[self._bus[bus]] if bus in self._bus else -1

    def section_of(self, element: str) -> int:
        """Return the section of a source or a branch, or -1 for a switch and for a branch that is open for good.

        A branch with a protective device at one end lies in the section at its other end.
        """
        return self._of_element.get(element, -1)

    @cached_property
    def _of_element(self) -> dict[str, int]:
        places = {branch.name: self.at(branch.buses[0]) for branch in self.fixed}
        for switch, ends in zip(self.switches, self.ends, strict=True):
            if isinstance(switch, ProtectiveSwitch):
                places |= {line.name: ends[1 - switch.device_end] for line in switch.lines}
        return places | self.sources

    @cached_property
    def of_load(self) -> Ints:
        """The section of each load, or -1 for a load that has no supply as the feeder stands."""
        feeder = self.feeder
        return np.array([self.at(load.bus) if feeder.phase_nodes(load) else -1 for load in feeder.loads], dtype=np.intp)

    @cached_property
    def load_nodes(self) -> Bools:
        """Marks the nodes at which loads have voltage as the feeder stands."""
        at_load = np.zeros(len(self.of_node), dtype=bool)
        at_load[[n for load in self.feeder.loads for n in load.nodes if n >= 0]] = True
        return at_load & self.feeder.live

    @cached_property
    def _zones(self) -> dict[int, set[int]]:
        """The zones that must be live for each section to be wholly fed.

        They are the ones that are live as the feeder stands, or all of them in a dead section such as a standby cable.
        """
        phases, zones, usual = self.phases, defaultdict(set), self.feeds(self.as_is)
        now, ever = phases.reached(self.as_is), phases.reached(())
        for zone, section, live in zip(phases.zone_of, self.of_node.tolist(), self.feeder.live.tolist(), strict=True):
            if (live and zone in now) if section in usual else zone in ever:
                zones[section].add(zone)
        return zones

    @cached_property
    def on_spurs(self) -> Bools:
        """Marks the rated branches that lie on no loop and lead to none, so that no switching can add to their load."""
        feeder, moved = self.feeder, {line.name: line for switch in self.switches for line in switch.lines}
        rated = [moved.get(feeder.branches[k].name, feeder.branches[k]) for k in feeder.rated.tolist()]
        buses = [sorted({self._bus.get(bus, -1) for bus in branch.buses}) for branch in rated]
        usable = (own for own, branch in zip(buses, rated, strict=True) if branch.conducts or branch.name in moved)
        routes = dict.fromkeys((own[0], far) for own in usable for far in own[1:])  # branches side by side are no loop
        core = adjacency((k, a, b) for k, (a, b) in enumerate(routes))
        prune_spurs(core, {self._bus[source.bus] for source in feeder.sources})
        return np.array([sum(bus in core for bus in own) < 2 for own in buses], dtype=bool)

    def states(self, opened: Iterable[int]) -> Bools:
        """Return the state of every switch while these are open. True is closed."""
        closed = np.ones(len(self.switches), dtype=bool)
        closed[list(opened)] = False
        return closed

    def feeds(self, opened: Collection[int], without: Collection[str] = ()) -> Feeds:
        """Return how each live section is fed while these switches are open and the sources `without` are off."""
        feeds: Feeds = {section: None for name, section in self.sources.items() if name not in without}
        queue = list(feeds)
        for section in queue:
            for s, other in self.links[section]:
                if other not in feeds and s not in opened:
                    feeds[other] = (s, section)
                    queue.append(other)
        return feeds

    def live(self, opened: Collection[int], without: Collection[str] = ()) -> Bools:
        """Return whether each section has supply, with a final True so that section -1 counts as live."""
        live = np.zeros(self.count + 1, dtype=bool)
        live[[*self.feeds(opened, without), -1]] = True
        return live

    def half_fed(self, opened: Collection[int], without: Collection[str] = ()) -> set[int]:
        """Return the sections that are joined to a source, yet lack a phase or have a back-fed transformer."""
        reached, feeds = self.phases.reached(opened), self.feeds(opened, without)
        return {section for section, feed in feeds.items() if feed and not self._zones[section] <= reached}

    @cached_property
    def grounding_banks(self) -> list[str]:
        """The grounding banks on which a system depends for its ground. Most feeders have none."""
        return sole_grounding_banks(self.feeder)

    def ungrounded(self, opened: Collection[int], without: Collection[str] = ()) -> set[int]:
        """Return the live sections that these open switches part from the grounding bank that they depend on."""
        if not self.grounding_banks:
            return set()
        feeder, links = self.feeder, links_of(self.feeder)
        wired = ~(links.is_transformer | links.among(self.switch_of))[links.bus_owner]
        shut = (switch.lines[0] for s, switch in enumerate(self.switches) if s not in opened)
        joins = np.array([[self._bus[bus] for bus in line.buses] for line in shut if not line.windings], dtype=np.intp)
        system = components(
            len(self._bus), *np.hstack([[links.bus_a[wired], links.bus_b[wired]], joins.reshape(-1, 2).T])
        )
        bank_buses = [bus for name in self.grounding_banks for bus in feeder.branches[links.position[name]].buses]
        dependent = links.systems[[self._bus[bus] for bus in bank_buses if is_grounded(feeder, bus)]]
        buses = np.flatnonzero(np.isin(links.systems, dependent) & self.live(opened, without)[self._of_bus])
        floating = [label for label in set(system[buses].tolist()) if not finds_ground(feeder, system, label)]
        return {self._of_bus[bus] for bus in buses[np.isin(system[buses], floating)].tolist()}

    def can_feed(self, switch: int, sections: Collection[int], within: Collection[int] = ()) -> bool:
        """Return whether this switch alone feeds every phase of these sections, which the switches `within` join."""
        return self._covers(self._fed_through(switch, sections, within), sections)

    def why_cannot_feed(self, switch: int, sections: Collection[int], within: Collection[int] = ()) -> str:
        """Return why `can_feed` is False, as a phrase such as "lacks a phase"."""
        if not self._covers(self._fed_through(switch, sections, within, backwards=True), sections):
            return "lacks a phase"
        inside = {zone for section in sections for zone in self._zones[section]}
        return f"would {self.phases.back_feeds(self._fed_through(switch, sections, within) & inside)}"

    def _covers(self, zones: set[int], sections: Collection[int]) -> bool:
        return all(self._zones[section] <= zones for section in sections)

    def _fed_through(
        self, switch: int, sections: Collection[int], within: Collection[int], *, backwards: bool = False
    ) -> set[int]:
        """Return the zones that a switch feeds into `sections`, assuming that its other side has full supply."""
        zone_of, near_side = self.phases.zone_of, set()
        for line in self.switches[switch].lines:
            for pair in conductor_links(line, force_closed=True):
                near = pair[0] if self.of_node[pair[1]] in sections else pair[1]
                if zone_of[near] in self._zones[int(self.of_node[near])]:
                    near_side.add(zone_of[near])
        return self.phases.spread(near_side, (self.switches[s] for s in (switch, *within)), backwards=backwards)


def opened_in(closed: Bools) -> Topology:
    """Return the switches that are open in these states."""
    return frozenset(np.flatnonzero(~closed).tolist())

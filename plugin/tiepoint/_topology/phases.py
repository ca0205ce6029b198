"""Supply phase by phase. A tree of blocks is not enough: a single-phase tie cannot feed a three-phase section."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from .._records.feeder import Feeder, Switch
from .links import conductor_links, links_of
from .sets import components

__all__ = ["PhaseGraph", "conductor_links", "nodes_to_supply"]
from .sets import DisjointSets

_MANY_CONDUCTORS = 1000
"""With more than this in its switches, a graph is searched quicker as arrays than step by step."""


class PhaseGraph:
    """Which nodes the sources reach, given the open switches. A one-way regulator conducts forwards only."""

    def __init__(self, feeder: Feeder, switches: Sequence[Switch]) -> None:
        movable = {line.name for switch in switches for line in switch.lines}
        one_way = _one_way_regulators(feeder)
        regulated = {r.transformer: r for r in feeder.regulators}
        links = links_of(feeder)
        fixed = ~links.among([*movable, *regulated])[links.owner]
        self.zone_of: list[int] = components(len(feeder.nodes), links.a[fixed], links.b[fixed]).tolist()
        self._roots = {self.zone_of[n] for source in feeder.sources for n in source.nodes if n >= 0}
        self._links: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._barred: list[tuple[int, int]] = []
        # Regulators are numbered below zero, so that they can be opened like switches.
        self._regulators: dict[str, tuple[int, int]] = {}
        for number, branch in enumerate((b for b in feeder.branches if b.name in regulated), 1):
            for link in conductor_links(branch):
                fed, sensed = (self.zone_of[n] for n in link[:: 1 if regulated[branch.name].sensed_winding > 1 else -1])
                self._regulators.setdefault(branch.name, (-number, sensed))
                self._links[fed].append((-number, sensed))
                if branch.name not in one_way:
                    self._links[sensed].append((-number, fed))
                else:
                    self._barred.append((sensed, fed))
        self._through_regulators = {zone: tuple(own) for zone, own in self._links.items()}
        zone = self.zone_of
        poles = [
            (s, zone[a], zone[b])
            for s, switch in enumerate(switches)
            for line in switch.lines
            for a, b in conductor_links(line, force_closed=True)
        ]
        self._poles = np.array(poles, dtype=np.intp).T if len(poles) > _MANY_CONDUCTORS else None
        for s, a, b in poles if self._poles is None else ():
            self._links[a].append((s, b))
            self._links[b].append((s, a))

    def reached(self, opened: Collection[int]) -> set[int]:
        """The zones with supply; a zone is a set of nodes that no switch separates."""
        if self._poles is None:
            return _reached(self._roots, self._links, opened)
        switch, a, b = self._poles
        closed = ~np.isin(switch, list(opened))
        group = components(len(self.zone_of), a[closed], b[closed])
        regulators: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for near, links in self._links.items():
            regulators[int(group[near])] += [(number, int(group[far])) for number, far in links]
        fed = _reached(set(group[list(self._roots)].tolist()), regulators, opened)
        return set(np.flatnonzero(np.isin(group, list(fed))).tolist())

    def supply_test(
        self, needed: Collection[int], movable: Collection[int], held_open: Collection[int]
    ) -> Callable[[Collection[int]], bool]:
        """Whether the needed zones have supply, given the open switches among `movable`.

        It is quicker than `reached`, since the zones that the other switches join are joined once.
        """
        if self._poles is not None:
            return lambda opened: self.reached({*opened, *held_open}).issuperset(needed)
        sets, links = DisjointSets(len(self.zone_of)), defaultdict(list)
        poles = [(s, zone, other) for zone, own in self._links.items() for s, other in own if s not in held_open]
        for s, zone, other in poles:
            if s >= 0 and s not in movable:
                sets.union(zone, other)
        for s, zone, other in poles:
            if s < 0 or s in movable:
                links[sets.find(zone)].append((s, sets.find(other)))
        roots, wanted = set(map(sets.find, self._roots)), set(map(sets.find, needed))
        return lambda opened: wanted <= _reached(roots, links, opened)

    def spread(self, zones: set[int], through: Iterable[Switch], *, backwards: bool = False) -> set[int]:
        """What these zones feed through regulators and the given switches; with `backwards`, through any regulator."""
        links = defaultdict(list, {zone: [*own] for zone, own in self._through_regulators.items()})
        pairs = [pair for s in through for line in s.lines for pair in conductor_links(line, force_closed=True)]
        for a, b in ((self.zone_of[a], self.zone_of[b]) for a, b in pairs):
            links[a].append((0, b))
            links[b].append((0, a))
        for sensed, fed in self._barred if backwards else ():
            links[sensed].append((0, fed))
        return _reached(zones, links, ())

    def fed_from_behind(self, transformer: str, opened: Collection[int]) -> bool:
        """Whether the side that a regulator senses has supply that does not come through it."""
        number, sensed = self._regulators.get(transformer, (0, -1))
        return sensed in self.reached({*opened, number})


def _reached(roots: set[int], links: Mapping[int, list[tuple[int, int]]], opened: Collection[int]) -> set[int]:
    seen, queue = set(roots), list(roots)
    for zone in queue:
        for s, other in links.get(zone, ()):
            if other not in seen and s not in opened:
                seen.add(other)
                queue.append(other)
    return seen


def nodes_to_supply(feeder: Feeder) -> set[int]:
    """Live nodes that must stay so. Transformers count, since a winding between two phases needs both."""
    devices = (*feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
    nodes = {n for device in devices for n in device.nodes}
    nodes.update(n for b in feeder.fixed_plant for end in b.nodes for n in end)
    return nodes.intersection(np.flatnonzero(feeder.live).tolist())


def _one_way_regulators(feeder: Feeder) -> dict[str, int]:
    """Regulators that would run away if fed from the side they control: 1 if fed at winding 1, else -1."""
    suspects = {r.transformer: 1 if r.sensed_winding > 1 else -1 for r in feeder.regulators if not r.reversible}
    if not suspects:
        return {}
    links = links_of(feeder)
    crossing = links.among(suspects)[links.owner]
    zone = components(len(feeder.nodes), links.a[~crossing], links.b[~crossing])
    sides = list(zip(zone[links.a[crossing]].tolist(), zone[links.b[crossing]].tolist(), strict=True))
    if any(a == b for a, b in sides):  # on a closed loop, so the nearer side is found conductor by conductor
        zone, sides = np.arange(len(zone)), list(zip(links.a.tolist(), links.b.tolist(), strict=True))
    beside = defaultdict(list)
    for a, b in sides:
        beside[a].append(b)
        beside[b].append(a)
    queue = [int(zone[n]) for source in feeder.sources for n in source.nodes if n >= 0]
    hops = dict.fromkeys(queue, 0)
    for near in queue:
        for other in beside[near]:
            if other not in hops:
                hops[other] = hops[near] + 1
                queue.append(other)
    # One that the model already feeds from behind is the model's affair.
    return {
        branch.name: way
        for branch in feeder.branches
        if (way := suspects.get(branch.name))
        and all(way * (hops.get(zone[b], 0) - hops.get(zone[a], 0)) > 0 for a, b in conductor_links(branch))
    }

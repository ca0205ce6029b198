"""Finds the feeders in a circuit: the branches at the head of each, and the buses that each supplies.

A circuit may be one feeder, a substation with several, or an area that was joined from several masters. Energy meters
mark the heads where they account for the load. Otherwise the heads are the primary lines that leave a substation.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._records.area import name_prefix
from .._records.arrays import Bools, Floats, Ints
from .._records.feeder import Branch, Feeder, Switch
from .links import links_of
from .sets import components

_SECONDARY_LN_V = 600
"""A line at or below this voltage to neutral is a secondary."""
_SAME_LEVEL = 0.1
"""Voltage bases that differ by less than this share are of one level."""
_STATION_LOAD = 0.02
"""The share of the load that may lie between a source or meter and the next meters, as station service does."""
_GETAWAY_KM = 0.2
"""The line that each feeder may have ahead of its meter, within the substation."""
_BUSBAR_KM = 0.02
"""A line no longer than this may be a piece of a busbar."""


class Head(NamedTuple):
    """The head of one feeder, where it leaves its substation.

    `branches` carry its supply. There is one as a rule, and several if it starts as separate phases or routes.
    """

    name: str
    branches: tuple[Branch, ...]
    near_buses: tuple[str, ...]
    """The end of each branch that is towards the source."""


class _Exit(NamedTuple):
    """A branch, with the positions of its buses towards and away from a source."""

    branch: Branch
    near: int
    far: int


class Feeders:
    """Tells which feeder supplies each bus in any switch state. A feeder is given by its position in `heads`.

    A zone is a set of buses that neither a switch nor a head separates, so all of it is always on one feeder. A
    substation with one feeder counts as part of that feeder. A substation with several belongs to none (-1).
    """

    def __init__(self, feeder: Feeder, switches: Sequence[Switch]) -> None:
        links, stations = links_of(feeder), _HeadFinder(feeder).stations()
        lines = [(s, line) for s, switch in enumerate(switches) for line in switch.lines]
        switch_of = {line.name: s for s, line in lines}
        parting = [way for _, ways in stations if len(ways) > 1 for group in ways for way in group]
        kept = ~links.among([*switch_of, *(way.branch.name for way in parting)])[links.bus_owner]
        joined = components(len(feeder.buses), links.bus_a[kept], links.bus_b[kept])
        self.bus_zone: Ints = np.unique(joined, return_inverse=True)[1]
        self._feeder, zone = feeder, self.bus_zone.tolist()

        heads: list[Head] = []
        self._roots: dict[int, int] = {}
        self._entered: dict[tuple[str, int], int] = {}
        for sources, ways in stations:
            groups = _merged(ways, [{zone[way.far] for way in group} for group in ways]) or [[]]
            self._roots |= {zone[bus]: len(heads) if len(groups) == 1 else -1 for bus in sources}
            for group in groups:
                self._entered |= {(way.branch.name, zone[way.far]): len(heads) for way in group}
                near = tuple(feeder.buses[way.near] for way in group)
                heads.append(Head("", tuple(way.branch for way in group), near or (feeder.buses[sources[0]],)))
        self.heads = _named(feeder, heads)

        self._around: dict[int, list[tuple[int, str, int]]] = defaultdict(list)
        fixed = [(-1, way.branch) for way in parting if way.branch.name not in switch_of and way.branch.conducts]
        for s, branch in (*lines, *fixed):
            ends = [zone[links.bus_index[bus]] for bus in branch.buses if bus in links.bus_index]
            for a, b in ((a, b) for a in ends for b in ends if a != b):
                self._around[a].append((s, branch.name, b))
        self._far_bus = {way.branch.name: way.far for way in parting}
        self._known: dict[bytes, Ints] = {}

    def of_zones(self, closed: Bools) -> Ints:
        """Return the feeder of each zone with these switches closed, or -1. On a loop, the nearest head counts."""
        if (key := closed.tobytes()) not in self._known:
            states, found = [*closed.tolist(), True], dict(self._roots)
            queue = list(found)
            for zone in queue:
                for s, name, far in self._around.get(zone, ()):
                    if states[s] and far not in found:
                        found[far] = found[zone] if found[zone] >= 0 else self._entered.get((name, far), -1)
                        queue.append(far)
            self._known[key] = np.full(self.bus_zone.max() + 1, -1)
            self._known[key][list(found)] = list(found.values())
        return self._known[key]

    def of_buses(self, closed: Bools) -> Ints:
        """Return the feeder of each bus with these switches closed; -1 in a shared substation, or without supply."""
        return self.of_zones(closed)[self.bus_zone]

    def branch_zones(self) -> Ints:
        """Return the zone of each branch, or -1 for one that never conducts. A head lies in the zone that it feeds."""
        links = links_of(self._feeder)
        zones = np.full(len(self._feeder.branches), -1)
        zones[links.bus_owner] = self.bus_zone[links.bus_b]
        for zone, edges in self._around.items():
            zones[[links.position[name] for _, name, _ in edges]] = zone
        zones[[links.position[name] for name in self._far_bus]] = self.bus_zone[list(self._far_bus.values())]
        return zones


class _HeadFinder:
    """Finds the branches by which feeders leave each substation, in the circuit as it stands."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._links = feeder, links_of(feeder)
        self._index = index = self._links.bus_index
        self._load_kw: Floats = np.zeros(len(index))
        np.add.at(self._load_kw, [index[load.bus] for load in feeder.loads], [abs(load.kw) for load in feeder.loads])
        self._base_v: Floats = np.zeros(len(index))
        self._base_v[feeder.node_bus] = feeder.node_base_v
        self._open = [line for line in feeder.lines if not line.conducts and all(bus in index for bus in line.buses)]
        self._island = self._parts(())

    def stations(self) -> list[tuple[list[int], list[list[_Exit]]]]:
        """Return the source buses of each substation, with the branches that start each of its feeders."""
        by_island = defaultdict(list)
        for bus in dict.fromkeys(self._index[source.bus] for source in self._feeder.sources):
            by_island[int(self._island[bus])].append(bus)
        return [
            (sources, self._metered(sources) or self._feeders_among(self._primary_exits(sources)))
            for sources in by_island.values()
        ]

    def _parts(self, cut: Iterable[Branch]) -> Ints:
        """Return a label for each bus, shared by those that stay joined without these branches."""
        links = self._links
        kept = ~links.among(branch.name for branch in cut)[links.bus_owner]
        return components(len(self._index), links.bus_a[kept], links.bus_b[kept])

    def _exits(self, inside: Bools) -> list[_Exit]:
        """Return the closed branches that lead out of these buses."""
        links = self._links
        crossing = np.flatnonzero(inside[links.bus_a] != inside[links.bus_b])
        rows = zip(*(column[crossing].tolist() for column in (links.bus_owner, links.bus_a, links.bus_b)), strict=True)
        return [_Exit(self._feeder.branches[k], *((a, b) if inside[a] else (b, a))) for k, a, b in rows]

    def _metered(self, sources: list[int]) -> list[list[_Exit]]:
        """Return the feeders that the energy meters mark, or none if the meters leave load uncounted.

        A meter that only sums several others, as one on a substation transformer does, is replaced by those others.
        """
        branches, position = self._feeder.branches, self._links.position
        metered = [branches[position[name]] for name in self._feeder.meters if name in position]
        if not metered:
            return []
        part = self._parts(metered)
        kw, seen = np.bincount(part, self._load_kw), set(part[sources].tolist())

        def below(parts: list[int]) -> tuple[float, list[_Exit]]:
            """Return the load in and beyond these parts, and the meters that account for it, if any do."""
            ways = [way for way in self._exits(np.isin(part, parts)) if part[way.far] not in seen]
            seen.update(beyond := dict.fromkeys(int(part[way.far]) for way in ways))
            total_kw, chosen = float(kw[parts].sum()), []
            for far in beyond:
                far_kw, inner = below([far])
                total_kw += far_kw
                chosen += inner if len(inner) > 1 else [way for way in ways if part[way.far] == far]
            is_station = kw[parts].sum() <= _STATION_LOAD * total_kw and not self._has_route(np.isin(part, parts), ways)
            return total_kw, chosen if is_station else []

        ways = below(list(seen))[1]
        if len(ways) == 1 and ways[0].branch.kind != "line":  # several feeders may leave the bus behind it
            return []
        return _merged([[way] for way in ways], [{way.far} for way in ways])

    def _has_route(self, inside: Bools, ways: list[_Exit]) -> bool:
        """Return whether more line than a substation has lies among these buses, at the voltage of the ways out."""
        if not ways:
            return False
        links = self._links
        at_level = np.abs(self._base_v / (self._base_v[ways[0].near] or 1.0) - 1) < _SAME_LEVEL
        # A meter's own line counts too, unless it is one of the ways out.
        owners = set(links.bus_owner[(inside & at_level)[links.bus_a] | (inside & at_level)[links.bus_b]].tolist())
        owners -= {links.position[way.branch.name] for way in ways}
        owners = {k for k in owners if not self._feeder.branches[k].flagged}
        return bool(self._feeder.failure_data.length_km[list(owners)].sum() > _GETAWAY_KM * len(ways))

    def _primary_exits(self, sources: list[int]) -> list[_Exit]:
        """Return the first primary lines on the way from the sources, open ones too."""
        links, inside = self._links, np.zeros(len(self._index), dtype=bool)
        line_buses = links.bus_a[links.is_line[links.bus_owner]]
        own_buses = line_buses[self._island[line_buses] == self._island[sources[0]]]
        levels = Counter(self._base_v[own_buses].round().tolist())
        primary_v = max(levels, key=lambda volts: (volts > _SECONDARY_LN_V, levels[volts], volts), default=np.inf)

        def is_primary(way: _Exit) -> bool:
            return way.branch.kind == "line" and abs(self._base_v[way.near] / primary_v - 1) < _SAME_LEVEL

        reached = sources
        while reached:
            inside[reached] = True
            ways = self._exits(inside)
            reached = [way.far for way in ways if not is_primary(way)] or self._busbar(ways, inside)
        ends = ((line, self._index[line.buses[0]], self._index[line.buses[1]]) for line in self._open)
        spare = [_Exit(line, *((a, b) if inside[a] else (b, a))) for line, a, b in ends if inside[a] != inside[b]]
        return ways + [way for way in spare if is_primary(way)]

    def _busbar(self, ways: list[_Exit], inside: Bools) -> list[int]:
        """Return the buses behind the main breakers and disconnectors among these ways, which feeder breakers leave."""
        return [way.far for way in ways if self._leads_to_breakers(way, inside)]

    def _leads_to_breakers(self, way: _Exit, inside: Bools) -> bool:
        """Return whether a way leads, by unloaded switches and busbars, to a bus that only several switches leave."""
        length_km, position, passed = self._feeder.failure_data.length_km, self._links.position, inside.copy()
        protected = {device.switched for device in self._feeder.protectors}
        is_guarded = False
        while (way.branch.flagged or length_km[position[way.branch.name]] <= _BUSBAR_KM) and not self._load_kw[way.far]:
            passed[way.far] = True
            onward = [each for each in self._exits(passed) if each.near == way.far]
            is_guarded |= way.branch.name in protected
            if len(onward) != 1:
                # If the model protects the way in and none of the ways out, those are plain switches.
                are_plain = is_guarded and protected.isdisjoint(each.branch.name for each in onward)
                return bool(onward) and all(each.branch.flagged for each in onward) and not are_plain
            if onward[0].branch.kind != "line":
                break
            way = onward[0]
        return False

    def _feeders_among(self, ways: list[_Exit]) -> list[list[_Exit]]:
        """Group the lines that leave a substation into feeders, leaving out stubs that can never carry load."""
        if len(ways) < 2:
            return [ways] * len(ways)
        part = self._parts(way.branch for way in ways)
        kw = np.bincount(part, self._load_kw)
        tied = {part[self._index[bus]] for line in self._open for bus in line.buses}
        ways = [way for way in ways if kw[part[way.far]] or part[way.far] in tied] or ways
        phases = [way.branch.phases for way in ways]
        # Single-phase lines into one network are the poles of one head, as the jumpers of a regulator bank are.
        keys = [
            {way.far} | ({-1 - int(part[way.far])} if count == 1 and way.branch.conducts else set())
            for way, count in zip(ways, phases, strict=True)
        ]
        groups = _merged([[way] for way in ways], keys)
        loaded = [group for group in groups if any(way.branch.conducts and kw[part[way.far]] for way in group)]
        return groups if len(loaded) > 1 else [sorted(ways, key=lambda way: not way.branch.conducts)]


def _merged(groups: list[list[_Exit]], keys: list[set[int]]) -> list[list[_Exit]]:
    """Join the groups that have a key in common."""
    first: dict[int, int] = {}
    pairs = [(k, first.setdefault(key, k)) for k, own in enumerate(keys) for key in own]
    merged: dict[int, list[_Exit]] = defaultdict(list)
    for label, group in zip(components(len(groups), *np.reshape(pairs, (-1, 2)).T).tolist(), groups, strict=True):
        merged[label] += group
    return list(merged.values())


def _named(feeder: Feeder, heads: list[Head]) -> tuple[Head, ...]:
    """Name a master's only feeder after the master, and each of several after its meter or else its first branch."""
    area, index = feeder.area, links_of(feeder).bus_index
    masters = [int(area.bus_master[index[head.near_buses[0]]]) if area else -1 for head in heads]
    if area:  # feeders of several masters may leave one substation
        owners = (area.master_of(head.branches[0].name) if head.branches else -1 for head in heads)
        masters = [master if owner < 0 else owner for master, owner in zip(masters, owners, strict=True)]
    named = []
    for head, master in zip(heads, masters, strict=True):
        label = area.labels[master] if area and master >= 0 else ""
        names = [feeder.meters[b.name] for b in head.branches if b.name in feeder.meters]
        names += [branch.name for branch in head.branches]
        own = names[0].partition(".")[2] if names else head.near_buses[0]
        if masters.count(master) == 1:
            own = label or (own if area else feeder.name)
        elif label:
            own = f"{label}:{own.removeprefix(name_prefix(label))}"
        named.append(head._replace(name=own, near_buses=head.near_buses[: len(head.branches)]))
    return tuple(named)

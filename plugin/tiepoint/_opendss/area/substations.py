"""Finds the substations that several masters hold, so that the area has each of them once."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from ..._records.feeder import Branch, Feeder
from .member import Member

_BUSBAR_KM = 0.02
_TARGETS = ("transformer", "capacitor", "element", "monitoredobj", "switchedobj")
"""The properties by which a control or a meter names what it belongs to."""
_ATTACHED = ("regcontrol", "capcontrol", "swtcontrol", "fuse", "recloser", "relay", "energymeter", "monitor", "sensor")


class Substation(NamedTuple):
    """What a `later` master holds that the `first` holds too: its sources, transformers and busbars."""

    first: int
    later: int
    transformers: tuple[str, ...]
    buses: frozenset[str]
    omitted: dict[str, str]
    """The later master's objects that are left out, each with the first's that stands for it, by full name."""


def shared_substations(members: Sequence[Member]) -> list[Substation]:
    """Return each later master's share in the substation of every earlier one that has the same."""
    pairs = combinations(range(len(members)), 2)
    return [shared for first, later in pairs if (shared := _shared(members, first, later))]


def _shared(members: Sequence[Member], first: int, later: int) -> Substation | None:
    one, other = members[first].feeder, members[later].feeder
    branches = {branch.name: branch for branch in one.branches}
    twins = [
        b for b in other.branches if b.series and b.conducts and b.name in branches and _is_same(b, branches[b.name])
    ]
    station, transformers, sources = _from_one_source_bus(one, other, twins)
    if not transformers:
        transformers, sources = _from_any_source(one, other, twins)
    if not transformers:
        return None
    station += transformers
    buses = {bus for branch in station for bus in branch.buses}
    station += _busbars(one, other, twins, buses)
    buses.update(bus for branch in station for bus in branch.buses)

    omitted = {name: name for name in (*(b.name for b in station), *_plant_in_both(one, other, buses))}
    omitted |= {name: name for name in _attached(members[later], {name.lower() for name in omitted}, members[first])}
    return Substation(first, later, tuple(b.name for b in transformers), frozenset(buses), omitted | sources)


def _from_one_source_bus(
    one: Feeder, other: Feeder, twins: list[Branch]
) -> tuple[list[Branch], list[Branch], dict[str, str]]:
    """Return the high side that two masters draw alike, the transformers on it, and the other's sources with one's."""
    source_at = {source.bus: source.name for source in one.sources}
    sources = {source.name: source_at[source.bus] for source in other.sources if source.bus in source_at}
    loaded = {load.bus for load in (*one.loads, *other.loads)}
    buses = {source.bus for source in other.sources if source.name in sources}
    high_side: list[Branch] = []
    while ahead := [b for b in _leaving(twins, buses) if not _steps_down(b) and loaded.isdisjoint(b.buses)]:
        high_side += ahead
        buses.update(bus for branch in ahead for bus in branch.buses)
    transformers = [branch for branch in _leaving(twins, buses) if _steps_down(branch)]
    return _leading_to(high_side, transformers, source_at) if transformers else [], transformers, sources


def _from_any_source(one: Feeder, other: Feeder, twins: list[Branch]) -> tuple[list[Branch], dict[str, str]]:
    """Return the transformers that two masters hold behind unlike high sides, and the other's sources with one's."""
    names = {branch.name for branch in twins if _feeds_a_primary(branch)}
    if not names:
        return [], {}
    own, others = substation_transformers(one), substation_transformers(other)
    shared = [branch for branch in twins if branch.name in names & own.keys() & others.keys()]
    return shared, {others[branch.name]: own[branch.name] for branch in shared}


def substation_transformers(feeder: Feeder) -> dict[str, str]:
    """Return the first transformers that step down to a primary on the way from each source, with that source."""
    found: dict[str, str] = {}
    high_v = min((feeder.node_base_v[source.nodes[0]] for source in feeder.sources), default=0.0)
    level = [b for b in feeder.branches if b.series and b.conducts and feeder.node_base_v[max(b.nodes[0])] > high_v / 2]
    for source in feeder.sources if any(map(_feeds_a_primary, level)) else ():
        buses = {source.bus}
        while ahead := [branch for branch in _leaving(level, buses) if not _steps_down(branch)]:
            buses.update(bus for branch in ahead for bus in branch.buses)
        found |= {branch.name: source.name for branch in _leaving(level, buses) if _feeds_a_primary(branch)}
    return found


def _feeds_a_primary(branch: Branch) -> bool:
    return _steps_down(branch) and branch.phases == 3 and min(winding.kv for winding in branch.windings) > 1


def _is_same(one: Branch, other: Branch) -> bool:
    """Return whether two branches of one name have the same buses and rating."""
    return (one.buses, one.windings, one.normal_amps, one.conducts) == (
        other.buses,
        other.windings,
        other.normal_amps,
        other.conducts,
    )


def _steps_down(branch: Branch) -> bool:
    levels = [winding.kv for winding in branch.windings]
    return bool(levels) and max(levels) > 1.2 * min(levels)


def _leaving(branches: Sequence[Branch], buses: Collection[str]) -> list[Branch]:
    """Return the branches that lead from these buses to others."""
    return [branch for branch in branches if 0 < sum(bus in buses for bus in branch.buses) < len(branch.buses)]


def _leading_to(branches: list[Branch], transformers: list[Branch], source_buses: Collection[str]) -> list[Branch]:
    """Return the branches without those that lead neither to a transformer nor to a source."""
    while True:
        ends = [bus for branch in (*branches, *transformers) for bus in branch.buses]
        kept = [b for b in branches if all(ends.count(bus) > 1 or bus in source_buses for bus in b.buses)]
        if len(kept) == len(branches):
            return kept
        branches = kept


def _busbars(one: Feeder, other: Feeder, twins: list[Branch], buses: set[str]) -> list[Branch]:
    """Return the main breakers, regulators and busbars beyond the transformers, up to where the feeders part.

    Masters from one template go on with the same names along their lines. Their breakers are then their own.
    """
    length_km = dict(zip((b.name for b in other.branches), other.failure_data.length_km.tolist(), strict=True))
    short = [branch for branch in twins if length_km[branch.name] <= _BUSBAR_KM and not _steps_down(branch)]
    found: list[Branch] = []
    reached = set(buses)
    while ahead := _leaving(short, reached):
        found += ahead
        reached.update(bus for branch in ahead for bus in branch.buses)
    onward = [{b.name for b in _leaving(feeder.branches, reached) if b.conducts} for feeder in (one, other)]
    is_loaded = any(load.bus in reached - buses for load in (*one.loads, *other.loads))
    return [] if onward[0] & onward[1] or (is_loaded and not all(onward)) else found


def _plant_in_both(one: Feeder, other: Feeder, buses: Collection[str]) -> Iterator[str]:
    """Yield the loads, units and shunts on these buses that both masters have, with one name."""

    def plant(feeder: Feeder) -> set[tuple[str, str]]:
        devices = (*feeder.loads, *feeder.generators, *feeder.inverters)
        shunts = {(b.name, b.buses[0]) for b in feeder.branches if not b.series}
        return {each for each in shunts | {(d.name, d.bus) for d in devices} if each[1] in buses}

    yield from sorted(name for name, _ in plant(one) & plant(other))


def _attached(member: Member, omitted: Collection[str], first: Member) -> Iterator[str]:
    """Yield a master's controls and meters on these elements, unless the first master has none of that kind there."""
    for kind in _ATTACHED:
        served = set().union(*_targets(first, kind).values())
        for name, targets in _targets(member, kind).items():
            if targets.intersection(omitted) & served:
                yield f"{kind}.{name}"


def _targets(member: Member, kind: str) -> dict[str, set[str]]:
    """Return the full names of the elements that each control or meter of a kind belongs to."""
    script, found = member.script, {}
    for name, statements in script.objects[kind].items():
        given = {key: p.value.lower() for each in statements for key, p in script.named_values(each) if key in _TARGETS}
        found[name] = {value if "." in value else f"{key}.{value}" for key, value in given.items()}
    return found

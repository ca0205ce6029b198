"""Tells the user which substations an area holds once, and where its masters disagree about one."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.wording import listed
from .member import Member
from .substations import Substation, substation_transformers


def substation_findings(
    members: Sequence[Member], substations: Sequence[Substation], rename: Callable[[int, str], str]
) -> Iterator[Finding]:
    """Yield the findings on the shared substations. `rename` gives a master's element its name in the area."""
    told: set[tuple[int, str]] = set()
    for station in substations:
        new = [name for name in station.transformers if (station.later, name) not in told]
        told.update((station.later, name) for name in new)
        if not new:
            continue
        first, later = members[station.first], members[station.later]
        names = tuple(rename(station.first, name) for name in new)
        yield Finding(
            Code.SUBSTATION_SHARED,
            f"{first.outline.label} and {later.outline.label} both hold {listed(names)}, so they share it, with the "
            f"source and settings of {first.outline.label}. If each has its own, give --separate-substations.",
            names,
        )
        if differing := _differing(first, later, station):
            yield Finding(
                Code.SUBSTATION_IN_DOUBT,
                f"Check the shared substation: {later.outline.label} differs from {first.outline.label} in "
                f"{listed(differing)}, and the area follows {first.outline.label}.",
                names,
            )
        yield from _lumped_loads(members, station, rename)


def _differing(first: Member, later: Member, station: Substation) -> list[str]:
    """Return what two masters state differently about the parts that they share."""
    own, other = first.outline.definitions, later.outline.definitions
    found = [key[0] for key in own if key[0] in station.transformers and own[key] != other.get(key)]
    own_kw = {load.name: load.kw for load in first.feeder.loads}
    found += [load.name for load in later.feeder.loads if load.name in station.omitted and load.kw != own_kw[load.name]]
    is_regulated = any(each.transformer in station.omitted for each in later.feeder.regulators)
    if is_regulated and first.feeder.controls_act != later.feeder.controls_act:
        found.append("whether controls act")
    return found


def _lumped_loads(
    members: Sequence[Member], station: Substation, rename: Callable[[int, str], str]
) -> Iterator[Finding]:
    """Yield a finding on any load of the shared buses, since an export may stand one in for its neighbours."""
    loads = tuple(
        dict.fromkeys(
            rename(k, load.name)
            for k in (station.first, station.later)
            for load in members[k].feeder.loads
            if load.bus in station.buses
        )
    )
    if loads:
        text = (
            f"Check the load on the shared substation's own buses: {listed(loads)}. If it stands for a feeder that "
            "the area holds in full, that feeder counts twice. Disable it with --add."
        )
        yield Finding(Code.SUBSTATION_IN_DOUBT, text, loads)


def unshared_findings(members: Sequence[Member], substations: Sequence[Substation]) -> Iterator[Finding]:
    """Yield a finding on each substation transformer that stays two, though two masters give it one name and buses."""
    shared = {(station.first, station.later, name) for station in substations for name in station.transformers}
    held = []
    for member in members:
        names = substation_transformers(member.feeder)
        held.append({(branch.name, branch.buses) for branch in member.feeder.branches if branch.name in names})
    for first, later in combinations(range(len(members)), 2):
        for name, _ in sorted(held[first] & held[later]):
            if (first, later, name) not in shared:
                labels = members[first].outline.label, members[later].outline.label
                text = (
                    f"{labels[0]} and {labels[1]} both hold {name} on the same buses, but rate it differently, so "
                    "each keeps its own. If it is one transformer, its overload is hidden: give both the same rating."
                )
                yield Finding(Code.SUBSTATION_IN_DOUBT, text, (name,))

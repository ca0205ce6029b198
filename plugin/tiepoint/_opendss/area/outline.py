"""Summarises each master so that its ties and overlaps can be found. A whole fleet's outlines fit in memory."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ..._records.area import name_prefix
from ..._records.feeder import Branch, Feeder
from ..._records.wording import counted, listed
from .statements import Script

DUMMY = "_open"
_PHASES = (1, 2, 3)
_MANY_BRANCHES = 10
"""Masters with this many identical branches may overlap even at the source, since a substation has fewer."""
_AGREEMENT = 2
"""Exports that overlap have more than this many identical elements for each that only shares its name."""


@dataclass(frozen=True, eq=False)
class Outline:
    """The buses, open lines, branches and loads of one master, as it is when loaded alone."""

    label: str
    path: Path
    nodes: int
    buses: frozenset[str]
    source_buses: frozenset[str]
    live_phases: dict[str, tuple[int, ...]]
    """The live phases of each bus that has supply."""
    base_v: dict[str, float]
    """The voltage base of each bus, to neutral."""
    stubs: tuple[tuple[Branch, int], ...]
    """Each line that ends on a dummy bus `NAME_OPEN`, with that end, if this master has no bus NAME."""
    open_lines: dict[str, Branch]
    """The open lines, by their full names in lower case."""
    dead_ends: frozenset[str]
    """The buses without supply that nothing but one open line touches."""
    dead_uses: dict[str, int]
    """How many elements end on each bus without supply."""
    dead_parts: dict[str, frozenset[str]]
    """For each bus without supply that an open line leads to, itself and all that closed branches join it to."""
    closed_stubs: tuple[tuple[str, str, str], ...]
    """The closed lines that end on a bus with nothing else on it, as (line, other bus, end bus)."""
    definitions: dict[tuple[str, tuple[str, ...]], int]
    """A hash of the text of each branch with supply, by its name and buses."""
    loads: frozenset[tuple[str, str, float]]
    """The name, bus and kW of each load."""

    @staticmethod
    def of(label: str, path: Path, feeder: Feeder, script: Script) -> "Outline":
        """Return the outline of a master, from its feeder record and its script."""
        live: dict[str, tuple[int, ...]] = {}
        for node in np.flatnonzero(feeder.live).tolist():
            bus, _, number = feeder.nodes[node].rpartition(".")
            live[bus] = live.get(bus, ()) + (int(number),) * (int(number) in _PHASES)
        devices = (*feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)
        uses = Counter(bus for branch in feeder.branches for bus in branch.buses)
        uses.update(device.bus for device in (*devices, *feeder.sources))
        ends = {bus for bus, count in uses.items() if count == 1}
        stubs = (line for line in feeder.lines if line.conducts and not ends.isdisjoint(line.buses))
        definitions = {}
        for branch in feeder.branches:
            if branch.conducts and branch.series and branch.buses[0] in live:
                statements = script.objects[branch.kind].get(branch.name.partition(".")[2], ())
                definitions[branch.name, branch.buses] = hash(statements[0].rest.lower().strip() if statements else "")
        return Outline(
            label=label,
            path=path,
            nodes=len(feeder.nodes),
            buses=frozenset(feeder.buses).union(uses),
            source_buses=frozenset(source.bus for source in feeder.sources),
            live_phases=live,
            base_v=dict(
                zip(np.array(feeder.buses)[feeder.node_bus].tolist(), feeder.node_base_v.tolist(), strict=True)
            ),
            stubs=tuple(
                (line, end)
                for line in feeder.lines
                for end, bus in enumerate(line.buses)
                if bus.endswith(DUMMY) and bus in ends and bus.removesuffix(DUMMY) not in uses
            ),
            open_lines={line.name.lower(): line for line in feeder.lines if not line.conducts},
            dead_ends=frozenset(ends.difference(live)),
            dead_uses={bus: count for bus, count in uses.items() if bus not in live},
            dead_parts=_dead_parts(feeder, live),
            closed_stubs=tuple(
                (line.name, line.buses[1 - k], line.buses[k]) for line in stubs for k in (0, 1) if line.buses[k] in ends
            ),
            definitions=definitions,
            loads=frozenset((load.name, load.bus, load.kw) for load in feeder.loads),
        )


def _dead_parts(feeder: Feeder, live: Collection[str]) -> dict[str, frozenset[str]]:
    around: dict[str, list[str]] = defaultdict(list)
    for branch in (branch for branch in feeder.branches if branch.conducts and branch.buses[0] not in live):
        for bus in branch.buses:
            around[bus] += branch.buses
    parts: dict[str, frozenset[str]] = {}
    for start in {bus for line in feeder.lines if not line.conducts for bus in line.buses if bus not in live}:
        reached, queue = {start}, [start]
        for bus in queue:
            queue += set(around[bus]) - reached
            reached.update(around[bus])
        parts[start] = frozenset(reached)
    return parts


def without_prefix(written: str, label: str) -> str | None:
    """Return the name in `FEEDER:NAME`, in lower case, if FEEDER is this master."""
    text = written.lower()
    return next((text[len(p) :] for p in (f"{label.lower()}:", name_prefix(label)) if text.startswith(p)), None)


def overlaps(
    outlines: Sequence[Outline], told_apart: Sequence[str], shared: Collection[str] = ()
) -> Iterator[tuple[bool, str]]:
    """Yield, for each pair of masters with identical branches, whether that forbids joining them, and a message.

    `told_apart` holds the buses that `--ties` names. By writing a common bus as FEEDER:BUS, the user says that the two
    networks are merely alike. `shared` has the branches of substations that the area holds once.
    """
    for a, b in combinations(outlines, 2):
        same = sorted(
            key for key in a.definitions.keys() & b.definitions.keys() if a.definitions[key] == b.definitions[key]
        )
        same = [key for key in same if key[0] not in shared]
        if not same:
            continue
        buses = {bus for _, ends in same for bus in ends}
        loads = sorted(name for name, bus, _ in a.loads & b.loads if bus in buses)
        both = f"{a.label} and {b.label} both hold {counted(len(same), 'branch')} ({listed((n for n, _ in same), 3)})"
        both += f" and {counted(len(loads), 'load')} ({listed(loads, 3)})" * bool(loads)
        named = {without_prefix(bus, one.label) for bus in told_apart for one in (a, b)}
        if _is_overlap(a, b, [ends for _, ends in same], loads) and not any(
            n and n.partition(".")[0] in buses for n in named
        ):
            yield (
                True,
                f"The exports overlap: {both}, with the same names and buses, so an area would count them twice. "
                "Export each feeder up to its open points. If these are two networks that are merely alike, give a "
                "tie between them in --ties, with each bus as FEEDER:BUS.",
            )
        else:
            yield False, f"{both}, with the same names and buses. Each feeder keeps a copy of its own."


def _is_overlap(a: Outline, b: Outline, same: Sequence[tuple[str, ...]], loads: Sequence[str]) -> bool:
    """Return whether two masters hold the same piece of network, given their identical branches and loads.

    `same` has the buses of each such branch. Where names identify equipment across a utility, a name in two exports
    nearly always means the same thing. Where each model numbers its own elements, only a few match, by chance.
    """
    other_branches = len({name for name, _ in a.definitions} & {name for name, _ in b.definitions}) - len(same)
    other_loads = len({load[0] for load in a.loads} & {load[0] for load in b.loads}) - len(a.loads & b.loads)
    if len(same) >= _MANY_BRANCHES and len(same) > _AGREEMENT * other_branches:
        return True
    # Two exports may well each hold their substation, or the one line between them.
    at_source = any(bus in a.source_buses and bus in b.source_buses for ends in same for bus in ends)
    is_plain = not loads and (at_source or len(same) == 1)
    return not is_plain and len(same) + len(loads) > _AGREEMENT * (other_branches + other_loads)

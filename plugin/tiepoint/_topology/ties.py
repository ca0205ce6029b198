"""Recognises the ways in which models draw an open point, and says why some cannot serve as ties."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from .._records.devices import Device
from .._records.feeder import ABSENT, GROUND, Branch, Feeder
from .links import links_of
from .windings import is_grounded

_PHASES = 3
_SAME_LEVEL = 0.7
"""The least ratio between the voltages at the two ends of a tie."""
_SAME_SHIFT_DEG = 20.0
"""The largest angle across a tie. Load causes less than this, and the smallest transformer shift is 30 degrees."""


def rejoined_stubs(feeder: Feeder) -> dict[str, Branch]:
    """Return the lines that end on a dummy `<bus>_OPEN` bus or on spare nodes, redrawn as open ties to the real bus."""
    real_ends = [*_on_dummy_buses(feeder), *_on_spare_nodes(feeder)]
    node_index = {name: n for n, name in enumerate(feeder.nodes)} if real_ends else {}
    stubs = {}
    for line, end, bus, numbers in real_ends:
        buses, node_numbers, nodes = list(line.buses), list(line.node_numbers), list(line.nodes)
        buses[end], node_numbers[end] = bus, numbers
        nodes[end] = tuple(node_index.get(f"{bus}.{k}", ABSENT) if k else GROUND for k in numbers)
        opened = frozenset((end, k) for k in range(len(numbers)))
        stubs[line.name] = replace(
            line, buses=tuple(buses), node_numbers=tuple(node_numbers), nodes=tuple(nodes), open_conductors=opened
        )
    return stubs


_RealEnd = tuple[Branch, int, str, tuple[int, ...]]
"""A line, one of its ends, and the bus and node numbers that this end stands for."""


def _on_dummy_buses(feeder: Feeder) -> Iterator[_RealEnd]:
    """Yield the line ends on a bus `<bus>_OPEN` that nothing else uses."""
    drawn = [(line, end) for line in feeder.lines for end, bus in enumerate(line.buses) if bus.endswith("_open")]
    if not drawn:
        return
    uses = Counter(bus for branch in feeder.branches for bus in set(branch.buses))
    uses.update(device.bus for device in _devices(feeder))
    for line, end in drawn:
        bus = line.buses[end].removesuffix("_open")
        if uses[line.buses[end]] == 1 and bus in uses and bus != line.buses[1 - end]:
            yield line, end, bus, line.node_numbers[end]


def _on_spare_nodes(feeder: Feeder) -> Iterator[_RealEnd]:
    """Yield the line ends such as `bus.11.12.13`, whose phases all land on nodes above 3 that nothing else uses."""
    odd = {numbers for numbers in {line.node_numbers for line in feeder.lines} if max(map(max, numbers)) > _PHASES}
    drawn = []
    for line in (
        (line for line in feeder.lines if line.node_numbers in odd and line.buses[0] != line.buses[1]) if odd else ()
    ):
        for end in (0, 1):
            pairs = zip(line.node_numbers[end], line.node_numbers[1 - end], strict=True)
            if (own := [k for k, far in pairs if 0 < far <= _PHASES]) and min(own) > _PHASES:
                drawn.append((line, end, own))
    if not drawn:
        return
    ends = (end for branch in feeder.branches for end in zip(branch.buses, branch.node_numbers, strict=True))
    uses = Counter(f"{bus}.{k}" for bus, numbers in ends for k in set(numbers))
    uses.update(feeder.nodes[n] for device in _devices(feeder) for n in device.nodes if n >= 0)
    for line, end, own in drawn:
        bus, far = line.buses[end], line.node_numbers[1 - end]
        if all(uses[f"{bus}.{k}"] == 1 for k in own) and any(uses[f"{bus}.{k}"] for k in far):
            yield line, end, bus, far


def _devices(feeder: Feeder) -> tuple[Device, ...]:
    return (*feeder.sources, *feeder.loads, *feeder.generators, *feeder.inverters, *feeder.others)


def self_fed_buses(feeder: Feeder) -> set[str]:
    """Return the live buses that no branch joins to a source: those behind a converter, or on a generator's island."""
    links = links_of(feeder)
    blocks = links.blocks()
    apart = blocks[feeder.node_bus] != blocks[links.bus_index[feeder.sources[0].bus]]
    return {feeder.buses[k] for k in feeder.node_bus[apart & feeder.live].tolist()}


def why_unusable(feeder: Feeder, line: Branch) -> str | None:
    """Return why closing this line could do no good or would do harm, or None if it can serve as a tie."""
    if line.buses[0] == line.buses[1]:
        return "both ends are on one bus, so the far end is not in the model"
    live = [[n >= 0 and bool(feeder.live[n]) for n in end] for end in line.nodes]
    if not (any(live[0]) and any(live[1])):
        return "it leads nowhere (one end has no supply as the feeder stands)"
    if live[0] != live[1] or any(ABSENT in end for end in line.nodes):
        return "it names a phase that one end lacks"
    ratios = [feeder.node_volts[a] / feeder.node_volts[b] for a, b, on in zip(*line.nodes, live[0], strict=True) if on]
    if any(not _SAME_LEVEL < abs(ratio) < 1 / _SAME_LEVEL for ratio in ratios):
        return "it would join different voltage levels"
    if any(abs(math.degrees(cmath.phase(ratio))) > _SAME_SHIFT_DEG for ratio in ratios):
        return "it would join different phases or phase shifts"
    if is_grounded(feeder, line.buses[0]) != is_grounded(feeder, line.buses[1]):
        return "it would join a grounded system to one that is fed through an ungrounded winding"
    return None


def spare_routes(feeder: Feeder) -> set[str]:
    """Return the open lines that reach one dead, unloaded section from two sides, as a standby cable's switches do."""
    links, entries = links_of(feeder), defaultdict(list)
    sections, index = links.blocks(), links.bus_index
    for line in feeder.lines:
        if not line.conducts and all(n >= 0 for end in line.nodes for n in end):
            for near, far in ((0, 1), (1, 0)):
                if feeder.live[list(line.nodes[near])].all() and not feeder.live[list(line.nodes[far])].any():
                    entries[sections[index[line.buses[far]]]].append(line.name)
    if not (routes := {section: names for section, names in entries.items() if len(names) > 1}):
        return set()
    used = [device.bus for device in _devices(feeder)] + [branch.buses[0] for branch in feeder.fixed_plant]
    taken = set(sections[[index[bus] for bus in used]].tolist())
    return {name for section, names in routes.items() if section not in taken for name in names}

"""Open points in every spelling, and why some cannot be used."""

import cmath
import math
import re
from collections import Counter, defaultdict
from dataclasses import replace

from .._records.feeder import ABSENT, GROUND, Branch, Feeder
from .sets import DisjointSets

_DUMMY_BUS = re.compile(r"(.+)_open")
_SAME_LEVEL = 0.7
"""Least ratio between the voltages at the two ends of a tie."""
_SAME_SHIFT_DEG = 20.0
"""Load drop stays below this, and the smallest transformer shift, 30 degrees, above it."""


def rejoined_stubs(feeder: Feeder) -> dict[str, Branch]:
    """Lines drawn to a dummy `<bus>_OPEN` bus, each redrawn as an open line to `<bus>`."""
    uses = Counter(bus for branch in feeder.branches for bus in set(branch.buses))
    uses.update(device.bus for device in (*feeder.sources, *feeder.loads, *feeder.generators, *feeder.inverters))
    node_index = {name: n for n, name in enumerate(feeder.nodes)}
    stubs = {}
    for line in feeder.lines:
        for end, bus in enumerate(line.buses):
            dummy = _DUMMY_BUS.fullmatch(bus)
            if dummy and uses[bus] == 1 and dummy[1] in uses and dummy[1] != line.buses[1 - end]:
                buses, nodes = list(line.buses), list(line.nodes)
                buses[end] = dummy[1]
                nodes[end] = tuple(
                    node_index.get(f"{dummy[1]}.{k}", ABSENT) if k else GROUND for k in line.node_numbers[end]
                )
                opened = frozenset((end, k) for k in range(len(nodes[end])))
                stubs[line.name] = replace(line, buses=tuple(buses), nodes=tuple(nodes), open_conductors=opened)
    return stubs


def why_unusable(feeder: Feeder, line: Branch) -> str | None:
    """Why closing this line could do no good, or harm. None if it can serve as a tie."""
    if line.buses[0] == line.buses[1]:
        return "both ends are on one bus, so the far end is not in the model"
    live = [[n >= 0 and bool(feeder.live[n]) for n in end] for end in line.nodes]
    if not (any(live[0]) and any(live[1])):
        return "it leads nowhere: one end has no supply as the feeder stands"
    if live[0] != live[1] or any(ABSENT in end for end in line.nodes):
        return "it names a phase that one end lacks"
    ratios = [feeder.node_volts[a] / feeder.node_volts[b] for a, b, on in zip(*line.nodes, live[0], strict=True) if on]
    if any(not _SAME_LEVEL < abs(ratio) < 1 / _SAME_LEVEL for ratio in ratios):
        return "it would join different voltage levels"
    if any(abs(math.degrees(cmath.phase(ratio))) > _SAME_SHIFT_DEG for ratio in ratios):
        return "it would join different phases or phase shifts"
    return None


def spare_routes(feeder: Feeder) -> set[str]:
    """Open lines that reach one unloaded, dead section from two sides, as a standby cable's switches do."""
    index = {bus: k for k, bus in enumerate(feeder.buses)}
    sections = DisjointSets(len(index))
    for branch in feeder.branches:
        if branch.conducts:
            sections.union(index[branch.buses[0]], index[branch.buses[-1]])
    used = [device.bus for device in (*feeder.loads, *feeder.generators, *feeder.inverters)]
    used += [branch.buses[0] for branch in feeder.branches if branch.kind != "line" and branch.enabled]
    taken, entries = {sections.find(index[bus]) for bus in used}, defaultdict(list)
    for line in feeder.lines:
        if not line.conducts and all(n >= 0 for end in line.nodes for n in end):
            for near, far in ((0, 1), (1, 0)):
                if feeder.live[list(line.nodes[near])].all() and not feeder.live[list(line.nodes[far])].any():
                    entries[sections.find(index[line.buses[far]])].append(line.name)
    return {name for section, names in entries.items() if len(names) > 1 and section not in taken for name in names}

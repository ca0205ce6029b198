"""The common conductor of a delta regulator, which looks like a loop and is none."""

from collections import Counter, defaultdict

from .._records.feeder import Feeder
from .phases import conductor_links


def common_jumpers(feeder: Feeder) -> set[str]:
    """Lone closed conductors beside a winding that joins two live nodes, directly or past its leads.

    Such a winding sets only the voltage between its ends, so one conductor closes no circuit with it.
    """
    links = {line.name: list(conductor_links(line)) for line in feeder.lines}
    conductors, neighbours = Counter[frozenset[str]](), defaultdict(set)
    for line in feeder.lines:
        conductors[frozenset(line.buses)] += len(links[line.name])
        for a, b in links[line.name]:
            neighbours[a].add(b)
            neighbours[b].add(a)
    beside = set()
    for branch in feeder.branches:
        if branch.kind in ("transformer", "autotrans"):
            live = {n for n in branch.nodes[0] if n >= 0 and feeder.live[n]}
            for a, b in conductor_links(branch):
                if live - {a}:
                    before, after = neighbours[a] - {b} | {a}, neighbours[b] - {a} | {b}
                    beside |= {frozenset((x, y)) for x in before for y in after}
    return {
        line.name
        for line in feeder.lines
        if line.intact and conductors[frozenset(line.buses)] == 1 and frozenset(links[line.name][0]) in beside
    }

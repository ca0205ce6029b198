"""Finds the common conductor of an open-delta regulator bank, which looks like a loop but is not one."""

from collections import Counter, defaultdict

import numpy as np

from .._records.arrays import Ints
from .._records.feeder import Feeder
from .links import conductor_links, links_of
from .windings import transformers_on_loops


def common_jumpers(feeder: Feeder) -> set[str]:
    """Return the single closed conductors that bridge a phase-to-phase winding, directly or across its leads.

    Such a winding sets only the voltage between its ends, so one conductor closes no circuit with it.
    """
    windings = [
        (a, b)
        for branch in transformers_on_loops(feeder)
        if (live := {n for n in branch.nodes[0] if n >= 0 and feeder.live[n]})
        for a, b in conductor_links(branch)
        if live - {a}
    ]
    if not windings:
        return set()
    links = links_of(feeder)
    on_line = links.among(line.name for line in feeder.lines)[links.owner]
    near = on_line & (np.isin(links.a, windings) | np.isin(links.b, windings))
    neighbours = defaultdict(set)
    for a, b in zip(links.a[near].tolist(), links.b[near].tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    beside = [(x, y) for a, b in windings for x in neighbours[a] - {b} | {a} for y in neighbours[b] - {a} | {b}]

    def keys(first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second) * len(feeder.nodes) + np.maximum(first, second)

    owner, first, second = links.owner[on_line], links.a[on_line], links.b[on_line]
    routes = keys(feeder.node_bus[first], feeder.node_bus[second])
    found = np.flatnonzero(np.isin(keys(first, second), keys(*np.array(beside, dtype=np.intp).reshape(-1, 2).T)))
    conductors = Counter(routes[np.isin(routes, routes[found])].tolist())
    lone = (feeder.branches[owner[k]] for k in found if conductors[routes[k]] == 1)
    return {line.name for line in lone if line.intact}

"""Explains what is wrong with switch states that a user gave, in words that name the elements."""

import numpy as np

from .._records.arrays import Bools
from .._records.feeder import Feeder
from .._records.wording import listed
from .layout import Layout
from .phases import nodes_to_supply
from .sets import DisjointSets


def why_infeasible(feeder: Feeder, layout: Layout, closed: Bools) -> list[str]:
    """Return a clause such as "closes a loop through ..." for each thing that makes these switch states unusable.

    A mesh that is left as it stands is usable.
    """
    names = [switch.name for switch in layout.switches]
    reasons = [f"closes {names[s]}, which is out of service" for s in layout.outages if closed[s]]
    if reasons or (closed == layout.as_is).all():
        return reasons
    opened, as_is_open = (frozenset(np.flatnonzero(~states).tolist()) for states in (closed, layout.as_is))
    only_isolated = opened == as_is_open.union(layout.outages)
    if loop := [] if only_isolated else _loop(layout, closed):
        reasons.append(f"closes a loop through {listed((names[s] for s in loop), 12)}")
    if layout.feeds(opened):
        return reasons
    phases, moved = layout.phases, listed(names[s] for s in sorted(opened - as_is_open))
    live = phases.reached(opened)
    if not loop and (back_feeds := phases.back_feeds(live, opened)):
        return [f"would {back_feeds}, with {moved} open"]
    if layout.sections.ungrounded(opened):
        return [*reasons, f"parts a system from its grounding bank {listed(layout.sections.grounding_banks)}"]
    lost = phases.reached(as_is_open) - live
    dead = {n for n in nodes_to_supply(feeder) - layout.stranded_nodes if phases.zone_of[n] in lost}
    devices = [d.name for d in (*feeder.loads, *feeder.generators, *feeder.inverters) if dead.intersection(d.nodes)]
    nodes = listed((feeder.nodes[n] for n in sorted(dead)), 3)
    return [*reasons, f"cuts off {listed(devices) or 'a transformer or capacitor'} (at {nodes}), with {moved} open"]


def _loop(layout: Layout, closed: Bools) -> list[int]:
    """Return the switches around one closed loop, starting with one that the schedule closes if there is any."""
    graph, as_is, tree = layout.graph, layout.as_is, list[int]()
    sets = DisjointSets(graph.blocks)
    for s in sorted((s for s in graph.edges if closed[s]), key=lambda s: not as_is[s]):
        start, end = graph.edges[s]
        if sets.union(start, end):
            tree.append(s)
            continue
        links, ways, queue = graph.links(tree), {start: [s]}, [start]
        for block in queue:
            for switch, other in links[block]:
                if other not in ways:
                    ways[other] = [*ways[block], switch]
                    queue.append(other)
        return ways[end]
    return []

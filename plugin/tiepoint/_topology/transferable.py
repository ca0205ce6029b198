"""Finds the branches whose load switching can change: those on a loop that a movable tie could close."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._records.arrays import Ints
from .._records.feeder import Feeder
from .layout import Layout
from .sets import components


def transferable_groups(feeder: Feeder, layout: Layout) -> Ints:
    """Return a group number for each of `Feeder.rated`, or -1 if switching cannot change the branch's load.

    The branches of a stretch that no switch divides share a number. A branch gets -1 if it lies on no loop, as a
    lateral does, or a transformer that supplies all the feeders.
    """
    graph, home, index = layout.graph, layout.rma.home, {bus: k for k, bus in enumerate(feeder.buses)}
    root = len(index)
    index |= {source.bus: root for source in feeder.sources}
    switch_of = {line.name: s for s, switch in enumerate(layout.switches) for line in switch.lines}
    redrawn = {line.name: line for switch in layout.switches for line in switch.lines}
    branches = [redrawn.get(feeder.branches[k].name, feeder.branches[k]) for k in feeder.rated.tolist()]
    ends = np.array([[index.get(b.buses[0], root), index.get(b.buses[1], root)] for b in branches]).reshape(-1, 2)
    switch = np.array([switch_of.get(b.name, -1) for b in branches], dtype=np.intp)
    closed = np.where(switch >= 0, np.append(graph.closed(home), False)[switch], [b.conducts for b in branches])
    links = sparse.coo_array((np.ones(closed.sum()), ends[closed].T), shape=(root + 1,) * 2)
    order, parent = breadth_first_order(links, root, directed=False)
    depth = np.zeros(root + 1, dtype=int)
    for bus in order[1:].tolist():
        depth[bus] = depth[parent[bus]] + 1

    def loop(a: int, b: int) -> list[int]:
        """Return the buses on the tree's path between two buses, each standing for the branch that feeds it."""
        buses = []
        while a != b and max(depth[a], depth[b]):
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            buses.append(a)
            a = parent[a]
        return buses

    # A tie that lacks a phase of every section that it could pick up never closes.
    loops = graph.fundamental_loops(home) if graph.is_radial(home) else {}
    usable = [tie for tie, others in loops.items() if any(graph.is_valid(home - {tie} | {s}) for s in others)]
    on_loop, found = np.zeros(root + 1, dtype=bool), np.isin(switch, usable)
    for a, b in ends[found].tolist():
        on_loop[loop(a, b)] = True
    near, far = ends.T
    fed = np.where(parent[far] == near, far, np.where(parent[near] == far, near, -1))
    for k in np.flatnonzero(closed & (fed < 0) & (near != far)).tolist():  # a mesh that stays closed shares its load
        if on_loop[buses := loop(near[k], far[k])].any():
            found[k] = on_loop[buses] = True
    found |= closed & (fed >= 0) & on_loop[fed]
    fixed = found & ~np.isin(switch, list(graph.selection))
    # The sources' bus joins nothing, since each feeder that leaves it has its own loading.
    joins = fixed & (near != root) & (far != root)
    stretch = components(root + 1, near[joins], far[joins])[np.minimum(near, far)]
    groups = np.full(len(branches), -1)
    groups[found] = np.unique(np.where(fixed, stretch, root + 1 + switch)[found], return_inverse=True)[1]
    return groups

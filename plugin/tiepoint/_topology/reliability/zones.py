"""Contracts a feeder to the zones between its switches and protective devices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._records.arrays import Bools, Ints
from ..._records.feeder import Feeder, Switch
from ..feeders import Head
from ..links import links_of
from ..sets import DisjointSets, components
from .connections import Connections, connections_of
from .phasing import ALL_PHASES, PHASE_COUNT, node_phases, phases_of

GRID = 0
"""The zone behind all the sources. It never fails, and it holds whatever is on no part of the network."""


@dataclass(frozen=True, eq=False)
class Zones:
    """Zones, and the devices that join them. Whatever fails in a zone, the whole zone is out until the repair.

    A switch that can fail itself, such as a line with a length, is a zone of its own with a device at each end.
    """

    count: int
    of_branch: Ints
    """The zone that each branch takes out when it fails; `GRID` if it interrupts nobody."""
    of_load: Ints
    """The zone of each load; `GRID` for one that has no supply as is."""
    load_phases: Ints
    """The phases that each load needs, as in `phasing`."""
    ends: Ints
    """The two zones of each device, a row for each end."""
    switch: Ints
    """The study's switch that each device follows; -1 for one that is always closed."""
    protective: Bools
    """Whether each device clears faults."""
    phases: Ints
    """The phases that each device can restore."""
    added_breakers: int
    """How many feeder heads have a breaker that the model does not draw."""


def contract(feeder: Feeder, switches: Sequence[Switch], heads: Sequence[Head], fails: Bools) -> Zones:
    """Return the zones of a feeder that has a breaker at each of these `heads`.

    `fails` says for each branch whether it has a failure rate.
    """
    index = links_of(feeder).bus_index
    connections = connections_of(feeder, switches, heads)
    load_buses = np.array([index.get(load.bus, 0) for load in feeder.loads], dtype=np.intp)
    guarded = connections.guarded
    is_cut = guarded | connections.isolates
    is_device = is_cut[0] | is_cut[1]
    of_bus = 1 + np.unique(components(len(index), *connections.buses[:, ~is_device]), return_inverse=True)[1]
    near, far = of_bus[connections.buses]

    apart = np.flatnonzero(is_cut.all(axis=0) & fails[connections.branch])
    own_zones = of_bus.max() + 1 + np.arange(len(apart))
    of_connection = np.where(is_cut[0], far, near)
    of_connection[apart] = own_zones
    of_branch = np.full(len(feeder.branches), GRID)
    of_branch[connections.branch] = of_connection
    protected = {device.switched for device in feeder.protectors}
    for k in np.flatnonzero(fails & (of_branch == GRID)).tolist():
        branch = feeder.branches[k]
        if (
            not branch.series and branch.conducts and branch.name not in protected
        ):  # a capacitor with no fuse of its own
            of_branch[k] = of_bus[index[branch.buses[0]]]

    is_device[apart] = False
    whole, sources = np.flatnonzero(is_device), np.unique(of_bus[[index[source.bus] for source in feeder.sources]])
    ends = np.hstack(
        [
            [np.full(len(sources), GRID), sources],
            [near[whole], far[whole]],
            [near[apart], own_zones],
            [own_zones, far[apart]],
        ]
    )
    drawn, at_sources = np.concatenate([whole, apart, apart]), np.ones(len(sources), dtype=bool)
    count = int(of_bus.max()) + 1 + len(apart)
    closed = np.concatenate([at_sources, connections.closed[drawn]])
    phases, load_phases = _phases(feeder, switches, connections, drawn, ends, closed)
    supplied = components(count, *ends[:, closed]) == GRID
    return Zones(
        count=count,
        of_branch=of_branch,
        of_load=np.where(supplied[of_bus[load_buses]], of_bus[load_buses], GRID),
        load_phases=load_phases,
        ends=ends,
        switch=np.concatenate([np.full(len(sources), -1), connections.switch[drawn]]),
        protective=np.concatenate([at_sources, guarded[0, whole] | guarded[1, whole], *guarded[:, apart]]),
        phases=phases,
        added_breakers=connections.added_breakers,
    )


def _phases(
    feeder: Feeder, switches: Sequence[Switch], connections: Connections, drawn: Ints, ends: Ints, closed: Bools
) -> tuple[Ints, Ints]:
    """Return the phases that each device can restore, and those that each load needs.

    `drawn` holds the connection of each device, after those of the sources. Only a tie can lack a phase that is needed:
    the usual supply paths carry whatever the loads and ties along them have.
    """
    phases, first = np.full(len(closed), ALL_PHASES), len(closed) - len(drawn)
    nodes = {}
    for device, at in enumerate(drawn.tolist(), first):
        if (branch := feeder.branches[connections.branch[at]]).phases < PHASE_COUNT:
            poles = switches[connections.switch[at]].lines if connections.switch[at] >= 0 else (branch,)
            nodes[device] = [n for pole in poles for n in pole.nodes[0]]
    if nodes:
        is_partial = np.isin(np.arange(len(closed)), list(nodes))
        joined = components(ends.max() + 1, *ends[:, closed & ~is_partial])[ends].T.tolist()
        sets = DisjointSets(ends.max() + 1)
        nodes = {d: own for d, own in nodes.items() if not (closed[d] and sets.union(*joined[d]))}
    if not nodes:
        return phases, np.full(len(feeder.loads), ALL_PHASES)
    of_node = node_phases(feeder, switches)
    phases[list(nodes)] = phases_of(of_node, list(nodes.values()))
    return phases, phases_of(of_node, [load.nodes for load in feeder.loads])

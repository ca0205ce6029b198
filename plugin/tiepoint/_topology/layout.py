"""From a set of movable switches to the graph that a search works on."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._records.arrays import Bools
from .._records.feeder import Feeder, Switch
from .graph import SwitchGraph, Topology
from .links import links_of
from .outage import Outage
from .phases import PhaseGraph, nodes_to_supply
from .rma import Rma
from .sets import components


@dataclass(frozen=True, eq=False)
class Layout:
    """The switches of a study and the configurations they allow."""

    switches: tuple[Switch, ...]
    graph: SwitchGraph
    rma: Rma
    block_buses: tuple[str, ...]
    """One bus of each block, to name it by."""
    held_closed: tuple[int, ...]
    """On a loop of blocks but of no phase, as the jumpers of a regulator bank are."""
    kept_closed: tuple[int, ...]
    """On a loop that is closed as given, and that the user wants kept."""
    outages: tuple[int, ...]
    """The switches that an outage holds open."""
    phases: PhaseGraph
    stranded_nodes: frozenset[int]
    """Nodes that have supply as the feeder stands and that no switching can reach during the outage."""
    feeds: Callable[[Topology], bool]
    """Whether the other nodes keep supply with these switches open, radial or not; held ones must be named too."""
    outage: Outage | None = None

    @cached_property
    def as_is(self) -> Bools:
        return np.array([switch.closed for switch in self.switches], dtype=bool)

    @property
    def meshed(self) -> bool:
        """Whether the feeder as it stands has a loop that a switch could open."""
        as_is = self.as_is
        return sum(not as_is[s] for s in self.graph.edges) < self.graph.loops


def lay_out(
    feeder: Feeder, switches: Sequence[Switch], outage: Outage | None = None, *, keep_loops: bool = False
) -> Layout:
    """Contract what cannot move into blocks.

    With `keep_loops`, every switch on a loop that is closed as given stays closed.
    """
    phases = PhaseGraph(feeder, switches)
    as_is_open = {s for s, switch in enumerate(switches) if not switch.closed}
    before = phases.reached(as_is_open)
    outages, stranded, wanted = list[int](), frozenset[int](), nodes_to_supply(feeder)
    if outage is not None:
        dark = np.isin(outage.sections.of_node, list(outage.stranded))
        outages, stranded = sorted(outage.held_open), frozenset(np.flatnonzero(dark & feeder.live).tolist())
        wanted = set(np.flatnonzero(~dark & feeder.live).tolist())  # no conductor of a restored section stays dead
    needed = {phases.zone_of[n] for n in wanted} & before

    def feeds(opened: Topology) -> bool:
        return needed <= phases.reached(opened)

    held_closed: set[int] = set()
    if keep_loops:
        whole = SwitchGraph(_contract(feeder, switches, held_closed, outages)[0])
        held_closed = whole.on_closed_loops(frozenset(as_is_open))
    kept_closed = tuple(sorted(held_closed))
    phases_agree = _phases_agree(feeder)
    while True:
        edges, block_buses = _contract(feeder, switches, held_closed, outages)
        held_open = frozenset(outages) | {s for s in as_is_open if edges[s] is None and s not in held_closed}
        graph = SwitchGraph(edges, held_open=held_open)
        graph.supplies = None if phases_agree else phases.supply_test(needed, graph.path_of, held_open)
        home, stuck = _nearest_valid(graph, switches)
        if not stuck:
            return Layout(
                switches=tuple(switches),
                graph=graph,
                rma=Rma(graph, home),
                block_buses=block_buses,
                held_closed=tuple(sorted(held_closed.difference(kept_closed))),
                kept_closed=kept_closed,
                outages=tuple(outages),
                phases=phases,
                stranded_nodes=stranded,
                feeds=feeds,
                outage=outage,
            )
        held_closed |= stuck


def _phases_agree(feeder: Feeder) -> bool:
    """If every element is a whole three-phase line, a tree of blocks feeds every phase and needs no more checks."""
    return all(
        b.kind in ("line", "reactor") and b.node_numbers == ((1, 2, 3), (1, 2, 3)) and (b.intact or not b.conducts)
        for b in feeder.branches
        if b.series
    ) and all(source.phases == 3 for source in feeder.sources)


def _blocks(feeder: Feeder, switches: Sequence[Switch], held_closed: set[int]) -> tuple[list[int], dict[str, int]]:
    """A label for each bus, the same where no switch separates two, with the sources as one; and each bus's number."""
    links = links_of(feeder)
    movable = (line.name for switch in switches for line in switch.lines)
    return links.blocks(movable, (switches[s].lines[0].buses for s in held_closed)).tolist(), links.bus_index


def _contract(
    feeder: Feeder, switches: Sequence[Switch], held_closed: set[int], outages: Collection[int]
) -> tuple[list[tuple[int, int] | None], tuple[str, ...]]:
    blocks, index = _blocks(feeder, switches, held_closed)
    held = held_closed.union(outages)
    ends = {
        s: [blocks[index[bus]] for bus in switch.lines[0].buses] for s, switch in enumerate(switches) if s not in held
    }
    root = blocks[index[feeder.sources[0].bus]]
    section = components(len(blocks), [a for a, _ in ends.values()], [b for _, b in ends.values()]).tolist()
    number, names = {root: 0}, [feeder.sources[0].bus]
    edges: list[tuple[int, int] | None] = [None] * len(switches)
    for s, (a, b) in ends.items():
        if section[a] == section[root]:  # a switch inside a section with no supply stays as it is
            for block, bus in zip((a, b), switches[s].lines[0].buses, strict=True):
                if number.setdefault(block, len(names)) == len(names):
                    names.append(bus)
            edges[s] = (number[a], number[b])
    return edges, tuple(names)


def _nearest_valid(graph: SwitchGraph, switches: Sequence[Switch]) -> tuple[Topology, set[int]]:
    """The valid configuration nearest the as-is one, or else the switches on loops that none of them can open."""
    as_is = frozenset(s for s in graph.edges if not switches[s].closed)
    if graph.is_valid(as_is):
        return as_is, set()
    order = sorted(graph.selection, key=lambda s: (switches[s].closed, not switches[s].partly_open, -s))
    opened = Rma(graph, as_is).open_in_turn(order)
    return opened, graph.on_closed_loops(opened)

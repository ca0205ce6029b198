"""Contracts a feeder's sections into the switch graph that a search works on."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._records.arrays import Bools
from .._records.feeder import Feeder, Switch
from .graph import SwitchGraph, Topology
from .outage import Outage
from .phases import PhaseGraph, nodes_to_supply
from .rma import Rma
from .sections import Sections
from .sets import components


@dataclass(frozen=True, eq=False)
class Layout:
    """The switches of a study and the configurations they allow."""

    sections: Sections
    graph: SwitchGraph
    rma: Rma
    block_buses: tuple[str, ...]
    """One bus of each block, to name it by."""
    held_closed: tuple[int, ...]
    """The switches on a closed loop that cannot open without cutting off a phase, such as a regulator's jumpers."""
    kept_closed: tuple[int, ...]
    """The switches on loops that are closed as given, and that the user wants kept."""
    outages: tuple[int, ...]
    """The switches that an outage holds open."""
    stranded_nodes: frozenset[int]
    """Nodes that have supply as the feeder stands and that no switching can reach during the outage."""
    feeds: Callable[[Topology], bool]
    """Tests whether all other nodes keep supply while these switches are open. Held switches must be named too."""
    outage: Outage | None = None
    """The outage under study, if any.

    If a restoration plans the switching, `graph` is the one from before the outage.
    """

    @property
    def switches(self) -> tuple[Switch, ...]:
        return self.sections.switches

    @property
    def phases(self) -> PhaseGraph:
        return self.sections.phases

    @cached_property
    def as_is(self) -> Bools:
        """The state of each switch as the feeder stands. True is closed."""
        return np.array([switch.closed for switch in self.switches], dtype=bool)

    @cached_property
    def start(self) -> Bools:
        """The state of each switch when a plan starts: as it stands, but for those that the outage has opened."""
        return self.sections.states(self.sections.as_is | (self.outage.trips.opened if self.outage else frozenset()))

    def moving_only(self, closed: Bools) -> "Layout":
        """Return the layout for a day with the given switch states, in which only the switches that they move count."""
        graph = copy(self.graph)
        graph.selection = tuple(
            np.flatnonzero((closed != self.as_is).any(axis=0) | (self.start != self.as_is)).tolist()
        )
        return replace(self, graph=graph)

    @cached_property
    def meshed(self) -> bool:
        """Whether the feeder as it stands has a loop that a switch could open."""
        return self.graph.has_closed_loop(self.sections.as_is)


def lay_out(
    feeder: Feeder, switches: Sequence[Switch], outage: Outage | None = None, *, keep_loops: bool = False
) -> Layout:
    """Return the layout in which these switches may move, except those that the outage holds open.

    With `keep_loops`, every switch on a loop that is closed as given stays closed.
    """
    sections = outage.sections if outage else Sections(feeder, switches)
    phases, outages = sections.phases, sorted(outage.held_open) if outage else []
    stranded = outage.stranded_nodes if outage else frozenset[int]()

    @cache
    def needed_zones() -> set[int]:
        # After an outage no conductor of a restored section may stay dead, whether or not it has load.
        nodes = set(np.flatnonzero(feeder.live).tolist()) - stranded if outage else nodes_to_supply(feeder)
        zones = {phases.zone_of[n] for n in nodes} & phases.reached(sections.as_is)
        return zones & phases.reached(outages) if outages else zones

    def supply_check(movable: Collection[int], held_open: Collection[int]) -> Callable[[Topology], bool]:
        """Return a test of whether a topology keeps the needed zones supplied and grounded.

        The test is built at its first use, since many layouts are discarded without one.
        """
        check = cache(lambda: phases.supply_check(needed_zones(), movable, held_open))
        unavoidable = cache(lambda: sections.ungrounded(outages))

        def supplies(opened: Topology) -> bool:
            if not check()(opened):
                return False
            return not sections.grounding_banks or sections.ungrounded(opened.union(held_open)) <= unavoidable()

        return supplies

    protective = sections.protective.difference(outages)
    kept_closed, stuck = set[int](), set[int]()
    if keep_loops:
        kept_closed = SwitchGraph(_contract(sections, protective, outages)[0]).on_closed_loops(sections.as_is)
    phases_agree = _phases_agree(feeder)
    while True:
        held_closed = protective | kept_closed | stuck
        edges, block_buses = _contract(sections, held_closed, outages)
        held_open = frozenset(outages) | {s for s in sections.as_is if edges[s] is None and s not in held_closed}
        graph = SwitchGraph(edges, held_open=held_open)
        graph.supplies = None if phases_agree else supply_check(graph.selection, held_open)
        home, on_closed_loops = _nearest_valid(graph, sections)
        if not on_closed_loops:
            return Layout(
                sections=sections,
                graph=graph,
                rma=Rma(graph, home),
                block_buses=block_buses,
                held_closed=tuple(sorted(stuck)),
                kept_closed=tuple(sorted(kept_closed)),
                outages=tuple(outages),
                stranded_nodes=stranded,
                feeds=supply_check(range(len(switches)), ()),
                outage=outage,
            )
        stuck |= on_closed_loops


def _phases_agree(feeder: Feeder) -> bool:
    """Return whether every branch is a whole three-phase line, so that any tree of blocks feeds every phase."""
    return all(
        b.kind in ("line", "reactor") and b.node_numbers == ((1, 2, 3), (1, 2, 3)) and (b.intact or not b.conducts)
        for b in feeder.branches
        if b.series
    ) and all(source.phases == 3 for source in feeder.sources)


def _contract(
    sections: Sections, held_closed: Collection[int], outages: Collection[int]
) -> tuple[list[tuple[int, int] | None], tuple[str, ...]]:
    """Return the two blocks of each switch that may move, or None for any other switch, and a bus of each block."""
    sources = list(sections.sources.values())
    joined = [*(sections.ends[s] for s in held_closed), *((sources[0], source) for source in sources)]
    block = components(sections.count, *np.array(joined).T).tolist()
    held, root = {*held_closed, *outages}, block[sources[0]]
    ends = {s: (block[a], block[b]) for s, (a, b) in enumerate(sections.ends) if s not in held}
    island = components(sections.count, [a for a, _ in ends.values()], [b for _, b in ends.values()]).tolist()
    number, names = {root: 0}, [sections.feeder.sources[0].bus]
    edges: list[tuple[int, int] | None] = [None] * len(sections.switches)
    for s, (a, b) in ends.items():
        if island[a] == island[root]:  # a switch that no supply can reach stays as it is
            for end, bus in zip((a, b), sections.switches[s].lines[0].buses, strict=True):
                if number.setdefault(end, len(names)) == len(names):
                    names.append(bus)
            edges[s] = (number[a], number[b])
    return edges, tuple(names)


def _nearest_valid(graph: SwitchGraph, sections: Sections) -> tuple[Topology, set[int]]:
    """Return a valid configuration near the as-is one, and the switches on any loops that it has to leave closed."""
    as_is, switches = sections.as_is.intersection(graph.edges), sections.switches
    # As the feeder stands it supplies what it needs, so its phases are checked only if an outage has changed it.
    if graph.is_radial(as_is) if graph.held_open <= sections.as_is else graph.is_valid(as_is):
        return as_is, set()
    order = sorted(graph.selection, key=lambda s: (switches[s].closed, not switches[s].partly_open, -s))
    opened = Rma(graph, as_is).open_in_turn(order)
    return opened, graph.on_closed_loops(opened)

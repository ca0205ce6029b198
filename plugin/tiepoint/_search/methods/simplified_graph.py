"""The simplified network graph of Al Samman et al. (2020, section IV), and a power flow on it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._records.arrays import Complexes, Floats
from ..._records.feeder import LIVE_PU, Branch, Feeder
from ..._records.run import Admittances, Run
from ..._topology.graph import SwitchGraph, Topology
from ..._topology.layout import Layout
from ..._topology.sets import DisjointSets

_SWEEPS, _SETTLED_PU = 30, 1e-5


class Link(NamedTuple):
    """A connection between two nodes, with the switches on it. `pu_per_kva` is its impedance on a base of 1 kVA."""

    ends: tuple[int, int]
    pu_per_kva: complex
    switches: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SimplifiedGraph:
    """A balanced equivalent at nominal taps: the sources as node 0, the buses where paths meet, and the paths."""

    buses: tuple[str, ...]
    paths: tuple[Link, ...]
    load_kva: Complexes
    """Shaped (node, step), net of generation and capacitors."""

    def flow(self, opened: Topology, source_pu: float = 1.0) -> tuple[Floats, Floats]:
        """Losses in kW and the lowest voltage in each step, with every path that has an open switch taken out.

        A backward and forward sweep with constant-power loads. The losses are infinite if it does not settle.
        """
        links = defaultdict(list)
        for (a, b), impedance, switches in self.paths:
            if opened.isdisjoint(switches):
                links[a].append((b, impedance))
                links[b].append((a, impedance))
        size = len(self.buses)
        # A path takes the number of the node that it feeds; `route` marks the paths between each node and the source.
        route, feeding = np.zeros((size, size), dtype=complex), np.zeros((size, 1), dtype=complex)
        queue, seen = [0], {0}
        for node in queue:
            for other, impedance in links[node]:
                if other not in seen:
                    route[other], feeding[other] = route[node], impedance
                    route[other, other] = 1
                    seen.add(other)
                    queue.append(other)
        voltage_pu = np.full(self.load_kva.shape, source_pu, dtype=complex)
        for _ in range(_SWEEPS):
            current = route.T @ np.conj(self.load_kva / voltage_pu)
            before, voltage_pu = voltage_pu, source_pu - route @ (feeding * current)
            if np.abs(voltage_pu - before).max() < _SETTLED_PU:
                return (feeding.real * np.abs(current) ** 2).sum(axis=0), np.abs(voltage_pu).min(axis=0)
        steps = len(self.load_kva[0])
        return np.full(steps, np.inf), np.zeros(steps)


def simplify(feeder: Feeder, layout: Layout, admittances: Admittances, run: Run) -> SimplifiedGraph:
    """Sum the impedances along each path (eq. 11) and lump the loads of `run`, which must have phasors (eq. 10)."""
    source_buses = {source.bus for source in feeder.sources}
    buses = [feeder.sources[0].bus, *(bus for bus in feeder.buses if bus not in source_buses)]
    number = dict.fromkeys(source_buses, 0) | {bus: k for k, bus in enumerate(buses)}
    links = _bus_links(feeder, layout, admittances, number)
    # A loop from the sources to themselves keeps them from being pruned, and makes them a junction.
    graph = SwitchGraph([*(link.ends for link in links), (0, 0)])
    node_of = {bus: node for node, bus in enumerate(graph.junctions or (0,))}
    lumped_at = {bus: (node, node) for bus, node in node_of.items()}
    paths = []
    for (a, b), chain in graph.paths:
        if chain != (len(links),):
            ends, parts = (node_of[a], node_of[b]), [links[k] for k in chain]
            switches = tuple(s for part in parts for s in part.switches)
            paths.append(Link(ends, sum(part.pu_per_kva for part in parts), switches))
            lumped_at |= {bus: ends for part in parts for bus in part.ends if bus not in node_of}
    queue, neighbours = list(lumped_at), graph.links(range(len(links)))
    for bus in queue:  # what dangles from a bus goes with it
        for _, other in neighbours[bus]:
            if other not in lumped_at:
                lumped_at[other] = lumped_at[bus]
                queue.append(other)

    assert run.volts is not None and run.injected_amps is not None
    drawn_kva = -(run.volts * run.injected_amps.conj()).T / 1e3
    targets = np.array([lumped_at.get(number[bus], (0, 0)) for bus in feeder.buses])[feeder.node_bus]
    load_kva = np.zeros((len(node_of), drawn_kva.shape[1]), dtype=complex)
    for end in targets.T:
        np.add.at(load_kva, end, drawn_kva / 2)
    load_kva[0] = 0  # it loads no path
    return SimplifiedGraph(tuple(buses[bus] for bus in node_of), tuple(paths), load_kva)


def _bus_links(feeder: Feeder, layout: Layout, admittances: Admittances, number: dict[str, int]) -> list[Link]:
    """Return the switches, and a forest of what cannot move. A fixed mesh loses its weakest links."""
    size = np.abs(feeder.node_volts)
    nominal_volts = feeder.node_volts * feeder.node_base_v * feeder.live / np.maximum(size, LIVE_PU)
    nominal_volts = np.append(nominal_volts, [0, 0])  # for absent and grounded conductors

    def short_circuit_kva(branch: Branch) -> complex:
        """Conjugated, and so the per-unit admittance, whatever the phases, windings and voltage level."""
        nodes, siemens = admittances.nodes[admittances.ends(branch.name)], admittances.matrix(branch.name)
        first = len(branch.nodes[0])
        volts = nominal_volts[nodes[:first]]
        return complex(np.vdot(volts, siemens[:first, :first] @ volts)) / 1e3

    def link(buses: tuple[str, ...], kva: complex, *switches: int) -> Link:
        return Link((number[buses[0]], number[buses[1]]), 1 / kva if kva else 0j, switches)

    movable = {line.name for switch in layout.switches for line in switch.lines}
    fixed = [b for b in feeder.branches if b.series and b.conducts and b.name not in movable]
    fixed += [line for s in (*layout.held_closed, *layout.kept_closed) for line in layout.switches[s].lines]
    parallel: dict[tuple[str, ...], complex] = defaultdict(complex)
    for branch in fixed:
        for bus in dict.fromkeys(branch.buses[1:]):
            parallel[tuple(sorted((branch.buses[0], bus)))] += short_circuit_kva(branch)
    sets = DisjointSets(len(number))
    strongest_first = sorted((link(*pair) for pair in parallel.items()), key=lambda link: abs(link.pu_per_kva))
    links = [link for link in strongest_first if sets.union(*link.ends)]
    for s in layout.graph.edges:
        lines = layout.switches[s].lines
        links.append(link(lines[0].buses, sum(map(short_circuit_kva, lines)), s))
    return links

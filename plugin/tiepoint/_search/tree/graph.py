"""The reduced network as a graph of resistances, on which branch exchange works."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._records.arrays import Bools, Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._topology.layout import Layout
from ..._topology.phases import nodes_to_supply
from ..._topology.sets import DisjointSets
from ..surrogate.flow import Flow
from ..surrogate.model import Surrogate
from ..surrogate.network import incidence, times

_PATTERNS = 6
"""A day's currents are replaced by this many principal components, which keep its losses to a few millionths."""
_BITS_A_PHASE = 20
_PHASE_FIELDS = ((1 << _BITS_A_PHASE) - 1) << _BITS_A_PHASE * np.arange(3, dtype=np.int64)


class ResistanceGraph:
    """The kept buses as vertices, with the sources as vertex 0, and edges with a resistance in kW per kVA squared.

    The first edges are the movable switches. The rest are a spanning forest of the folded network.
    """

    def __init__(self, surrogate: Surrogate, layout: Layout) -> None:
        reduction = self._reduction = surrogate.reduced.reduction
        all_closed = np.ones((1, len(reduction.network.switches)), dtype=bool)
        unloaded = Flow(reduction, surrogate.reduced.devices, all_closed).unloaded(surrogate.demand)[0]
        live = np.abs(unloaded) > LIVE_PU * reduction.base_v
        nominal = unloaded * live * reduction.base_v / (np.abs(unloaded) + 1e-9)
        is_source = np.isin(reduction.bus, reduction.bus[reduction.at_source])
        vertex = self._vertex = np.unique(np.where(is_source, -1, reduction.bus), return_inverse=True)[1]
        self.size = int(vertex.max()) + 1
        self._to_kva = incidence(vertex, np.arange(reduction.size), (self.size, reduction.size), -nominal.conj() / 1e3)

        self.switches: list[int] = reduction.movable.tolist()
        self.edge_of = {s: k for k, s in enumerate(self.switches)}
        (switch_ends, switch_kva), (fixed_ends, fixed_kva) = self._switch_edges(nominal), self._fixed_edges()
        self.ends: Ints = np.vstack([switch_ends, fixed_ends])
        self.resistance: Floats = np.abs((1 / (np.concatenate([switch_kva, fixed_kva]) + 1e-9)).real)
        self.links: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        """For each vertex, its edges and the vertex beyond each."""
        for edge, (a, b) in enumerate(self.ends.tolist()):
            self.links[a].append((edge, b))
            self.links[b].append((edge, a))
        self.needs, self.lacks = np.zeros(self.size, dtype=np.int64), np.zeros(len(self.ends), dtype=np.int64)
        self.one_way: Bools = np.zeros(len(self.ends), dtype=bool)
        """These three are as the kernel describes them."""
        if layout.graph.supplies is not None:
            self._mark_phases(nominal)
            self._mark_one_way(layout)

    def _switch_edges(self, nominal: Complexes) -> tuple[Ints, Complexes]:
        """Return the two vertices of each movable switch, and its admittance in kVA at nominal voltage."""
        reduction = self._reduction
        rows, columns, switches = reduction.rows, reduction.columns, sparse.coo_array(reduction.switch_entries)
        across = (reduction.bus[rows] != reduction.bus[columns])[switches.row]
        kva = (-nominal[rows].conj() * nominal[columns] / 2e3)[switches.row] * switches.data * across
        count = len(reduction.movable)
        ends = np.zeros((count, 2), dtype=np.intp)
        ends[switches.col[across]] = self._vertex[np.column_stack([rows, columns])[switches.row[across]]]
        return ends, np.bincount(switches.col, kva.real, count) + 1j * np.bincount(switches.col, kva.imag, count)

    def _fixed_edges(self) -> tuple[Ints, Complexes]:
        """Return the same for the folded network. Of a mesh that no switch can open, the strongest ways are kept."""
        between = -1e3 * self._to_kva @ self._reduction.fixed @ self._to_kva.conj().T
        fixed, sets = sparse.coo_array(sparse.triu((between + between.T) / 2, 1)), DisjointSets(self.size)
        strongest = np.argsort(-np.abs(fixed.data), kind="stable").tolist()
        kept = [k for k in strongest if abs(fixed.data[k]) > 1.0 and sets.union(int(fixed.row[k]), int(fixed.col[k]))]
        return np.column_stack([fixed.row[kept], fixed.col[kept]]).astype(np.intp), fixed.data[kept]

    def _mark_phases(self, nominal: Complexes) -> None:
        """Find the phases that each vertex needs and that each edge lacks. A phase is told by its angle.

        This is only a quick filter for exchanges: `SwitchGraph.is_valid` has the last word on a topology.
        """
        reduction, network = self._reduction, self._reduction.network
        if reduction.balanced:
            return
        live = nominal != 0
        first_phase = np.angle(((nominal[live] / np.abs(nominal[live])) ** 3).sum()) / 3
        phase = np.rint((np.angle(nominal) - first_phase) / (2 * np.pi / 3)).astype(int) % 3
        has, needed = np.zeros((2, self.size, 3), dtype=bool)
        has[self._vertex[live], phase[live]] = True
        wanted = np.unique(reduction.follows[list(nodes_to_supply(network.feeder))])
        wanted = wanted[live[wanted]]
        needed[self._vertex[wanted], phase[wanted]] = True
        self.needs = needed @ (1 << _BITS_A_PHASE * np.arange(3, dtype=np.int64))
        carries = has[self.ends[:, 0]] & has[self.ends[:, 1]]
        carries[: len(self.switches)] = False
        entries = sparse.coo_array(reduction.switch_entries)
        unknown = reduction.rows[entries.row]
        carries[entries.col[live[unknown]], phase[unknown[live[unknown]]]] = True
        self.lacks = ~carries @ _PHASE_FIELDS

    def _mark_one_way(self, layout: Layout) -> None:
        """Mark the edges that hold a regulator or transformer which must not be fed from behind."""
        feeder, one_way = self._reduction.network.feeder, layout.phases.one_way
        rated, _, _ = self._reduction.network.metered
        for branch, edge in zip(*self.trunk, strict=True):
            self.one_way[edge] |= feeder.branches[feeder.rated[rated[branch]]].name in one_way

    @cached_property
    def trunk(self) -> tuple[Ints, Ints]:
        """The metered branches that lie on an edge, as positions in `Network.metered`, and the edge of each."""
        reduction, network = self._reduction, self._reduction.network
        to_vertex = incidence(np.arange(reduction.size), self._vertex, (reduction.size, self.size))
        weights = sparse.coo_array(reduction.trunk_siemens[reduction.trunk] @ to_vertex)
        order = np.lexsort((-weights.data, weights.row))
        rows, vertices = weights.row[order], weights.col[order]
        # A branch's current depends most on the two vertices between which it lies.
        first = np.flatnonzero((np.diff(rows, prepend=-1) != 0)[:-1] & (rows[1:] == rows[:-1]))
        branches, pairs = reduction.trunk[rows[first]], np.sort([vertices[first], vertices[first + 1]], axis=0).T
        between = {(min(a, b), max(a, b)): edge for edge, (a, b) in enumerate(self.ends.tolist())}
        switches = network.slot_switch[network.metered[1][0, branches]].tolist()
        edges = [
            self.edge_of.get(s, between.get((a, b), -1)) for s, (a, b) in zip(switches, pairs.tolist(), strict=True)
        ]
        found = np.array(edges, dtype=np.intp)
        return branches[found >= 0], found[found >= 0]

    @cached_property
    def trunk_kva(self) -> Floats:
        """What each branch of `trunk` carries at its normal amps, if its phases are balanced."""
        network = self._reduction.network
        (_, slots, pct_per_amp), branches = network.metered, self.trunk[0]
        phases = 1 + (np.diff(slots[:, branches], axis=0) > 0).sum(axis=0)
        return phases * network.feeder.node_base_v[network.slot_node[slots[0, branches]]] / pct_per_amp[branches] / 10

    def demand_kva(self, surrogate: Surrogate) -> Complexes:
        """Return what each vertex draws in each step, at nominal voltage."""
        return times(self._to_kva, surrogate.series_amps).T


def patterns(demand_kva: Complexes, weights: Floats) -> Complexes:
    """Return a few patterns of demand whose losses add up to those of the steps, each step with its weight."""
    weighted = demand_kva * np.sqrt(weights)
    if 2 * weighted.shape[1] <= _PATTERNS:
        return weighted
    columns = np.hstack([weighted.real, weighted.imag])
    components = columns @ np.linalg.eigh(columns.T @ columns)[1][:, -_PATTERNS:]
    return components[:, ::2] + 1j * components[:, 1::2]

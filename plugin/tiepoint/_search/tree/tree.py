"""One radial topology on the graph of resistances, with its flows and its cost."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._records.arrays import Complexes, Floats, Ints
from ..._topology.graph import Topology
from . import kernel
from .compiled import compiled_kernel
from .graph import ResistanceGraph


class Overloads(NamedTuple):
    """A cost on overloads: `penalty` for each unit by which an edge's flow, over its entry in `caps`, exceeds 1."""

    caps: Floats
    penalty: float


class Loop(NamedTuple):
    """The loop of one tie. Each entry is one edge that could open in the tie's place."""

    vertices: Ints
    """The vertex that each edge feeds."""
    edges: Ints
    signs: Floats
    """1 on the side of the tie's near end, and -1 on the other."""
    changes: Floats
    """The change of cost from that exchange. It is infinite for an edge that cannot move."""


class Tree:
    """A topology whose cost is its losses, plus the price of each open switch, plus any penalty on overloads."""

    def __init__(
        self,
        graph: ResistanceGraph,
        demand: Complexes,
        opened: Topology,
        prices: Floats,
        overloads: Overloads | None = None,
        *,
        compiled: bool = False,
    ) -> None:
        """Build the tree. `demand` is shaped (vertex, pattern), and an infinite price holds an edge as it is."""
        self.graph, self._kernel = graph, compiled_kernel() if compiled else kernel
        open_edges = {graph.edge_of[s] for s in opened}
        parent, feeding, order = [0] + [-1] * (graph.size - 1), [0] * graph.size, [0]
        for vertex in order:
            for edge, other in graph.links[vertex]:
                if parent[other] < 0 and edge not in open_edges:
                    parent[other], feeding[other] = vertex, edge
                    order.append(other)
        ties = [e for e in sorted(open_edges) if prices[e] < np.inf and min(parent[v] for v in graph.ends[e]) >= 0]
        self._held_open = opened.difference(graph.switches[tie] for tie in ties)
        self.slots = len(ties)
        """The number of ties that may close."""

        def flat(values: Any, kind: Any = np.int64) -> Any:
            array = np.array(values, dtype=kind).ravel()
            return array if compiled else array.tolist()

        caps, penalty = overloads or (np.full(len(prices), np.inf), 0.0)
        self._edges = kernel.Edges(
            near=flat(graph.ends[:, 0]),
            far=flat(graph.ends[:, 1]),
            resistance=flat(graph.resistance, float),
            price=flat(prices, float),
            cap=flat(caps, float),
            lacks=flat(graph.lacks),
            one_way=flat(graph.one_way),
            penalty=float(penalty),
        )
        loops = np.zeros((len(prices), len(ties) // kernel.BITS_A_WORD + 1))
        self._state = kernel.State(
            flat(parent),
            flat(feeding),
            flat(demand.T, complex),
            *map(flat, (graph.needs, ties, loops, [1] * len(ties))),
        )
        blank = np.zeros(graph.size)
        self._scratch = kernel.Scratch(
            flat(blank), flat(blank, float), flat(blank), flat(0 * demand, complex), flat(blank, float)
        )
        self.cost: float = self._kernel.grow(self._edges, self._state, self._scratch, flat(order[:0:-1]))

    def copy(self) -> "Tree":
        other = copy.copy(self)
        other._state = kernel.State(*(part.copy() for part in self._state))
        return other

    @property
    def opened(self) -> Topology:
        ties = self._state.ties
        return self._held_open.union(
            map(self.graph.switches.__getitem__, ties if type(ties) is list else ties.tolist())
        )

    @property
    def waiting(self) -> list[int]:
        """The slots whose loops an exchange has touched since the last descent."""
        return np.flatnonzero(self._state.waiting).tolist()

    @property
    def flows(self) -> Complexes:
        """The flow into each vertex, shaped (vertex, pattern)."""
        return np.asarray(self._state.flow).reshape(-1, self.graph.size).T

    @property
    def edge_flows(self) -> Floats:
        """The size of each edge's flow, as the root of its squares summed over the patterns."""
        sizes, fed = np.zeros(len(self.graph.ends)), np.flatnonzero(np.asarray(self._state.parent) >= 0)[1:]
        sizes[np.asarray(self._state.edge)[fed]] = np.linalg.norm(self.flows[fed], axis=1)
        return sizes

    def descend(self, first_slot: int, least_gain: float, most_exchanges: int = -1) -> int:
        """Make exchanges that gain, on the loops that are waiting. Return the slot at which to go on."""
        change, slot = self._kernel.descend(
            self._edges, self._state, self._scratch, first_slot, least_gain, most_exchanges
        )
        self.cost += change
        return int(slot)

    def force(self, slot: int, where: float) -> None:
        """Make an exchange whatever it costs, at the share `where` of the way round a slot's loop."""
        self.cost += self._kernel.force(self._edges, self._state, self._scratch, slot, where)

    def loop(self, slot: int) -> Loop:
        """Return the exchanges that a slot's tie offers. They are not checked for the phases that they cut off."""
        count, near_count = self._kernel.rate(self._edges, self._state, self._scratch, slot)
        vertices, feeding = self._scratch.vertices[:count], self._state.edge
        return Loop(
            np.array(vertices, dtype=np.intp),
            np.array([feeding[v] for v in vertices] if type(feeding) is list else feeding[vertices], dtype=np.intp),
            np.where(np.arange(count) < near_count, 1.0, -1.0),
            np.array(self._scratch.changes[:count]),
        )

    def changes_by_pattern(self, slot: int, loop: Loop, flows: Complexes) -> Floats:
        """Return the change in each pattern's losses for each exchange of a slot's loop, given the tree's `flows`."""
        resistance, signed = self.graph.resistance, flows[loop.vertices] * loop.signs[:, None]
        round_loop = resistance[loop.edges].sum() + resistance[self._state.ties[slot]]
        return (signed.conj() * (signed * round_loop - 2 * resistance[loop.edges] @ signed)).real

    def after(self, slot: int, edge: int) -> Topology:
        """Return the topology in which a slot's tie is closed and this edge is open."""
        switches = self.graph.switches
        return self.opened - {switches[self._state.ties[slot]]} | {switches[edge]}

    def neighbours(self) -> Iterator[tuple[Topology, float]]:
        """Yield each spanning tree that is one exchange away, with its change of cost, the cheapest first."""
        loops = [self.loop(slot) for slot in range(self.slots)]
        slots = np.repeat(np.arange(self.slots), [len(loop.edges) for loop in loops])
        edges = np.concatenate([slots[:0], *(loop.edges for loop in loops)])
        changes = np.concatenate([np.zeros(0), *(loop.changes for loop in loops)])
        for k in np.argsort(changes, kind="stable")[: np.isfinite(changes).sum()].tolist():
            yield self.after(slots[k], edges[k]), float(changes[k])

"""Branch exchange on a tree of buses with fixed load currents: quick enough to try thousands of topologies.

Moving the flow F of an edge to the other side of a loop changes the losses by 2 F . (drop round the loop) + |F|^2 R,
with R the loop's resistance (Civanlar et al., 1988). So an exchange is rated and made in time that follows its loop.
"""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._records.arrays import Complexes, Floats, Ints
from ..._records.feeder import LIVE_PU
from ..._topology.graph import Topology
from ..._topology.sets import DisjointSets
from ..model.flow import Flow
from ..model.forecast import Surrogate
from ..model.network import incidence, times

_FEW_LOOPS = 40
"""With more, only the ends of descents are remembered, which saves hundreds of MB."""
_COMPONENTS = 6
"""A day's currents are replaced by this many principal components, which keep its losses to a few millionths."""


class Skeleton:
    """The kept buses, with the sources as vertex 0, and edges with their resistance in kW per kVA squared.

    The first edges are the movable switches; the rest are a spanning forest of the folded network.
    """

    def __init__(self, model: Surrogate) -> None:
        reduction, movers = model.parts.reduction, model.parts.movers
        closed = np.ones((1, len(reduction.network.switches)), dtype=bool)
        unloaded = Flow(reduction, movers, closed).unloaded(model.loading)[0]
        nominal = (
            unloaded * (np.abs(unloaded) > LIVE_PU * reduction.base_v) * reduction.base_v / (np.abs(unloaded) + 1e-9)
        )
        is_source = np.isin(reduction.bus, reduction.bus[reduction.at_source])
        vertex = np.unique(np.where(is_source, -1, reduction.bus), return_inverse=True)[1]
        self.size = int(vertex.max()) + 1
        self._to_kva = incidence(vertex, np.arange(reduction.size), (self.size, reduction.size), -nominal.conj() / 1e3)

        rows, columns, switches = reduction.rows, reduction.columns, sparse.coo_array(reduction.switch_entries)
        across = (reduction.bus[rows] != reduction.bus[columns])[switches.row]
        kva = (-nominal[rows].conj() * nominal[columns] / 2e3)[switches.row] * switches.data * across
        count = len(reduction.movable)
        switch_kva = np.bincount(switches.col, kva.real, count) + 1j * np.bincount(switches.col, kva.imag, count)
        ends = np.zeros((count, 2), dtype=np.intp)
        ends[switches.col[across]] = vertex[np.column_stack([rows, columns])[switches.row[across]]]
        self.ends: list[tuple[int, int]] = [(a, b) for a, b in ends.tolist()]
        self.switches: list[int] = reduction.movable.tolist()
        self.edge_of = {s: k for k, s in enumerate(self.switches)}

        between = -1e3 * self._to_kva @ reduction.fixed @ self._to_kva.conj().T
        fixed = sparse.coo_array(sparse.triu((between + between.T) / 2, 1))
        sets, fixed_kva = DisjointSets(self.size), []
        for k in np.argsort(-np.abs(fixed.data), kind="stable").tolist():
            if abs(fixed.data[k]) > 1.0 and sets.union(a := int(fixed.row[k]), b := int(fixed.col[k])):
                self.ends.append((a, b))
                fixed_kva.append(fixed.data[k])
        self.resistance: Floats = np.abs((1 / (np.concatenate([switch_kva, fixed_kva]) + 1e-9)).real)
        self.links: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for edge, (a, b) in enumerate(self.ends):
            self.links[a].append((edge, b))
            self.links[b].append((edge, a))
        feeder, lines = reduction.network.feeder, (reduction.network.switches[s].lines for s in self.switches)
        ratings = [
            sum(b.normal_amps * b.phases * feeder.node_base_v[b.nodes[0][0]] for b in own) / 1e3 for own in lines
        ]
        self.rating_kva: Floats = np.array([kva or np.inf for kva in ratings] + [np.inf] * len(fixed_kva))

    def demand_kva(self, model: Surrogate) -> Complexes:
        """By vertex and step, at nominal voltage."""
        return times(self._to_kva, model.series_amps).T


def components(demand_kva: Complexes, weights: Floats) -> Floats:
    """Real columns whose squares sum as those of the steps do, each step weighted."""
    columns = np.hstack([demand_kva.real, demand_kva.imag]) * np.sqrt(np.tile(weights, 2))
    if columns.shape[1] <= _COMPONENTS:
        return columns
    return columns @ np.linalg.eigh(columns.T @ columns)[1][:, -_COMPONENTS:]


class Loop(NamedTuple):
    """The vertices on the way up from each end of a tie, and the change of cost if the edge above each opened."""

    vertices: list[int]
    first_side: int
    """How many of them are on the side of the tie's first end."""
    members: int
    """A bit for each of them."""
    changes: Floats


class Tree:
    """One topology. Its cost is the losses, plus `fees` for each open switch, plus a fine on flows above `caps`."""

    def __init__(
        self,
        skeleton: Skeleton,
        demand: Floats,
        opened: Topology,
        fees: Floats,
        caps: Floats | None = None,
        fine: float = 0.0,
    ) -> None:
        """`fees` and `caps` have an entry an edge. An infinite fee holds a switch as it is."""
        self._skeleton, self._fees, self._caps, self._fine, self.opened = skeleton, fees, caps, fine, opened
        ties = {skeleton.edge_of[s] for s in opened}
        self._parent, self._edge = [-1] * skeleton.size, np.zeros(skeleton.size, dtype=np.intp)
        order, edges = [0], [0]
        self._parent[0] = 0
        for vertex in order:
            for edge, other in skeleton.links[vertex]:
                if self._parent[other] < 0 and edge not in ties:
                    self._parent[other] = vertex
                    order.append(other)
                    edges.append(edge)
        self._edge[order], self.flow = edges, demand.copy()
        for vertex in order[:0:-1]:
            self.flow[self._parent[vertex]] += self.flow[vertex]
        self._loops: dict[int, Loop] = {}
        reached = (tie for tie in sorted(ties) if min(self._parent[end] for end in skeleton.ends[tie]) >= 0)
        self.ties = [tie for tie in reached if np.isfinite(fees[tie])]
        squares = (self.flow[order[1:]] ** 2).sum(axis=1)
        self.cost = float(squares @ skeleton.resistance[edges[1:]] + fees[self.ties].sum())
        if caps is not None:
            self.cost += fine * np.maximum(np.sqrt(squares) / caps[edges[1:]] - 1, 0.0).sum()

    def copy(self) -> "Tree":
        other = copy.copy(self)
        other._parent, other._edge, other.flow = self._parent.copy(), self._edge.copy(), self.flow.copy()
        other._loops, other.ties = self._loops.copy(), self.ties.copy()
        return other

    def _signed_flows(self, vertices: Ints | list[int], first_side: int) -> Floats:
        flows = self.flow.take(vertices, axis=0)
        flows[first_side:] *= -1
        return flows

    def loop(self, tie: int) -> Loop:
        if tie not in self._loops:
            parent, (a, b), up, down = self._parent, self._skeleton.ends[tie], [], []
            while a:
                up.append(a)
                a = parent[a]
            while b:
                down.append(b)
                b = parent[b]
            while up and down and up[-1] == down[-1]:
                del up[-1], down[-1]
            vertices, resistance = up + down, self._skeleton.resistance
            index = np.array(vertices, dtype=np.intp)
            flows, edges = self._signed_flows(index, len(up)), self._edge.take(index)
            own, squares = resistance.take(edges), np.einsum("ij,ij->i", flows, flows)
            changes = (
                squares * (own.sum() + resistance[tie])
                - flows @ (2 * own @ flows)
                + (self._fees.take(edges) - self._fees[tie])
            )
            if self._caps is not None:
                changes += self._fine * self._overloads(flows, squares, self._caps[edges], self._caps[tie])
            marks = np.zeros(len(parent), dtype=bool)
            marks[index] = True
            self._loops[tie] = Loop(vertices, len(up), int.from_bytes(np.packbits(marks).tobytes()), changes)
        return self._loops[tie]

    @staticmethod
    def _overloads(flows: Floats, squares: Floats, caps: Floats, tie_cap: float) -> Floats:
        """For each exchange on a loop, the change in its summed overload."""
        after = np.sqrt(np.maximum(squares[:, None] + squares - 2 * flows @ flows.T, 0.0))
        now = np.sqrt(squares)
        over = np.maximum(after / caps - 1, 0.0).sum(axis=1) + np.maximum(now / tie_cap - 1, 0.0)
        return over - np.maximum(now / caps - 1, 0.0).sum()

    def after(self, tie: int, k: int) -> Topology:
        """The topology once the tie is closed and the k-th edge of its loop opened."""
        switches = self._skeleton.switches
        return self.opened - {switches[tie]} | {switches[self._edge[self.loop(tie).vertices[k]]]}

    def neighbours(self, most: int, is_valid: Callable[[Topology], bool]) -> list[tuple[Topology, float]]:
        """The best valid topologies one exchange away, each with the change of cost."""
        options = [(change, tie, k) for tie in self.ties for k, change in enumerate(self.loop(tie).changes.tolist())]
        found: list[tuple[Topology, float]] = []
        for change, tie, k in sorted(options):
            if len(found) == most or change == np.inf:
                break
            if is_valid(opened := self.after(tie, k)):
                found.append((opened, change))
        return found

    def changes_by_column(self, tie: int) -> Floats:
        """The change in the losses of each column of the demand, for each exchange on the loop."""
        loop, resistance = self.loop(tie), self._skeleton.resistance
        flows, own = self._signed_flows(loop.vertices, loop.first_side), resistance[self._edge[loop.vertices]]
        return flows * (flows * (own.sum() + resistance[tie]) - 2 * own @ flows)

    def exchange(self, tie: int, k: int) -> list[int]:
        """Makes the exchange, and returns the ties whose loops it touches."""
        loop, self.opened = self.loop(tie), self.after(tie, k)
        self.cost += float(loop.changes[k])
        giving, taking = loop.vertices[: loop.first_side], loop.vertices[loop.first_side :]
        anchor = self._skeleton.ends[tie][1]
        if k >= loop.first_side:
            giving, taking, k, anchor = taking, giving, k - loop.first_side, self._skeleton.ends[tie][0]
        turned, flow = giving[: k + 1], self.flow
        moved, edges = flow[giving[k]].copy(), self._edge[turned]
        flow[taking] += moved
        flow[giving[k + 1 :]] -= moved
        flow[turned[1:]] = moved - flow[turned[:-1]]
        flow[turned[0]] = moved
        self._edge[turned] = [tie, *edges[:-1]]
        for vertex, parent in zip(turned, [anchor, *turned], strict=False):
            self._parent[vertex] = parent
        self.ties[self.ties.index(tie)] = int(edges[-1])
        members = loop.members
        touched = [other for other, known in self._loops.items() if members & known.members]
        for other in touched:
            del self._loops[other]
        return [int(edges[-1]) if other == tie else other for other in touched]

    def rated(self) -> "Tree":
        """With every loop rated, so that the next exchange can tell which it touches."""
        for tie in self.unrated:
            self.loop(tie)
        return self

    @property
    def unrated(self) -> list[int]:
        return [tie for tie in self.ties if tie not in self._loops]


class Explorer:
    """Descents and kicks. `seen` collects every topology passed, with its cost."""

    def __init__(self, is_valid: Callable[[Topology], bool] | None, rng: np.random.Generator, scale: float) -> None:
        """`is_valid` is None where every spanning tree will do. `scale` is the size of the losses."""
        self._is_valid, self._rng, self._scale = is_valid, rng, scale
        self.seen: dict[Topology, float] = {}
        self._ends: set[int] = set()

    def _allowed(self, tree: Tree, tie: int, order: list[int], below: float) -> Iterator[int]:
        changes = tree.loop(tie).changes
        return (
            k for k in order if changes[k] < below and (self._is_valid is None or self._is_valid(tree.after(tie, k)))
        )

    def descend(self, tree: Tree, waiting: list[int] | None = None) -> Tree:
        """Makes each loop's best exchange, until no loop that an exchange has touched has one that gains."""
        waiting, least = list(tree.ties) if waiting is None else waiting, -1e-9 * self._scale
        few = len(tree.ties) <= _FEW_LOOPS
        while waiting and hash(tree.opened) not in self._ends:
            tie = waiting.pop(0)
            changes = tree.loop(tie).changes
            if len(changes) and changes.min() < least:
                for k in self._allowed(tree, tie, changes.argsort().tolist(), least):
                    if few:
                        self.seen[tree.opened] = tree.cost
                    waiting += [other for other in tree.exchange(tie, k) if other not in waiting]
                    break
        self._ends.add(hash(tree.opened))
        self.seen[tree.opened] = tree.cost
        return tree

    def kick(self, tree: Tree, kicks: int, check_time: Callable[[], None]) -> Tree:
        """A few random exchanges on loops that touch each other, then a descent; on from there if nearly best.

        It ends early once half of the kicks in a row have gained nothing.
        """
        best = base = self.descend(tree).rated()
        nearly = 1e-3 * self._scale * min(20 / max(len(tree.ties), 1), 1.0) ** 2
        idle = 0
        for draws in self._rng.random((kicks if tree.ties else 0, 11)).tolist():
            check_time()
            if (idle := idle + 1) > kicks // 2:
                break
            trial, near, count = base.copy(), base.ties, 2 + int(4 * draws[10])
            for which, where in zip(draws[:count], draws[5:], strict=False):
                tie = near[int(which * len(near))]
                size = len(trial.loop(tie).changes)
                first = int(where * size)
                for k in self._allowed(trial, tie, [*range(first, size), *range(first)], np.inf):
                    trial.exchange(tie, k)
                    near = trial.unrated
                    break
            trial = self.descend(trial, self._rng.permutation(trial.unrated).tolist())
            if trial.cost < best.cost + nearly and trial.opened != base.opened:
                base = trial.rated()
            if trial.cost < best.cost - 1e-9 * self._scale:
                best, idle = trial, 0
        return best
